"""Certified minimisation of risk(w) / (scales·w) over long-only weights that sum to 1."""

import math

import numpy as np

from taildiv.core.arrays import BoolArray, FloatArray
from taildiv.core.errors import EstimationError, InputError, SolverError
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.newton import Descent, Region, descend
from taildiv.core.portfolio.objective import PowerMean, Risk
from taildiv.core.portfolio.problem import Allocation
from taildiv.core.portfolio.regions import Mandate, Simplex
from taildiv.core.portfolio.smoothing import refine

TOLERANCE = 1e-9  # the certificate that a fit should reach
LOOSE_TOLERANCE = 1e-6  # beyond this there is no result; between the two there is a note
_HEDGE_TOLERANCE = 1e-7
_AIM = 1e-10
_FINE_AIM = 1e-12
_STEPS = 400
_STEPS_BEFORE_SMOOTHING = 25
_DUST = 1e-10
_SAME = 1e-11  # relative: prices that differ by a factor give losses that differ by rounding


def minimise(
    risk: Risk,
    scales: FloatArray,
    constraints: Constraints,
    start: FloatArray | None,
    left_out: BoolArray | None = None,
    reason: str = "",
) -> Allocation:
    """Minimise risk(w) / (scales·w), holding the assets `left_out` at their lower bounds.

    `start` is any earlier weights: it saves time, and matters only if the optimum is not unique.
    """
    assets = len(scales)
    left_out = np.zeros(assets, dtype=bool) if left_out is None else left_out
    if np.count_nonzero(left_out) == assets:
        raise EstimationError(f"Every asset has {reason}. Lengthen the window or add symbols.")
    if start is not None and (start.shape != (assets,) or not math.isfinite(start.dot(start))):
        raise InputError(f"Give the starting weights as {assets} finite numbers.")
    region = _region(scales, left_out, constraints)
    descent = _descend(risk, region, region.enter(start, risk.sizes))
    weights = region.weights(descent.position)
    if isinstance(region, Mandate):
        weights = _within(weights, constraints)
    weights, value = _tidy(weights, descent, risk, scales, constraints, left_out)
    if not value:
        certificate = 0.0
        notes = ["This portfolio shows no risk in the sample, and others may show none either."]
    else:
        certificate = max(1 - max(descent.bound, 0.0) / value, 0.0)
        notes = []
        if not certificate <= TOLERANCE:
            notes = [_shortfall(certificate, value / risk.gross(weights / (scales @ weights)))]
    excluded = []
    for column in left_out.nonzero()[0].tolist():
        if weights[column]:
            notes.append(f"{constraints.symbol(column)} is held at its lower bound: {reason}.")
        else:
            excluded.append((column, reason))
    return Allocation(weights, value, certificate, descent.steps, tuple(excluded), " ".join(notes))


def _region(scales: FloatArray, left_out: BoolArray, constraints: Constraints) -> Region:
    unbounded = constraints.lower is None and constraints.upper is None
    if (
        unbounded
        and constraints.max_weight >= 1
        and not (constraints.limits or constraints.turnover)
    ):
        return Simplex(scales, left_out)
    constraints.check(len(scales))
    return Mandate(scales, left_out, constraints)


def _descend(risk: Risk, region: Region, position: FloatArray) -> Descent:
    # With little room to move, or little curvature, the same gap leaves the weights less exact.
    if not isinstance(risk, PowerMean) or risk.alpha >= 2:
        aim = _AIM if isinstance(region, Simplex) else _FINE_AIM
        return descend(risk, region, position, aim, _STEPS)
    descent = descend(risk, region, position, _FINE_AIM, _STEPS_BEFORE_SMOOTHING)
    return refine(risk, region, descent, _AIM) if descent.point.value else descent


def _within(weights: FloatArray, constraints: Constraints) -> FloatArray:
    """Check the limits once more, apart from the solver, and remove rounding at the bounds."""
    if not constraints.admits(weights) or abs(weights.sum() - 1) > TOLERANCE:
        raise SolverError(
            "Rounding carried the optimiser outside the limits. "
            "Loosen any limit that can only just be met."
        )
    return np.clip(weights, *constraints.bounds(len(weights)))


def _tidy(
    weights: FloatArray,
    descent: Descent,
    risk: Risk,
    scales: FloatArray,
    constraints: Constraints,
    left_out: BoolArray,
) -> tuple[FloatArray, float]:
    """Split duplicates equally and drop dust, where that costs neither accuracy nor a limit."""
    value = descent.point.value

    def adopt(candidate: FloatArray | None) -> tuple[FloatArray, float]:
        if candidate is not None and constraints.admits(candidate, TOLERANCE / 2):
            exposure = candidate / (scales @ candidate)
            reached = risk.at(exposure).value
            if not value and reached <= TOLERANCE * risk.gross(exposure):
                return candidate, 0.0
            if reached <= max(value * (1 + 1e-12), descent.bound * (1 + TOLERANCE)):
                return candidate, reached
        return weights, value

    weights, value = adopt(_shared_equally(weights, risk, scales, left_out))
    return adopt(_without_dust(weights, constraints))


def _shared_equally(
    weights: FloatArray, risk: Risk, scales: FloatArray, left_out: BoolArray
) -> FloatArray | None:
    """Give assets with the same losses per unit of scale the same exposure; None if no change."""
    units = np.where(scales > 0, scales, 1.0)
    marks = risk.marks / units
    order = marks.argsort()
    marks = marks[order]
    tied = marks[1:] - marks[:-1] <= _SAME * np.abs(marks[1:])
    if not np.count_nonzero(tied):
        return None
    shared = weights.copy()
    for run in np.split(order, (~tied).nonzero()[0] + 1):
        waiting = run[~left_out[run]]
        while len(waiting) > 1 and weights[waiting].any():
            losses = np.array([risk.column(asset) / units[asset] for asset in waiting.tolist()])
            same = np.abs(losses - losses[0]).max(axis=1) <= _SAME * np.abs(losses[0]).max()
            twins, waiting = waiting[same], waiting[~same]
            if len(twins) > 1:
                shared[twins] = (weights[twins] * units[twins]).mean() / units[twins]
    return None if np.array_equal(shared, weights) else shared / shared.sum()


def _without_dust(weights: FloatArray, constraints: Constraints) -> FloatArray | None:
    """Hand negligible weights to the largest holding with room; None if there are none."""
    dust = (weights > 0) & (weights < _DUST)
    if not np.count_nonzero(dust):
        return None
    _, upper = constraints.bounds(len(weights))
    swept, amount = np.where(dust, 0.0, weights), weights[dust].sum()
    swept[np.argmax(swept * (swept + amount <= upper))] += amount
    return np.minimum(swept, upper)


def _shortfall(certificate: float, unhedged: float) -> str:
    """Describe a certificate above the usual tolerance, or refuse it.

    `unhedged` is the risk over the gross risk. When it is tiny, rounding swamps the gradient, and
    only the error relative to the gross risk can be made small.
    """
    note = f"The optimum is certified to {certificate:.1e}, short of the usual {TOLERANCE:.0e}"
    if certificate <= LOOSE_TOLERANCE:
        return f"{note}."
    if certificate * unhedged <= _HEDGE_TOLERANCE:
        return f"{note}: the holdings cancel all but {unhedged:.0e} of each other's risk."
    raise SolverError(
        f"The optimiser could not certify its result: the relative error may be {certificate:.1e}, "
        f"and {LOOSE_TOLERANCE:.0e} is the most allowed. Look for symbols that hardly move, "
        "and for limits that can only just be met."
    )
