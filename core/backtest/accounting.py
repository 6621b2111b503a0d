"""Drift, trades and costs of one strategy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from taildiv.core.arrays import FloatArray
from taildiv.core.backtest.decision import Decision
from taildiv.core.backtest.settings import StrategySettings
from taildiv.core.backtest.state import ROLLING_DAYS, Columns, Order, StrategyState
from taildiv.core.market.market import Market
from taildiv.core.positions import Positions


@dataclass
class Account:
    """A strategy during one step. Call `open`, maybe `order`, then `close`, for each day."""

    strategy: StrategySettings
    start: StrategyState
    closes: list[Positions] = field(default_factory=list)
    # For each close: net growth, NAV, its peak, turnover, cost, value, cash and gross uncovered.
    _entries: list[tuple[float, ...]] = field(default_factory=list)

    def __post_init__(self) -> None:
        start = self.start
        self.held = start.held
        self.orders, self.solution = start.orders, start.solution
        self.value, self.uncovered = start.value, start.uncovered
        self.nav, self.peak = start.nav, start.peak
        self.wiped_out = start.nav == 0
        self.growth = 1.0

    def open(self, market: Market, row: int, returns: FloatArray) -> None:
        """Take the day's simple returns: positions drift, and waiting orders come a day nearer."""
        self.orders = tuple(_a_day_on(order, returns) for order in self.orders)
        if self.held is None:
            return
        self.held, self.growth = self.held.after(returns)
        self.value *= self.growth
        if not self.growth:
            self.wiped_out, self.orders, self.uncovered = True, (), {}
        if self.uncovered:
            grown = {name: weight / self.growth for name, weight in self.uncovered.items()}
            listed, self.uncovered = split_by_price(grown, market, row)
            unpriced = sum(self.uncovered.values())
            self.held = replace(self.held, weights=self.held.weights + listed, unpriced=unpriced)

    @property
    def expected(self) -> FloatArray | None:
        """The weights that the waiting orders will leave, at today's prices."""
        positions = self.held
        for order in self.orders:
            positions = self._filled(positions, order)
        return None if positions is None else positions.weights

    def _filled(self, held: Positions | None, order: Order) -> Positions:
        cap = self.strategy.max_turnover if self.strategy.optimised else None
        if held is None or cap is None:
            return Positions.funded(order.target, sum(order.uncovered.values()))
        return held.traded(capped(held.weights, order.target, cap))

    def order(self, decision: Decision) -> None:
        """Trade to the decision's target, if it has one, at the close `lag` days from now."""
        if decision.solution is not None:
            self.solution = decision.solution
        if decision.target is not None:
            order = Order(self.strategy.lag, decision.target, decision.value, decision.uncovered)
            self.orders = (*self.orders, order)

    def close(self) -> None:
        """Trade if an order is due, and note the close once anything is held."""
        turnover = cost = 0.0
        if self.orders and self.orders[0].wait == 0:
            order, self.orders = self.orders[0], self.orders[1:]
            target = self._filled(self.held, order)
            turnover = target.gross if self.held is None else self.held.turnover(target)
            cost = turnover * self.strategy.cost_bps / 10_000 if math.isnan(order.value) else 0.0
            self.value = self.value * (1 - cost) if math.isnan(order.value) else order.value
            self.held, self.uncovered = target, order.uncovered
        if self.held is not None:
            net = self.growth * (1 - cost)
            self.nav *= net
            self.peak = max(self.peak, self.nav)
            outside = self.held.cash, sum(map(abs, self.uncovered.values()))
            self.closes.append(self.held)
            self._entries.append((net, self.nav, self.peak, turnover, cost, self.value, *outside))

    @cached_property
    def holdings(self) -> FloatArray:
        """The weights at the closes before the step and in it, once the step is over."""
        before, new = self.start.holdings, [held.weights for held in self.closes]
        return np.concatenate([before, new]) if new else before

    def ledger(self, market: Market, days: slice) -> Columns:
        """Return the step's columns of `daily` that are accounting; `days` are its closes' rows."""
        new, closes = len(self.closes), self.holdings
        growth, nav, peaks, turnover, cost, value, cash, uncovered = np.array(self._entries).T
        before, held = closes[-new - 1 : -1], closes[-new:]
        loss = np.full(new, np.nan)  # the first trade day has none
        loss[new - len(before) :] = market.losses_of(
            before, slice(days.stop - len(before), days.stop)
        )
        sizes, squares = np.abs(held), np.vecdot(held, held)
        return {
            "date": market.dates[days],
            "strategy": np.full(new, self.strategy.name, dtype=object),
            "return": growth - 1,
            "nav": nav,
            "turnover": turnover,
            "cost": cost,
            "loss": loss,
            "drawdown": 1 - nav / peaks,
            "effective_assets": sizes.sum(axis=1) ** 2 / np.where(squares > 0, squares, np.nan),
            "stale_weight": sizes.sum(axis=1, where=market.days(days).stale),
            "value": value,
            "cash": cash,
            "uncovered_weight": uncovered,
        }

    def standing(self) -> StrategyState:
        """Return the state at the last close, without its holdings."""
        return StrategyState(
            np.empty(0), self.nav, self.peak, self.orders, self.solution, self.value, self.uncovered
        )

    def end(self) -> StrategyState:
        """Return what the next step starts from."""
        return replace(self.standing(), holdings=self.holdings[-ROLLING_DAYS:])


def _a_day_on(order: Order, returns: FloatArray) -> Order:
    """Bring an order a day nearer. What has become worthless meanwhile is not bought."""
    target = order.target
    if returns.min() <= -1:
        target = np.where(returns > -1, target, 0.0)
    return replace(order, wait=order.wait - 1, target=target)


def split_by_price(
    weights: Mapping[str, float], market: Market, row: int
) -> tuple[FloatArray, dict[str, float]]:
    """Return the weights of the symbols that have had a price by `row`, and the rest by name."""
    listed = ~np.isnan(market.returns[row]) | market.quoted[row]
    columns = {symbol: c for c, symbol in enumerate(market.symbols) if listed[c]}
    priced = np.zeros(len(market.symbols))
    for name in weights.keys() & columns.keys():
        priced[columns[name]] = weights[name]
    return priced, {name: weight for name, weight in weights.items() if name not in columns}


def capped(held: FloatArray, target: FloatArray, cap: float) -> FloatArray:
    """Shorten a trade that drift since the decision has pushed over the turnover cap.

    Positions that the target closes are sold first, so that a delisted symbol leaves the book.
    """
    trade = target - held
    buys = np.maximum(trade, 0.0)
    if 2 * buys.sum() <= cap + 1e-9:
        return target
    exits = np.where(target == 0, held, 0.0)
    trims = np.maximum(-trade, 0.0) - exits
    if exits.sum() >= cap / 2:
        sells = exits * (cap / 2 / exits.sum())
    else:
        sells = exits + trims * ((cap / 2 - exits.sum()) / trims.sum())
    shortened: FloatArray = held - sells + buys * (cap / 2 / buys.sum())
    return shortened
