"""Each strategy's days within a range, lined up with the market and with what it held."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from taildiv.core.arrays import BoolArray, DateArray, FloatArray
from taildiv.core.market.market import Market, compounded, day_span
from taildiv.core.market.periods import span_days_per_year
from taildiv.core.results.interface import Packed, Results
from taildiv.core.risk.profit import Held


@dataclass(frozen=True)
class Track:
    """A strategy's `daily` columns on the days of `market`.

    `closes` has those days, and the one before unless the track `opens` with the first trade.
    `book_days` lists all the book's days up to the last.
    """

    name: str
    daily: Mapping[str, FloatArray]
    market: Market
    closes: Packed
    book_days: DateArray

    def __len__(self) -> int:
        return len(self.market.dates)

    @property
    def opens(self) -> bool:
        """Whether the first day is that of the first trade, on which nothing was at risk."""
        return len(self.closes.dates) == len(self)

    def last(self, days: int) -> Self:
        """Return only the last `days`."""
        return replace(
            self,
            daily={name: values[-days:] for name, values in self.daily.items()},
            market=self.market.days(slice(-days, None)),
            closes=self.closes.between(None, None, days + 1),
        )

    def at_risk(self, days: int = 1) -> Held:
        """Return what was held when the run of `days` that ends on each day began."""
        return self.closes.at_risk(len(self), days)

    @cached_property
    def gaps(self) -> BoolArray:
        """The days that end a long gap in the prices, whose move is no day's."""
        gaps: BoolArray = np.isnan(self.daily["loss"])
        gaps[0] &= not self.opens
        return gaps

    def asset_returns(self, days: int = 1) -> FloatArray:
        """Return the symbols' returns over the run of `days` that ends on each day.

        A run that begins before the track, or has a day without a loss, gives NaN.
        """
        returns, without = self.market.returns, np.isnan(self.daily["loss"])
        if without.any():
            returns = np.where(without[:, None], np.nan, returns)
        return compounded(returns, days)

    def days_per_year(self) -> int:
        """Return how many days a year the track has."""
        return span_days_per_year(self.book_days, len(self))

    def risk_free(self, setting: float | str | None, per_year: FloatArray | int) -> FloatArray:
        """Return each day's risk-free return: 0 without one, and NaN before its symbol begins."""
        rates = np.full(len(self), np.nan if isinstance(setting, str) else 0.0)
        if isinstance(setting, str):
            if setting in self.market.symbols:
                rates[:] = self.market.returns[:, self.market.symbols.index(setting)]
        elif setting is not None:
            rates[:] = (1 + setting) ** (1 / per_year) - 1
        if self.opens:
            rates[0] *= 0
        return rates


def tracks(
    results: Results, names: Sequence[str], start: object, end: object, columns: Sequence[str]
) -> Iterator[Track]:
    """Yield the track of each of the strategies that has a day from `start` to `end`."""
    days = results.days(end=end)
    columns = list(dict.fromkeys(["loss", *columns]))
    daily = results.table("daily", start, end, strategies=names, columns=["strategy", *columns])
    if daily.empty:
        return
    arrays = {column: daily[column].to_numpy(float, na_value=np.nan) for column in columns}
    rows = daily.groupby("strategy", sort=False).indices
    longest = max(map(len, rows.values()))
    market = results.market(days[-longest], end)
    # The first day's loss comes from the close before it.
    since = days[max(day_span(days, start, None).start - 1, 0)]
    for name in names:
        if name in rows:
            own = {column: values[rows[name]] for column, values in arrays.items()}
            part = market.days(slice(-len(rows[name]), None))
            yield Track(name, own, part, results.packed(name, since, end), days)
