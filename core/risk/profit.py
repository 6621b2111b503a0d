"""Profit and loss. Every figure of what positions gain or lose is read from here.

A scenario is a row of `returns`: the simple return of each of the market's columns. Profits are
fractions of net value, a loss is negative, and a return of NaN gives NaN.

Profit need not be linear in the returns, but it is linear in the weights. So only `unit_profits`
knows what a position is, and the rest multiply and add.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from taildiv.core.arrays import FloatArray, IntArray, select


def unit_profits(returns: FloatArray, columns: IntArray | None = None) -> FloatArray:
    """Return scenarios × positions: the profit of a weight of 1 in each, or in sorted `columns`.

    That of a share is its return, so the result may be a view of `returns`: do not write to it.
    """
    return returns if columns is None else select(returns, columns)


def profits(weights: FloatArray, returns: FloatArray) -> FloatArray:
    """Return scenarios × positions of profit, for one portfolio or one in each scenario."""
    return weights * unit_profits(returns)


def total_profits(weights: FloatArray, returns: FloatArray) -> FloatArray:
    """Return the sum of `profits` over the positions."""
    totals: FloatArray = np.vecdot(weights, unit_profits(returns))
    return totals


def replayed(portfolios: FloatArray, returns: FloatArray) -> FloatArray:
    """Return portfolios × scenarios: the `total_profits` of each portfolio in every scenario."""
    held = np.flatnonzero(portfolios.any(axis=0))
    return portfolios[:, held] @ unit_profits(returns, held).T


class Held(NamedTuple):
    """A portfolio in each scenario, without the zeros: scenario i has the next `counts[i]`."""

    counts: IntArray
    columns: NDArray[np.integer]
    weights: FloatArray

    @classmethod
    def of(cls, weights: FloatArray) -> Self:
        """Drop the zeros of scenarios × positions."""
        rows, columns = weights.nonzero()
        return cls(np.count_nonzero(weights, axis=1), columns, weights[rows, columns])

    def scaled(self, factors: FloatArray) -> Self:
        """Multiply each scenario's weights by its factor."""
        return self._replace(weights=np.repeat(factors, self.counts) * self.weights)

    def unit_profits(self, returns: FloatArray) -> FloatArray:
        """Return the entry of `unit_profits` for each weight."""
        units = unit_profits(returns)
        rows = np.arange(len(self.counts)) * units.shape[1]
        found: FloatArray = units.take(np.repeat(rows, self.counts) + self.columns)
        return found

    def profits(self, returns: FloatArray) -> FloatArray:
        """Return the entry of `profits` for each weight."""
        return self.weights * self.unit_profits(returns)

    def totals(self, values: FloatArray) -> FloatArray:
        """Return each scenario's sum of `values`, of which there is one for each weight."""
        totals, filled = np.zeros(len(self.counts)), self.counts > 0
        totals[filled] = np.add.reduceat(values, (self.counts.cumsum() - self.counts)[filled])
        return totals
