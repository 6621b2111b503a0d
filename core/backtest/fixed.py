"""Following a user's own portfolio, whether or not its symbols are eligible."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from taildiv.core.arrays import FloatArray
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


def amounts_at(statement: Statement, market: Market, row: int) -> dict[str, float]:
    """Return what each of a statement's positions is worth, as it has drifted by `row`."""
    grown = (1 + _since(statement, market, row)).prod(axis=0).tolist()
    growth = dict(zip(market.symbols, grown, strict=True))
    return {n: w * statement.value * growth.get(n, 1.0) for n, w in statement.weights.items()}


def _since(statement: Statement, market: Market, row: int) -> FloatArray:
    return market.moves(slice(market.rows(end=statement.valued_on).stop, row + 1))


def summed(accounts: Sequence[Statement], market: Market, row: int) -> Statement | None:
    """Add up accounts at the close of `row`. None if together they have no net value."""
    if len(accounts) == 1:
        return None if accounts[0].value <= 0 else accounts[0]
    amounts: dict[str, float] = defaultdict(float)
    shares: dict[str, float] = defaultdict(float)
    for one in accounts:
        # An older count of shares may be from before a split.
        counted = one.quantities if one.date >= market.dates[row] else {}
        for name, amount in amounts_at(one, market, row).items():
            amounts[name] += amount
            shares[name] += counted.get(name, math.nan)
    if (value := math.fsum(amounts.values())) <= 0:
        return None
    return Statement(
        max(one.date for one in accounts),
        {name: amount / value for name, amount in amounts.items() if amount},
        value,
        tuple(dict.fromkeys(name for one in accounts for name in one.unvalued)),
        market.dates[row],
        {name: held for name, held in shares.items() if held and not math.isnan(held)},
    )


def take_holdings(
    accounts: Sequence[Statement], now: DecisionDay, currency: str | None
) -> Decision:
    """Take what the user's accounts held on their last days, as it has drifted by this close."""
    market = now.history.market
    if not accounts:
        return Decision(np.zeros(len(market.symbols)), "no_assets", "No account is open.")
    if (statement := summed(accounts, market, now.row)) is None:
        return now.stay("insolvent", "Together, the accounts have no net value.")
    positions, uncovered = place(statement.weights, market, now.row, currency)
    priced, since = statement.valued_on, _since(statement, market, now.row)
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
