"""Tables of what is held and what is to be traded."""

from itertools import product

import numpy as np
import pandas as pd

from taildiv.core.backtest.accounting import capped
from taildiv.core.backtest.settings import StrategySettings
from taildiv.core.errors import InputError
from taildiv.core.positions import ROUNDING, Positions
from taildiv.core.results.close import close_of
from taildiv.core.results.selection import UNPRICED, Query

_MOST_DAYS = 260


def holdings(query: Query) -> pd.DataFrame:
    """Return drifted weights by day, strategy and symbol, reading only the page's days.

    Cash, and all that has no prices, each have a row after the symbols, so the weights sum to 1.
    """
    selection, results = query.selection, query.results
    if selection.by_account:
        return selection.page(_by_account(query))
    start, end, skipped = _days_of_page(query)
    symbols = np.array([*results.symbols, query.cash, UNPRICED], dtype=object)
    ranks = np.append(np.argsort(np.argsort(symbols[:-2])), [len(symbols), len(symbols) + 1])
    wanted = np.full(len(symbols), selection.symbol is None) | (symbols == selection.symbol)
    parts = []
    for name in query.strategies:
        held, daily = results.packed(name, start, end), _balances(query, name, start, end)
        rows = np.repeat(np.arange(len(held.dates)), np.diff(held.bounds))
        cash, uncovered = daily["cash"].to_numpy(), daily["uncovered_weight"].to_numpy()
        rest = 1 - cash - np.bincount(rows, held.weights, len(cash))
        others = np.column_stack([cash, np.where(np.abs(rest) > ROUNDING, rest, 0.0)])
        days, kinds = np.nonzero(np.column_stack([cash, uncovered]))
        rows = np.append(rows, days)
        columns = np.append(held.positions, len(symbols) - 2 + kinds).astype(np.intp)
        cells = np.flatnonzero(wanted[columns])
        cells = cells[np.lexsort((ranks[columns[cells]], rows[cells]))]
        weights = np.append(held.weights, others[days, kinds])[cells]
        part = {
            "date": held.dates[rows[cells]],
            "strategy": name,
            "symbol": symbols[columns[cells]],
            "weight": weights,
            "value": weights * daily["value"].to_numpy()[rows[cells]],
        }
        parts.append(pd.DataFrame(part))
    table = pd.concat(parts).sort_values("date", kind="stable")
    return table.iloc[selection.offset - skipped :].iloc[: selection.limit].reset_index(drop=True)


def _by_account(query: Query) -> pd.DataFrame:
    """Return one day's holdings in each account, or those of each day from the range's start."""
    start, rows = query.selection.start, []
    days = query.results.days(start, query.day).tolist() if start else [query.day]
    if len(days) > _MOST_DAYS:
        raise InputError(
            f"Holdings by account are shown for up to {_MOST_DAYS} days. Choose fewer."
        )
    for day, name in product(days, query.strategies):
        close = close_of(query, name, day)
        for account, held in close.parts:
            symbols = query.results.symbols
            own = sorted((symbols[column], held.weights[column]) for column in held.held)
            rows += [
                (pd.Timestamp(day), name, account, symbol, weight, weight * close.value)
                for symbol, weight in (*own, (query.cash, held.cash), (UNPRICED, held.unpriced))
                if abs(weight) > ROUNDING
            ]
    return pd.DataFrame(rows, columns=["date", "strategy", "account", "symbol", "weight", "value"])


def _balances(query: Query, strategy: str, start: object, end: object) -> pd.DataFrame:
    """Return each close's value, cash and uncovered weight. Method 1 stored none of them."""
    columns = ["value", "cash", "uncovered_weight"]
    daily = query.results.table("daily", start, end, strategies=[strategy], columns=columns)
    return query.valued(daily).fillna({"cash": 0.0, "uncovered_weight": 0.0})


def _days_of_page(query: Query) -> tuple[object, object, int]:
    """Return the first and last day that a page of holdings touches, and the rows before them."""
    s = query.selection
    if s.limit is None or s.symbol is not None:
        return s.start, s.end, 0
    counts = [
        query.results.holding_counts(name, s.start, s.end)
        + np.count_nonzero(_balances(query, name, s.start, s.end).iloc[:, 1:], axis=1)
        for name in query.strategies
    ]
    totals = pd.concat(counts, axis=1, sort=True).sum(axis=1).cumsum()
    if totals.empty:
        return s.start, s.end, 0
    first = min(int(totals.searchsorted(s.offset, "right")), len(totals) - 1)
    last = min(int(totals.searchsorted(s.offset + s.limit)), len(totals) - 1)
    return totals.index[first], totals.index[last], int(totals.iloc[first - 1]) if first else 0


def trades(query: Query) -> pd.DataFrame:
    """Return the trades that are decided but not yet made, at the day's closing weights.

    `due_in` counts trading days; with no lag it is 0 and the trade was booked at this close.
    `amount` is positive for a purchase, in the book's `currency`, and empty without `capital`.
    """
    settings = query.results.settings
    rows = [
        row
        for strategy in settings.strategies
        # A holdings file reports trades already made, and nobody trades the benchmark.
        if strategy.name in query.strategies
        and strategy.holdings is None
        and strategy.name != settings.benchmark
        for row in _trade(query, strategy)
    ]
    columns = ["date", "strategy", "symbol", "decided", "due_in", "current", "target", "change"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(
        amount=table["change"] * (query.context.capital or np.nan), currency=settings.currency
    )


def _trade(query: Query, strategy: StrategySettings) -> list[tuple[object, ...]]:
    results, name, day = query.results, strategy.name, query.day
    recent = results.days(end=day, last=max(strategy.lag, 1))
    decided = results.table("decisions", recent[0], day, strategies=[name])
    decided = decided[decided["action"] == "trade"]
    if decided.empty:
        return []
    when, symbols = decided["date"].iloc[0], results.symbols
    weights = results.table("weights", when, when, strategies=[name]).set_index("symbol")["weight"]
    target = weights.reindex(symbols, fill_value=0.0).to_numpy()
    closes = results.holdings(name, end=day, last=2).weights
    current = np.zeros(len(symbols))
    if strategy.lag and len(closes):
        current = closes[-1]
    elif not strategy.lag and len(closes) == 2:
        current = Positions.funded(closes[0]).drifted(results.market(day, day).moves(0)).weights
    if current.any() and strategy.optimised and strategy.max_turnover is not None:
        target = capped(current, target, strategy.max_turnover)
    due_in = strategy.lag - int((recent > np.datetime64(when)).sum())
    return [
        (pd.Timestamp(day), name, symbol, when, due_in, now, then, then - now)
        for symbol, now, then in sorted(zip(symbols, current, target, strict=True))
        if abs(then - now) > 1e-9
    ]
