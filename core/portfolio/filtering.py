"""The filtered strategies: dependence from the whole window, at each asset's volatility today.

The constants are the same for every market; docs/evidence/strategies.md says what chose them.
Half-lives are in days, and mean losses are taken to be 0.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from taildiv.core.arrays import BoolArray, FloatArray
from taildiv.core.errors import EstimationError, InfeasibleError, InputError
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.objective import PowerMean
from taildiv.core.portfolio.problem import Allocation, Window
from taildiv.core.portfolio.solver import minimise

FILTER_HALF_LIFE = 10
VOLATILITY_HALF_LIFE = 60  # slower than the filter, because every change in it is traded
MEMORY_HALF_LIFE = 500
LOSS_TILT = 0.5  # losses count 1 + tilt and gains 1 − tilt
STALE_DAYS = 20
CALM_FLOOR = 0.5  # of the median ratio of today's volatility to the window's
PEG_FLOOR = 0.1  # of the median volatility
_ANCHOR = 1e-3  # share of the window's variance, so that the filter never magnifies rounding
_BLOCK = 32  # days filtered by one matrix product
_STALE = f"an unchanged price for {STALE_DAYS} days"
_CALM = "Volatility is raised to a floor for symbols that are far calmer than usual"
_PEGGED = f"Volatility is raised to {PEG_FLOOR:.0%} of the median for symbols that hardly move"
_LEFT_OUT = f"Symbols with {_STALE} are left out"
_NEEDED = f"The limits cannot be met without symbols that have {_STALE}"


def dr_filtered(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Minimise η(w)^(1/α) / Σ w_i c_i (Cui et al. Proposition 2.1) at α = 2.

    Each day's shocks z give Ψ two atoms, ±z/R with R = Σ|z_i|. Their mass is the day's recency
    times R, counting losses above gains. The margins are then rescaled to today's volatilities.
    """
    return _least_ratio(window.losses, constraints, start, _emphasis)


def mdp_filtered(window: Window, constraints: Constraints, start: FloatArray | None) -> Allocation:
    """Minimise σ(w) / Σ w_i σ_i, from today's volatilities and the shocks' recent correlations."""
    return _least_ratio(window.losses, constraints, start)


def _emphasis(shocks: FloatArray) -> FloatArray:
    ones = np.ones(shocks.shape[1])
    radii = np.abs(shocks) @ ones
    # At α = 2, a mass m on z/R is a mass m/R² on z.
    mass: FloatArray = (radii + LOSS_TILT * (shocks @ ones)) / np.where(radii > 0, radii, 1.0) ** 2
    return mass


def _least_ratio(
    losses: FloatArray,
    constraints: Constraints,
    start: FloatArray | None,
    emphasis: Callable[[FloatArray], FloatArray] | None = None,
) -> Allocation:
    """Minimise √(Σ_t m_t·(y_t·w)²) / Σ w_i s_i, given days × assets log losses, oldest first.

    A shock is a loss over the volatility of its time. A day's mass m is its recency, times the
    `emphasis` of its shocks. y is the shocks, rescaled so that each asset's Σ_t m_t·y_t² is the
    square of s, its volatility today. The note names every safeguard that touched the result.
    """
    squares = losses * losses
    variances = _variances(squares)
    stale = _stale(squares, variances)
    volatilities, calm, pegged = _floored(_volatilities(losses, squares), variances, stale)

    shocks = _shocks(losses, squares, np.where(variances > 0, variances, 1.0))
    mass = _decay(len(losses), MEMORY_HALF_LIFE) * (emphasis(shocks) if emphasis else 1.0)
    sizes = np.sqrt(np.einsum("t,ti,ti->i", mass, shocks, shocks))
    shocks *= volatilities / np.where(sizes > 0, sizes, 1.0)
    risk = PowerMean(shocks, 2.0, False, mass)
    flags: dict[str, BoolArray] = {}
    try:
        found = minimise(risk, volatilities, constraints, start, stale, _STALE)
    except InfeasibleError:
        found = minimise(risk, volatilities, constraints, start, sizes == 0, _STALE)
        flags[_NEEDED] = stale & (found.weights > 0)
    held = found.weights > 0
    flags |= {_LEFT_OUT: stale & ~held, _CALM: calm & held, _PEGGED: pegged & held}
    notes = [
        f"{text}: {', '.join(map(constraints.symbol, which.nonzero()[0].tolist()))}."
        for text, which in flags.items()
        if which.any()
    ]
    return replace(found, note=" ".join([found.note, *notes]).strip())


def _variances(squares: FloatArray) -> FloatArray:
    variances: FloatArray = np.ones(len(squares)) @ squares / len(squares)
    if not np.isfinite(variances).all():
        raise InputError("The window has a missing or infinite loss. Fill or drop it.")
    if not variances.any():
        raise EstimationError("No price moved in the window. Lengthen it or check the prices.")
    return variances


def _stale(squares: FloatArray, variances: FloatArray) -> BoolArray:
    stopped: BoolArray = squares[-STALE_DAYS:].sum(axis=0) == 0
    # A halt of the whole market says nothing against any one asset.
    return variances == 0 if stopped.all() else stopped


def _decay(days: int, half_life: int) -> FloatArray:
    return np.exp2(np.arange(1.0 - days, 1.0) / half_life)


def _volatilities(losses: FloatArray, squares: FloatArray) -> FloatArray:
    """Return each asset's recent root mean square, with losses counting more than gains."""
    weights = _decay(len(losses), VOLATILITY_HALF_LIFE)
    tilted = weights @ squares + LOSS_TILT * (weights @ np.copysign(squares, losses))
    volatilities: FloatArray = np.sqrt(tilted / weights.sum())
    return volatilities


def _floored(
    volatilities: FloatArray, variances: FloatArray, stale: BoolArray
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """Raise volatilities that are far below the others', because weights go as their inverse.

    Also returns which were raised for being unusually calm, and which for hardly moving.
    """
    usual, live = np.sqrt(variances), ~stale
    calmest = CALM_FLOOR * np.median(volatilities[live] / usual[live]) * usual
    raised = np.maximum(volatilities, calmest)
    least = PEG_FLOOR * np.median(raised[live])
    pegged = (raised < least) & (usual > 0)
    return np.where(pegged, least, raised), (raised > volatilities) & ~pegged, pegged


def _shocks(losses: FloatArray, squares: FloatArray, variances: FloatArray) -> FloatArray:
    """Overwrite `squares` with x_t/√v_t, where v_t = λ·v_(t−1) + (1 − λ)·x_t², anchored.

    v includes the day itself, so no shock exceeds 1/√(1 − λ), about 3.9, and one jump or bad
    price cannot make an asset look independent of the rest.
    """
    previous, anchor = variances, _ANCHOR * variances
    for first in range(0, len(losses), _BLOCK):
        part = squares[first : first + _BLOCK]
        part[0] += previous / (2 ** (1 / FILTER_HALF_LIFE) - 1)  # λ/(1 − λ)
        local = _kernel(len(part)) @ part
        previous = local[-1].copy()
        local += anchor
        np.divide(losses[first : first + _BLOCK], np.sqrt(local, out=local), out=part)
    return squares


@cache
def _kernel(days: int) -> FloatArray:
    """Return the matrix that takes the moving average of `days` rows, starting from 0."""
    keep, day = 0.5 ** (1 / FILTER_HALF_LIFE), np.arange(days)
    kernel: FloatArray = np.tril((1 - keep) * keep ** (day[:, None] - day))
    return kernel
