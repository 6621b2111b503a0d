"""Reading one version's results, from the store or from a cache in memory."""

import datetime as dt
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sqlalchemy import Table, case, func, select

from taildiv.core.arrays import BoolArray, DateArray
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.backtest.state import COLUMNS
from taildiv.core.market.market import Market
from taildiv.core.results.interface import MemoryResults, Packed, Results
from taildiv.service.store.database import Session
from taildiv.service.store.histories import fill_in
from taildiv.service.store.parts import rows_of
from taildiv.service.store.rows import as_days, read_frame, read_rows, within
from taildiv.service.store.tables import RESULTS, holdings, market_days
from taildiv.service.store.versions import Version

T = TypeVar("T")
# What a day's row in `daily` weighs, in symbols.
_DAILY_WIDTH = 27


@dataclass(frozen=True)
class StoredResults(Results):
    """A version within one session."""

    session: Session
    version: Version

    @property
    def settings(self) -> BookSettings:
        """The version's settings."""
        return self.version.settings

    @property
    def symbols(self) -> list[str]:
        """The version's symbols."""
        return self.version.symbols

    def table(
        self,
        name: str,
        start: object = None,
        end: object = None,
        *,
        strategies: Sequence[str] = (),
        symbol: str | None = None,
        columns: Sequence[str] = (),
        offset: int = 0,
        limit: int | None = None,
    ) -> pd.DataFrame:
        """Return rows of a table in COLUMNS, by date, strategy and symbol."""
        table = RESULTS[name]
        query = select(*(table.c[column] for column in columns or COLUMNS[name]))
        query = within(query.where(rows_of(table, self.version.parts)), table.c.date, start, end)
        query = query.order_by(table.c.date)
        if "strategy" in table.c:
            ranks = {strategy: rank for rank, strategy in enumerate(self.strategies)}
            query = query.order_by(case(ranks, value=table.c.strategy, else_=-1))
            if strategies:
                query = query.where(table.c.strategy.in_([*strategies, ""]))
        if "symbol" in table.c:
            query = query.order_by(table.c.symbol)
            if symbol is not None:
                query = query.where(table.c.symbol == symbol)
        return read_frame(self.session, query.offset(offset).limit(limit))

    def last_day(self, end: object = None) -> dt.date | None:
        """Return the last day with results up to `end`."""
        if end in (None, self.version.last_date):
            return self.version.last_date
        table = RESULTS["estimates"]
        query = select(func.max(table.c.date)).where(rows_of(table, self.version.parts))
        day: dt.date | None = self.session.scalar(within(query, table.c.date, None, end))
        return day

    def days(self, start: object = None, end: object = None, last: int | None = None) -> DateArray:
        """Return the book's days, those of the first window too; or only the `last` few."""
        rows = self._dated(select(market_days.c.date), market_days, start, end, last)
        return as_days(row[0] for row in rows)

    def market(self, start: object = None, end: object = None, last: int | None = None) -> Market:
        """Return the returns that the version saw, on all its symbols."""
        query = select(*market_days.c["date", "returns", "quoted", "member", "closed", "missed"])
        rows = self._dated(query, market_days, start, end, last)
        width = len(self.version.symbols)
        # Days stored before a symbol was listed are shorter. Shared ones may be longer, by symbols
        # that were listed after them.
        unlisted = np.full(1, np.nan, "<f8").tobytes()
        packed = bytearray().join(
            (r[1] + unlisted * (width - len(r[1]) // 8))[: 8 * width] for r in rows
        )
        missed = bytearray().join(
            (row[5] or b"").ljust(2 * width, b"\0")[: 2 * width] for row in rows
        )
        market = Market(
            as_days(row[0] for row in rows),
            tuple(self.version.symbols),
            np.frombuffer(packed, "<f8").reshape(len(rows), width),
            _bits([row[2] for row in rows], width),
            _bits([row[3] for row in rows], width),
            _bits([row[4] or b"" for row in rows], width),
            np.frombuffer(missed, "<i2").reshape(len(rows), width),
            self.version.listings,
        )
        histories = self.version.checkpoint.get("histories", {})
        fill_in(self.session, self.version.book_id, market, histories)
        # The cache hands the same arrays to every request.
        market.returns.flags.writeable = market.missed.flags.writeable = False
        return market

    def packed(
        self, strategy: str, start: object = None, end: object = None, last: int | None = None
    ) -> Packed:
        """Join the closes, which are stored packed."""
        query = select(holdings.c.date, holdings.c.positions, holdings.c.weights)
        rows = self._dated(query.where(holdings.c.strategy == strategy), holdings, start, end, last)
        return Packed(
            as_days([row[0] for row in rows]),
            np.cumsum([0, *(len(row[1]) // 4 for row in rows)]),
            np.frombuffer(b"".join([row[1] for row in rows]), "<i4"),
            np.frombuffer(b"".join([row[2] for row in rows]), "<f8"),
            len(self.symbols),
        )

    def holding_counts(self, strategy: str, start: object, end: object) -> "pd.Series[int]":
        """Return how many symbols a strategy holds at each close, without reading the weights."""
        query = select(holdings.c.date, func.length(holdings.c.positions))
        rows = self._dated(query.where(holdings.c.strategy == strategy), holdings, start, end, None)
        return pd.Series([row[1] // 4 for row in rows], as_days(row[0] for row in rows), dtype=int)

    def _dated(
        self, query: Any, table: Table, start: object, end: object, last: int | None
    ) -> Sequence[Any]:
        query = within(query.where(rows_of(table, self.version.parts)), table.c.date, start, end)
        if last is None:
            return read_rows(self.session, query.order_by(table.c.date))
        return read_rows(self.session, query.order_by(table.c.date.desc()).limit(last))[::-1]


def _bits(rows: Sequence[bytes], width: int) -> BoolArray:
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(row.ljust(size, b"\0")[:size] for row in rows), np.uint8)
    return np.unpackbits(packed.reshape(len(rows), size), axis=1, count=width).view(bool)


@dataclass
class _Entry:
    size: int
    parts: dict[Hashable, Any] = field(default_factory=dict)


class Cache:
    """Holds versions of one store up to about `capacity` bytes. Safe to share between threads.

    Stored days never change, so an entry is good until its version gains a day or a symbol.
    """

    def __init__(self, capacity: int = 256 * 2**20) -> None:
        self._capacity = capacity
        self._entries: dict[tuple[object, ...], _Entry] = {}
        self._lock = threading.Lock()

    def results(self, session: Session, version: Version) -> StoredResults:
        """Return the version's results, from memory unless they are too large or still growing."""
        stored = StoredResults(session, version)
        if not version.complete:
            return stored
        key = version.id, version.created, version.last_date, len(version.symbols)
        entry = self._entries.get(key) or _Entry(_largest_size(stored))
        if entry.size > self._capacity:
            return stored
        with self._lock:
            others = {k: e for k, e in self._entries.items() if k[0] != version.id}
            while sum(e.size for e in others.values()) + entry.size > self._capacity:
                del others[next(iter(others))]
            self._entries = others | {key: entry}
        return _Cached(session, version, entry.parts)


def _largest_size(results: StoredResults) -> int:
    symbols, strategies = len(results.symbols), len(results.strategies)
    return len(results.days()) * (13 * symbols + 12 * strategies * (symbols + _DAILY_WIDTH))


@dataclass(frozen=True)
class _Cached(MemoryResults, StoredResults):
    """Each part is read when first needed. Tables other than `daily` are left in the store."""

    parts: dict[Hashable, Any]

    def _whole(self, key: Hashable, read: Callable[[StoredResults], T]) -> T:
        if key not in self.parts:
            self.parts[key] = read(StoredResults(self.session, self.version))
        whole: T = self.parts[key]
        return whole

    def table(self, name: str, *span: object, **choice: Any) -> pd.DataFrame:
        read = MemoryResults.table if name == "daily" else StoredResults.table
        return read(self, name, *span, **choice)

    def _whole_table(self, name: str) -> pd.DataFrame:
        return self._whole(name, lambda stored: stored.table(name))

    def _all_days(self) -> DateArray:
        return self._whole("days", StoredResults.days)

    def _whole_market(self) -> Market:
        return self._whole("market", StoredResults.market)

    def _whole_holdings(self, strategy: str) -> Packed:
        return self._whole(("held", strategy), lambda stored: stored.packed(strategy))
