"""A strategy's holdings without the zeros, as they are stored and kept."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from taildiv.core.arrays import DateArray, FloatArray, IntArray
from taildiv.core.backtest.state import Holdings
from taildiv.core.market.market import day_span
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
