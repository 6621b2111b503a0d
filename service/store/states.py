"""Checkpoints of earlier days of a book's newest version, from which a correction goes on."""

import datetime as dt
import json
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sqlalchemy import delete, select

from taildiv.core.backtest.state import RECENT_STATES
from taildiv.service.store.database import Session
from taildiv.service.store.parts import Part
from taildiv.service.store.rows import upsert
from taildiv.service.store.tables import states
from taildiv.service.store.versions import Version


def save_states(
    session: Session, book: int, saved: Mapping[dt.date, tuple[str, Mapping[str, Any]]]
) -> None:
    """Add each day's fingerprint and checkpoint. Of older days, only a month's last is kept."""
    rows = [
        {
            "book_id": book,
            "date": day,
            "fingerprint": fingerprint,
            "checkpoint": zlib.compress(json.dumps(checkpoint).encode()),
        }
        for day, (fingerprint, checkpoint) in saved.items()
    ]
    upsert(session, states, rows)
    days = list(saved_days(session, book))
    month_ends = {(day.year, day.month): day for day in days}.values()
    spare = set(days[:-RECENT_STATES]) - set(month_ends)
    session.execute(delete(states).where(states.c.book_id == book, states.c.date.in_(spare)))


def saved_days(session: Session, book: int) -> dict[dt.date, str]:
    """Return the fingerprint of each day that has a checkpoint, oldest first."""
    query = select(states.c.date, states.c.fingerprint).filter_by(book_id=book)
    return {day: mark for day, mark in session.execute(query.order_by(states.c.date))}  # noqa: C416


def as_it_was(session: Session, newest: Version, day: dt.date) -> Version:
    """Return the newest version as it stood on one of the saved days."""
    query = select(states.c.checkpoint).filter_by(book_id=newest.book_id, date=day)
    checkpoint = json.loads(zlib.decompress(session.execute(query).scalar_one()))
    symbols, parts = list(checkpoint["last_quoted"]), [Part(newest.parts[0].key, day)]
    return replace(newest, last_date=day, checkpoint=checkpoint, symbols=symbols, parts=parts)
