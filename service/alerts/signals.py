"""How a rule's daily verdicts become alerts that open once and resolve."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from taildiv.core.arrays import BoolArray, DateArray
from taildiv.service.config.alerts import Rule, Severity
from taildiv.service.presentation.rules import worded
from taildiv.service.store.alerts import Alert

CALM_DAYS = 5


@dataclass(frozen=True)
class Notice:
    """What happened, and the figure against its threshold. The rule's advice is added to it."""

    severity: Severity
    message: str
    value: float | None = None
    threshold: float | None = None

    def fields(self, rule: Rule, again: bool = False) -> dict[str, Any]:
        """Return it as the fields of an alert."""
        return vars(self) | worded(rule, self.message, again)


@dataclass(frozen=True)
class Signal:
    """One condition, day by day. On a day that is neither `raised` nor `cleared` it stays as is.

    Without `cleared` it is an event: each one is a new alert, which the next day resolves.
    `anew` is given the row on which the open alert was raised, and a row that is `raised`. It says
    whether that day is news again, so that a new alert takes the old one's place.
    """

    rule: Rule
    raised: BoolArray
    describe: Callable[[int], Notice]
    cleared: BoolArray | None = None
    strategy: str = ""
    topic: str = ""
    anew: Callable[[int, int], bool] | None = None


def lasting(flags: BoolArray, days: int = CALM_DAYS) -> BoolArray:
    """Say on which days `flags` has held for `days` days in a row."""
    padded = np.concatenate([np.zeros(days - 1, dtype=bool), flags])
    held: BoolArray = np.asarray(sliding_window_view(padded, days).all(axis=1))
    return held


def follow(
    signals: Iterable[Signal], dates: DateArray, first: int, still_open: Sequence[Alert]
) -> list[Alert]:
    """Step over the days from row `first`. Return the new alerts, and set `resolved` on any."""
    waiting, new = {alert.key: alert for alert in still_open}, []
    for signal in signals:
        alert = waiting.pop((signal.rule, signal.strategy, signal.topic), None)
        for row in range(first, len(dates)):
            if alert and (signal.cleared is None or signal.cleared[row]):
                alert.resolved, alert = dates[row].item(), None
            again = False
            if alert and signal.anew and signal.raised[row]:
                again = signal.anew(int(dates.searchsorted(np.datetime64(alert.date))), row)
                if again:
                    alert.resolved, alert = dates[row].item(), None
            if not alert and signal.raised[row]:
                fields = signal.describe(row).fields(signal.rule, again)
                fields.update(strategy=signal.strategy, topic=signal.topic, again=again)
                alert = Alert(dates[row].item(), signal.rule, **fields)
                new.append(alert)
    # Their rule is off now, or their strategy is no longer watched.
    for alert in waiting.values():
        alert.resolved = dates[first].item()
    return sorted(new, key=lambda alert: alert.date)
