"""The long layout: one row for each day and symbol."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from taildiv.core.errors import InputError
from taildiv.core.validation import suggestion
from taildiv.service.readers.cells.datetext import looks_like_date
from taildiv.service.readers.cells.numbers import MISSING, Column, read_numbers
from taildiv.service.readers.cells.symbols import rows_by_symbol
from taildiv.service.readers.files.grid import Floats, Ints, Scan, flags, shown
from taildiv.service.readers.prices.choice import Choice, choose_price, warn_of_gaps
from taildiv.service.readers.prices.columnwise import currency_cells
from taildiv.service.readers.prices.cutoff import check_last_price
from taildiv.service.readers.prices.headings import (
    CLOSES,
    CURRENCIES,
    DATES,
    FIELDS,
    LOOSE_SYMBOLS,
    SYMBOLS,
    find,
    heading_currency,
    is_field,
    key,
)
from taildiv.service.readers.prices.labels import value_columns
from taildiv.service.readers.prices.rows import Block, short_rows, too_short
from taildiv.service.readers.prices.series import (
    FileSeries,
    make_series,
    one_currency,
    part_of,
    refuse_percentages,
)
from taildiv.service.readers.prices.table import DatedTable, is_number
from taildiv.service.readers.prices.traded import plain_closes
from taildiv.service.readers.prices.vendors import includes_dividends

_NOT_PRICES = FIELDS | {"weight", "weights", "quantity", "shares"}
_TERM = re.compile(r"matur|expir|redemption|falligkeit|echeance|vencimiento|scadenza")


def symbol_column(scan: Scan, table: DatedTable, block: Block) -> int | None:
    """Return the column of symbols if the table is long."""
    if scan.options.symbol_column is not None:
        return _named_column(scan, table, scan.options.symbol_column)
    if table.main is None or len(table.dates) > 1 or not len(block.rows):
        return None
    grid = scan.grid
    headings = [h if c != block.date_column else "" for c, h in enumerate(table.headings)]
    named = find(headings, SYMBOLS)
    if named is not None and key(headings[named]) != "tic":
        return named
    columns = value_columns(scan, table, block)
    repeats = len(np.unique(block.days)) <= 0.75 * len(block.days)
    priced = find(headings, CLOSES) is not None

    def is_text(column: int) -> bool:
        text = grid.text(column, block.rows[:50])
        cells = text.filter(~flags(pc.match_substring_regex(text, MISSING))).to_pylist()
        words = [cell for cell in cells if not is_number(cell) and not cell.startswith("#")]
        if words and not words[0].isdigit() and all(map(looks_like_date, words)):
            return False
        return len(words) > len(cells) / 2 and (repeats or len(set(cells)) == 1)

    for word in ("tic", *LOOSE_SYMBOLS):
        # India's exchanges head the class of a share "series".
        column = None if word == "series" and priced and not repeats else find(headings, (word,))
        if column in columns and (is_text(column) or (repeats and (priced or len(columns) == 2))):
            return column
    if repeats and len(columns) <= 30:
        return next(
            (c for c in columns if not (headings[c] and is_field(headings[c])) and is_text(c)), None
        )
    return None


def _named_column(scan: Scan, table: DatedTable, name: str) -> int:
    headings = {h.casefold(): c for c, h in enumerate(table.headings) if h and c not in table.dates}
    if name.casefold() in headings:
        return headings[name.casefold()]
    hint = suggestion(name, [table.headings[column] for column in headings.values()])
    raise InputError(
        f"{scan.grid.name}: has no column {shown(name)} beside the dates. {hint} "
        f"Change or leave out {scan.options.spell('symbol_column')}."
    )


def other_columns(scan: Scan, table: DatedTable, block: Block, symbols: int) -> list[int]:
    """Return the columns of a long table that may hold its values."""
    return [column for column in value_columns(scan, table, block) if column != symbols]


def symbol_groups(
    scan: Scan, table: DatedTable, block: Block, symbols: int, values: Floats
) -> dict[str, Ints]:
    """Group the rows by symbol, refusing a value that has none or that may have shifted."""
    short = short_rows(scan.grid, table, block)
    if len(short := short[~np.isnan(values[short])]):
        raise too_short(scan.grid, block.rows[short[0]])
    groups = rows_by_symbol(scan, symbols, block.rows)
    nameless = groups.pop("", short)
    if len(nameless := nameless[~np.isnan(values[nameless])]):
        raise InputError(
            f"{scan.grid.at(block.rows[nameless[0]])}: the symbol is missing. "
            "Fill it in, or delete the row."
        )
    return groups


def read_long(scan: Scan, table: DatedTable, block: Block, symbols: int) -> list[FileSeries]:
    """Return a series for each symbol in column `symbols`."""
    scan.note("long")
    columns = other_columns(scan, table, block, symbols)
    fields = [table.headings[column] for column in columns]
    beside = [Column(c, block.rows, table.headings[c]) for c in columns]
    choice = _choose(scan, beside)
    column = choice.price
    (numbers,) = read_numbers(scan, [column])
    refuse_percentages(scan, column, numbers)
    warn_of_gaps(scan, [(choice, numbers.values)])
    units = numbers.currencies
    if (named := find(fields, CURRENCIES)) is not None:
        units = currency_cells(scan, columns[named], block.rows)
    dividends = includes_dividends(scan, fields, column.heading, stamp="")
    groups = symbol_groups(scan, table, block, symbols, numbers.values)
    _refuse_list(scan, table.headings[block.date_column], block, len(groups))
    plain = plain_closes(scan, column, beside)
    all_series = []
    for symbol, places in groups.items():
        part = part_of(block, places)
        series = make_series(scan, symbol, part, numbers.values[places])
        series = plain.attach(series, part.days, places) if plain else series
        check_last_price(scan, column.index, part, series)
        unit = one_currency(scan, symbol, None if units is None else units.take(places))
        unit = unit or heading_currency(column.heading)
        all_series.append(replace(series, currency=unit, dividends=dividends, own_rows=True))
    return all_series


def _refuse_list(scan: Scan, heading: str, block: Block, symbols: int) -> None:
    """Refuse a list of securities whose dates are their own, such as when each matures."""
    scattered = len(block.rows) == symbols >= 3 and 2 * len(np.unique(block.days)) > symbols
    if _TERM.search(key(heading)) or (scattered and key(heading) not in DATES):
        raise InputError(
            f"{scan.grid.name}: looks like a list of securities, not a history of prices: "
            f"{shown(heading)} does not seem to say when each price was set. Export daily closes "
            "with a column headed 'date'."
        )


def _choose(scan: Scan, columns: list[Column]) -> Choice:
    alone = len(columns) == 1 and scan.options.price_column is None
    if alone and key(columns[0].heading) not in _NOT_PRICES:
        return Choice(columns[0])
    return choose_price(scan, columns)
