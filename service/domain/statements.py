"""One day's holdings of a strategy, with the prices at which they were valued."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from taildiv.core.backtest.inputs import Statement
from taildiv.core.results.context import Doubt
from taildiv.service.domain.holdings import Holding

# A series' newest close has had nothing to be adjusted for.
Basis = Literal["traded", "newest", "adjusted"]


@dataclass(frozen=True)
class Mark:
    """The price of one share, or an exchange rate, as it stood when holdings were valued.

    `closes` are the last three adjusted closes up to `day`. A split or a dividend later scales
    them alike, which tells it from a correction.
    """

    day: dt.date
    price: float
    basis: Basis
    closes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Valued:
    """A statement for the engine, or the `refusal` that says why there is none.

    `uncovered` has the weights of what has a value but no prices. `basis` says where the values
    came from, and `currency` what they are in, if that is known. `doubts` are about that valuation.
    """

    statement: Statement | None = None
    refusal: str = ""
    uncovered: Mapping[str, float] = field(default_factory=dict)
    basis: str = ""
    currency: str | None = None
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True)
class Snapshot:
    """What was held from the close of `date`. Its values are those of `priced`, if that is earlier.

    Once its close is final, its `marks` change only in a new version of the book. `doubts` are
    about the reading of its file.
    """

    date: dt.date
    holdings: tuple[Holding, ...]
    priced: dt.date | None = None
    marks: Mapping[str, Mark] = field(default_factory=dict)
    final: bool = False
    valued: Valued = Valued()
    doubts: tuple[Doubt, ...] = ()

    @property
    def every_doubt(self) -> tuple[Doubt, ...]:
        """Those about its reading, and those about its value."""
        return (*self.doubts, *self.valued.doubts)
