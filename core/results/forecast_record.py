"""The table `backtests`: how each forecast that is shown has held."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from taildiv.core.arrays import FloatArray
from taildiv.core.backtest.settings import StrategySettings
from taildiv.core.results.range_tables import selected_tracks
from taildiv.core.results.selection import Query
from taildiv.core.results.track import Track
from taildiv.core.risk import backtests as tests

DAILY_FORECASTS = ("var", "var_historical", "var_evt")
_COLUMNS = (
    "strategy forecast days breaches expected kupiec_p independence_p christoffersen_p "
    "traffic_light recent_breaches quantile_loss es_statistic es_p"
)


def backtests(query: Query) -> pd.DataFrame:
    """Return the tests of each strategy's forecasts. The traffic light takes the last 250 days."""
    strategies = {strategy.name: strategy for strategy in query.results.settings.strategies}
    inputs = ("es", "var_horizon_next", *DAILY_FORECASTS)
    rows = [
        {"strategy": track.name, "forecast": forecast} | row
        for track in selected_tracks(query, query.strategies, inputs)
        for forecast, row in _records(query, track, strategies[track.name])
        if row
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS.split())
    return table.astype({"recent_breaches": "Int64"})


def _records(
    query: Query, track: Track, strategy: StrategySettings
) -> Iterator[tuple[str, dict[str, Any]]]:
    settings, losses = query.results.settings, track.daily["loss"]
    for forecast in DAILY_FORECASTS:
        es = track.daily["es"] if forecast == "var" else None
        yield forecast, _daily_tests(losses, track.daily[forecast], es, settings.level)
    yield "var_horizon", _horizon_tests(track, settings.horizon, settings.level)
    var, es = _model_forecasts(query, track, strategy.lag)
    yield "var_model", _daily_tests(losses, var, es, settings.level)


def _counts(losses: FloatArray, var: FloatArray, level: float) -> dict[str, Any]:
    return {
        "days": len(losses),
        "breaches": int((losses > var).sum()),
        "expected": len(losses) * (1 - level),
        "quantile_loss": tests.quantile_loss(losses, var, level),
    }


def _daily_tests(
    losses: FloatArray, var: FloatArray, es: FloatArray | None, level: float
) -> dict[str, Any]:
    made = tests.forecast_days(losses, var)
    if not made.any():
        return {}
    losses, var = losses[made], var[made]
    breaches = losses > var
    chain = tests.christoffersen(breaches, level)
    row = _counts(losses, var, level) | {
        "kupiec_p": tests.kupiec(breaches, level).p_value,
        "independence_p": chain.independence.p_value,
        "christoffersen_p": chain.conditional_coverage.p_value,
        "traffic_light": tests.recent_zone(breaches, level),
        "recent_breaches": int(breaches[-tests.BASEL_DAYS :].sum()),
    }
    if es is not None:
        shortfall = tests.acerbi_szekely(losses, var, es[made], level)
        row |= {"es_statistic": shortfall.statistic, "es_p": shortfall.p_value}
    return row


def _horizon_tests(track: Track, days: int, level: float) -> dict[str, Any]:
    """Judge each close's forecast by what its holdings, left alone, lost over the next `days`."""
    var, held = track.daily["var_horizon_next"][:-days], track.at_risk(days)
    losses = -held.totals(held.profits(track.asset_returns(days)))[days:]
    made = tests.forecast_days(losses, var)
    if not made.any():
        return {}
    losses, var = losses[made], var[made]
    coverage = tests.overlapping_kupiec(losses > var, level, days)
    return _counts(losses, var, level) | {"kupiec_p": coverage.p_value}


def _model_forecasts(query: Query, track: Track, lag: int) -> FloatArray:
    """Return the tail model's VaR and ES for each day: those of the last target traded before."""
    columns = ["date", "var_model", "es_model"]
    risk = query.results.table(
        "risk", end=query.selection.end, strategies=[track.name], columns=columns
    )
    traded = track.book_days.searchsorted(risk["date"].to_numpy("datetime64[D]")) + lag
    rows = np.arange(len(track.book_days))[-len(track) :]
    figures = np.vstack([[np.nan, np.nan], risk[columns[1:]].to_numpy(float, na_value=np.nan)])
    forecasts: FloatArray = figures[traded.searchsorted(rows)].T
    return forecasts
