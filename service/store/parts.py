"""Where a version's days lie in the tables of results, which versions share.

A row's `version_id` is the key of a part. The newest version always has one part, so no number of
corrections slows it down: a version that replaces it takes over that key, and the days that it
replaces move aside, under a key that only older versions read.
"""

import datetime as dt
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Table, and_, delete, or_, select, update

from taildiv.service.store.database import Session
from taildiv.service.store.tables import RESULTS, holdings, market_days, versions

_TABLES = (*RESULTS.values(), market_days, holdings)


class Part(NamedTuple):
    """The rows under `key`, from the first of them `until` a day."""

    key: int
    until: dt.date = dt.date.max


def decode(version: int, stored: Sequence[Sequence[Any]]) -> list[Part]:
    """Return the parts of the version with that id, oldest first."""
    return [Part(key, dt.date.fromisoformat(until)) for key, until in stored] or [Part(version)]


def encode(parts: Iterable[Part]) -> list[tuple[int, str]]:
    """Return JSON data."""
    return [(key, until.isoformat()) for key, until in parts]


def rows_of(table: Table, parts: Iterable[Part]) -> ColumnElement[bool]:
    """Return the condition that picks the rows of `parts`."""
    key, date = table.c.version_id, table.c.date
    # An open end is left out, or SQLite might search by it instead of a query's own.
    return or_(
        *(key == k if end == dt.date.max else and_(key == k, date <= end) for k, end in parts)
    )


def parts_by_version(session: Session, book: int) -> dict[int, list[Part]]:
    """Return the parts of each of a book's versions, by its id."""
    query = select(versions.c.id, versions.c.parts).filter_by(book_id=book, pruned=False)
    return {version: decode(version, stored) for version, stored in session.execute(query)}


def move_aside(
    session: Session, book: int, shared: Part, aside: int, strategies: Collection[str]
) -> None:
    """Put the days after the `shared` ones under the key `aside`, for all that have them now."""
    for table in _TABLES:
        later = update(table).where(table.c.version_id == shared.key, table.c.date > shared.until)
        if table is holdings:  # its index has the strategy before the date
            later = later.where(table.c.strategy.in_(strategies))
        session.execute(later.values(version_id=aside))
    for version, (first, *rest) in parts_by_version(session, book).items():
        if first.key == shared.key and first.until > shared.until:
            parts = encode([shared, Part(aside, first.until), *rest])
            session.execute(update(versions).filter_by(id=version).values(parts=parts))


def delete_parts(session: Session, unwanted: Iterable[Part], kept: Collection[Part]) -> None:
    """Delete the rows under the keys of `unwanted` that are in none of the `kept` parts."""
    for key in {part.key for part in unwanted}:
        needed = max((part.until for part in kept if part.key == key), default=dt.date.min)
        for table in _TABLES if needed < dt.date.max else ():
            session.execute(delete(table).where(table.c.version_id == key, table.c.date > needed))
