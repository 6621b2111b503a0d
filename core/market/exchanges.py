"""What a symbol's suffix says about its exchange, as Yahoo and EODHD write it."""

from typing import NamedTuple

from taildiv.core.market.currencies import SHARE_UNITS


class Exchange(NamedTuple):
    """A calendar's code, and the unit in which most prices are quoted there."""

    calendar: str
    currency: str


# Suffixes that US share classes use too, such as .A and .B, are left out.
_SUFFIXES = {
    "US": ("XNYS", "USD"),
    "TO V NE CN": ("XTSE", "CAD"),
    "MX": ("XMEX", "MXN"),
    "SA": ("BVMF", "BRL"),
    "L LSE": ("XLON", "GBp"),
    "IR": ("XDUB", "EUR"),
    "DE XETRA": ("XETR", "EUR"),
    "F": ("XFRA", "EUR"),
    "PA": ("XPAR", "EUR"),
    "AS": ("XAMS", "EUR"),
    "BR": ("XBRU", "EUR"),
    "LS": ("XLIS", "EUR"),
    "MC": ("XMAD", "EUR"),
    "MI": ("XMIL", "EUR"),
    "VI": ("XWBO", "EUR"),
    "HE": ("XHEL", "EUR"),
    "AT": ("ASEX", "EUR"),
    "SW": ("XSWX", "CHF"),
    "ST": ("XSTO", "SEK"),
    "CO": ("XCSE", "DKK"),
    "OL": ("XOSL", "NOK"),
    "WA WAR": ("XWAR", "PLN"),
    "PR": ("XPRA", "CZK"),
    "BD BUD": ("XBUD", "HUF"),
    "IS": ("XIST", "TRY"),
    "TA": ("XTAE", "ILA"),
    "SR": ("XSAU", "SAR"),
    "JO JSE": ("XJSE", "ZAc"),
    "T": ("XTKS", "JPY"),
    "HK": ("XHKG", "HKD"),
    "SS SZ SHG SHE": ("XSHG", "CNY"),
    "KS KQ KO": ("XKRX", "KRW"),
    "TW TWO": ("XTAI", "TWD"),
    "SI": ("XSES", "SGD"),
    "BK": ("XBKK", "THB"),
    "JK": ("XIDX", "IDR"),
    "KL KLSE": ("XKLS", "MYR"),
    "NS BO NSE": ("XBOM", "INR"),
    "AX AU": ("XASX", "AUD"),
    "NZ": ("XNZE", "NZD"),
}
_EXCHANGES = {
    suffix: Exchange(*one) for names, one in _SUFFIXES.items() for suffix in names.split()
}


def exchange_of(symbol: str) -> Exchange | None:
    """Return the exchange that the symbol's suffix names."""
    if symbol.upper().endswith(("-U.TO", ".U.TO")):  # Toronto's units in US dollars
        return Exchange("XTSE", "USD")
    head, _, suffix = symbol.rpartition(".")
    return _EXCHANGES.get(suffix.upper()) if head else None


def trades_on_sundays(symbol: str) -> bool:
    """Say whether the symbol's exchange has, or has had, a week from Sunday to Thursday."""
    exchange = exchange_of(symbol)
    return exchange is not None and exchange.calendar in {"XTAE", "XSAU"}


def home_exchange(currency: str) -> str | None:
    """Return the calendar of the main exchange that quotes in `currency`; the euro has many."""
    minor = SHARE_UNITS.get(currency, currency)
    homes = (one.calendar for one in _EXCHANGES.values() if one.currency == minor)
    return None if currency == "EUR" else next(homes, None)
