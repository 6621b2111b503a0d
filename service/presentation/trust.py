"""How far each forecast and each figure of the tail model can be trusted."""

import pandas as pd

from taildiv.core.results import formats as fmt
from taildiv.core.wording import count
from taildiv.service.presentation.rows import Row, last

ALPHA = (
    "Bad days cluster, so read the 95% interval as one of about 80%. α steps when a crisis enters "
    "or leaves the window."
)
LIMIT_DR = (
    "The limit DR barely moves with the DR of the year that follows, and flatters a strategy that "
    "was chosen to minimise it."
)
_ENOUGH_DAYS = 250


def forecast_names(horizon: int) -> dict[str, str]:
    """Return the name of each `forecast` in `backtests`, those in daily use first."""
    return {
        "var": "Next day",
        "var_horizon": f"Over {count(horizon, 'day')}",
        "var_historical": "Plain historical",
        "var_evt": "Extreme value",
        "var_model": "Tail model",
    }


def verdict(test: Row) -> tuple[str, str]:
    """Return the colour and the words for one row of `backtests`."""
    if test["days"] < _ENOUGH_DAYS:
        return "unsure", "Too short a record"
    if found := _faults(test):
        return "red", f"Fails: breaches {found}"
    return "green", "No fault found"


def forecast_record(backtests: pd.DataFrame) -> str:
    """Say how often one strategy's VaR was breached, and what the tests make of it."""
    test = last(backtests[backtests["forecast"] == "var"])
    if not fmt.known(test["days"]):
        return "No forecast for this portfolio has come due yet."
    text = f"The VaR of {fmt.clip(test['strategy'])} had {_count(test)}. "
    if test["days"] < _ENOUGH_DAYS:
        return text + "That is too short a record to judge."
    if found := _faults(test):
        text += f"By the tests, breaches {found}."
    else:
        text += "The tests find no fault with their number, spacing or size."
    if test["traffic_light"] not in {"yellow", "red"}:
        return text
    return (
        f"{text} The last 250 days had {test['recent_breaches']}, which turns the traffic light "
        f"{test['traffic_light']}."
    )


def model_record(backtests: pd.DataFrame) -> str:
    """Say how the tail model's VaR has done for one strategy."""
    test = last(backtests[backtests["forecast"] == "var_model"])
    text = (
        "The model’s VaR ignores today’s volatility and often fails its tests; set no limit by it."
    )
    if not test["days"] >= _ENOUGH_DAYS:
        return f"{text} Its record here is too short to judge."
    result = f"fails: they {found}" if (found := _faults(test)) else "passes"
    return f"{text} For {fmt.clip(test['strategy'])} it had {_count(test)}, and {result}."


def _count(test: Row) -> str:
    return (
        f"{test['breaches']:,} breach{'es' * (test['breaches'] != 1)} in "
        f"{count(test['days'], 'day')}, where {fmt.tenths(test['expected'])} were expected"
    )


def _faults(test: Row) -> str:
    faults = {
        "kupiec_p": f"are too {'many' if test['breaches'] > test['expected'] else 'few'}",
        "independence_p": "come in clusters",
        "es_p": "cost more than ES forecast",
    }
    found = [fault for column, fault in faults.items() if test[column] < 0.05]
    return " and ".join(filter(None, [", ".join(found[:-1]), *found[-1:]]))
