"""Figures, money and dates as a reader sees them. Whatever is undefined shows as a dash."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

MISSING = "–"


def known(value: Any) -> bool:
    """Say whether `value` is a number other than NaN."""
    try:
        return not math.isnan(value)
    except TypeError:
        return False


def number(value: Any, digits: int = 2, signed: bool = False) -> str:
    """Return "1,234.50", with a true minus sign, and no sign on what rounds to zero."""
    if not known(value):
        return MISSING
    text = "∞" if math.isinf(value) else f"{abs(value):,.{digits}f}"
    if 1e15 <= abs(value) < math.inf:
        text = f"{abs(value):.1e}"
    if not text.strip("0."):
        return text
    return ("−" if value < 0 else "+" if signed else "") + text


def percent(value: Any, digits: int = 2, signed: bool = False) -> str:
    """Return a fraction as "1.25%"."""
    return number(100 * value, digits, signed) + "%" if known(value) else MISSING


def share(value: Any) -> str:
    """Return a weight as "12.5%"; one that is small but held does not show as zero."""
    return "<0.1%" if known(value) and 0 < value < 0.0005 else percent(value, 1)


def ratio(value: Any, signed: bool = False) -> str:
    """Return a diversification ratio."""
    return number(value, 3, signed)


def whole(value: Any, signed: bool = False) -> str:
    """Return a count, or an amount of money."""
    return number(value, 0, signed)


def tenths(value: Any) -> str:
    """Return a figure to one decimal."""
    return number(value, 1)


def times(value: Any) -> str:
    """Return a multiple as "1.25×"."""
    return number(value) + "×" if known(value) else MISSING


def points(value: Any, signed: bool = False) -> str:
    """Return a difference of fractions in percentage points."""
    return number(100 * value, 2, signed)


def significant(value: Any) -> str:
    """Return a figure of any size to two digits."""
    return f"{value:.2g}".replace("e-0", "e-").replace("-", "−") if known(value) else MISSING


def level(value: float) -> str:
    """Return a confidence level as "99%" or "97.5%"."""
    return f"{100 * value:g}%"


def p_value(value: Any) -> str:
    """Return a p-value."""
    return "<0.001" if known(value) and value < 0.001 else number(value, 3)


def day(value: dt.date) -> str:
    """Return "5 Mar 2009"."""
    return f"{value.day} {value:%b %Y}"


def clip(text: str, most: int = 20) -> str:
    """Shorten a long name in the middle, since variants tend to differ at the end."""
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def capital(text: str) -> str:
    """Begin a phrase with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Money:
    """A portfolio's net `value`; NaN if only weights are known. `assumed` marks a `capital`."""

    value: float = math.nan
    currency: str | None = None
    assumed: bool = False

    @property
    def known(self) -> bool:
        """Whether fractions of the value can be given as amounts."""
        return self.value > 0

    @property
    def unit(self) -> str:
        """The currency, for the heading of a column of bare amounts."""
        return self.currency or "Amount"

    def heading(self, title: str) -> str:
        """Return the heading of a column of bare amounts, as "Value, EUR"."""
        return f"{title}, {self.currency}" if self.currency else title

    def write(self, amount: float, signed: bool = False) -> str:
        """Return "−1,250 EUR", or nothing for an amount that is not known."""
        if not known(amount):
            return ""
        return whole(amount, signed) + (f"\N{NBSP}{self.currency}" if self.currency else "")

    def of(self, fraction: float, signed: bool = False) -> str:
        """Write a fraction of the value as an amount."""
        return self.write(fraction * self.value, signed) if self.known else ""

    @property
    def remark(self) -> str:
        """Say what the amounts rest on."""
        if not known(self.value):
            return ""
        value = self.write(self.value) + " in the prices’ currency" * (not self.currency)
        return f"taken to be worth {value} at this close" if self.assumed else f"net value {value}"
