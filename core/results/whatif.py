"""What a portfolio's risk would be after some trades. Nothing is stored."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from taildiv.core.analysis.limits import LIMITED
from taildiv.core.analysis.risk import analyse
from taildiv.core.analysis.room import breaches
from taildiv.core.analysis.to_limit import Reduction, Status, to_limit
from taildiv.core.arrays import BoolArray
from taildiv.core.backtest.fixed import STOPPED_DAYS
from taildiv.core.backtest.settings import StrategySettings
from taildiv.core.errors import InputError
from taildiv.core.market.history import History
from taildiv.core.positions import ROUNDING, Positions
from taildiv.core.results.changes import Changes
from taildiv.core.results.selection import NotFoundError, Query
from taildiv.core.results.trading import Desk
from taildiv.core.wording import some


@dataclass(frozen=True)
class WhatIf:
    """A portfolio at one close, before and after some trades.

    `before` and `after` have the figures of the next day, with `cash` and `gross`, as fractions of
    the net `value`. That is in `currency`, and NaN where only weights are known.

    `trades` has `symbol`, its `current` and `target` weights, their `change`, and where they are
    known the `amount`, the `quantity` of shares and their `price`. A sale is negative.

    `limits` has a row for each: its key as `name`, the `figure` that it caps, its `limit` as a
    fraction of net value, that figure `before` and `after`, and whether `after` is `within` it.

    `status` is None unless the least trading to the limits was asked for. `message` says it in
    words, and `pro_rata` is the turnover of cutting every position alike instead.
    """

    date: dt.date
    strategy: str
    currency: str | None
    value: float
    level: float
    horizon: int
    before: Mapping[str, float]
    after: Mapping[str, float]
    trades: pd.DataFrame
    limits: pd.DataFrame
    turnover: float
    status: Status | None
    pro_rata: float
    message: str | None
    notes: list[str]

    @property
    def figures(self) -> pd.DataFrame:
        """`before` and `after` as columns, with a row for each figure."""
        return pd.DataFrame({"before": self.before, "after": self.after}).rename_axis("figure")


def whatif(query: Query, changes: Changes) -> WhatIf:
    """Try `changes` on the query's day and strategy, by default the user's own portfolio."""
    trial = _Trial(query, _chosen(query))
    desk, settings = trial.desk, query.results.settings
    target, reduction = desk.changed(changes), None
    if changes.to_limit:
        reduction = trial.reduced(desk.in_whole_shares(target), changes)
        target = reduction.positions
    before = trial.figures(desk.current)
    trades = desk.trades(target, whole=reduction is None or reduction.whole)
    after = trial.figures(target) if len(trades) else before
    limits = _limits(trial.ceilings, before, after)
    return WhatIf(
        date=query.day,
        strategy=trial.strategy.name,
        currency=settings.currency,
        value=desk.value,
        level=settings.level,
        horizon=settings.horizon,
        before=before,
        after=after,
        trades=trades,
        limits=limits,
        turnover=desk.current.turnover(target),
        status=reduction.status if reduction else None,
        pro_rata=reduction.pro_rata if reduction else math.nan,
        message=_message(reduction, limits, bool(len(trades)), trial.obstacles(changes)),
        notes=[*trial.about_data(target), *trial.about_trades(target, trades, reduction)],
    )


def _chosen(query: Query) -> StrategySettings:
    settings, names = query.results.settings, query.selection.strategies
    if len(set(names)) > 1:
        raise InputError(f"A what-if is about one portfolio. Choose one of {some(names)}.")
    first = [name for name in query.results.strategies if name != settings.benchmark]
    name = (names or settings.own or first or query.results.strategies)[0]
    return next(one for one in settings.strategies if one.name == name)


@dataclass(frozen=True)
class _Trial:
    query: Query
    strategy: StrategySettings

    @cached_property
    def history(self) -> History:
        window = self.query.results.settings.window
        return History(self.query.results.market(end=self.query.day, last=window), window)

    @property
    def row(self) -> int:
        return self.history.days - 1

    @cached_property
    def desk(self) -> Desk:
        query, name = self.query, self.strategy.name
        if (current := query.positions(name)) is None:
            raise NotFoundError(f"'{name}' holds nothing yet on {query.day}. Choose a later day.")
        if query.ruined(name):
            raise InputError(f"'{name}' has no net value on {query.day}. Choose an earlier day.")
        said = query.pending(name) or query.context.statement(name, query.day)
        return Desk(query, self.history, current, query.value(name), query.uncovered(name), said)

    @property
    def stopped(self) -> BoolArray:
        """The symbols whose prices have stopped, so that nobody can count on trading them."""
        market = self.history.market
        return ~(market.quoted[-STOPPED_DAYS:].any(axis=0) | market.having("cash"))

    @property
    def mandate(self) -> StrategySettings | None:
        """The user's own portfolio inherits the book's; `equal` and the benchmark have none."""
        own = self.strategy.name in self.query.results.settings.own
        return self.strategy if own or self.strategy.optimised else None

    @cached_property
    def ceilings(self) -> dict[str, float]:
        query, settings = self.query, self.query.results.settings
        limits, var = query.context.limits, math.nan
        benchmark = settings.benchmark if limits.relative_var_limit else None
        if benchmark and (held := query.positions(benchmark)) is not None:
            var = float(analyse(self.history, [self.row], [held], settings.level).forecasts.var[0])
        return limits.ceilings(var)

    def figures(self, positions: Positions) -> dict[str, float]:
        settings = self.query.results.settings
        risk = analyse(self.history, [self.row], [positions], settings.level)
        found = {name: float(one[0]) for name, one in risk.next_day(settings.horizon).items()}
        return found | {"cash": positions.cash, "gross": positions.gross}

    def reduced(self, start: Positions, changes: Changes) -> Reduction:
        if not self.ceilings:
            raise InputError(
                "There is no VaR limit to trade to. Set one under the book's `alerts`, "
                "such as var_limit: 0.05."
            )
        settings, desk = self.query.results.settings, self.desk
        named = np.isin(self.history.market.symbols, [*changes.weights, *changes.trades])
        return to_limit(
            self.history,
            self.row,
            start,
            self.ceilings,
            settings.level,
            settings.horizon,
            mandate=self.mandate,
            lots=desk.lots,
            kept=np.flatnonzero(named | self.stopped),
            traded=desk.current.turnover(start),
        )

    def obstacles(self, changes: Changes) -> Iterator[str]:
        """Name what keeps the sales from going further."""
        keys = [
            key for key in ("bounds", "groups", "max_turnover") if getattr(self.mandate, key, 0)
        ]
        if keys:
            yield f"to the mandate ({some(keys)})"
        if changes.weights or changes.trades:
            yield "the changes that you named"
        if self.stopped[self.desk.current.held].any() or not (
            keys or changes.weights or changes.trades
        ):
            yield "the positions whose prices have stopped"

    def about_data(self, target: Positions) -> Iterator[str]:
        query, desk = self.query, self.desk
        if newer := query.pending(self.strategy.name):
            yield f"These are the holdings of {newer.date}, at the close of {query.day}."
        if share := desk.uncovered.gross:
            yield f"{share:.1%} of the value has no prices; the figures leave that risk out."
        if young := self.history.stand_ins(self.row, np.union1d(desk.current.held, target.held)):
            named = some(f"{symbol} ({stand_in})" for symbol, stand_in in young.items())
            yield f"With too little history, the figures use a stand-in for {named}."
        if query.context.limits.relative_var_limit and "relative_var_limit" not in self.ceilings:
            yield "relative_var_limit is not applied, as no benchmark has a VaR on this day."

    def about_trades(
        self, target: Positions, trades: pd.DataFrame, reduction: Reduction | None
    ) -> Iterator[str]:
        desk, market = self.desk, self.history.market
        now, then = desk.current.weights, target.weights

        def names(chosen: BoolArray) -> str:
            return some(market.symbols[column] for column in np.flatnonzero(chosen))

        if shorted := names((then < 0) & (now >= 0)):
            yield f"This sells {shorted} short."
        if target.cash < min(desk.current.cash, 0) - ROUNDING:
            yield f"Cash falls to {target.cash:.1%} of the value, which must be borrowed."
        if silent := names(self.stopped & ((now != 0) | (then != 0))):
            yield f"There has been no price for {silent} in {STOPPED_DAYS} days; it may not trade."
        if len(trades) and math.isnan(desk.value):
            yield "Set the book's `capital` to see amounts and shares."
        elif reduction and not reduction.whole and reduction.status == "reduced":
            yield "Whole shares cannot meet the limits, so the quantities are fractions."
        if mandate := self.mandate:
            old = breaches(now, market.symbols, mandate)
            new = [key for key in breaches(then, market.symbols, mandate) if key not in old]
            if desk.current.turnover(target) > (mandate.max_turnover or math.inf) + ROUNDING:
                new.append("max_turnover")
            if new:
                yield f"These trades break the mandate: {some(new)}."


def _limits(
    ceilings: Mapping[str, float], before: Mapping[str, float], after: Mapping[str, float]
) -> pd.DataFrame:
    rows = [
        (key, figure, limit, before[figure], after[figure], after[figure] <= limit)
        for key, limit in ceilings.items()
        for figure in [LIMITED[key]]
    ]
    return pd.DataFrame(rows, columns=["name", "figure", "limit", "before", "after", "within"])


def _message(
    reduction: Reduction | None, limits: pd.DataFrame, trading: bool, obstacles: Iterable[str]
) -> str | None:
    if reduction is None:
        return None
    if reduction.status == "within":
        if trading:
            return "After these trades the portfolio is within its VaR limits."
        return "The portfolio is already within its VaR limits. No trade is needed."
    if reduction.status == "reduced":
        return (
            f"Trading {reduction.turnover:.1%} of the value into cash brings the portfolio within "
            f"its VaR limits. Cutting every position alike would take {reduction.pro_rata:.1%}."
        )
    closest = " These trades come closest." if reduction.turnover else ""
    return (
        f"No sale is enough: {some(limits.loc[~limits['within'], 'name'])} cannot be met while "
        f"keeping {' and '.join(obstacles)}.{closest} Cutting every position alike would take "
        f"{reduction.pro_rata:.1%} of the value."
    )
