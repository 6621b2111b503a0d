"""The pages about a range of days, and their charts."""

import datetime as dt

import pandas as pd

from taildiv.core.analysis.limits import LimitUse, limit_name
from taildiv.core.results.close import close_of
from taildiv.core.results.notes import closing_hours_notes, market_notes
from taildiv.core.wording import some
from taildiv.service.presentation import rows, timelines, trust
from taildiv.service.presentation.performance import LABELS, basis, joining
from taildiv.service.presentation.rules import exposure_figures, figure
from taildiv.service.presentation.tiles import used
from taildiv.service.presentation.timelines import band, line, over_time, strategy_lines
from taildiv.service.query.export import records
from taildiv.service.web.dashboard.view import Context, View


def returns(view: View) -> Context:
    """Show one strategy against the book's benchmark: in all, by month and by position."""
    own, benchmark = (view.focus,), view.request.results.settings.benchmark
    benchmark = None if benchmark == view.focus else benchmark
    both = (*own, benchmark) if benchmark else own
    summary = view.read("summary", strategies=both)
    if (mine := rows.of(summary, view.focus)).empty:
        return {"own": None}
    daily, began = view.read("daily", strategies=both), mine["start"].iloc[0]
    joined = joining(began, summary["start"].max())
    if summary["start"].min() < began:
        # The benchmark began earlier, and counts from the close at which the strategy began.
        daily, summary = daily[(daily["strategy"] == view.focus) | (daily["date"] > began)], mine
        if mine["end"].iloc[0] > began:
            start = began.date() + dt.timedelta(days=1)
            summary = pd.concat([mine, view.read("summary", strategies=both[1:], start=start)])
    parts = view.read("attribution", strategies=own)
    parts = parts[parts["mean_weight"].notna() | (parts["contribution"] != 0)]
    opposed = parts["symbol"][parts["contribution"] * parts["amount"] < 0].replace(LABELS)
    lines = strategy_lines(_growth(view, daily), "value", view.colours, own)
    months = records(view.read("summary", strategies=own, by="month"))
    return {
        "own": records(mine)[0] | {"since": joined},
        "basis": basis(daily[daily["strategy"] == view.focus], view.request.config),
        "summary": summary,
        "sides": sorted(records(summary), key=lambda row: row["strategy"] != view.focus),
        "benchmark": benchmark,
        "growth": timelines.growth(lines),
        "years": records(view.read("summary", strategies=own, by="year"))[::-1],
        "months": {row["period"]: row for row in months},
        "opposed": some(opposed),
        "parts": records(parts.sort_values("contribution", key=abs, ascending=False)),
    }


def performance(view: View) -> Context:
    """Show the strategies side by side."""
    daily = view.read("daily")
    growth = _growth(view, daily)
    # Comparing with a strategy that is switched off would answer a question nobody asked.
    shown = view.request.strategies
    pool = shown if len(shown) > 1 else view.request.results.strategies
    benchmark = view.asked.benchmark or trust.yardstick(view.request.results.settings, pool)
    compared = view.read("comparison", benchmark=benchmark)
    summary = view.read("summary")
    return {
        "summary": view.ordered(summary),
        "answer": trust.ranking(summary, compared, view.focus),
        "staggered": closing_hours_notes(view.request.results.market(end=view.asked.end)),
        "years": rows.nested(records(view.read("summary", by="year")), "period", "strategy"),
        "benchmark": benchmark,
        "comparison": rows.nested(records(compared), "strategy", "measure"),
        "dr": over_time(strategy_lines(daily, "dr", view.colours)),
        "growth": timelines.growth(strategy_lines(growth, "value", view.colours)),
        "drawdown": timelines.falls(strategy_lines(growth, "fall", view.colours)),
    }


def risk(view: View) -> Context:
    """Show whether one strategy's forecasts held, and what the model said."""
    own, results = (view.focus,), view.request.results
    daily = view.read("daily", strategies=own)
    backtests = view.read("backtests", strategies=own)
    decided = view.read("risk", strategies=own)
    decisions = view.read("decisions", strategies=own)
    colour = view.colours[view.focus]
    interval = band(decided, "dr_limit_low", "dr_limit_high", colour, "95% interval")
    newest = close_of(view.request.query, view.focus) if len(daily) else None
    breaches = daily.loc[daily["breach"].to_numpy(bool, na_value=False), ["date", "loss", "var"]]
    return {
        "breaches": breaches,
        "limits": _limits(view.read("limits", strategies=own), results.settings.horizon),
        "derivatives": newest is not None and newest.has_derivatives,
        "notes": market_notes(results.market(end=view.asked.end), results.settings),
        "levels": timelines.risk_over_time(daily, view.briefing.var_limit if newest else None),
        "losses": timelines.losses_against_var(daily, "VaR", gains=True),
        "backtests": backtests,
        "tested": {row["forecast"]: row for row in rows.records(backtests)},
        "dependence": timelines.var_range(decided, colour),
        "limit": over_time([line(decided, "dr_limit", colour, "Limit DR"), interval]),
        "alpha": timelines.tail_index(view.read("estimates")),
        "fallbacks": view.listing(decisions[~decisions["cause"].fillna("").isin(["", "band"])]),
    }


def _limits(table: pd.DataFrame, horizon: int) -> list[Context]:
    """Return each limit's last day in the range, with its record. The most used come first."""
    found = []
    for _, own in table.groupby("limit", sort=False):
        last, peak = rows.last(own), rows.last(own.sort_values("use", kind="stable"))
        now, most = _use(last), _use(peak)
        plain = figure(now.key, now.value), figure(now.key, now.bound, True)
        last["title"] = limit_name(now.key, horizon, now.subject)
        last["figures"] = exposure_figures(now) if now.on_exposure else plain
        last["used"], last["peak"] = (used(now), used(most)), peak["date"]
        found.append(last | {"broken": (own["state"] == "broken").sum()})
    return sorted(found, key=lambda row: (row["date"], row["use"]), reverse=True)


def _use(row: rows.Row) -> LimitUse:
    subject = row["subject"] if isinstance(row["subject"], str) else ""
    ends = row["side"] == "min", row["side"] == "short"
    return LimitUse(row["limit"], row["value"], row["bound"], subject, *ends)


def _growth(view: View, daily: pd.DataFrame) -> pd.DataFrame:
    """Return the `value` of 100 and its `fall`, from the close before the range or first trade."""
    starts = daily.drop_duplicates("strategy").dropna(subset="loss")
    before = [view.request.results.days(end=day, last=2)[0] for day in starts["date"]]
    table = pd.concat([starts.assign(date=pd.DatetimeIndex(before), **{"return": 0.0}), daily])
    table = table.reset_index(drop=True).astype({"return": float})
    value = 100 * (1 + table["return"]).groupby(table["strategy"]).cumprod()
    peak = value.groupby(table["strategy"]).cummax().clip(lower=100)
    return table.assign(value=value, fall=1 - value / peak)
