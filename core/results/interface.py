"""What every table is computed from, whether it lies in memory or in a store."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from taildiv.core.arrays import DateArray, FloatArray, IntArray
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.backtest.state import Holdings
from taildiv.core.market.market import Market, day_span
from taildiv.core.risk.profit import Held


@dataclass(frozen=True)
class Packed:
    """Day i holds `weights[bounds[i] : bounds[i + 1]]` of the symbols at those `positions`."""

    dates: DateArray
    bounds: IntArray
    positions: NDArray[np.int32]
    weights: FloatArray
    width: int

    @classmethod
    def of(cls, held: Holdings) -> Self:
        """Drop the zeros of days × symbols."""
        counts, columns, weights = Held.of(held.weights)
        bounds = np.append(0, counts.cumsum())
        return cls(held.dates, bounds, columns.astype(np.int32), weights, held.weights.shape[1])

    def between(self, start: object, end: object, last: int | None = None) -> Self:
        """Return the closes from `start` to `end`, or only the `last` few, without a copy."""
        days = day_span(self.dates, start, end, last)
        bounds = self.bounds[days.start : days.stop + 1]
        cells = slice(bounds[0], bounds[-1])
        held = self.positions[cells], self.weights[cells]
        return type(self)(self.dates[days], bounds - bounds[0], *held, self.width)

    def dense(self) -> Holdings:
        """Return days × symbols."""
        weights = np.zeros((len(self.dates), self.width))
        rows = np.repeat(np.arange(len(self.dates)), np.diff(self.bounds))
        weights[rows, self.positions] = self.weights
        return Holdings(self.dates, weights)

    def at_risk(self, days: int, lag: int = 1) -> Held:
        """Return, for each of the last `days`, what was held `lag` closes before, if anything."""
        stop = max(len(self.dates) - lag, 0)
        bounds = self.bounds[max(stop - days, 0) : stop + 1]
        counts = np.concatenate([np.zeros(days + 1 - len(bounds), np.intp), np.diff(bounds)])
        cells = slice(bounds[0], bounds[-1])
        return Held(counts, self.positions[cells], self.weights[cells])


class Results(ABC):
    """What the engine recorded for one book, and the market that it saw.

    `start` and `end` are days, inclusive, and None is open. `last` keeps only the last few days.
    """

    @property
    @abstractmethod
    def settings(self) -> BookSettings:
        """The resolved settings that made these results."""

    @property
    @abstractmethod
    def symbols(self) -> list[str]:
        """The symbols, in the order of the market's columns."""

    @abstractmethod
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
        """Return rows of a table in COLUMNS, by date, strategy and symbol.

        A row whose strategy is empty applies to all of them.
        """

    @abstractmethod
    def days(self, start: object = None, end: object = None, last: int | None = None) -> DateArray:
        """Return the book's days, those of the first window too."""

    @abstractmethod
    def market(self, start: object = None, end: object = None, last: int | None = None) -> Market:
        """Return the returns of all the symbols."""

    @abstractmethod
    def packed(
        self, strategy: str, start: object = None, end: object = None, last: int | None = None
    ) -> Packed:
        """Return a strategy's drifted weights at each close, without the zeros."""

    @property
    def strategies(self) -> list[str]:
        """The strategies' names, in the order of the configuration."""
        return [strategy.name for strategy in self.settings.strategies]

    def holdings(
        self, strategy: str, start: object = None, end: object = None, last: int | None = None
    ) -> Holdings:
        """Return a strategy's drifted weights at each close, as days × symbols."""
        return self.packed(strategy, start, end, last).dense()

    def holding_counts(self, strategy: str, start: object, end: object) -> "pd.Series[int]":
        """Return how many symbols a strategy holds at each close."""
        held = self.packed(strategy, start, end)
        return pd.Series(np.diff(held.bounds), held.dates).astype(int)

    def last_day(self, end: object = None) -> dt.date | None:
        """Return the last day with results up to `end`."""
        dates = self.table("estimates", end=end, columns=["date"])["date"]
        return dates.iloc[-1].date() if len(dates) else None


class MemoryResults(Results):
    """Results that answer with slices of whole parts, which a subclass holds in memory."""

    @abstractmethod
    def _whole_table(self, name: str) -> pd.DataFrame: ...

    @abstractmethod
    def _whole_market(self) -> Market: ...

    @abstractmethod
    def _whole_holdings(self, strategy: str) -> Packed: ...

    def _all_days(self) -> DateArray:
        return self._whole_market().dates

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
        """Filter the whole table."""
        rows = self._whole_table(name)
        rows = rows.iloc[day_span(rows["date"].to_numpy(), start, end)]
        if strategies and "strategy" in rows:
            rows = rows[rows["strategy"].isin([*strategies, ""])]
        if symbol is not None and "symbol" in rows:
            rows = rows[rows["symbol"] == symbol]
        rows = rows.iloc[offset:].iloc[:limit]
        return rows[list(columns or rows.columns)].reset_index(drop=True)

    def days(self, start: object = None, end: object = None, last: int | None = None) -> DateArray:
        """Copy some of the days."""
        days = self._all_days()
        return days[day_span(days, start, end, last)].copy()

    def market(self, start: object = None, end: object = None, last: int | None = None) -> Market:
        """Slice the market, without a copy."""
        whole = self._whole_market()
        return whole.days(day_span(whole.dates, start, end, last))

    def packed(
        self, strategy: str, start: object = None, end: object = None, last: int | None = None
    ) -> Packed:
        """Slice the holdings, without a copy."""
        return self._whole_holdings(strategy).between(start, end, last)
