"""ISINs, and the symbols that they were found to have."""

import re
from dataclasses import dataclass
from typing import Literal

ISIN = r"[A-Z]{2}[A-Z0-9]{9}[0-9]"
# What the file's price said of the choice.
Verdict = Literal["confirmed", "unconfirmed", "ambiguous"]


@dataclass(frozen=True)
class Match:
    """The listing that was chosen for an ISIN, with the currency of its prices if that is known."""

    symbol: str
    verdict: Verdict
    currency: str | None = None


def is_isin(code: str) -> bool:
    """Say whether `code` has an ISIN's form and check digit (ISO 6166: Luhn's, with A as 10)."""
    if not re.fullmatch(ISIN, code):
        return False
    digits = "".join(str(int(character, 36)) for character in code)[::-1]
    return sum(sum(divmod(int(d) * (1 + at % 2), 10)) for at, d in enumerate(digits)) % 10 == 0
