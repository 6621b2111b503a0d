"""The strategies that need no tail model."""

import math

import numpy as np

from taildiv.core.arrays import FloatArray
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.problem import Allocation, Window
from taildiv.core.portfolio.solver import minimise
from taildiv.core.portfolio.variance import Volatility


def equal(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Return the same weight for every asset. A benchmark, so it ignores `constraints`."""
    assets = window.losses.shape[1]
    return Allocation(np.ones(assets) / assets, math.nan, math.nan)


def gmv(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Minimise σ(w), the sample standard deviation of the daily log loss."""
    risk = Volatility(window.losses, window.moments)
    return minimise(risk, np.ones(len(risk.sizes)), constraints, start)


def mdp(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Minimise σ(w) / Σ w_i σ_i (Choueifaty and Coignard). An asset with σ_i = 0 stays out."""
    risk = Volatility(window.losses, window.moments)
    return minimise(risk, risk.sizes, constraints, start, risk.sizes == 0, "no volatility")
