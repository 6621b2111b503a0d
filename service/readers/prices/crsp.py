"""CRSP daily stock files, in the legacy and the current (CIZ) format."""

from dataclasses import replace

import numpy as np

from taildiv.core.wording import some
from taildiv.service.readers.cells.numbers import Column, read_numbers
from taildiv.service.readers.files.grid import Floats, Scan
from taildiv.service.readers.prices.choice import no_price_column
from taildiv.service.readers.prices.headings import find, key
from taildiv.service.readers.prices.long import symbol_groups
from taildiv.service.readers.prices.rows import Block
from taildiv.service.readers.prices.series import FileSeries, make_series, part_of
from taildiv.service.readers.prices.table import DatedTable

_TOTAL_RETURNS = ("ret", "dlyret")
_PRICE_RETURNS = ("retx", "dlyretx")
_PRICES = ("prc", "dlyprc")
_LETTER_CODES = r"^\.?[A-Z]$"


def is_crsp(scan: Scan, table: DatedTable) -> bool:
    """Tell whether CRSP's conventions apply to the column that will be read."""
    known = _TOTAL_RETURNS + _PRICE_RETURNS + _PRICES
    chosen = scan.options.price_column
    return (
        find(table.headings, ("permno",)) is not None
        and find(table.headings, known) is not None
        and (chosen is None or key(chosen) in known)
    )


def read_crsp(scan: Scan, table: DatedTable, block: Block, symbols: int) -> list[FileSeries]:
    """Return a series for each PERMNO: compounded returns if there are any, else prices."""
    places = _places(scan, table)
    compounded = "return" in places
    source = table.headings[places["return" if compounded else "price"]]
    scan.note("CRSP layout, symbols are PERMNOs")
    scan.note(f"price {'compounded ' if compounded else ''}from '{source}'")
    if not compounded and "factor" not in places:
        scan.warn(f"'{source}' is not adjusted for splits. Export RET or DlyRet as well.")
    fields = _fields(scan, table, block, places)
    present = np.fmax(fields["price"], fields["return"])
    all_series, bridged = [], []
    for symbol, rows in symbol_groups(scan, table, block, symbols, present).items():
        part = part_of(block, rows)
        series = make_series(scan, symbol, part, fields["price"][rows])
        if compounded:
            returns = make_series(scan, symbol, part, fields["return"][rows]).values
            values, gaps = _compound(returns, series.values)
            series = replace(series, values=values, compounded=True)
            bridged += [symbol] if gaps else []
        dividends = key(source) in _TOTAL_RETURNS
        all_series.append(replace(series, currency="USD", dividends=dividends, own_rows=True))
    if bridged:
        scan.warn(f"the change in price stands in for missing returns of {some(bridged)}.")
    return all_series


def _places(scan: Scan, table: DatedTable) -> dict[str, int]:
    headings, chosen = table.headings, scan.options.price_column
    returns: tuple[str, ...] = _TOTAL_RETURNS + _PRICE_RETURNS
    if chosen is not None:
        if find(headings, (key(chosen),)) is None:
            raise no_price_column(scan, headings)
        returns = () if key(chosen) in _PRICES else (key(chosen),)
    total = find(headings, returns) == find(headings, _TOTAL_RETURNS)
    words = {
        "return": returns,
        "price": _PRICES,
        "factor": ("cfacpr", "dlycumfacpr"),
        # The current format has the delisting return in DlyRet already.
        "delisting": () if "dlyret" in map(key, headings) else ("dlret" if total else "dlretx",),
    }
    found = {name: find(headings, spellings) for name, spellings in words.items()}
    return {name: place for name, place in found.items() if place is not None}


def _fields(
    scan: Scan, table: DatedTable, block: Block, places: dict[str, int]
) -> dict[str, Floats]:
    """Return split-adjusted prices and returns, with CRSP's codes for "missing" as NaN."""
    columns = [Column(c, block.rows, table.headings[c], _LETTER_CODES) for c in places.values()]
    read = dict(zip(places, (n.values for n in read_numbers(scan, columns)), strict=True))
    nothing = np.full(len(block.rows), np.nan)
    # A negative price is a bid/ask midpoint; zero is no price.
    price, factor = np.abs(read.get("price", nothing)), read.get("factor", np.float64(1))
    price = np.divide(price, factor, out=nothing.copy(), where=(price > 0) & (factor > 0))
    # The codes run from -44 to -99.
    daily, last = (read.get(name, nothing) for name in ("return", "delisting"))
    daily, last = np.where(daily < -1, np.nan, daily), np.where(last < -1, np.nan, last)
    with_last = (1 + np.nan_to_num(daily)) * (1 + last) - 1
    return {"price": price, "return": np.where(np.isnan(last), daily, with_last)}


def _compound(returns: Floats, prices: Floats) -> tuple[Floats, bool]:
    """Chain returns from the first price, or from 100. Also tell if a gap had to be bridged.

    A return after days without a price runs from the last price, so such days are stepped over.
    """
    values = np.full(len(returns), np.nan)
    known = np.flatnonzero(~np.isnan(returns) | ~np.isnan(prices))
    if not len(known):
        return values, False
    price, growth = prices[known], 1 + returns[known]
    growth[0] = 100.0 if np.isnan(price[0]) else price[0]
    gaps = np.flatnonzero(np.isnan(growth))
    growth[gaps] = np.nan_to_num(price[gaps] / price[gaps - 1], nan=1.0)
    values[known] = np.cumprod(growth)
    return values, bool(len(gaps))
