"""One symbol's bars as a provider sent them: their dividends, their splits and their closes."""

import datetime as dt
import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from taildiv.core.arrays import DateArray, FloatArray
from taildiv.service.domain.finding import DIVIDEND, Finding
from taildiv.service.domain.priceset import PriceSet, SeriesInfo

EARLIEST = dt.date(1900, 1, 1)

# Shares of the previous close.
_SMALLEST = 2e-4  # rounding can hide the adjustment for less
_ORDINARY = 0.03  # a larger amount may be in the wrong unit, so the price must bear it out
_SUSPECT = 0.01
_NEAR = 3  # bars: an adjustment this close to the listed day is taken to be for that dividend
_PLAIN_SPLIT = math.log(1.4)  # a smaller one cannot be told from a day's move
_LEFT_OUT = "left it out of the adjusted close."
_NOT_ADDED = f"{_LEFT_OUT} It has not been added; `taildiv fix --rescale` can do that."


@dataclass(frozen=True)
class DailyCloses:
    """Adjusted closes by day, of which those after `final` may still change.

    `misstated` has what the source sent for the days on which something else stands in.
    """

    closes: dict[dt.date, float]
    final: dt.date
    info: SeriesInfo
    as_traded: dict[dt.date, float] | None = None
    warnings: tuple[str, ...] = ()
    misstated: dict[dt.date, float] = field(default_factory=dict)

    def days(self, start: dt.date | None, end: dt.date = dt.date.max) -> list[dt.date]:
        """Return the days from `start` to `end` whose closes are final."""
        first, last = start or EARLIEST, min(end, self.final)
        return sorted(day for day in self.closes if first <= day <= last)

    def price_set(self, symbol: str, start: dt.date | None, end: dt.date = dt.date.max) -> PriceSet:
        """Return the final closes from `start` to `end`. One that is not finite is a null bar."""
        first, last, days = start or EARLIEST, min(end, self.final), self.days(start, end)
        index = pd.DatetimeIndex(days, name="date").as_unit("us")
        priced = np.isfinite([self.closes[day] for day in days])
        rows, column = index[priced], pd.Index([symbol])

        def frame(closes: dict[dt.date, float]) -> pd.DataFrame:
            values = np.array([closes.get(day, np.nan) for day in days], dtype=np.float64)
            return pd.DataFrame(values[priced, None], rows, column)

        info = replace(
            self.info,
            null_bars=tuple(index[~priced].date),
            actions=tuple(sorted({day for day in self.info.actions if first <= day <= last})),
            findings=tuple(one for one in self.info.findings if first <= one.date <= last),
        )
        traded = None if self.as_traded is None else frame(self.as_traded)
        return PriceSet(frame(self.closes), {symbol: info}, (), self.warnings, as_traded=traded)


@dataclass(frozen=True)
class Bars:
    """One symbol's days in order, NaN where there is no price.

    `closes`, `dividends` and capital `gains` are per share of the last day. `splits` are new shares
    per old, so 1 on most days. `foreign` marks dividends that are stated in another currency.
    """

    days: DateArray
    adjusted: FloatArray
    closes: FloatArray
    dividends: FloatArray
    gains: FloatArray
    splits: FloatArray
    foreign: frozenset[dt.date] = frozenset()


def later_splits(splits: FloatArray) -> FloatArray:
    """Return the shares that one share of each day has become by the last."""
    return np.append(np.cumprod(splits[:0:-1])[::-1], 1.0)[: len(splits)]


def undo_splits(bars: Bars) -> FloatArray:
    """Return the closes as traded. A split that the source failed to apply is not undone."""
    splits, priced = bars.splits.copy(), np.flatnonzero(bars.closes > 0)
    for row in np.flatnonzero(np.abs(np.log(splits)) > _PLAIN_SPLIT):
        if 0 < (at := priced.searchsorted(row)) < len(priced):
            move = math.log(bars.closes[priced[at]] / bars.closes[priced[at - 1]])
            if abs(move + math.log(splits[row])) < abs(move) / 3:
                splits[row] = 1.0
    return bars.closes * later_splits(splits)


def check_dividends(provider: str, symbol: str, bars: Bars) -> tuple[FloatArray, list[Finding]]:
    """Return the adjusted closes with the dividends that they lack, and a finding for each doubt.

    A dividend d after the close c multiplies all earlier adjusted closes by 1 - d / c, so the ratio
    of adjusted to plain closes must step up by that much on its day.
    """
    priced = np.flatnonzero((bars.closes > 0) & (bars.adjusted > 0) & np.isfinite(bars.adjusted))
    steps = np.diff(np.log(bars.adjusted[priced]) - np.log(bars.closes[priced])).clip(-50, 50)
    # A fund's gain may be listed within its dividend or beside it.
    least, most = np.maximum(bars.dividends, bars.gains), bars.dividends + bars.gains
    adjusted, found = bars.adjusted.copy(), []
    for row in np.flatnonzero(least > 0):
        if not 0 < (at := int(priced.searchsorted(row))) < len(priced):
            continue
        before, close = bars.closes[priced[at - 1 : at + 1]]
        if (share := least[row] / before) < _SMALLEST:
            continue
        low, high = max(at - 1 - _NEAR, 0), min(at + _NEAR, len(steps))
        applied = 1 - math.exp(-steps[low:high].sum())
        allowed = most[priced[low] + 1 : priced[high] + 1].sum() / before
        fell = close / before - 1 < -_SUSPECT
        listed = f"{least[row]:g}, {share:.2%} of the price,"
        if bars.days[row].item() in bars.foreign:
            if applied >= _SMALLEST:
                continue
            listed, fault, suspect = f"{least[row]:g} in another currency", _NOT_ADDED, fell
        elif applied - allowed > max(_SUSPECT, allowed / 2):
            fault, suspect = f"adjusted the close by {applied:.2%}, perhaps a false gain.", True
        elif applied >= share / 2:
            continue
        elif share <= _ORDINARY or (share < 1 and close < before * (1 - share / 2)):
            adjusted[:row] *= (1 - share) * math.exp(steps[at - 1])
            steps[at - 1] = -math.log(1 - share)  # so that a repeat of it is not applied too
            total = close / (before * (1 - share)) - 1
            added = f"It has been added to the day's return, which is then {total:+.2%}."
            fault, suspect = f"{_LEFT_OUT} {added}", False
        else:
            fault, suspect = f"{_NOT_ADDED} The price did not fall to match.", fell
        day = bars.days[priced[at]].item()
        detail = f"{provider} lists a dividend of {listed} on {bars.days[row]} but {fault}"
        found.append(Finding(day, symbol, DIVIDEND, detail, day, bool(suspect)))
    return adjusted, found
