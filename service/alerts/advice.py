"""What drives a portfolio's VaR, and the trade back to its limits, in words."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd

from taildiv.core.errors import TaildivError
from taildiv.core.results.changes import Changes
from taildiv.core.results.risk_tables import contributions
from taildiv.core.results.selection import Query
from taildiv.core.results.whatif import WhatIf, whatif
from taildiv.service.config.alerts import VAR_CEILINGS, Rule
from taildiv.service.presentation import formats as fmt
from taildiv.service.presentation.money import Money
from taildiv.service.presentation.rules import RULES, aside, fact_in
from taildiv.service.query.request import Request
from taildiv.service.store import alerts

ADVISED: frozenset[Rule] = VAR_CEILINGS | {"var_jump"}
_MOST_NAMED = 3
_SHARES = "Largest shares of VaR:"


def risk_advice(query: Query, strategy: str) -> list[str]:
    """Name the largest contributors on the query's day and, if a limit is passed, the trade.

    Nothing is returned if that cannot be worked out, so that the alert still goes.
    """
    query = query.narrowed(strategies=(strategy,))
    try:
        said = [_contributors(contributions(query))]
        if query.context.limits.ceilings(1.0):
            said.append(_trade(whatif(query, Changes(to_limit=True))))
    except (TaildivError, ArithmeticError, ValueError):
        return []
    return [text for text in said if text]


def _contributors(table: pd.DataFrame) -> str:
    parts = table["var_contribution"]
    top = table[parts > 0].nlargest(_MOST_NAMED, "var_contribution")
    named = [
        f"{symbol}{' short' * (weight < 0)} {fmt.percent(part / parts.sum(), 0)}"
        for symbol, weight, part in top[["symbol", "weight", "var_contribution"]].to_numpy()
    ]
    return f"{_SHARES} {', '.join(named)}." if named and parts.sum() > 0 else ""


def _trade(found: WhatIf) -> str:
    if found.status != "reduced":
        return "" if found.status == "within" else found.message or ""
    trades = found.trades.sort_values("change", key=abs, ascending=False, kind="stable")
    money = Money(found.value, found.currency)
    named = [_order(one, money) for one in trades.head(_MOST_NAMED).to_dict("records")]
    if more := len(trades) - len(named):
        named.append(f"and {more} more, which taildiv whatif --to-limit lists")
    total = aside(money.of(found.turnover))
    return (
        f"To get back within the limits, trade {fmt.percent(found.turnover, 1)} of the "
        f"value{total}: {'; '.join(named)}."
    )


def _order(trade: Mapping[Hashable, Any], money: Money) -> str:
    verb, symbol = "sell" if trade["change"] < 0 else "buy back", trade["symbol"]
    if not (amount := money.write(abs(trade["amount"]))):
        now, then = (fmt.percent(trade[column], 1) for column in ("current", "target"))
        return f"{verb} {symbol} from a weight of {now} to {then}"
    if not fmt.known(quantity := trade["quantity"]):
        return f"{verb} {symbol} for {amount}"
    return f"{verb} {fmt.number(abs(quantity), 2 if quantity % 1 else 0)} {symbol} ({amount})"


def advised_once(messages: Iterable[str]) -> Iterator[str]:
    """Yield alerts' messages, without the contributors and trade that an earlier one has given."""
    given = set()
    for message in messages:
        fact, _, advice = message.partition(f" {_SHARES}")
        yield fact if advice in given else message
        given.add(advice)


def advise_open_alerts(request: Request) -> None:
    """Put the contributors and the trade of its own day in each open VaR alert that lacks them.

    This waits for a run's last day, so that a backfill spends nothing on alerts that are over.
    """
    # An alert is about the holdings of its close, not about any that came after.
    query = replace(request.query, context=replace(request.query.context, pending=dict))
    advice = cache(lambda day, name: risk_advice(query.narrowed(end=day), name))
    for alert in alerts.open_on_results(request.session, request.results.version):
        lacks = alert.rule in ADVISED and alert.message.endswith(RULES[alert.rule].advice)
        if lacks and (said := advice(alert.date, alert.strategy)):
            message = " ".join([fact_in(alert.rule, alert.message), *said])
            alerts.change_alerts(request.session, [alert], message=message)
