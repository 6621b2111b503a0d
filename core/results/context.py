"""What a book's configuration and store say now, beside its results."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from taildiv.core.analysis.limits import Limits
from taildiv.core.analysis.scenarios import ScenarioSettings
from taildiv.core.backtest.inputs import Statement


@dataclass(frozen=True)
class BookContext:
    """None of this decides a stored figure, so changing it makes no new version.

    `capital` is what a portfolio that has only weights is taken to be worth on the day shown.
    `pending` gives, by strategy, the newest holdings that are dated after the last close.
    `statement` gives a strategy's last holdings up to a day.
    `share_prices` gives what one share cost on a day, in the book's currency, where that is known.
    `other_prices` gives days × symbols adjusted closes up to a day, each in its own currency, of
    those symbols that are priced only for `scenarios`; they are no part of the market.
    """

    capital: float | None = None
    pending: Callable[[], Mapping[str, Statement]] = dict
    statement: Callable[[str, dt.date], Statement | None] = lambda *_: None
    share_prices: Callable[[dt.date], Mapping[str, float]] = lambda _: {}
    limits: Limits = field(default_factory=Limits)
    scenarios: Mapping[str, ScenarioSettings] = field(default_factory=dict)
    other_prices: Callable[[Sequence[str], dt.date], pd.DataFrame] = lambda *_: pd.DataFrame()
