"""All the charts of a report, described once for both its forms."""

from dataclasses import replace

import pandas as pd

from taildiv.core.results import formats as fmt
from taildiv.service.presentation import timelines
from taildiv.service.presentation.chart import Chart, Mark
from taildiv.service.presentation.palette import VAR
from taildiv.service.presentation.rows import of
from taildiv.service.reports import model_charts as model
from taildiv.service.reports.facts import Facts


def report_charts(facts: Facts) -> dict[str, Chart | None]:
    """Return each chart after page one by name, or None where there is too little to draw."""
    history = facts.history.assign(value=100 * facts.history["nav"])
    risk, colour, pair = of(facts.risk, facts.lead), facts.colours[facts.lead], _pair(facts)
    # The DR of a single symbol is 1 by definition.
    spread = history[history.groupby("strategy")["dr"].transform("std") > 1e-9]
    losses = facts.daily.dropna(subset=["loss"])
    return {
        "own_growth": timelines.growth(_lines(facts, pair, "value")),
        "own_drawdown": timelines.falls(_lines(facts, pair, "drawdown")),
        "growth": timelines.growth(_lines(facts, history, "value", keyed=False)),
        "rolling_dr": timelines.over_time(_lines(facts, spread, "dr", keyed=False)),
        "losses": timelines.losses_against_var(losses, VAR, "VaR, set the day before"),
        "range": model.dependence_range(facts),
        "range_history": timelines.var_range(risk, colour) if len(risk) > 1 else None,
        "alpha": timelines.tail_index(facts.estimates) if len(facts.estimates) > 1 else None,
        "hill": model.hill_plot(facts),
        "symbol_alphas": model.symbol_alphas(facts),
        "spectral": model.spectral_measure(facts),
        "dr_against_k": model.dr_against_k(facts),
    }


def _pair(facts: Facts) -> pd.DataFrame:
    """Return the history of the lead and the benchmark, which start level when both have begun."""
    table = facts.history[facts.history["strategy"].isin([facts.lead, facts.benchmark])]
    begun: pd.Timestamp = table.groupby("strategy")["date"].min().max()
    table = table[table["date"] >= begun]
    start = table.groupby("strategy")["nav"].transform("first") if facts.benchmark else 1.0
    return table.assign(value=100 * table["nav"] / start)


def _lines(facts: Facts, table: pd.DataFrame, column: str, keyed: bool = True) -> list[Mark]:
    """Return a line for each strategy. Those that are not `keyed` share one key on the page."""
    lines = timelines.strategy_lines(table, column, facts.colours, [facts.lead])
    return [replace(mark, label=fmt.clip(mark.label) if keyed else "") for mark in lines]
