"""Prices as arrays, in the form that the checks share."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from taildiv.core.arrays import BoolArray, FloatArray, IntArray

# Prices further apart than this many rows are not compared. It bounds how far a rule looks back.
LONGEST_STEP = 30
# A daily run revises only recent findings, so the wording of a run stops changing at this length.
_LONGEST_TOLD = dt.timedelta(days=92)


@dataclass(frozen=True)
class Panel:
    """Days × symbols arrays over the days on which any symbol has a price."""

    days: list[dt.date]
    symbols: list[str]
    prices: FloatArray
    logs: FloatArray  # NaN where there is no positive price
    moves: FloatArray  # log ratio to the symbol's previous positive price, or NaN
    steps: IntArray  # rows since that price, less the weekends of a symbol that rests then

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """Lay out a days × symbols frame of prices."""
        prices = frame.to_numpy(dtype=np.float64)
        traded = ~np.isnan(prices).all(axis=1)
        prices = np.ascontiguousarray(prices[traded])
        usable = (prices > 0) & np.isfinite(prices)
        logs = np.log(np.where(usable, prices, np.nan))
        rows = np.arange(len(prices))[:, None]
        previous = np.zeros(prices.shape, dtype=np.intp)
        previous[1:] = np.maximum.accumulate(np.where(usable, rows, 0), axis=0)[:-1]
        steps = rows - previous
        moves = logs - np.take_along_axis(logs, previous, axis=0)
        moves[(steps == 0) | (steps > LONGEST_STEP)] = np.nan
        weekend = ~np.is_busday(frame.index.to_numpy("datetime64[D]")[traded])
        if weekend.any():
            rested = np.cumsum(weekend[:, None] & np.isnan(prices), axis=0)
            steps = steps - (rested - np.take_along_axis(rested, previous, axis=0))
        days = list(pd.DatetimeIndex(frame.index[traded]).date)
        return cls(days, list(frame.columns), prices, logs, moves, steps)


def runs(mask: BoolArray) -> Iterator[tuple[int, int, int]]:
    """Yield (column, first row, last row) for each unbroken run of True down a column."""
    edges = np.flatnonzero(np.diff(mask.T, prepend=False, append=False, axis=1))
    columns, rows = np.divmod(edges, len(mask) + 1)
    return zip(columns[::2].tolist(), rows[::2].tolist(), (rows[1::2] - 1).tolist(), strict=True)


def period(count: int, first: dt.date, last: dt.date) -> tuple[str, int]:
    """Word a run, as in "on 3 days from 2024-01-02 to 2024-01-04", and return its `days`."""
    if last - first > _LONGEST_TOLD:
        return f"for more than three months from {first}", _LONGEST_TOLD.days
    return f"on {first}" if count == 1 else f"on {count} days from {first} to {last}", count
