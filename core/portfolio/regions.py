"""The regions that the solver searches: all long-only portfolios, or those a mandate allows.

Each knows a portfolio as a position in its own variables. Its `exposure` is the weights divided by
scales·weights, so that the ratio is the objective; `lowest` bounds gradient·exposure from below.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from taildiv.core.arrays import BoolArray, FloatArray, IntArray
from taildiv.core.errors import InfeasibleError
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.objective import Objective, Point
from taildiv.core.portfolio.polytope import Polytope
from taildiv.core.portfolio.quadratic import Programme, solve_on_orthant, solve_programme
from taildiv.core.wording import joined

FLAT = 1e-13  # a relative gain that is lost in the rounding of the objective
_FEW = 40  # up to this many assets, choosing among them costs more than it saves
_MOST_FULL = 300  # under a turnover limit, every holding starts at its upper bound
_NO_ROWS = np.empty(0)
_NAMES_SHOWN = 8


class Slope(NamedTuple):
    """The objective at the current position; `level` is gradient·exposure."""

    point: Point
    gradient: FloatArray
    level: float


class Step(NamedTuple):
    """Newton's next position, the objective's relative rate of change toward it, and its basis."""

    target: FloatArray
    rate: float
    working: IntArray
    multipliers: FloatArray


class Simplex:
    """Positions are exposures x ≥ 0 with scales·x = 1, on which the ratio is convex."""

    def __init__(self, scales: FloatArray, left_out: BoolArray) -> None:
        self._scales = scales
        self._usable = (~left_out).nonzero()[0]
        self._usable_scales = scales[self._usable]

    def enter(self, start: FloatArray | None, sizes: FloatArray) -> FloatArray:
        """Return the usable part of `start`, or else the asset of least size for its scale."""
        position, usable = np.zeros(len(sizes)), self._usable
        if start is not None:
            position[usable] = np.maximum(start[usable], 0.0)
        if not np.count_nonzero(position):
            position[usable[(sizes[usable] / self._usable_scales).argmin()]] = 1.0
        position /= position.dot(self._scales)
        return position

    def exposure(self, position: FloatArray) -> FloatArray:
        """Return the position itself."""
        return position

    def weights(self, position: FloatArray) -> FloatArray:
        """Return the position scaled to sum to 1."""
        weights: FloatArray = position / position.sum()
        return weights

    def lowest(self, gradient: FloatArray, last: Step | None) -> float:
        """Return the least of gradient·exposure, which a single asset attains."""
        ratios = gradient[self._usable] / self._usable_scales
        return float(ratios[ratios.argmin()])

    def step(
        self, objective: Objective, position: FloatArray, slope: Slope, last: Step | None
    ) -> Step:
        """Minimise Newton's model over the held assets and those of least marginal risk."""
        point, gradient, level = slope
        working, scales = self._usable, self._usable_scales
        if len(working) > _FEW:
            chosen, ratios = position[working] > 0, gradient[working] / scales
            ratios[chosen] = np.inf
            chosen[_promising(ratios, int(np.count_nonzero(chosen)))] = True
            working, scales = working[chosen], scales[chosen]
        start, cost = position[working], (gradient[working] - level * scales) / point.unit
        hessian = objective.hessian(point, gradient, working)
        hessian /= point.unit
        # For a homogeneous risk, scales·x = 1 can be dropped and restored by scaling afterwards.
        best = solve_on_orthant(hessian, cost, scales, start) if objective.homogeneous else None
        if best is None:
            lower, upper = np.zeros(len(working)), np.full(len(working), np.inf)
            programme = Programme(
                hessian, cost, scales, start, lower, upper, scales[None], _NO_ROWS
            )
            best, _ = solve_programme(programme)
        best = best / best.dot(scales)
        target = np.zeros(len(position))
        target[working] = best
        return Step(target, float(cost.dot(best - start)), working, _NO_ROWS)


class Mandate:
    """Positions are the variables of a `Polytope`, so limits on the weights stay linear.

    The ratio is not convex in the weights, but it is convex in the exposure w/(scales·w), and that
    map takes segments to segments. So every local minimum is global.
    """

    def __init__(self, scales: FloatArray, left_out: BoolArray, constraints: Constraints) -> None:
        self._polytope = Polytope.of(constraints, left_out)
        self._scales = scales[self._polytope.asset]
        self._movable = self._polytope.upper > self._polytope.lower
        self._constraints, self._left_out = constraints, left_out

    def enter(self, start: FloatArray | None, sizes: FloatArray) -> FloatArray:
        """Return a feasible position, or raise `InfeasibleError` with the limits that clash."""
        if self._constraints.turnover is not None:
            start = self._constraints.turnover.current
        costs = sizes[self._polytope.asset] / np.where(self._scales > 0, self._scales, 1.0)
        position = self._polytope.find(costs, start)
        if position is None:
            raise explain(self._constraints, self._left_out)
        if not position @ self._scales > 0:
            held = self.weights(position).nonzero()[0]
            names = tuple(f"bounds.{self._constraints.symbol(int(column))}" for column in held)
            raise InfeasibleError(
                f"{', '.join(names)} put the whole portfolio in assets with no measured risk, "
                "so it has no ratio to minimise. Lower those bounds.",
                names,
            )
        return position

    def exposure(self, position: FloatArray) -> FloatArray:
        """Return the weights over scales·weights."""
        return self.weights(position) / (position @ self._scales)

    def weights(self, position: FloatArray) -> FloatArray:
        """Return each asset's weight."""
        return self._polytope.weights(position)

    def lowest(self, gradient: FloatArray, last: Step | None) -> float:
        """Price the rows at the last multipliers, then minimise over the bounds (Dinkelbach)."""
        priced, lowest = self._priced(gradient, last), np.inf
        costs = priced
        while True:
            vertex = self._polytope.cheapest(costs)
            ratio = float(priced @ vertex / (self._scales @ vertex))
            if not ratio < lowest:
                return lowest
            lowest, costs = ratio, priced - ratio * self._scales

    def step(
        self, objective: Objective, position: FloatArray, slope: Slope, last: Step | None
    ) -> Step:
        """Minimise Newton's model of the ratio over the working variables."""
        polytope, (point, gradient, level) = self._polytope, slope
        working = self._working(position, self._priced(gradient, last) - level * self._scales, last)
        if not len(working):
            return Step(position, 0.0, working, np.zeros(len(polytope.ends)))
        total = float(position @ self._scales)
        columns, scales = polytope.asset[working], self._scales[working] / total
        # A move d of the weights moves the exposure x by d/total − x·(scales·d), to first order.
        radial = objective.radial(point, gradient)
        cross = radial[columns] / total - scales * (radial @ self.exposure(position)) / 2
        hessian = objective.hessian(point, gradient, columns)
        hessian /= total**2 * point.unit
        hessian -= np.column_stack([cross, scales]) @ (np.array([scales, cross]) / point.unit)
        cost = (gradient[columns] / total - level * scales) / point.unit
        best, multipliers = solve_programme(
            Programme(
                hessian,
                cost,
                scales,
                position[working],
                polytope.lower[working],
                polytope.upper[working],
                np.vstack([np.ones(len(working)), polytope.rows[:, working]]),
                np.maximum(polytope.ends - polytope.rows @ position, 0.0),
            )
        )
        target = position.copy()
        target[working] = best
        rate = float(cost @ (best - position[working]))
        return Step(target, rate, working, multipliers * total * point.unit)

    def _priced(self, gradient: FloatArray, last: Step | None) -> FloatArray:
        """Add multipliers·(rows − ends) to the gradient, which no feasible position gains from."""
        priced = gradient[self._polytope.asset]
        if last is not None:
            priced += last.multipliers @ (self._polytope.rows - self._polytope.ends[:, None])
        return priced

    def _working(self, position: FloatArray, costs: FloatArray, last: Step | None) -> IntArray:
        """Choose the variables between their bounds, and those that most want to leave one."""
        chosen = position > self._polytope.lower
        full = (chosen & (position >= self._polytope.upper)).nonzero()[0]
        chosen[full[costs[full].argsort()[:-_MOST_FULL]]] = False
        if last is not None and last.rate > -1000 * FLAT:
            # At a corner the multipliers are not unique: forgetting variables could cycle.
            chosen[last.working] = True
        others = (self._movable & ~chosen & (position <= self._polytope.lower)).nonzero()[0]
        chosen[others[_promising(costs[others], int(chosen.sum()))]] = True
        return chosen.nonzero()[0]


Region = Simplex | Mandate


def _promising(costs: FloatArray, held: int) -> IntArray:
    """Return the cheapest few of `costs`. The number grows with the portfolio, for cold starts."""
    count = 12 + held // 2
    return costs.argpartition(count)[:count] if count < len(costs) else np.arange(len(costs))


def explain(constraints: Constraints, left_out: BoolArray) -> InfeasibleError:
    """Return the error that names limits which clash, and would not if any one were dropped."""
    assets = len(left_out)
    lower, upper = replace(constraints, max_weight=1.0).bounds(assets)
    bounded = ((lower > 0) | (upper < 1)).nonzero()[0]
    names = ["max_weight", *(f"bounds.{constraints.symbol(int(column))}" for column in bounded)]
    names += [*dict.fromkeys(limit.name for limit in constraints.limits), "max_turnover"]

    def possible(kept: list[str], barred: BoolArray = left_out) -> bool:
        polytope = Polytope.of(_only(constraints, set(kept), assets), barred)
        return polytope.find(np.zeros(len(polytope.asset))) is not None

    def needed(kept: list[str], candidates: list[str]) -> list[str]:
        # Junker's QuickXplain: halving needs far fewer trials than dropping one at a time.
        if not possible(kept):
            return []
        if len(candidates) == 1:
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        from_second = needed(kept + first, second)
        return needed(kept + from_second, first) + from_second

    conflicts = needed([], names)
    message = _describe(conflicts, constraints, assets - int(left_out.sum()))
    if left_out.any() and possible(conflicts, np.zeros(assets, dtype=bool)):
        symbols = [constraints.symbol(int(column)) for column in left_out.nonzero()[0]]
        message += f" This strategy cannot hold {_listed(symbols)}: no risk was measured there."
    return InfeasibleError(message, tuple(conflicts))


def _only(constraints: Constraints, names: set[str], assets: int) -> Constraints:
    """Return the mandate with only the limits called `names`."""
    lower, upper = replace(constraints, max_weight=1.0).bounds(assets)
    kept = np.array([f"bounds.{constraints.symbol(column)}" in names for column in range(assets)])
    return Constraints(
        constraints.max_weight if "max_weight" in names else 1.0,
        np.where(kept, lower, 0.0),
        np.where(kept, upper, 1.0),
        tuple(limit for limit in constraints.limits if limit.name in names),
        constraints.turnover if "max_turnover" in names else None,
    )


def _describe(conflicts: list[str], constraints: Constraints, usable: int) -> str:
    if conflicts == ["max_weight"]:
        least = math.ceil(10**6 / usable) / 10**6
        return (
            f"max_weight {constraints.max_weight:g} cannot be met: the weights of {usable} "
            f"asset{'s' * (usable > 1)} would not reach 1. Raise it to at least {least:g}, "
            "or add symbols."
        )
    if len(conflicts) == 1:
        return f"No fully invested, long-only portfolio meets {conflicts[0]}. Loosen or remove it."
    return (
        f"No fully invested, long-only portfolio meets {_listed(conflicts)} together. "
        "Loosen or remove one of them."
    )


def _listed(names: list[str]) -> str:
    if len(names) > _NAMES_SHOWN:
        # The last names are the group and turnover limits, which say most.
        names = [*names[:4], *names[-3:], f"{len(names) - 7} more"]
    return joined(names)
