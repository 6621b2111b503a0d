"""Symbols as text: from cells, from headings and from file names."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from taildiv.service.readers.files import limits
from taildiv.service.readers.files.grid import NO_VALUE, NOT_COMPUTED, Flags, Ints, Scan, shown

_MAX_LENGTH = 100
_ENDINGS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|gz|bz2|xz|zip|xls[xmb]?|ods|parquet|pq))+$", re.IGNORECASE
)
_DECORATION = re.compile(
    r"( \(\d+\))$|[ _-]+(historical[ _]data|historische daten|stock price history)( \(\d+\))?$",
    re.IGNORECASE,
)
_STOOQ_NAME = re.compile(r"([a-z0-9^-]+)(?:_([a-z]{1,2}))?_d")
_NO_SYMBOL = re.compile(
    r"historical[ _-]?(quotes|data|prices).*|prices?|quotes|data|table|export|download"
    r"|(price[ _-]?)?history|(sheet|book)\d*|\d{1,2}",
    re.IGNORECASE,
)


def clean_symbol(scan: Scan, text: str, row: int | None = None) -> str:
    """Return `text` as written, but on one line and with accents composed."""
    if text == NO_VALUE:
        raise scan.fault(row, NOT_COMPUTED)
    # Exports keep a spreadsheet from dropping leading zeros by writing ="0700".
    text = re.sub(r'^="([\w.]+)"$', r"\1", text)
    symbol = unicodedata.normalize("NFC", re.sub(r"\s*[\t\n]\s*|\xa0", " ", text))
    if len(symbol) > _MAX_LENGTH or re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", symbol):
        raise scan.fault(
            row,
            f"{shown(symbol)} cannot be a symbol: it has control characters or is longer than "
            f"{_MAX_LENGTH} characters. Rename it.",
        )
    if scan.grid.guessed_encoding and not symbol.isascii():
        remedy = f"name the encoding with {scan.options.spell('encoding')}, such as cp1251 or gbk."
        # Western words have single accented letters among plain ones; other scripts give runs.
        if re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÿŠšŽžŒœ€£’–®]", symbol) or not re.search(
            "[A-Za-z]", symbol
        ):
            raise scan.fault(row, f"is not UTF-8, and {shown(symbol)} looks garbled; {remedy}")
        scan.doubt(
            "encoding_assumed",
            f"is not UTF-8 and was read as Windows-1252. If a name looks wrong, {remedy}",
        )
    return symbol


def spellings(symbols: Iterable[str]) -> dict[str, str]:
    """Map symbols that differ only in letter case to one spelling: capitals, else the first."""
    symbols = list(symbols)
    chosen: dict[str, str] = {}
    for symbol in symbols:
        if symbol.casefold() not in chosen or symbol.isupper():
            chosen[symbol.casefold()] = symbol
    return {symbol: chosen[symbol.casefold()] for symbol in symbols}


def rows_by_symbol(
    scan: Scan, column: int, rows: Ints, needed: Flags | None = None
) -> dict[str, Ints]:
    """Group the places in `rows` by the symbol in `column`, sorted.

    A row without a symbol is refused, unless `needed` is false for it.
    """
    grid = scan.grid
    texts, codes = grid.distinct(column, rows)
    limits.check_limit(grid.name, len(texts), limits.MAX_SYMBOLS, "symbols")
    firsts = rows[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0]
    names = [clean_symbol(scan, t, row) for t, row in zip(texts, firsts, strict=True)]
    spelling = spellings(names)
    if other := next((name for name in names if spelling[name] != name), None):
        scan.warn(f"took {shown(other)} and {shown(spelling[other])} as one symbol.")
    numbers = {name: number for number, name in enumerate(sorted(set(spelling.values())))}
    groups = np.array([numbers[spelling[name]] for name in names], dtype=np.uint16)[codes]
    edges = np.cumsum(np.bincount(groups))[:-1]
    places = dict(zip(numbers, np.split(np.argsort(groups, kind="stable"), edges), strict=False))
    for place in places.pop("", ()):
        if needed is None or needed[place]:
            raise scan.fault(rows[place], "the symbol is missing. Fill it in, or delete the row.")
    return places


def is_stooq_name(title: str) -> bool:
    """Tell whether a file is named as Stooq names its downloads, like aapl_us_d.csv."""
    return _STOOQ_NAME.fullmatch(_stem(title)) is not None


def symbol_from_title(scan: Scan) -> str:
    """Name the symbol of a file that does not say it, after the file."""
    if scan.options.symbol:
        return scan.options.symbol
    stem = _stem(scan.grid.title)
    if match := _STOOQ_NAME.fullmatch(stem):
        stem = ".".join(filter(None, match.groups()))
    symbol = stem.upper() if re.fullmatch(r"[a-z0-9.^=_-]+", stem) else stem
    if _NO_SYMBOL.fullmatch(stem):
        scan.warn(
            f"does not name its symbol, which is called {shown(symbol)} after the file. "
            f"Rename the file, or use {scan.options.spell('symbol')}."
        )
    scan.note("symbol from the name")
    return symbol


def _stem(title: str) -> str:
    # A name that the locale cannot decode reaches Python with its bytes escaped.
    title = title.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    stem = _DECORATION.sub("", _ENDINGS.sub("", title)).strip() or title
    return unicodedata.normalize("NFC", stem)
