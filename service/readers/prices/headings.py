"""The words that vendors and people put above columns."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from taildiv.service.readers.cells.numbers import currency


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Each list is in order of preference, and is spelled as `key` spells it.
DATES = _words(
    "date dates dlycaldt caldt tradedate tradingdate tradingday pricedate datadate datum data "
    "fecha dato handelstag datetime asof asofdate observationdate effectivedate timeperiod "
    "timestamp day tag jour dt time period дата 日期 日付 날짜 일자"
)
SYMBOLS = _words("permno symbol ticker tickers symbols tickersymbol symbole simbolo tic")
# These may also be tickers, or numbers that mean something else.
LOOSE_SYMBOLS = _words(
    "sym ric code isin security securityid secid instrument asset stock id sedol cusip wkn "
    "member members constituent constituents name fund company series variable item"
)
_PLAIN_CLOSES = _words(
    "close closelast closeprice closingprice priceclose closing pxlast lastprice price prices "
    "zuletzt zamkniecie schluss schlusskurs dernier cloture ultimo cierre chiusura fechamento slot "
    "slotkoers laatste stangningskurs slutkurs sluttkurs lukkekurs "
    "收盘 收盘价 終値 종가 закрытие цена"
)
_LOOSE_PRICES = _words(
    "last prc dlyprc prccd nav navpershare px kurs preis cours prix precio prezzo"
)
_ADJUSTABLE = _PLAIN_CLOSES + _LOOSE_PRICES
ADJUSTED = (
    *(f"adj{word}" for word in _ADJUSTABLE),
    *_words("adjustmentclose adjusted totreturnindexgrossdvds totreturnindexnetdvds"),
    "totalreturnindex",
)
SPLIT_ADJUSTED = tuple(f"splitadj{word}" for word in _ADJUSTABLE)
UNADJUSTED = tuple(f"unadj{word}" for word in _ADJUSTABLE)
CLOSES = ADJUSTED + SPLIT_ADJUSTED + _PLAIN_CLOSES + UNADJUSTED
LOOSE_CLOSES = (*_LOOSE_PRICES, "value", "rate")
RETURNS = _words("return returns ret retx dailyreturn logreturn pctchange rendite")
CURRENCIES = _words("currency ccy curr crncy curcdd currencycode wahrung waehrung devise moneda")
BAR_PARTS = _words("open high low volume")
_OTHER_FIELDS = BAR_PARTS + _words(
    "vol change chg changepercent pctchg dividends dividend stocksplits splits capitalgains per "
    "time openint openinterest vwap bid ask turnover trades adjopen adjhigh adjlow adjvolume "
    "divcash splitfactor dividendamount splitcoefficient pxopen pxhigh pxlow pxvolume pxbid pxask "
    "openprice highprice lowprice eroffn eroffnung erster hoch tief volumen umsatz stuck otwarcie "
    "najwyzszy najnizszy wolumen ouv ouverture plushaut plusbas variation apertura abertura "
    "maximo minimo massimo var repaired exchange marketcap mktcap mcap curmktcap "
    "sharesoutstanding priceopen pricehigh pricelow hogstakurs lagstakurs oppningskurs volym volum"
)
SUMS = _words("total totals summe average mean gesamt")
PRICES = {word: rank for rank, word in enumerate(CLOSES + LOOSE_CLOSES)}
FIELDS = frozenset((*PRICES, *RETURNS, *CURRENCIES, *_OTHER_FIELDS))
_NO_TICKERS = frozenset(CLOSES) - {"price", "slot"}
_ADJUSTMENT = re.compile(
    r"(?P<no>un|non|not|nicht|no|nao)?(?:splits?|div(?:idends?)?|and|fully)*"
    r"(?:adj(?:usted)?|bereinigt(?:er)?|ajust(?:ad[oa]|ee?)|rettificat[oa]|調整後|[前后]?复权|수정)"
    r"(?:for|splits?|div(?:idends?)?|and)*"
)
_BRACKETS = re.compile(r"(?<=.)[(\[]([^)\]]*)[)\]]|(?<=[ _])(?:in )?([A-Z]{3}|[$€£])$")


@lru_cache(maxsize=1 << 17)
def key(heading: str) -> str:
    """Reduce a heading to bare letters: "5. Close (USD)" gives "close".

    However a field says that it is adjusted, the key says it first: "Close (adjusted)" gives
    "adjclose".
    """
    text = _BRACKETS.sub(lambda m: m[0] if m[2] and not currency(m[2]) else "", heading[:200])
    text = _letters(re.sub(r"^\d\. ", "", text))
    if kind := adjustment(heading):
        field = _ADJUSTMENT.sub("", text)
        if field in _ADJUSTABLE or field in BAR_PARTS:
            return kind + field
    return text


@lru_cache(maxsize=1 << 17)
def adjustment(heading: str) -> str | None:
    """Return "adj", "splitadj" or "unadj" if a heading says so, in any of several languages."""
    match = _ADJUSTMENT.search(_letters(heading[:200]))
    if match is None:
        return None
    if match["no"]:
        return "unadj"
    return "splitadj" if "split" in match[0] and "div" not in match[0] else "adj"


def _letters(text: str) -> str:
    text = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(filter(str.isalnum, text)))


def heading_currency(heading: str) -> str | None:
    """Return the currency in a heading such as "Close (EUR)"."""
    match = _BRACKETS.search(heading)
    return currency((match[1] or match[2] or "").removeprefix("in ")) if match else None


def find(headings: Sequence[str], words: Sequence[str]) -> int | None:
    """Return the place of the heading that comes first in `words`."""
    places = {key(heading): place for place, heading in reversed(list(enumerate(headings)))}
    return next((places[word] for word in words if word in places), None)


def ranked_prices(headings: Sequence[str], chosen: str | None) -> list[int]:
    """Return the places of the headings that name a price, the best first."""
    if chosen is not None:
        exact = [p for p, heading in enumerate(headings) if heading.casefold() == chosen.casefold()]
        return exact or [p for p, h in enumerate(headings) if h and key(h) == key(chosen)]
    places = [place for place, heading in enumerate(headings) if key(heading) in PRICES]
    return sorted(places, key=lambda place: PRICES[key(headings[place])])


def is_field(heading: str) -> bool:
    """Tell whether a heading names a part of a daily bar. "+/- %" has no letters, and does."""
    return key(heading) in FIELDS or not key(heading)


def are_fields(headings: Sequence[str]) -> bool:
    """Tell whether headings name the parts of a bar, although LOW, PX and NAV are tickers too."""
    names = {heading for heading in headings if heading}
    keys = {key(name) for name in names}
    known = sum(map(is_field, names))
    capitals = all(name.isupper() for name in names)
    if keys & _NO_TICKERS:
        return True
    if keys.intersection(CLOSES):
        return not capitals or 2 * known > len(names) or keys.issuperset(BAR_PARTS[:3])
    if keys.issuperset(BAR_PARTS[:3]) and 2 * known > len(names):
        return True
    return bool(keys & FIELDS) and known == len(names) and not capitals
