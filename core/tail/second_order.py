"""The second-order parameter ρ, and DR beyond the data (Das and Kratz, Corollary 3.5)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from taildiv.core.arrays import FloatArray
from taildiv.core.errors import InputError
from taildiv.core.risk.measures import empirical_dr
from taildiv.core.tail.index import descending, rho_path
from taildiv.core.tail.model import TailModel

_FEWEST_LOSSES = 100
# The interquartile range of ρ across k, as a share of its median.
_WIDEST_SPREAD = 0.5
# Nearer to 0, the step from 90% to 95% is multiplied by more than four at 99.9%.
_SLOWEST_RATE = -0.25


@dataclass(frozen=True)
class SecondOrder:
    """ρ as Das and Kratz define it, and `rate` = ρ/α. Both are NaN when there is a `reason`."""

    rho: float
    rate: float
    reason: str = ""


@dataclass(frozen=True)
class Extrapolation:
    """DR at each of `levels`, from the window's `dr_90` and `dr_95`; NaN if there is a `reason`."""

    levels: tuple[float, ...]
    values: tuple[float, ...]
    rho: float
    dr_90: float
    dr_95: float
    reason: str = ""


def estimate_rho(sample: FloatArray, alpha: float) -> SecondOrder:
    """Estimate how fast the loss tail of `sample` nears a power law: the error falls like x^ρ.

    ρ/α is the median of the estimates of Fraga Alves, Gomes and de Haan over k from n^0.95 to
    n^0.995, with n the number of losses. It is withheld when those disagree.

    Parameters
    ----------
    sample : ndarray of shape (days,)
        Daily losses, in any unit; only the positive ones count.
    alpha : float
        The sample's tail index.
    """
    top = descending(sample)
    n = len(top)
    if math.isnan(alpha):
        return SecondOrder(math.nan, math.nan, "There is no estimate of α.")
    if n < _FEWEST_LOSSES:
        reason = f"ρ needs {_FEWEST_LOSSES} days with a loss, and the window has {n}."
        return SecondOrder(math.nan, math.nan, reason)
    path = rho_path(top, np.arange(int(n**0.95), int(n**0.995) + 1))
    low, rate, high = (float(value) for value in np.quantile(path, [0.25, 0.5, 0.75]))
    if not high - low < -_WIDEST_SPREAD * rate:
        reason = "The estimate of ρ is unstable: it depends on how many losses are used."
        return SecondOrder(math.nan, math.nan, reason)
    return SecondOrder(rate * alpha, rate)


def extrapolated_dr(dr_90: float, dr_95: float, rate: float, level: float) -> float:
    """Return Corollary 3.5's DR at `level`, where `rate` = ρ/α is negative."""
    steps = (math.pow((1 - level) / 0.1, -rate) - 1) / (math.pow(0.5, -rate) - 1)
    return dr_90 + steps * (dr_95 - dr_90)


def extrapolate_dr(
    losses: FloatArray,
    weights: FloatArray,
    model: TailModel,
    levels: Sequence[float] = (0.99, 0.995, 0.999),
) -> Extrapolation:
    """Extrapolate the empirical DR of days × assets `losses` from 90% and 95% to `levels`.

    Gains offset losses here, as in any empirical DR. ρ is that of the portfolio's loss.

    Parameters
    ----------
    losses : ndarray of shape (days, assets)
        Daily log losses −log(1 + r), oldest first.
    weights : ndarray of shape (assets,)
        Fractions of the portfolio's value, none negative.
    model : TailModel
        From `fit_tail`.
    levels : sequence of float, optional
        Probabilities from 0.95 to below 1.
    """
    if not all(0.95 <= level < 1 for level in levels):
        raise InputError(f"Levels to extrapolate to must be from 0.95 to below 1; got {levels}.")
    held = np.flatnonzero(weights)
    losses, weights = losses[:, held], weights[held]
    dr_90, dr_95 = (empirical_dr(losses, weights, level) for level in (0.90, 0.95))
    second = estimate_rho(losses @ weights, model.alpha)
    values = tuple(extrapolated_dr(dr_90, dr_95, second.rate, level) for level in levels)
    reason = second.reason or _objection(second.rate, values, model.alpha)
    if reason:
        values = (math.nan,) * len(values)
    return Extrapolation(tuple(levels), values, second.rho, dr_90, dr_95, reason)


def _objection(rate: float, values: tuple[float, ...], alpha: float) -> str:
    if rate > _SLOWEST_RATE:
        return "ρ is so near 0 that extrapolating would mostly magnify noise."
    if any(math.isnan(value) for value in values):
        return "The held assets have no positive VaR at 90%, so there is no DR to start from."
    if any(value <= 0 or (alpha > 1 and value > 1 + 1e-9) for value in values):
        return "The step in DR from 90% to 95% is unstable: it leads outside the range 0 to 1."
    return ""
