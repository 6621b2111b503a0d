"""A model strategy's decision at one close."""

import math
from collections.abc import Callable, Mapping
from itertools import compress

import numpy as np

from taildiv.core.arrays import FloatArray, select
from taildiv.core.backtest.decision import Decision, DecisionDay
from taildiv.core.backtest.settings import Kind, StrategySettings
from taildiv.core.errors import EstimationError, InfeasibleError, TaildivError
from taildiv.core.market.history import Exclusion
from taildiv.core.market.periods import days_per_year
from taildiv.core.portfolio import classical, dr, dr_search, eri, filtering
from taildiv.core.portfolio.constraints import Constraints, LinearLimit, TurnoverLimit
from taildiv.core.portfolio.problem import Allocation, Window
from taildiv.core.wording import some

ALLOCATORS: Mapping[Kind, Callable[[Window, Constraints, FloatArray | None], Allocation]] = {
    "dr": dr.allocate,
    "eri": eri.allocate,
    "mdp": classical.mdp,
    "gmv": classical.gmv,
    "equal": classical.equal,
    "dr_search": dr_search.allocate,
    "dr_filtered": filtering.dr_filtered,
    "mdp_filtered": filtering.mdp_filtered,
}


def decide(strategy: StrategySettings, now: DecisionDay) -> Decision:
    """Choose a model strategy's target. Never raises: a failure must not stop the others."""
    decision = _choose(strategy, now)
    if decision.target is None or now.held is None or decision.cause == "partial_sale":
        return decision
    reasons = {**now.history.exclusions(now.row), **decision.excluded}
    by_data = {s: why for s, why in reasons.items() if why is not Exclusion.NOT_A_MEMBER}
    sold = compress(now.history.market.symbols, now.held * (decision.target == 0))
    if forced := [f"{symbol} ({by_data[symbol]})" for symbol in sold if symbol in by_data]:
        return decision.noting("excluded", f"Sold because of the data: {some(forced)}.")
    return decision


def _choose(strategy: StrategySettings, now: DecisionDay) -> Decision:
    if not len(now.eligible):
        return now.stay("no_assets", "No symbol is eligible; see the exclusions.")
    if strategy.kind in {"dr", "eri"} and (why := _unusable_tail(now.window)):
        return _without_tail(strategy, now, why)
    try:
        return _optimise(strategy, now)
    except InfeasibleError as error:
        partial = _partial_sale(strategy, now) if "max_turnover" in error.conflicts else None
        return partial or now.stay("infeasible", str(error))
    except TaildivError as error:
        return now.stay("solver", str(error))
    except Exception as error:
        return now.stay("solver", f"The fit failed ({type(error).__name__}: {error}).")


def _unusable_tail(window: Window) -> str:
    try:
        index = window.tail.index
    except EstimationError as error:
        return str(error)
    if math.isnan(index.alpha):
        return index.note
    if index.alpha <= 1:
        return f"α is {index.alpha:.2f}: at or below 1 the optimum is a single asset."
    return ""


def _without_tail(strategy: StrategySettings, now: DecisionDay, why: str) -> Decision:
    if now.held is not None:
        return now.stay("alpha", why)
    weights = np.full(len(now.eligible), 1 / len(now.eligible))
    if broken := mandate_at(strategy, now).violations(weights):
        return now.stay("alpha", f"{why} Equal weights would break {some(broken)}.")
    return Decision(now.spread(weights), "alpha", f"{why} Equal weights are bought instead.")


def _partial_sale(strategy: StrategySettings, now: DecisionDay) -> Decision | None:
    """Sell what is no longer eligible as far as the turnover cap allows, and buy toward the best.

    Otherwise one delisting would stop all trading for good. None if there is nothing to sell, or
    if the trade would break a limit that the holdings meet.
    """
    assert now.held is not None
    assert strategy.max_turnover is not None
    kept = now.held[now.eligible]
    leaving = now.held - now.spread(kept)
    if not leaving.any():
        return None
    free = strategy.model_copy(update={"max_turnover": None, "no_trade_band": 0.0})
    if (best := _choose(free, now)).target is None:
        return None
    buys = np.maximum(best.target - now.held, 0.0)
    sold = min(leaving.sum(), strategy.max_turnover / 2)
    target = now.held - leaving * (sold / leaving.sum()) + buys * (sold / buys.sum())
    broken = mandate_at(free, now).violations
    if not sold or not set(broken(target[now.eligible])) <= set(broken(kept)):
        return None
    names = some(now.history.market.symbols[column] for column in np.flatnonzero(leaving))
    note = (
        f"{leaving.sum():.1%} is in symbols that are no longer eligible ({names}). max_turnover "
        f"allows selling {sold:.1%} now; the rest of the rebalance has to wait."
    )
    return Decision(target, "partial_sale", note, best.solution, excluded=best.excluded)


def mandate_at(strategy: StrategySettings, now: DecisionDay) -> Constraints:
    """Return the constraints on the eligible symbols' weights; a bound on any other lapses."""
    if not strategy.optimised:
        return Constraints()
    symbols, lower, upper, turnover = now.symbols, None, None, None
    if strategy.bounds:
        ranges = [strategy.bounds.get(symbol) for symbol in symbols]
        lower = np.array([bound.min if bound else 0.0 for bound in ranges])
        upper = np.array([bound.max if bound else 1.0 for bound in ranges])
    limits = [
        LinearLimit(f"groups.{name}", np.isin(symbols, one.symbols).astype(float), one.min, one.max)
        for name, one in strategy.groups.items()
    ]
    if strategy.min_return is not None:
        rows = now.history.span(now.row, strategy.window)
        daily = select(now.history.returns[rows], now.eligible).mean(axis=0)
        yearly = daily * days_per_year(now.history.market.dates[rows])
        limits.append(LinearLimit("min_return", yearly, low=strategy.min_return))
    # No cap limits the first purchase.
    if strategy.max_turnover is not None and now.held is not None:
        current = now.held[now.eligible]
        sold = 1 - float(current.sum())
        turnover = TurnoverLimit(strategy.max_turnover, current, sold if sold > 1e-12 else 0.0)
    return Constraints(strategy.max_weight, lower, upper, tuple(limits), turnover, tuple(symbols))


def _optimise(strategy: StrategySettings, now: DecisionDay) -> Decision:
    constraints = mandate_at(strategy, now)
    start = None if now.solution is None else now.solution[now.eligible]
    found = ALLOCATORS[strategy.kind](now.window, constraints, start)
    if not math.isclose(found.weights.sum(), 1, abs_tol=1e-6) or found.weights.min() < 0:
        return now.stay("solver", "The fit gave weights that are negative or do not sum to 1.")
    target = now.spread(found.weights)
    within_band = (
        strategy.optimised
        and now.held is not None
        and np.abs(target - now.held).max() < strategy.no_trade_band
        and not np.delete(now.held, now.eligible).any()
        and not constraints.violations(now.held[now.eligible])
    )
    return Decision(
        target=None if within_band else target,
        cause="band" if within_band else "safeguard" if found.note else "",
        note="Every weight is within the no-trade band." if within_band else found.note,
        solution=target,
        objective=found.objective,
        certificate=found.certificate,
        excluded={now.symbols[column]: reason for column, reason in found.excluded},
    )
