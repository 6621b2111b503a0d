"""Telling the user of the findings that bear on the figures."""

import pandas as pd

from taildiv.core.wording import count, some
from taildiv.service.domain.finding import DIVIDEND, JUMP, MISDATED

_IN_FULL = 3
# Kinds that change figures without being suspect.
_LESSER = ("gap", "null_bar", "stale", "filled_holiday", "off_calendar", "no_dividends", DIVIDEND)


def describe_findings(found: pd.DataFrame, suspects_in_full: int = 0) -> list[str]:
    """Return sentences on rows of findings, the gravest first. Each kind names its worst."""
    found = found.sort_values(["date", "suspect"], ascending=False, kind="stable")
    misdated = found[found["kind"] == MISDATED].drop_duplicates("symbol")
    lines = _in_full(misdated[:_IN_FULL])
    if len(misdated) > _IN_FULL:
        lines.append(f"Also stamped a day off: {some(list(misdated['symbol'][_IN_FULL:]), 10)}.")
    # A price that halves for a day is both a split and a spike; the later verdict is the better.
    moves = found[(found["suspect"].astype(bool) | (found["kind"] == JUMP))]
    moves = moves[moves["kind"] != MISDATED].sort_values(
        ["date", "suspect", "known"], ascending=False, kind="stable"
    )
    moves = moves.drop_duplicates(["date", "symbol"])
    suspects = moves[moves["suspect"].astype(bool)]
    lines += _in_full(suspects[:suspects_in_full])
    # Only its detail says how to book the loss of a holding that has become worthless.
    untold = suspects[suspects_in_full:]
    lines += _in_full(untold[untold["kind"] == "non_positive"][:1])
    counted = [
        _counted(suspects, "suspect price") if len(untold) else "",
        _counted(moves[moves["kind"] == JUMP], "jump", " that may be real or a bad adjustment"),
    ]
    lines += [" and ".join(filter(None, counted)) + "."] if any(counted) else []
    for kind in _LESSER:
        rows = found[(found["kind"] == kind) & ~found["suspect"].astype(bool)]
        rows = rows.sort_values("days", ascending=False, kind="stable")
        lines += _in_full(rows[:1])
        if len(rows) > 1:
            lines[-1] += f" Of the same kind: {_named(rows[1:])}."
    return lines


def _in_full(rows: pd.DataFrame) -> list[str]:
    return [
        f"{symbol} on {day:%Y-%m-%d}: {detail}" if symbol else f"{day:%Y-%m-%d}: {detail}"
        for symbol, day, detail in zip(rows["symbol"], rows["date"], rows["detail"], strict=True)
    ]


def _named(rows: pd.DataFrame) -> str:
    pairs = zip(rows["symbol"], rows["date"], strict=True)
    return some([f"{symbol}{symbol and ' on '}{day:%Y-%m-%d}" for symbol, day in pairs], 3)


def _counted(rows: pd.DataFrame, noun: str, remark: str = "") -> str:
    return f"{count(len(rows), noun)}{remark} ({_named(rows)})" if len(rows) else ""
