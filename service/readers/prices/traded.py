"""The closes as they traded, where a file has them beside the adjusted ones.

A plain close may itself be adjusted for later splits, as Yahoo's is. A number of shares times such
a close is wrong by the split's ratio, so it is passed on only where the file shows what it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from taildiv.core.errors import InputError
from taildiv.service.readers.cells.numbers import Column, read_numbers
from taildiv.service.readers.files.grid import Floats, Ints, Scan
from taildiv.service.readers.prices.headings import (
    ADJUSTED,
    PRICES,
    SPLIT_ADJUSTED,
    UNADJUSTED,
    key,
)
from taildiv.service.readers.prices.series import FileSeries

# Tiingo, Alpha Vantage and Quandl list each split beside closes that still show it.
_SPLIT_FACTORS = {"splitfactor", "splitcoefficient", "splitratio"}
_EODHD = "Adjusted_close"
_SPLIT = np.log(1.9)  # a payout or a spin-off, which Yahoo's close shows too, is seldom so large


@dataclass(frozen=True)
class PlainCloses:
    """A column of closes beside the adjusted ones, and whether the layout says they are raw."""

    values: Floats
    raw: bool

    def attach(self, series: FileSeries, days: Ints, places: Ints | slice) -> FileSeries:
        """Give `series` the closes at `places`, which are those of `days`, if they are raw."""
        closes = np.full(len(series.days), np.nan)
        present = self.values[places] > 0
        closes[series.days.searchsorted(days[present])] = self.values[places][present]
        both = (closes > 0) & (series.values > 0)
        # Where the plain close halves and the adjusted one does not, splits were left in.
        shown = (np.abs(np.diff(np.log(closes[both] / series.values[both]))) > _SPLIT).any()
        return replace(series, as_traded=closes) if both.any() and (self.raw or shown) else series


def plain_closes(scan: Scan, price: Column, columns: Sequence[Column]) -> PlainCloses | None:
    """Read the plain closes among a symbol's `columns`, if `price` is the adjusted one."""
    keys = {key(column.heading): column for column in reversed(columns)}
    plain = [k for k in keys if k in PRICES and k not in ADJUSTED + SPLIT_ADJUSTED]
    named = [k for k in plain if k in UNADJUSTED]
    if not named and not (plain and key(price.heading) in ADJUSTED + SPLIT_ADJUSTED):
        return None
    column = keys[min(named or plain, key=PRICES.__getitem__)]
    options = scan.options.model_copy(
        update={"decimal": scan.options.decimal or scan.settled.get("decimal")}
    )
    try:
        # No figure needs this column, so it neither refuses the file nor adds remarks.
        (numbers,) = read_numbers(Scan(scan.grid, options), [column])
    except InputError:
        return None
    raw = bool(named) or price.heading == _EODHD or not _SPLIT_FACTORS.isdisjoint(keys)
    return PlainCloses(numbers.values, raw)
