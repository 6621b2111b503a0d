"""The tables of each portfolio's close: where its risk lies, and what changed it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from taildiv.core.analysis.risk import NEXT_DAY, analyse
from taildiv.core.analysis.scenarios import shocked_symbols
from taildiv.core.analysis.stress import Stress, StressTest
from taildiv.core.arrays import BoolArray, FloatArray
from taildiv.core.backtest.state import COLUMNS
from taildiv.core.market.history import History
from taildiv.core.positions import ROUNDING, Positions
from taildiv.core.results.close import Close, close_of, invested
from taildiv.core.results.diagnostics import book_day
from taildiv.core.results.selection import Query
from taildiv.core.risk.profit import profits
from taildiv.core.tail.diagnostics import dr_against_k
from taildiv.core.tail.margins import dominant_asset, marginal_indices
from taildiv.core.tail.portfolio_risk import contributions as tail_contributions
from taildiv.core.tail.second_order import extrapolate_dr
from taildiv.core.wording import some

REST = "(rest)"
_HIGH_LEVELS = (0.99, 0.995, 0.999)
_STEPS_OF_A_TRADE = 8
_CONTRIBUTORS = 3
_COLUMNS = [
    *("date", "strategy", "days", "start", "end", "loss", "unpriced"),
    *("scenario", "kind", "amount", "currency", "contributors", "stand_ins", "note"),
]


def _table(query: Query, rows: object, columns: str) -> pd.DataFrame:
    return book_day(query, query.day).table(rows, f"strategy {columns}")


def bounds(query: Query) -> pd.DataFrame:
    """Return the `risk` figures of the drifted holdings, a few more, and today's risk."""
    level = query.results.settings.level
    rows = [
        {"strategy": one.strategy}
        | one.analysis.bounds[0]
        | one.tail.figures(level)
        | one.tail.other_figures(level)
        | one.next_day(one.analysis)
        for one in invested(query)
    ]
    names = [name for name in COLUMNS["risk"][2:] if name not in {"distance_from_dr", "alpha"}]
    return _table(query, rows, " ".join([*names, "spectral_risk scale var_scale alpha", *NEXT_DAY]))


def contributions(query: Query) -> pd.DataFrame:
    """Return each position's part of today's VaR and ES, and of the tail model's risk."""
    if query.selection.by_account:
        rows = [row for one in invested(query) for row in _by_account(one)]
        return _table(query, rows, "account symbol weight value var_contribution es_contribution")
    return _table(
        query,
        [row for one in invested(query) for row in _contributions(one)],
        "symbol weight contribution heaviest_tail var_contribution es_contribution "
        "var_standalone var_without currency stand_in value",
    )


def _contributions(close: Close) -> Iterator[tuple[object, ...]]:
    history, parts, tail = close.book.history, close.contributions, close.tail
    market, weights = history.market, close.analysis.weights[0]
    shares = np.full(len(weights), np.nan)
    if tail.model is not None:
        shares[tail.columns] = tail_contributions(tail.model, tail.sizes)
    stand_ins = history.stand_ins(close.book.row, parts.columns)
    # A stand-in's tail is not the symbol's own.
    own = [c for c in parts.columns.tolist() if market.symbols[c] not in stand_ins]
    indices = marginal_indices(history.losses[:, own] * np.sign(weights[own]), close.settings.tail)
    found = dominant_asset(indices, np.ones(len(own)))
    heaviest = own[found.column] if found else None
    figures = np.column_stack([parts.var, parts.es, parts.var_standalone, parts.var_without])
    symbols = [market.symbols[c] for c in parts.columns]
    for symbol, c, risk in sorted(zip(symbols, parts.columns, figures, strict=True)):
        currency = market.listing(symbol).currency or close.settings.currency
        first = close.strategy, symbol, weights[c], shares[c], bool(c == heaviest)
        yield *first, *risk, currency, stand_ins.get(symbol), weights[c] * close.value


def _by_account(close: Close) -> Iterator[tuple[object, ...]]:
    symbols = close.book.history.market.symbols
    for account, held in close.parts:
        var, es = close.analysis.parts(held.weights)
        for symbol, c in sorted((symbols[column], column) for column in held.held):
            weight = held.weights[c]
            yield close.strategy, account, symbol, weight, weight * close.value, var[c], es[c]


def _accounts(close: Close) -> Iterator[tuple[object, ...]]:
    """Yield the rows of `group_risk` for accounts, which unlike groups may share a symbol."""
    assert close.positions is not None
    for account, held in close.accounts.items():
        weight = held.weights.sum() + held.cash + held.unpriced
        rest = close.positions.traded(close.positions.weights - held.weights)
        yield (
            *(close.strategy, "account", account, len(held.held), weight, weight * close.value),
            *(part.sum() for part in close.analysis.parts(held.weights)),
            close.next_day(close.analyse(held))["var_standalone_next"],
            close.analyse(rest).forecasts.var[0],
        )


def group_risk(query: Query) -> pd.DataFrame:
    """Return the contributions summed by group, by currency and by account.

    Cash in the book's currency counts in the weight of that currency, and of the rest.
    """
    rows: list[tuple[object, ...]] = []
    for close in invested(query):
        parts, held = close.contributions, close.positions
        assert held is not None
        for by, name, members, has_cash in _groups(close):
            own, spare = members[parts.columns], held.cash * has_cash
            if own.any() or spare:
                weight = held.weights[members].sum() + spare
                sums = (figure[own].sum() for figure in (parts.var, parts.es, parts.var_standalone))
                labels = close.strategy, by, name, int(own.sum())
                without = close.analysis.var_without(0, members[None])[0]
                rows.append((*labels, weight, weight * close.value, *sums, without))
        rows += _accounts(close)
    figures = "weight value var_contribution es_contribution var_standalone var_without"
    return _table(query, rows, f"by name positions {figures}")


def _groups(close: Close) -> Iterator[tuple[str, str, BoolArray, bool]]:
    """Yield each group's kind, name and symbols, and whether the book's cash belongs to it."""
    settings, market = close.settings, close.book.history.market
    rest = np.ones(len(market.symbols), bool)
    groups = close.own_settings.groups or settings.groups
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
    settings, rows = query.results.settings, []
    market = query.results.market(end=query.day, last=settings.window + 1)
    history, nothing = History(market, settings.window), np.zeros(len(market.symbols))
    for close in invested(query):
        eve = close_of(query, close.strategy, market.dates[-2].item())
        before, after = eve.positions or Positions.funded(nothing), close.positions
        assert after is not None
        figures = _split(history, len(market.dates) - 1, before, after, settings.level)
        rows += sorted(
            (close.strategy, market.symbols[column], *figures[column])
            for column in np.union1d(before.held, after.held)
        )
    figure_names = "weight_before weight traded loss var_before market trades var_contribution"
    return _table(query, rows, f"symbol {figure_names}")


def dr_by_k(query: Query) -> pd.DataFrame:
    """Return each portfolio's limit DR for several numbers k of atoms in Ψ."""
    rows = []
    for close in invested(query):
        if (tail := close.tail).model is not None:
            curve = dr_against_k(tail.window.losses, tail.sizes, tail.window.settings)
            points = zip(curve.k, curve.values, curve.low, curve.high, strict=True)
            rows += [(close.strategy, *point) for point in points]
    return _table(query, rows, "k dr_limit dr_limit_low dr_limit_high")


def extrapolation(query: Query) -> pd.DataFrame:
    """Return each portfolio's DR at high levels by Das and Kratz, or why it is withheld."""
    rows: list[tuple[object, ...]] = []
    for close in invested(query):
        if (model := (tail := close.tail).model) is not None:
            e = extrapolate_dr(tail.window.losses, tail.sizes, model, _HIGH_LEVELS)
            rows += [
                (close.strategy, level, value, e.dr_90, e.dr_95, e.rho, e.reason or None)
                for level, value in zip(e.levels, e.values, strict=True)
            ]
        else:
            undefined = (*[math.nan] * 4, "There is no estimate of α.")
            rows += [(close.strategy, level, *undefined) for level in _HIGH_LEVELS]
    return _table(query, rows, "level dr dr_90 dr_95 rho reason")


def _split(
    history: History, row: int, before: Positions, after: Positions, level: float
) -> FloatArray:
    """Split the change in VaR from `before`, held at the previous close, to `after` at `row`.

    Return symbols × the figures of `var_change`. The market's part is the change had nothing been
    traded. The rest goes to the symbols traded, by the VaR that each adds while all the trades are
    made in small, equal steps.
    """
    returns = history.market.moves(row)
    drifted = before.drifted(returns)
    traded = after.weights - drifted.weights
    traded[np.abs(traded) <= ROUNDING] = 0.0
    # Before the first purchase there may be no whole window, and cash needs none.
    rows = [row - 1 if before.gross else row, row, row]
    ends = analyse(history, rows, [before, drifted, after], level)
    start, untraded, end = ends.marginal_var * ends.weights + 0.0
    trades = np.zeros(len(traded))
    if traded.any():
        steps = (np.arange(_STEPS_OF_A_TRADE) + 0.5) / _STEPS_OF_A_TRADE
        path = [drifted.traded(drifted.weights + step * traded) for step in steps]
        trades += traded * analyse(history, [row] * len(path), path, level).marginal_var.mean(
            axis=0
        )
        # The steps miss a little of the whole change. Scaling by the sum instead would blow up
        # where a purchase and a sale nearly cancel.
        sizes = np.abs(trades if trades.any() else traded)
        trades += (end.sum() - untraded.sum() - trades.sum()) * sizes / sizes.sum()
    losses = 0.0 - profits(before.weights, returns)
    weights = before.weights, after.weights, traded
    return np.column_stack([*weights, losses, start, untraded - start, trades, end])


def stress_tests(query: Query) -> dict[str, list[Stress]]:
    """Return every scenario on the query's day, for each strategy that has positions."""
    results, scenarios = query.results, query.context.scenarios
    outside = [symbol for symbol in shocked_symbols(scenarios) if symbol not in results.symbols]
    others = query.context.other_prices(outside, query.day) if outside else pd.DataFrame()
    test = StressTest(results.market(end=query.day), results.settings.window, scenarios, others)
    found = {}
    for close in invested(query):
        assert close.positions is not None
        own = test.of(close.positions)
        if close.uncovered:
            gap = f"{close.uncovered:.1%} of the value has no prices and is left out."
            own = [replace(s, note=f"{s.note} {gap}".strip()) for s in own]
        found[close.strategy] = own
    return found


def stress(query: Query) -> pd.DataFrame:
    """Return a row for each strategy and scenario. `amount` is the loss in money."""
    day, currency = query.day, query.results.settings.currency
    rows = []
    for name, found in stress_tests(query).items():
        value = close_of(query, name).value
        rows += [
            (
                *(day, name, s.days, s.start, s.end, s.loss, s.unpriced),
                *(s.name, s.kind, s.loss * value, currency),
                *(_contributors(s) or None, _stand_ins(s) or None, s.note or None),
            )
            for s in found
        ]
    days = dict.fromkeys(("date", "start", "end"), "datetime64[s]")
    figures = dict.fromkeys(("loss", "unpriced", "amount"), "float64")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(days | figures | {"days": "Int64"})


def _contributors(found: Stress) -> str:
    """Name the holdings that lose most; where the portfolio gains, those that gain most."""
    parts = list(found.losses.items())[:: -1 if found.loss < 0 else 1]
    alike = (f"{symbol} {loss:.2%}" for symbol, loss in parts if loss * found.loss > 0)
    return ", ".join(islice(alike, _CONTRIBUTORS))


def _stand_ins(found: Stress) -> str:
    return some(f"{symbol} ({stand_in})" for symbol, stand_in in found.stand_ins.items())
