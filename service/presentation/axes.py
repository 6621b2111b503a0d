"""Axes with round ticks. Dates are counted in days since 1970."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from taildiv.core.arrays import FloatArray
from taildiv.core.results import formats

Tick = tuple[float, str]

# A unit of NumPy's dates, the steps that read well in it, and how a tick is written.
_CALENDAR = (
    ("D", (1, 2, 7, 14), "{0.day} {0:%b}"),
    ("M", (1, 2, 3, 6), "{0:%b ’%y}"),
    ("Y", (1, 2, 5, 10, 20, 50, 100), "{0:%Y}"),
)


@dataclass(frozen=True)
class Axis:
    """The values at both ends, and the labelled ticks between."""

    low: float
    high: float
    ticks: Sequence[Tick] = ()
    log: bool = False
    rows: bool = False
    percent: bool = False

    def place(self, values: Any) -> FloatArray:
        """Return how far along the axis each value lies, from 0 to 1; NaN stays NaN."""
        low, high = self.low, self.high
        inside = np.clip(np.asarray(values, float), min(low, high), max(low, high))
        if self.log:
            inside, low, high = np.log(inside), math.log(low), math.log(high)
        placed: FloatArray = (inside - low) / (high - low)
        return placed


def days(dates: Any) -> FloatArray:
    """Return dates as positions on a time axis."""
    return np.asarray(dates, "datetime64[D]").astype(float)


def time_axis(positions: FloatArray, most: int = 5) -> Axis:
    """Return an axis over some days, with at most `most` ticks."""
    low, high = float(positions.min()), float(positions.max())
    if low == high:
        low, high = low - 1, high + 1
    ends = np.array([low, high]).astype("datetime64[D]")
    for unit, steps, pattern in _CALENDAR:
        first, last = ends.astype(f"datetime64[{unit}]").astype(int)
        every = np.arange(first, last + 1)
        starts = days(every.astype(f"datetime64[{unit}]"))
        for step in steps:
            chosen = starts[((every + 1970 * (unit == "Y")) % step == 0) & (starts >= low)]
            if len(chosen) <= most:
                ticks = [(at, pattern.format(pd.Timestamp(at, unit="D"))) for at in chosen]
                return Axis(low, high, ticks)
    return Axis(low, high)


def value_axis(values: Iterable[Any], percent: bool = False, most: int = 5) -> Axis:
    """Return an axis from one round figure to another that holds all finite `values`."""
    low, high = _extent(values)
    least = (high - low) / most
    power = 10.0 ** math.floor(math.log10(least))
    step = next(m * power for m in (1, 2, 5, 10) if m * power >= least)
    ticks = step * np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    digits = max(-math.floor(math.log10(step) + 1e-9) - 2 * percent, 0)
    write: Callable[[float, int], str] = formats.percent if percent else formats.number
    # A tick far beyond the data would waste up to a step of the height.
    low, high = max(ticks[0], low - 0.3 * step), min(ticks[-1], high + 0.3 * step)
    shown = [(at, write(at, digits)) for at in ticks if low <= at <= high]
    return Axis(low, high, shown, percent=percent)


def growth_axis(values: Sequence[Any]) -> Axis:
    """Return an axis for positive amounts, logarithmic once they vary fivefold."""
    low, high = _extent(values)
    if high < 5 * low or low <= 0:
        return value_axis(values)
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [at for at in np.outer(powers, multiples).ravel() if low <= at <= high]
        if len(ticks) <= 7:
            break
    chosen = ticks[:: math.ceil(len(ticks) / 7) or 1]
    return Axis(low / 1.05, high * 1.05, [(at, _compact(at)) for at in chosen], log=True)


def ratio_axis(values: Sequence[Any]) -> Axis:
    """Return an axis for fractions on which equal ratios are equal gaps, if all are above zero."""
    low, high = _extent(values)
    if low <= 0 or high > 200 * low:
        return value_axis([*values, [0]], percent=True)
    low, high = low / 1.15, high * 1.3
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1,)):
        ticks = [at for at in np.outer(powers, multiples).ravel() if low <= at <= high]
        if len(ticks) <= 6:
            break
    return Axis(low, high, [(at, formats.level(at)) for at in ticks], log=True, percent=True)


def row_axis(names: Sequence[str], most_letters: int = 13) -> Axis:
    """Return an axis with a row for each name, from the top down."""
    ticks = [(float(row), formats.clip(name, most_letters)) for row, name in enumerate(names)]
    return Axis(len(names) - 0.5, -0.5, ticks, rows=True)


def _compact(value: float) -> str:
    return f"{value / 1000:g}k" if 1e3 <= value < 1e6 else f"{value:g}"


def _extent(values: Iterable[Any]) -> tuple[float, float]:
    flat = np.concatenate([np.asarray(part, float).ravel() for part in values])
    finite = flat[np.isfinite(flat)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if high - low < 1e-9 * max(abs(high), 1):
        margin = abs(high) / 10 or 0.01
        return low - margin, high + margin
    return low, high
