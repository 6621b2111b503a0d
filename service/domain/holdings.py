"""What a file of holdings says, before its names are matched to symbols and it is valued."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from taildiv.core.market.currencies import CASH, cash_symbol
from taildiv.service.domain.doubts import Doubt

HoldingKind = Literal["security", "cash", "other"]


def cash_name(currency: str | None) -> str:
    """Name cash in a currency, or in the book's own if the file does not say which."""
    return cash_symbol(currency) if currency else CASH


@dataclass(frozen=True)
class Holding:
    """One position, summed over accounts and lots. Negative is short; None is "not stated".

    Cash is named by `cash_name` after the currency that it is held in. Its `value` may be stated
    in another: CASH.USD with a value in EUR. "other" is an option, future, bond or the like, which
    must never be valued as shares; `reason` says which.

    At least one of `weight`, `quantity` and `value` is set. Cash has no `price`, and has a
    `quantity` only beside a value in another currency: it is then the amount in its own.
    """

    name: str  # the ticker, else a code such as the ISIN, else the description
    kind: HoldingKind = "security"
    weight: float | None = None  # a fraction of the net value
    quantity: float | None = None
    price: float | None = None  # of one unit, in `price_currency`
    value: float | None = None  # in `currency`
    currency: str | None = None  # an ISO code, never pence; None is the book's own
    price_currency: str | None = None  # may be GBp; None if the file does not say
    codes: tuple[str, ...] = ()  # its other names, for `aliases`: ISIN, SEDOL, CUSIP, description
    reason: str = ""  # for "other": "option", "future", "bond", "forward", "swap", "warrant" or so
    listed_in: str | None = None  # the currency of its market, where its price is in another


@dataclass(frozen=True)
class HeldOn:
    """Everything held at one close. A name may recur for cash, or in another currency.

    `priced` is the day before, for a file that was saved before the markets opened.
    """

    date: dt.date | None
    holdings: tuple[Holding, ...]
    priced: dt.date | None = None


@dataclass(frozen=True)
class HoldingsFile:
    """One file's holdings, oldest first. A file without a date has one day, dated None.

    Notes and warnings hold neither the file's name nor its labels, which may name an account.
    """

    days: tuple[HeldOn, ...]
    notes: tuple[str, ...] = ()  # what was understood, as phrases
    warnings: tuple[Doubt, ...] = ()  # what was assumed or left out; sentences without a subject
    currency: str | None = None  # the one that the file reports in, if it says
