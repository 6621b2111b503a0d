"""The strategies that need no tail model."""

import math

import numpy as np

from taildiv.core.arrays import FloatArray, IntArray
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.objective import Point, Risk
from taildiv.core.portfolio.problem import Allocation, Window
from taildiv.core.portfolio.solver import minimise


def equal(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Return the same weight for every asset. A benchmark, so it ignores `constraints`."""
    assets = window.losses.shape[1]
    return Allocation(np.ones(assets) / assets, math.nan, math.nan)


def gmv(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Minimise σ(w), the sample standard deviation of the daily log loss."""
    risk = Volatility(window)
    return minimise(risk, np.ones(len(risk.sizes)), constraints, start)


def mdp(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Minimise σ(w) / Σ w_i σ_i (Choueifaty and Coignard). An asset with σ_i = 0 stays out."""
    risk = Volatility(window)
    return minimise(risk, risk.sizes, constraints, start, risk.sizes == 0, "no volatility")


class Volatility(Risk):
    """The sample standard deviation of a portfolio's losses, with no whole covariance matrix."""

    def __init__(self, window: Window) -> None:
        self._losses = window.losses
        self._means, self._volatilities = window.moments
        self._varies = self._volatilities > 0
        self._degrees = len(window.losses) - 1

    @property
    def sizes(self) -> FloatArray:
        """Each asset's volatility."""
        return self._volatilities

    @property
    def marks(self) -> FloatArray:
        """Each asset's mean loss plus its last."""
        marks: FloatArray = self._means + self._losses[-1]
        return marks

    def column(self, asset: int) -> FloatArray:
        """Return one asset's loss on each day."""
        return self._losses[:, asset]

    def at(self, exposure: FloatArray) -> Point:
        """Evaluate from the portfolio's own losses, which stay exact for a near-perfect hedge."""
        exposure = exposure * self._varies
        losses = self._losses @ exposure - self._means @ exposure
        value = math.sqrt(losses @ losses / self._degrees)
        slopes = losses * (1 / (self._degrees * value)) if value else losses
        return Point(value, value, losses, slopes, np.empty(0))

    def gradient(self, point: Point) -> FloatArray:
        """Return each asset's covariance with the portfolio, over the portfolio's volatility."""
        centred = point.slopes @ self._losses - point.slopes.sum() * self._means
        gradient: FloatArray = centred * self._varies
        return gradient

    def hessian(self, point: Point, gradient: FloatArray, columns: IntArray) -> FloatArray:
        """Return the covariance among `columns` over the portfolio's volatility."""
        block = self._losses[:, columns]
        block -= self._means[columns]
        block[:, ~self._varies[columns]] = 0.0
        return block.T @ block / (self._degrees * point.value)

    def gross(self, exposure: FloatArray) -> float:
        """Return the volatility if all correlations were 1."""
        return float(self.sizes.dot(exposure))
