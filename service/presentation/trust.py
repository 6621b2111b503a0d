"""How far each forecast, ranking and figure of the tail model can be trusted."""

from collections.abc import Sequence

import pandas as pd

from taildiv.core.backtest.settings import BookSettings
from taildiv.core.results import formats as fmt
from taildiv.core.results.bootstrap import YEAR_DAYS
from taildiv.core.results.range_tables import default_benchmark
from taildiv.core.wording import count, joined
from taildiv.service.presentation.rows import Row, last, of, records

ALPHA = (
    "Bad days cluster, so read the 95% interval as one of about 80%. α steps when a crisis enters "
    "or leaves the window."
)
LIMIT_DR = (
    "The limit DR barely moves with the DR of the year that follows, and flatters a strategy that "
    "was chosen to minimise it."
)
_MEASURES = {"dr_95": "95%", "dr_99": "99%"}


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
    if test["days"] < YEAR_DAYS:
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
    if test["days"] < YEAR_DAYS:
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
    if not test["days"] >= YEAR_DAYS:
        return f"{text} Its record here is too short to judge."
    result = f"fails: they {found}" if (found := _faults(test)) else "passes"
    return f"{text} For {fmt.clip(test['strategy'])} it had {_count(test)}, and {result}."


def yardstick(settings: BookSettings, names: Sequence[str]) -> str:
    """Return a model among `names` to compare with: any portfolio beats the DR of one index."""
    models = [one.name for one in settings.strategies if one.kind != "fixed" and one.name in names]
    usual = (name for name in (settings.benchmark, "mdp", "equal") if name in models)
    return next(usual, None) or default_benchmark(settings, names)


def ranking(summary: pd.DataFrame, comparison: pd.DataFrame, lead: str) -> str:
    """Say which strategy diversified the tail best, and whether chance could explain it."""
    summary = summary.dropna(subset=list(_MEASURES))
    if len(summary) < 2:
        return ""
    best = {level: records(summary.nsmallest(1, key))[0] for key, level in _MEASURES.items()}
    first, second = (fmt.clip(row["strategy"]) for row in best.values())
    at_95, at_99 = (f"at {at} ({fmt.ratio(best[at][key])})" for key, at in _MEASURES.items())
    text = f"{first} had the lowest DR {at_95}"
    text += f" and {at_99}." if first == second else f", and {second} {at_99}."
    if summary["days"].max() < YEAR_DAYS:
        return f"{text} Over less than a year, such differences are mostly chance."
    rows = records(of(comparison, lead).query("measure in @_MEASURES"))
    if not rows:
        return text
    at_95, at_99 = (row["verdict"].replace("cannot", "too close to") for row in rows)
    if not fmt.known(rows[1]["low"]):
        at_99 = "too early to tell"
    verdict = f"{at_95} at both levels" if at_95 == at_99 else f"{at_95} at 95% and {at_99} at 99%"
    return (
        f"{text} Allowing for chance, the DR of {fmt.clip(lead)} against "
        f"{fmt.clip(rows[0]['benchmark'])} is {verdict}."
    )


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
    return joined(fault for column, fault in faults.items() if test[column] < 0.05)
