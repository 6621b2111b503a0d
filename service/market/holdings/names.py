"""Which symbol of the book a holding is."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cached_property

from taildiv.core.market.currencies import CASH, cash_currency, cash_symbol, main_unit
from taildiv.core.market.exchanges import exchange_of
from taildiv.service.config.book import Study
from taildiv.service.domain.holdings import Holding, cash_name
from taildiv.service.domain.rates import is_rate

_ISIN = r"[A-Z]{2}[A-Z0-9]{9}\d"
_CUSIP_OR_SEDOL = r"\d{3}[A-Z0-9]{5}\d|[B-DF-HJ-NP-TV-Z0-9]{6}\d"
_TICKER = r"\^?[A-Z0-9][A-Z0-9&]{0,9}([-.=][A-Z0-9]{1,6}){0,2}"
_SHARE_CLASS = re.compile(r"([A-Z]{1,5})[ ./_-]([A-CU])")
# Yahoo's suffix and EODHD's, where a currency has one main exchange.
_SUFFIXES = {
    "GBP": ("L", "LSE"),
    "CHF": ("SW", "SW"),
    "CAD": ("TO", "TO"),
    "AUD": ("AX", "AU"),
    "SEK": ("ST", "ST"),
    "DKK": ("CO", "CO"),
    "NOK": ("OL", "OL"),
    "HKD": ("HK", "HK"),
    "JPY": ("T", "T"),
}
# Yahoo's suffix and EODHD's, then Bloomberg's codes, then the exchange's other names.
_MARKETS = {
    ("", ""): "US UN UW UQ UP UR UA UF | XNAS XNYS ARCX XASE BATS NASDAQ NYSE NYSEARCA AMEX",
    (".L", ".LSE"): "LN | XLON LON LSE",
    (".DE", ".XETRA"): "GY GR | XETR ETR",
    (".PA", ".PA"): "FP | XPAR EPA",
    (".AS", ".AS"): "NA | XAMS AMS",
    (".BR", ".BR"): "BB | XBRU EBR",
    (".MI", ".MI"): "IM | XMIL BIT",
    (".MC", ".MC"): "SM SQ | XMAD XMCE BME",
    (".LS", ".LS"): "PL | XLIS ELI",
    (".VI", ".VI"): "AV | XWBO VIE",
    (".HE", ".HE"): "FH | XHEL HEL",
    (".SW", ".SW"): "SW SE VX | XSWX XVTX SWX",
    (".ST", ".ST"): "SS | XSTO XOME STO",
    (".CO", ".CO"): "DC | XCSE CPH",
    (".OL", ".OL"): "NO | XOSL",
    (".TO", ".TO"): "CN CT | XTSE TSX",
    (".AX", ".AU"): "AU AT | XASX ASX",
    (".HK", ".HK"): "HK | XHKG HKG",
    (".T", ".T"): "JP JT | XTKS TYO",
}
_BLOOMBERG, _NAMED = (
    {code: ends for ends, text in _MARKETS.items() for code in text.split("|")[part].split()}
    for part in (0, 1)
)


def is_cash(name: str) -> bool:
    """Say whether a name is CASH, or like CASH.USD."""
    return name == CASH or cash_currency(name) is not None


def isin_of(holding: Holding) -> str | None:
    """Return a security's ISIN, if its file gives one."""
    return next((n for n in (holding.name, *holding.codes) if re.fullmatch(_ISIN, n)), None)


def quoted_currency(holding: Holding) -> str | None:
    """Return the currency in which the file says that a holding trades, or else is valued."""
    code = holding.price_currency or holding.currency
    return code and main_unit(code)[0]


def _market_currency(holding: Holding) -> str | None:
    return holding.listed_in or quoted_currency(holding)


def provider_symbol(holding: Holding, provider: str) -> str | None:
    """Return what a provider would call a security; None where only an alias can say.

    A bare ticker is American to a provider, and BA in London is another company.
    """
    if plain := plain_ticker(holding.name, provider):
        return None if provider == "tiingo" and exchange_of(plain) else plain
    name, currency = holding.name.upper().rstrip("."), _market_currency(holding)
    if share_class := _SHARE_CLASS.fullmatch(name):
        name = "-".join(share_class.groups())
    if not re.fullmatch(_TICKER, name) or re.fullmatch(f"{_ISIN}|{_CUSIP_OR_SEDOL}", name):
        return None
    if exchange_of(name) or currency in {None, "USD"} or name.endswith(f"-{currency}"):
        return name
    if currency in _SUFFIXES and provider != "tiingo":
        return f"{name}.{_SUFFIXES[currency][provider == 'eodhd']}"
    return None


def _loose(name: str) -> str:
    return re.sub(r"[ ./_-]+", "-", name.upper()).strip("-")


class Names:
    """Matches holdings to the symbols that are `priced`. An exchange may be `guessed`."""

    def __init__(self, study: Study, priced: Iterable[str]) -> None:
        self.study = study
        self.known = {symbol for symbol in priced if not is_rate(symbol)} | set(study.proxies)
        self.guessed: set[str] = set()
        self._aliases = {name.upper(): symbol for name, symbol in study.aliases.items()}
        self._found: dict[tuple[object, ...], str] = {}

    def of(self, holding: Holding) -> str:
        """Return the holding's symbol, or its own name if the book has none for it."""
        if holding.kind == "cash":
            if priced := self.known.intersection(holding.codes):
                return priced.pop()
            return cash_name(holding.currency) if holding.name == CASH else holding.name
        if holding.kind == "other":
            # An option may be listed under the ticker of its share.
            name = holding.name.removesuffix(f" {holding.reason}")
            return f"{name} ({holding.reason or 'no share'})"
        key = holding.name, holding.codes, _market_currency(holding)
        if key not in self._found:
            self._found[key] = self._match(holding)
        return self._found[key]

    def alias(self, holding: Holding) -> str | None:
        """Return what `aliases` makes of any of the holding's names."""
        names = (name.upper() for name in (holding.name, *holding.codes))
        return next((self._aliases[name] for name in names if name in self._aliases), None)

    def needed(self, holdings: Iterable[Holding]) -> list[str]:
        """Return the symbols of `holdings`, and cash in each currency whose rate they need."""
        names: dict[str, None] = {}
        for one in holdings:
            names[self.of(one)] = None
            counted = one.value is None and one.quantity is not None
            if code := quoted_currency(one) if counted else one.value and one.currency:
                names[cash_symbol(code)] = None
        return list(names)

    def wanted(self, holdings: Collection[Holding], provider: str) -> list[str]:
        """Return `needed` as the source would spell it, without what it cannot have.

        A file costs nothing to ask, so it is asked for every likely spelling.
        """
        names = [name for name in self.needed(holdings) if name in self.known or is_cash(name)]
        for one in holdings:
            if one.kind != "security" or self.of(one) in self.known:
                continue
            if alias := self.alias(one):
                names.append(alias)
            elif provider in {"file", "ecb"}:
                forms = [_loose(one.name).replace("-", mark) for mark in "-./_ "]
                forms += filter(None, (provider_symbol(one, kind) for kind in ("yahoo", "eodhd")))
                names += [one.name, one.name.lower(), *forms, f"{forms[0]}.US", *one.codes]
            elif symbol := provider_symbol(one, provider):
                names.append(symbol)
        return list(dict.fromkeys(names))

    def _match(self, holding: Holding) -> str:
        if alias := self.alias(holding):
            same = self._by_case.get(alias.upper(), [])
            return same[0] if len(same) == 1 else alias
        name, currency = holding.name, _market_currency(holding)
        abroad = [
            symbol
            for symbol in self._by_stem.get(_loose(name), [])
            if (exchange := exchange_of(symbol))
            and main_unit(exchange.currency)[0] == (currency or self.study.currency or "USD")
        ]
        # BP in pounds is BP.L, even in a book that also has New York's BP.
        if name in self.known and not (abroad and currency not in {None, "USD"}):
            return name
        plain = {plain_ticker(name, provider) for provider in ("yahoo", "eodhd")}
        if sure := sorted(symbol for one in plain for symbol in self._respelled(one)):
            return sure[0]
        for candidates in (
            abroad if currency not in {None, "USD"} else [],
            self._by_case.get(name.upper(), []),
            [code for code in holding.codes if code in self.known],
            self._by_spelling.get(_loose(name), []),
            abroad,
        ):
            if len(candidates) == 1:
                self.guessed.update([name] * (candidates is abroad))
                return candidates[0]
            if candidates:
                break
        return name

    def _respelled(self, plain: str | None) -> list[str]:
        if plain is None:
            return []
        forms = [plain] if exchange_of(plain) else [plain, f"{plain}.US"]
        return [symbol for form in forms for symbol in self._by_spelling.get(_loose(form), [])]

    def _grouped(self, key: Callable[[str], str]) -> dict[str, list[str]]:
        groups = defaultdict(list)
        for symbol in self.known:
            groups[key(symbol)].append(symbol)
        return groups

    @cached_property
    def _by_case(self) -> dict[str, list[str]]:
        return self._grouped(str.upper)

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        return self._grouped(_loose)

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        return self._grouped(lambda symbol: _loose(symbol.rpartition(".")[0]))


def plain_ticker(name: str, provider: str = "yahoo") -> str | None:
    """Respell "BP/ LN Equity", "LON:BP" or "BP:xlon" as BP.L. None if it names no exchange."""
    name, ends = name.upper(), None
    if match := re.fullmatch(r"(\S+) ([A-Z]{2})(?: EQUITY)?", name):
        name, ends = match[1], _BLOOMBERG.get(match[2])
    elif match := re.fullmatch(r"([A-Z]+)\.(?:O|OQ|N)", name):
        name, ends = match[1], _BLOOMBERG["US"]
    elif name.count(":") == 1:
        market, name = sorted(name.split(":"), key=lambda part: part not in _NAMED)
        ends = _NAMED.get(market)
    if ends is None:
        return None
    name = re.sub("[./_]", "-", name).strip("-")
    return (name.zfill(4) if ends[0] == ".HK" else name) + ends[provider == "eodhd"]
