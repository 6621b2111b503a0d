"""Following a user's own portfolio, whether or not its symbols are eligible."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from taildiv.core.backtest.accounting import split_by_price
from taildiv.core.backtest.decision import Decision, DecisionDay
from taildiv.core.backtest.inputs import Statement
from taildiv.core.market.currencies import CASH, cash_symbol
from taildiv.core.market.market import Market
from taildiv.core.positions import Positions
from taildiv.core.wording import some

# Longer than any exchange's holidays.
STOPPED_DAYS = 10


def place(
    weights: Mapping[str, float], market: Market, row: int, currency: str | None
) -> tuple[Positions, dict[str, float]]:
    """Return weights by name as positions at `row`, and those that have no price by then."""
    priced, rest = split_by_price(weights, market, row)
    # CASH is also a ticker, so it means cash only where the book has no such symbol.
    cash = {CASH, cash_symbol(currency or "")}
    unpriced = {name: weight for name, weight in rest.items() if name not in cash}
    return Positions.funded(priced, sum(unpriced.values())), unpriced


def restore_weights(
    weights: Mapping[str, float], now: DecisionDay, currency: str | None
) -> Decision:
    """Trade back to constant weights. A symbol whose prices have stopped is sold."""
    market, recent = now.history.market, now.history.span(now.row, STOPPED_DAYS)
    positions, unpriced = place(weights, market, now.row, currency)
    if unpriced:
        return now.stay("no_assets", f"There is no price yet for {', '.join(unpriced)}.")
    stopped = ~market.quoted[recent].any(axis=0) | (market.returns[recent] <= -1).any(axis=0)
    stopped &= ~market.having("cash")
    target = positions.weights
    if not (columns := np.flatnonzero(target * stopped)).size:
        return _with_stand_ins(Decision(target), now)
    names = some(market.symbols[column] for column in columns)
    why = f"There has been no price for {names} in {STOPPED_DAYS} days, or it is worthless."
    if not (rest := target * ~stopped).any():
        return now.stay("stopped", why)
    if positions.cash or target.min() < 0:
        outcome = "That weight stays in cash."
    else:
        rest, outcome = rest / rest.sum(), "The other symbols share that weight."
    return _with_stand_ins(Decision(rest), now).noting("stopped", f"{why} {outcome}")


def take_holdings(statement: Statement, now: DecisionDay, currency: str | None) -> Decision:
    """Take what the user held on the statement's day, as it has drifted by this close."""
    market = now.history.market
    positions, uncovered = place(statement.weights, market, now.row, currency)
    priced = statement.date if statement.priced is None else statement.priced
    since = market.moves(slice(market.rows(end=priced).stop, now.row + 1))
    moves = (1 + since).prod(axis=0) - 1
    positions, growth = positions.after(moves) if len(since) else (positions, 1.0)
    if not growth:
        return now.stay("insolvent", f"The holdings of {statement.date} have no net value left.")
    decision = Decision(
        positions.weights,
        value=statement.value * growth,
        uncovered={name: weight / growth for name, weight in uncovered.items()},
    )
    if len(since):
        note = f"The holdings of {priced} take effect at this close, as they have drifted."
        decision = replace(decision, cause="carried", note=note)
    decision = _with_stand_ins(decision, now)
    gaps = []
    if uncovered:
        share = sum(map(abs, decision.uncovered.values()))
        gaps.append(f"{share:.1%} of the value has no prices ({some(uncovered)})")
    if statement.unvalued:
        gaps.append(f"{some(statement.unvalued)} cannot be valued")
    if gaps:
        return decision.noting(
            "uncovered", f"{' and '.join(gaps)}; the figures leave that risk out."
        )
    return decision


def _with_stand_ins(decision: Decision, now: DecisionDay) -> Decision:
    assert decision.target is not None
    if not (young := now.history.stand_ins(now.row, decision.target.nonzero()[0])):
        return decision
    named = some(f"{symbol} ({stand_in})" for symbol, stand_in in young.items())
    note = f"Too little history for the window; forecasts and bounds use a stand-in for {named}."
    return decision.noting("short_history", note)
