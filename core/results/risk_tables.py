"""Where one day's risk lies, and what changed it since the close before."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from taildiv.core.analysis import change
from taildiv.core.analysis.risk import analyse
from taildiv.core.arrays import BoolArray
from taildiv.core.backtest.settings import StrategySettings
from taildiv.core.market.history import History
from taildiv.core.market.market import Market
from taildiv.core.positions import Positions
from taildiv.core.results.selection import Query

REST = "(rest)"

_GROUP_RISK = (
    "date strategy by name positions weight value var_contribution es_contribution "
    "var_standalone var_without"
)
_VAR_CHANGE = (
    "date strategy symbol weight_before weight traded loss var_before market trades "
    "var_contribution"
)


def contributions(query: Query) -> pd.DataFrame:
    """Return each position's part of the risk, with its value."""
    table = query.snapshot(query.day).contributions()
    values = {name: query.value(name) for name in table["strategy"].unique()}
    return table.assign(value=table["weight"] * table["strategy"].map(values).astype(float))


def group_risk(query: Query) -> pd.DataFrame:
    """Return the contributions summed by group and by currency.

    Cash in the book's currency counts in the weight of that currency, and of the rest.
    """
    history, level = _history(query), query.results.settings.level
    market, rows = history.market, []
    for strategy, held in _portfolios(query):
        risk = analyse(history, [len(market.dates) - 1], [held], level)
        parts, value = risk.contributions(), query.value(strategy.name)
        for by, name, members, has_cash in _groups(query, market, strategy):
            own, spare = members[parts.columns], held.cash * has_cash
            if own.any() or spare:
                weight = held.weights[members].sum() + spare
                sums = (figure[own].sum() for figure in (parts.var, parts.es, parts.var_standalone))
                labels = market.dates[-1], strategy.name, by, name, int(own.sum())
                without = risk.var_without(0, members[None])[0]
                rows.append((*labels, weight, weight * value, *sums, without))
    return pd.DataFrame(rows, columns=_GROUP_RISK.split())


def _groups(
    query: Query, market: Market, strategy: StrategySettings
) -> Iterator[tuple[str, str, BoolArray, bool]]:
    """Yield each group's kind, name and symbols, and whether the book's cash belongs to it."""
    settings = query.results.settings
    rest = np.ones(len(market.symbols), bool)
    groups = strategy.groups or settings.groups
    for name, group in groups.items():
        members = np.isin(market.symbols, list(group.symbols))
        rest &= ~members
        yield "group", name, members, False
    if groups:
        yield "group", REST, rest, True
    currencies = [market.listing(symbol).currency or settings.currency for symbol in market.symbols]
    for code in sorted(code for code in {*currencies, settings.currency} if code):
        members = np.array([own == code for own in currencies])
        yield "currency", code, members, code == settings.currency


def var_change(query: Query) -> pd.DataFrame:
    """Return each position's part of the day's loss, and of the change in VaR."""
    history, level = _history(query), query.results.settings.level
    market, rows = history.market, []
    eve, nothing = market.dates[-2].item(), Positions.funded(np.zeros(len(market.symbols)))
    for strategy, after in _portfolios(query):
        before = query.positions(strategy.name, eve) or nothing
        split = change.var_change(history, len(market.dates) - 1, before, after, level)
        figures = np.column_stack(
            [
                *(before.weights, after.weights, split.traded, split.loss),
                *(split.var_before, split.market, split.trades, split.var_after),
            ]
        )
        rows += sorted(
            (market.dates[-1], strategy.name, market.symbols[column], *figures[column])
            for column in np.union1d(before.held, after.held)
        )
    return pd.DataFrame(rows, columns=_VAR_CHANGE.split())


def _history(query: Query) -> History:
    """Return the windows of the query's day and of the close before."""
    window = query.results.settings.window
    return History(query.results.market(end=query.day, last=window + 1), window)


def _portfolios(query: Query) -> Iterator[tuple[StrategySettings, Positions]]:
    for strategy in query.results.settings.resolved_strategies():
        if strategy.name in query.strategies and (held := query.positions(strategy.name)):
            yield strategy, held
