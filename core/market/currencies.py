"""Currency codes, cash, and exchange rates between any two currencies of a table."""

import re
from collections.abc import Iterable

import pandas as pd

CASH = "CASH"

# The minor units in which shares are quoted, as Yahoo spells them.
SHARE_UNITS = {"GBP": "GBp", "ZAR": "ZAc", "ILS": "ILA"}
# Case tells pence from pounds; the spellings in capitals are read in any case.
_MINOR = {"GBX": "GBP", "ZAC": "ZAR", "ZAX": "ZAR", "USc": "USD", "USX": "USD", "EUc": "EUR"}
_MINOR |= {minor: main for main, minor in SHARE_UNITS.items()} | {"KWF": "KWD"}
_PAIR = re.compile(r"([A-Z]{3})[ /_.:-]?([A-Z]{3})(?:=X|\.FOREX| CURNCY)?")


def main_unit(code: str) -> tuple[str, float]:
    """Return the currency of prices quoted in `code`, and their unit in it: GBp is 0.01 GBP.

    Raises ValueError unless `code` has three letters.
    """
    if not re.fullmatch("[A-Za-z]{3}", code):
        raise ValueError("should be a three-letter code such as EUR, or GBp for pence.")
    if main := _MINOR.get(code) or _MINOR.get(code.upper()):
        return main, 0.001 if main == "KWD" else 0.01
    return code.upper(), 1.0


def usual_code(code: str) -> str:
    """Return a three-letter code as it is, but a minor unit of shares as in `SHARE_UNITS`."""
    main, unit = main_unit(code)
    return code if unit == 1 else SHARE_UNITS.get(main, code)


def cash_symbol(currency: str) -> str:
    """Return the name of cash in `currency`."""
    return f"{CASH}.{currency}"


def cash_currency(symbol: str) -> str | None:
    """Return the currency of a name such as CASH.USD; None for any other name."""
    match = re.fullmatch(rf"{CASH}\.([A-Z]{{3}})", symbol)
    return match and match[1]


def currency_pair(heading: str) -> tuple[str, str] | None:
    """Read EURUSD, EUR/USD or EURUSD=X as the price of the first currency in the second."""
    match = _PAIR.fullmatch(heading.strip().upper())
    return match and (match[1], match[2])


def rates_in(base: str, currencies: Iterable[str], pairs: pd.DataFrame) -> pd.DataFrame:
    """Return days × `currencies`: the price of one unit in `base`, from columns such as EURUSD.

    A pair serves in either direction, or two of them through a third currency, on the days that
    both have. A currency that cannot be reached is left out.
    """
    quotes: dict[tuple[str, str], pd.Series[float]] = {}
    for heading, rates in pairs.items():
        if pair := currency_pair(str(heading)):
            quotes[pair] = rates
            # A zero is passed on as it came, for the quality checks to name.
            quotes.setdefault(pair[::-1], (1 / rates).mask(rates == 0, 0.0))
    found = {}
    for currency in currencies:
        via = [third for one, third in quotes if one == currency and (third, base) in quotes]
        if (currency, base) in quotes:
            found[currency] = quotes[currency, base]
        elif via:
            found[currency] = quotes[currency, via[0]] * quotes[via[0], base]
    return pd.DataFrame(found, pairs.index).dropna(how="all").dropna(axis=1, how="all")
