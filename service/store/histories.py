"""The earlier returns of symbols that entered a version after its first days were stored.

Stored days never change, so these lie beside them.
"""

import hashlib
from collections.abc import Mapping

import numpy as np
from sqlalchemy import select

from taildiv.core.market.market import Market
from taildiv.service.store.database import Session
from taildiv.service.store.rows import upsert
from taildiv.service.store.tables import histories

_FIELDS = {"returns": "<f8", "quoted": "?", "member": "?", "closed": "?", "missed": "<i2"}
_DAY = np.dtype([("date", "<i4"), *_FIELDS.items()])


def save_history(session: Session, book: int, market: Market, symbol: str) -> str:
    """Store one column of `market`, and return the digest by which versions name it."""
    days = np.empty(len(market.dates), _DAY)
    days["date"] = market.dates.astype(int)
    for name in _FIELDS:
        days[name] = getattr(market, name)[:, market.symbols.index(symbol)]
    digest = hashlib.sha256(packed := days.tobytes()).hexdigest()[:32]
    row = {"book_id": book, "digest": digest, "until": market.dates[-1].item(), "days": packed}
    upsert(session, histories, [row])
    return digest


def fill_in(session: Session, book: int, market: Market, digests: Mapping[str, str]) -> None:
    """Write the histories of the symbols in `digests` into consecutive days of their `market`."""
    if not (digests and len(market.dates)):
        return
    query = select(histories.c.digest, histories.c.days).where(
        histories.c.book_id == book,
        histories.c.digest.in_(digests.values()),
        histories.c.until >= market.dates[0].item(),
    )
    found = {row.digest: np.frombuffer(row.days, _DAY) for row in session.execute(query)}
    first = market.dates[0].astype(int)
    for column, symbol in enumerate(market.symbols):
        if (days := found.get(digests.get(symbol, ""))) is not None:
            days = days[days["date"].searchsorted(first) :][: len(market.dates)]
            for name in _FIELDS:
                getattr(market, name)[: len(days), column] = days[name]
