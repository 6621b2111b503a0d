"""What a portfolio holds, and where its risk lies, as a reader sees it."""

import math

import pandas as pd

from taildiv.core.positions import ROUNDING
from taildiv.core.results import formats as fmt
from taildiv.core.wording import count
from taildiv.service.presentation.briefing import Briefing
from taildiv.service.presentation.rows import Row, records

_SUMMED = ["weight", "value", "target", "gain", "profit", "var_contribution", "share"]
_SUMMED += ["es_contribution", "var_standalone"]


def table_of(briefing: Briefing) -> pd.DataFrame:
    """Return what is held, targeted or sold on the day, the largest part of the VaR first."""
    movers = briefing.happened.movers
    table = pd.concat(
        [
            briefing.contributions.set_index("symbol"),
            briefing.target.rename("target"),
            pd.Series({part.symbol: part.share for part in briefing.drivers}, name="share"),
            pd.Series({part.symbol: part.fraction for part in movers}, name="gain"),
            pd.Series({part.symbol: part.amount for part in movers}, name="profit"),
        ],
        axis=1,
    ).astype(dict.fromkeys(_SUMMED, float))
    table = table.fillna({"weight": 0.0, "target": 0.0}).rename_axis("symbol").reset_index()
    return table.sort_values(
        ["var_contribution", "target", "symbol"], ascending=[False, False, True]
    )


def listed(table: pd.DataFrame, briefing: Briefing, most: int) -> list[Row]:
    """Return up to `most` positions, then a row each for the rest, for cash and for the total.

    Those have a `label` instead of a symbol.
    """
    blank, value = dict.fromkeys(table.columns, math.nan), briefing.close.money.value

    def summed(label: str, rows: pd.DataFrame) -> Row:
        sums = {str(key): one for key, one in rows[_SUMMED].sum(min_count=1).items()}
        return blank | sums | {"label": label}

    # A hedge is among the largest, though its part is below zero.
    size = table[["share", "weight", "target"]].abs().max(axis=1)
    kept = size.rank(method="first", ascending=False) <= most + (len(table) == most + 1)
    rows = records(table[kept])
    if not kept.all():
        rows.append(summed(count(int((~kept).sum()), "other"), table[~kept]))
    if (held := briefing.close.positions) is None:
        return rows
    cash = briefing.close.money.heading("Cash")
    for label, weight in ((cash, held.cash), ("Without prices", held.unpriced)):
        if abs(weight) > ROUNDING:
            rows.append(blank | {"label": label, "weight": weight, "value": weight * value})
    whole = {"weight": 1.0, "value": value, "target": math.nan, "total": True}
    return [*rows, summed("Total", table) | whole]


def concentration(briefing: Briefing) -> str:
    """Say where a portfolio's risk lies, and what its best hedge does."""
    parts, name = briefing.drivers, fmt.clip(briefing.strategy)
    if briefing.close.ruined:
        return f"{name} has no net value left."
    if not parts:
        return f"{name} holds {'only cash' if briefing.tiles else 'nothing yet'}."
    shorts = sum(part.weight < 0 for part in parts)
    text = f"{name} has {count(len(parts), 'position')}{f', {shorts} short' * bool(shorts)}."
    if len(parts) > 1 and parts[0].share > 0:
        text += (
            f" {fmt.clip(parts[0].symbol)} carries the most risk: {fmt.share(parts[0].share)} of "
            f"the VaR, on a weight of {fmt.share(parts[0].weight)}."
        )
    if parts[-1].share < -0.005:
        held = briefing.contributions.set_index("symbol")["var_without"]
        var = briefing.close.figures["var_next"]
        text += (
            f" {fmt.clip(parts[-1].symbol)} is a hedge: without it VaR would be "
            f"{fmt.percent(held[parts[-1].symbol])}, not {fmt.percent(var)}."
        )
    return text


def groups(group_risk: pd.DataFrame, by: str) -> list[Row]:
    """Return a strategy's risk by group, currency or account, largest first, if it has several."""
    rows = records(group_risk[group_risk["by"] == by])
    return sorted(rows, key=lambda row: -row["var_contribution"]) if len(rows) > 1 else []
