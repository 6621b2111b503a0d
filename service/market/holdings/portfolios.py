"""All the holdings of a book's own portfolios, valued together."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from taildiv.core.backtest.inputs import Statement
from taildiv.core.results.context import Doubt
from taildiv.service.domain.holdings import Holding, Snapshot
from taildiv.service.market.holdings.valuation import Valuation, Valuer

_JUMP, _SOON = 1.33, np.timedelta64(10, "D")

# By strategy, oldest first.
Snapshots = Mapping[str, Sequence[Snapshot]]
Valuations = Mapping[str, Sequence[Valuation]]


def every_holding(snapshots: Snapshots) -> Iterator[Holding]:
    """Yield the holdings of all strategies and days."""
    return (one for own in snapshots.values() for snapshot in own for one in snapshot.holdings)


def value_all(
    valuer: Valuer, snapshots: Snapshots, until: dt.date, recheck: bool = False
) -> Valuations:
    """Value every snapshot, as `Valuer.value` does."""
    return {
        name: [valuer.value(snapshot, until, recheck) for snapshot in own]
        for name, own in snapshots.items()
    }


def statements_of(valuations: Valuations) -> dict[str, list[Statement]]:
    """Return each strategy's statements, without those that were refused."""
    return {
        name: [statement for one in own if (statement := one.snapshot.valued.statement)]
        for name, own in valuations.items()
    }


def refusal(strategy: str, snapshot: Snapshot) -> str:
    """Say why a snapshot cannot be used; empty if it can."""
    why = snapshot.valued.refusal
    return why and f"The holdings of '{strategy}' on {snapshot.date} cannot be used: {why}"


def valuation_notes(valuations: Valuations) -> list[str]:
    """Say in a line for each strategy and kind how often a new doubt arose, and last which."""
    notes = []
    for name, own in valuations.items():
        kinds = defaultdict(list)
        for snapshot in (one.snapshot for one in own if not one.settled):
            for doubt in snapshot.every_doubt:
                kinds[doubt.kind].append((snapshot.date, doubt.text))
        for found in kinds.values():
            day, text = found[-1]
            when = f"on {day}" if len(found) == 1 else f"on {len(found)} dates, last on {day}"
            notes.append(f"The holdings of '{name}' {when}: {text}")
    return notes


def with_jumps(valuations: Valuations) -> Valuations:
    """Doubt a sudden change of value, since a file that lost rows passes for a withdrawal.

    The doubt passes to the next days' holdings, until the value is back or the change is old.
    """
    return {name: list(_with_jumps(own)) for name, own in valuations.items()}


def _with_jumps(own: Sequence[Valuation]) -> Iterator[Valuation]:
    trusted = last = None
    steps: tuple[str, ...] = ()  # the days of the jumps since the trusted holdings
    for one in own:
        valued = one.snapshot.valued
        if (now := valued.statement) is not None:
            if trusted and now.date - trusted.date > _SOON:
                trusted, steps = last, ()
            if trusted and last and _jumped(trusted, now):
                steps += (str(now.date),) * _jumped(last, now)
                text = (
                    f"The net value went from {trusted.value:,.2f} to {now.value:,.2f}. Unless "
                    "prices, a deposit or a withdrawal explain that, check that the file is whole."
                )
                valued = replace(valued, doubts=(*valued.doubts, Doubt("jump", text, steps)))
            else:
                trusted, steps = now, ()
            last = now
        yield replace(one, snapshot=replace(one.snapshot, valued=valued))


def _jumped(old: Statement, new: Statement) -> bool:
    is_soon = bool(new.date - old.date <= _SOON)
    return is_soon and max(new.value / old.value, old.value / new.value) > _JUMP
