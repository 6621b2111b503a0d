"""Layouts whose headings do not say what they hold: a column for each symbol, or for each date."""

from dataclasses import replace

import numpy as np

from taildiv.core.errors import InputError
from taildiv.service.readers.files.grid import Scan
from taildiv.service.readers.files.limits import check_limit
from taildiv.service.readers.holdings.headings import NAMES, SIZES, Role, heading
from taildiv.service.readers.holdings.labels import is_total_label
from taildiv.service.readers.holdings.sheet import MAX_CELLS, Sheet
from taildiv.service.readers.holdings.text import is_amount, is_date, is_missing, is_ticker, words
from taildiv.service.readers.prices.labels import holds_words, value_columns
from taildiv.service.readers.prices.long import other_columns, symbol_column
from taildiv.service.readers.prices.rows import dated_blocks
from taildiv.service.readers.prices.table import SEARCH_ROWS, find_table

Cell = tuple[int, int, str, str]  # its row and column, its date and its symbol


def as_long(sheet: Sheet) -> Sheet | None:
    """Rewrite the sheet with a row for each date and symbol. None if it has no such layout."""
    found = _dates_across(sheet) or _dates_down(sheet)
    if found is None:
        return None
    head, cells = found
    texts = (sheet.rows[row][column] for row, column, *_ in cells)
    # A blank is not held, but a spreadsheet's error may hide what is.
    cells = [c for c, t in zip(cells, texts, strict=True) if not is_missing(t) or t.endswith("!")]
    check_limit(sheet.grid.name, len(cells), MAX_CELLS // 3, "holdings")
    measure, unit = _measure(sheet, head)
    sheet.note(f"each figure is a {measure}")
    rows = [["as of", "symbol", f"{measure} {unit or ''}".strip()]]
    rows += [[date, symbol, sheet.rows[row][column]] for row, column, date, symbol in cells]
    stored = [[False] * 3] + [[False, False, sheet.is_stored(*cell[:2])] for cell in cells]
    places = [head, *(cell[0] for cell in cells)]
    grid = sheet.extract(places, list(zip(*rows, strict=True)), np.array(stored))
    return replace(sheet, grid=grid, rows=rows, rewritten=True)


def _measure(sheet: Sheet, head: int) -> tuple[Role, str | None]:
    """Return what a title, or the sheet's name, says that the figures are, and their currency."""
    titles = [cell for row in sheet.rows[:head] for cell in row if cell]
    for title in [*titles, *([] if sheet.grid.separator else [sheet.grid.title])]:
        singular = " ".join(_SINGULAR.get(word, word) for word in words(title))
        roles = heading(singular).roles
        if role := next((role for role in SIZES[:3] if roles.get(role, 9) < 2), None):
            return role, heading(title).currency
    return Role.WEIGHT, None


_SINGULAR = {"quantities": "quantity", "values": "value", "werte": "wert"}


def _dates_across(sheet: Sheet) -> tuple[int, list[Cell]] | None:
    for head, row in enumerate(sheet.rows[:SEARCH_ROWS]):
        dates = [column for column, cell in enumerate(row) if is_date(cell)]
        named = [c for role in NAMES for c, cell in enumerate(row) if role in heading(cell).roles]
        below = sheet.rows[head + 1] if head + 1 < len(sheet.rows) else []
        if dates and named and any(is_amount(below[column]) for column in dates if below):
            sheet.note("a column for each date")
            return head, [
                (index, column, row[column], sheet.rows[index][named[0]])
                for column in dates
                for index in range(head + 1, len(sheet.rows))
            ]
    return None


def _dates_down(sheet: Sheet) -> tuple[int, list[Cell]] | None:
    # Any order of day and month finds the same rows; the right one is settled later.
    scan = Scan(sheet.grid, sheet.options, lambda _, orders: orders[0])
    try:
        table = find_table(scan)
    except InputError:
        return None
    if table.main is None or len(table.dates) > 1:
        return None
    block = dated_blocks(scan, table, daily=False)[0]
    if any(Role.PRICE in heading(text).roles and not is_ticker(text) for text in table.headings):
        return None
    head = next((i for i, row in enumerate(sheet.rows) if row == table.headings), 0)
    rows = [(row, sheet.grid.cell(row, block.date_column)) for row in block.rows.tolist()]
    if (symbols := symbol_column(scan, table, block)) is not None:
        others = other_columns(scan, table, block, symbols)
        if len(others) != 1 or heading(table.headings[others[0]]).other:
            return None
        return head, [(row, others[0], date, sheet.rows[row][symbols]) for row, date in rows]
    columns = [c for c in value_columns(scan, table, block) if not holds_words(scan, c, block)]
    for column in columns:
        if not table.headings[column]:
            raise sheet.fault(head, f"column {column + 1} has no heading. Write its symbol there.")
    sheet.note("a column for each symbol")
    if len(rows) < len(sheet.rows) - head - 1 and scan.warnings:
        sheet.note("left out rows without a date")
    names = {c: table.headings[c] for c in columns}
    names = {c: n for c, n in names.items() if is_ticker(n) or not is_total_label(n)} | {
        c: "Total" for c, n in names.items() if not is_ticker(n) and is_total_label(n)
    }
    return head, [(row, c, date, name) for row, date in rows for c, name in names.items()]
