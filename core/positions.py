"""What a portfolio holds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from taildiv.core.arrays import FloatArray, IntArray
from taildiv.core.risk.profit import unit_profits

# A fraction of net value that is smaller than this is rounding.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Positions:
    """What is held, as fractions of net value.

    `weights` has each symbol's exposure, and a short one is negative. `cash` is in the book's
    currency, has no risk, and is negative when borrowed. `unpriced` is the net value of what has
    no prices. A model portfolio is the case with long weights and nothing else.
    """

    weights: FloatArray
    cash: float
    unpriced: float

    @classmethod
    def funded(cls, weights: FloatArray, unpriced: float = 0.0) -> Self:
        """Return positions that are known by their weights alone: the rest of the value is cash."""
        return cls(weights, _beyond_rounding(1 - float(weights.sum()) - unpriced), unpriced)

    @property
    def gross(self) -> float:
        """The longs and the shorts together, as a fraction of net value."""
        return float(np.abs(self.weights).sum())

    @property
    def held(self) -> IntArray:
        """The columns with a position."""
        return self.weights.nonzero()[0]

    def after(self, returns: FloatArray) -> tuple[Self, float]:
        """Return the positions after simple `returns`, and net value then over net value now.

        If no net value is left, nothing is held and that growth is zero.
        """
        grown = 1 + unit_profits(returns)
        growth = float(self.weights.dot(grown)) + (self.cash + self.unpriced)
        if growth <= 0:
            return self.funded(0 * self.weights), 0.0
        weights = self.weights * grown / growth
        return type(self)(weights, self.cash / growth, self.unpriced / growth), growth

    def drifted(self, returns: FloatArray) -> Self:
        """Return the positions after simple `returns`; none if no net value is left."""
        return self.after(returns)[0]

    def traded(self, weights: FloatArray) -> Self:
        """Return the positions after trading to `weights`. Cash pays for the difference."""
        paid = float((weights - self.weights).sum())
        return type(self)(weights, _beyond_rounding(self.cash - paid), self.unpriced)

    def turnover(self, target: Self) -> float:
        """Return what must be bought and sold to reach `target`, as a fraction of net value."""
        return float(np.abs(target.weights - self.weights).sum())


def _beyond_rounding(fraction: float) -> float:
    return fraction if abs(fraction) > ROUNDING else 0.0
