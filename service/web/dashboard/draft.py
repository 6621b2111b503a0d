"""What a user has entered on the what-if page, from its form or from a shared address."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import zip_longest
from typing import Self

from taildiv.core.errors import InputError
from taildiv.core.results import formats as fmt
from taildiv.core.results.changes import Changes
from taildiv.service.web.parameters import parse_whatif

# A shared address has the API's parameters. The form sends `s`, `w` and `t` for each of its rows.
FIELDS = ("weight", "trade", "to_limit", "toward", "s", "w", "t")
_NUMBER = re.compile(r"[-+−]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")


@dataclass(frozen=True)
class Edit:
    """One row as typed: a new weight in per cent, or an amount to buy. Empty is unchanged."""

    symbol: str = ""
    percent: str = ""
    amount: str = ""

    @property
    def weight(self) -> str:
        """The weight as the API takes it."""
        return self.percent and self.percent.removesuffix("%").strip() + "%"

    @property
    def trade(self) -> str:
        """The amount as the API takes it. One copied from the page has commas."""
        return self.amount.replace(",", "") if _THOUSANDS.fullmatch(self.amount) else self.amount

    @property
    def fault(self) -> str:
        """What is wrong with the row itself, if anything."""
        if not self.symbol:
            return f"'{self.percent or self.amount}' has no symbol. Enter one beside it."
        if not (self.percent or self.amount):
            return f"{self.symbol} has neither a weight nor an amount. Enter one of them."
        if self.percent and self.amount:
            return f"{self.symbol} has both a weight and an amount. Keep one."
        if self.percent and not _NUMBER.fullmatch(self.weight[:-1]):
            return (
                f"The weight of {self.symbol}, '{self.percent}', is not a number. "
                "Write 7.5 for 7.5%, or -7.5 for a short."
            )
        if self.amount and not _NUMBER.fullmatch(self.trade):
            return (
                f"The amount of {self.symbol}, '{self.amount}', is not a number. "
                "Write 25000 to buy, or -25000 to sell."
            )
        return ""


@dataclass(frozen=True)
class Draft:
    """The entries, which may be wrong. `from_form` says that they need a shorter address."""

    edits: tuple[Edit, ...]
    toward: str | None
    to_limit: bool
    from_form: bool

    @classmethod
    def read(cls, entries: Mapping[str, Sequence[str]], held: Mapping[str, float]) -> Self:
        """Read the `FIELDS` of an address, for a portfolio with these weights."""
        shared = [(name, text) for name in FIELDS[:4] for text in entries.get(name, ()) if text]
        asked = parse_whatif(shared)
        edits = [Edit(symbol, _as_percent(text)) for symbol, text in map(_split, asked.weight)]
        edits += [Edit(symbol, amount=text) for symbol, text in map(_split, asked.trade)]
        for row in zip_longest(*(entries.get(name, ()) for name in "swt"), fillvalue=""):
            edit = Edit(*(text.strip() for text in row))
            if (now := held.get(edit.symbol)) is not None and _is_shown(edit, now):
                # The rounded weight means "leave it": no trade, whatever else is tried.
                kept = asked.to_limit or asked.toward
                edit = replace(edit, percent=_as_percent(repr(now)) if kept else "")
            if edit.percent or edit.amount or (edit.symbol and now is None):
                edits.append(edit)
        return cls(tuple(edits), asked.toward, asked.to_limit, "s" in entries)

    @property
    def faults(self) -> list[str]:
        """What is wrong with the rows."""
        return [edit.fault for edit in self.edits if edit.fault]

    @property
    def query(self) -> dict[str, object]:
        """The entries as the API's parameters."""
        return {
            "weight": self._weights,
            "trade": self._trades,
            "toward": self.toward,
            "to_limit": self.to_limit and "true",
        }

    def changes(self) -> Changes:
        """Return what is to be tried."""
        if self.faults:
            raise InputError(" ".join(self.faults))
        return Changes.parse(self._weights, self._trades, self.to_limit, self.toward)

    @property
    def _weights(self) -> list[str]:
        return [f"{edit.symbol}={edit.weight}" for edit in self.edits if edit.percent]

    @property
    def _trades(self) -> list[str]:
        return [f"{edit.symbol}={edit.trade}" for edit in self.edits if edit.amount]


def _split(text: str) -> tuple[str, str]:
    symbol, _, number = text.rpartition("=")
    return symbol.strip(), number.strip()


def _as_percent(weight: str) -> str:
    """Return a fraction, or a percentage, as the form shows it. Anything else stays as it is."""
    if _NUMBER.fullmatch(weight):
        return f"{Decimal(weight.replace('−', '-')).scaleb(2):f}"
    return weight.removesuffix("%")


def _is_shown(edit: Edit, weight: float) -> bool:
    """Say whether the weight typed is the one that the page shows. Zero always sells."""
    with suppress(ValueError):
        typed = float(edit.weight[:-1].replace("−", "-"))
        shown = float(fmt.points(weight).replace("−", "-").replace(",", ""))
        return typed == shown != 0
    return False
