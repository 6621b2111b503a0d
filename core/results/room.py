"""How far a mandate lets each position be reduced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from taildiv.core.arrays import BoolArray, FloatArray
from taildiv.core.backtest.settings import Trading
from taildiv.core.portfolio.constraints import SLACK


@dataclass(frozen=True)
class Room:
    """The sales that are allowed: 0 ≤ sales ≤ `most`, and `rows`·sales ≤ `ends`.

    A sale takes a position towards zero, so covering a short is one. Selling nothing is always
    allowed: a limit that is broken already need not be mended, but may not be broken further.
    """

    most: FloatArray
    rows: FloatArray
    ends: FloatArray

    @classmethod
    def of(
        cls,
        weights: FloatArray,
        symbols: Sequence[str],
        mandate: Trading | None,
        traded: float = 0,
    ) -> Self:
        """Return the room of `weights`; `traded` counts against `max_turnover`."""
        most, signs = np.abs(weights), np.sign(weights)
        rows: list[FloatArray] = []
        ends: list[float] = []
        if mandate is not None:
            floors = [mandate.bounds[s].min if s in mandate.bounds else 0.0 for s in symbols]
            most = np.where(weights > 0, np.maximum(weights - floors, 0.0), most)
            for group in mandate.groups.values():
                inside = np.isin(symbols, group.symbols)
                total = float(weights @ inside)
                # The defaults, 0 and 1, are no limits to a portfolio with shorts or borrowing.
                if group.min > 0:
                    rows, ends = [*rows, signs * inside], [*ends, total - group.min]
                if group.max < 1:
                    rows, ends = [*rows, -signs * inside], [*ends, group.max - total]
            if mandate.max_turnover is not None:
                rows, ends = [*rows, np.ones(len(most))], [*ends, mandate.max_turnover - traded]
        return cls(most, np.reshape(rows, (len(ends), len(most))), np.maximum(ends, 0.0))

    def admits(self, sales: FloatArray) -> BoolArray:
        """Say which rows of `sales` are allowed."""
        inside = ((sales >= -SLACK) & (sales <= self.most + SLACK)).all(axis=-1)
        return np.asarray(inside & (sales @ self.rows.T <= self.ends + SLACK).all(axis=-1))


def whole_lots(sizes: FloatArray, lots: FloatArray, up: bool) -> FloatArray:
    """Round `sizes` to multiples of `lots`, but not where the lot is 0."""
    counts = sizes / np.where(lots > 0, lots, 1.0)
    whole = np.ceil(counts - 1e-6) if up else np.floor(counts + 1e-6)
    return np.where(lots > 0, whole * lots, sizes)


def breaches(weights: FloatArray, symbols: Sequence[str], mandate: Trading) -> list[str]:
    """Name the keys of the mandate on weights that signed `weights` break."""
    ranges = {f"bounds.{symbol}": ([symbol], one) for symbol, one in mandate.bounds.items()}
    ranges |= {f"groups.{name}": (list(one.symbols), one) for name, one in mandate.groups.items()}
    found = ["max_weight"] if 1 > mandate.max_weight < weights.max(initial=0) - SLACK else []
    for key, (members, one) in ranges.items():
        total = float(weights @ np.isin(symbols, members))
        if 0 < one.min > total + SLACK or 1 > one.max < total - SLACK:
            found.append(key)
    return found
