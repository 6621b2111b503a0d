"""Reading one version's results."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import case, func, select

from taildiv.core.arrays import BoolArray, DateArray
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.backtest.state import COLUMNS
from taildiv.core.market.market import Market
from taildiv.core.results.interface import Results
from taildiv.core.results.packed import Packed
from taildiv.service.store.database import Session
from taildiv.service.store.rows import as_days, read_frame, read_rows, within
from taildiv.service.store.tables import RESULTS, holdings, market_days
from taildiv.service.store.versions import Version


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
        query = within(query.where(table.c.version_id == self.version.id), table.c.date, start, end)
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
        query = select(func.max(table.c.date)).where(table.c.version_id == self.version.id)
        day: dt.date | None = self.session.scalar(within(query, table.c.date, None, end))
        return day

    def days(self, start: object = None, end: object = None, last: int | None = None) -> DateArray:
        """Return the book's days, those of the first window too; or only the `last` few."""
        return as_days(row[0] for row in self._market_rows((), start, end, last))

    def market(self, start: object = None, end: object = None, last: int | None = None) -> Market:
        """Return the returns that the version saw, on all its symbols."""
        rows = self._market_rows(
            ("returns", "quoted", "member", "closed", "missed"), start, end, last
        )
        width = len(self.version.symbols)
        # Days stored before a symbol was listed are shorter.
        unlisted = np.full(1, np.nan, "<f8").tobytes()
        packed = b"".join(row[1] + unlisted * (width - len(row[1]) // 8) for row in rows)
        missed = b"".join((row[5] or b"").ljust(2 * width, b"\0") for row in rows)
        return Market(
            as_days(row[0] for row in rows),
            tuple(self.version.symbols),
            np.frombuffer(packed, "<f8").reshape(len(rows), width),
            _bits([row[2] for row in rows], width),
            _bits([row[3] for row in rows], width),
            _bits([row[4] or b"" for row in rows], width),
            np.frombuffer(missed, "<i2").reshape(len(rows), width),
            self.version.listings,
        )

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

    def _market_rows(
        self, names: Sequence[str], start: object, end: object, last: int | None
    ) -> Sequence[Any]:
        query = select(market_days.c.date, *(market_days.c[name] for name in names))
        return self._dated(query, market_days, start, end, last)

    def _dated(
        self, query: Any, table: Any, start: object, end: object, last: int | None
    ) -> Sequence[Any]:
        query = within(query.where(table.c.version_id == self.version.id), table.c.date, start, end)
        if last is None:
            return read_rows(self.session, query.order_by(table.c.date))
        return read_rows(self.session, query.order_by(table.c.date.desc()).limit(last))[::-1]


def _bits(rows: Sequence[bytes], width: int) -> BoolArray:
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(row.ljust(size, b"\0") for row in rows), np.uint8)
    return np.unpackbits(packed.reshape(len(rows), size), axis=1, count=width).view(bool)
