"""Dated inputs beside prices: statements of holdings, and index membership."""

import hashlib
import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from taildiv.core.arrays import DateArray, IntArray
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.errors import InsufficientHistoryError
from taildiv.core.instruments.stakes import Stake
from taildiv.core.market.market import Market, as_day


@dataclass(frozen=True)
class Booked:
    """What an account's transactions came to since its last statement, in the book's currency.

    `flow` came in from outside, and `income` is after tax. `bought` has the worth of each
    position's net purchases at the statement's close.
    """

    flow: float = 0.0
    fees: float = 0.0
    income: float = 0.0
    bought: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Statement:
    """What a portfolio held at the close of `date`.

    `weights` are signed fractions of net value by name, cash included, and sum to 1. A name that
    the market does not price counts as uncovered. `value` is the net value in the book's currency,
    and NaN where only weights are known. `unvalued` names what is held but has no known value.
    `priced` is the close that the weights and the value are of, if it is an earlier one.
    `quantities` are the shares held, where known; they count orders, and decide no figure.
    One of a labelled `account` is part of a portfolio; without weights it closes that account.
    `stakes` are the instruments, and what only statements price; `weights` has their values too.
    Only an account that has transactions knows what was `booked`.
    """

    date: np.datetime64
    weights: Mapping[str, float]
    value: float = math.nan
    unvalued: tuple[str, ...] = ()
    priced: np.datetime64 | None = None
    quantities: Mapping[str, float] = field(default_factory=dict)
    account: str = ""
    stakes: tuple[Stake, ...] = ()
    booked: Booked | None = None

    @property
    def valued_on(self) -> np.datetime64:
        """The close that the weights and the value are of."""
        return self.date if self.priced is None else self.priced

    @cached_property
    def lines(self) -> list[str]:
        """The statement spelt out, so that equal statements give equal lines."""
        start = f"{self.date} {self.account}".rstrip()
        value = [] if math.isnan(self.value) else [f"{start} = {self.value:.12g}"]
        held = [f"{start} {name} {weight:.12g}" for name, weight in self.weights.items()]
        held += [f"{start} {stake.encode(digits=9)}" for stake in self.stakes]
        if one := self.booked:
            held.append(f"{start} booked {one.flow:.12g} {one.fees:.12g} {one.income:.12g}")
        priced = [] if self.priced is None else [f"{start} at {self.priced}"]
        return [*held, *value, *priced, *(f"{start} {name} ?" for name in self.unvalued)]


@dataclass(frozen=True)
class DatedInputs:
    """Each strategy's statements of holdings, oldest first, and spans of index membership."""

    holdings: Mapping[str, Sequence[Statement]] = field(default_factory=dict)
    membership: pd.DataFrame | None = None

    def counts(self, name: str, days: DateArray) -> IntArray:
        """Return how many of the strategy's statements are dated on or before each of `days`."""
        dates = np.array([one.date for one in self.holdings.get(name, ())], "datetime64[D]")
        return dates.searchsorted(days, "right")

    @cached_property
    def _accounts(self) -> dict[str, dict[str, list[Statement]]]:
        found: dict[str, dict[str, list[Statement]]] = {name: {} for name in self.holdings}
        for name, own in self.holdings.items():
            for one in own:
                found[name].setdefault(one.account, []).append(one)
        return found

    def latest(self, name: str, day: np.datetime64) -> list[Statement]:
        """Return the last statement by `day` of each of the strategy's accounts that is open."""
        accounts = self._accounts.get(name, {}).values()
        ends = ((own, bisect(own, day, key=lambda one: one.date)) for own in accounts)
        return [own[end - 1] for own, end in ends if end and own[end - 1].weights]

    def since(self, name: str, eve: np.datetime64, day: np.datetime64) -> list[Statement]:
        """Return the strategy's statements after `eve`, up to `day`."""
        own = self.holdings.get(name, ())
        first, stop = (bisect(own, end, key=lambda one: one.date) for end in (eve, day))
        return list(own[first:stop])

    def reach(self, day: np.datetime64) -> np.datetime64:
        """Return the earliest close from which a statement has to drift after `day`."""
        later = (one for own in self.holdings.values() for one in own if one.date > day)
        latest = (one for name in self.holdings for one in self.latest(name, day))
        held = (one for one in latest if one.account or one.stakes or one.booked)
        return min([day, *(one.valued_on for one in (*later, *held))])

    def digest(self, until: np.datetime64) -> str:
        """Fingerprint what these say about the days up to `until`; later rows do not count."""
        last = pd.Timestamp(until)
        lines = [
            f"{name} {line}"
            for name, statements in self.holdings.items()
            for statement in statements
            if statement.date <= until
            for line in statement.lines
        ]
        if (spans := self.membership) is not None:
            lines.append("membership")
            lines += [
                f"{symbol} {as_day(start)} {as_day(end) if end < last else ''}"
                for symbol, start, end in spans[["symbol", "start", "end"]].to_numpy()
                if not start > last
            ]
        return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()


def record_begins(settings: BookSettings, inputs: DatedInputs) -> np.datetime64 | None:
    """Return the day from which holdings are recorded, if there are any. They need no window."""
    first = min((own[0].date for own in inputs.holdings.values() if own), default=None)
    return first if first is None or settings.start is None else max(first, as_day(settings.start))


def check_history(market: Market, settings: BookSettings, has_holdings: bool = False) -> None:
    """Raise unless the whole of `market` reaches a first day of results."""
    days = len(market.dates)
    if days <= (0 if has_holdings else settings.window):
        shorter = f"set window to {max(days // 2, 30)} or so, or " if days > 31 else ""
        raise InsufficientHistoryError(
            f"Too little history: there are {days} days of prices, and a window of "
            f"{settings.window} losses needs {settings.window + 1}. "
            f"To go on, {shorter}supply a longer history."
        )
    if settings.start is not None and as_day(settings.start) > market.dates[-1]:
        raise InsufficientHistoryError(
            f"start is {settings.start}, but the prices end on {market.dates[-1]}. "
            "Set an earlier start, or supply later prices."
        )
