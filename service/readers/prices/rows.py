"""Sort a table's rows into dated ones, harmless ones and faulty ones."""

import re
from dataclasses import dataclass

import numpy as np

from taildiv.core.errors import InputError
from taildiv.core.wording import count
from taildiv.service.readers.cells.dates import read_days
from taildiv.service.readers.cells.datetext import NO_DAY
from taildiv.service.readers.cells.numbers import MISSING
from taildiv.service.readers.files.grid import Grid, Ints, Scan, shown
from taildiv.service.readers.prices.table import DatedTable, is_number

CUT_OFF = "the last line is cut off. Download or copy the file again, or delete that line."


@dataclass(frozen=True)
class Block:
    """A column of dates and the columns that go by it."""

    date_column: int
    columns: list[int]
    rows: Ints  # those that have a date
    days: Ints


def dated_blocks(scan: Scan, table: DatedTable, daily: bool) -> list[Block]:
    """Date the rows. Empty rows, repeated headings and footers are left out."""
    grid = scan.grid
    rows = np.arange(table.start, len(grid.lines))
    edges = [0, *table.dates[1:], len(grid.columns)]
    blocks = []
    for place, days in enumerate(read_days(scan, table.dates, rows, daily)):
        date_column, dated = table.dates[place], days != NO_DAY
        columns = [c for c in range(edges[place], edges[place + 1]) if c != date_column]
        block = Block(date_column, columns, rows[dated], days[dated])
        if not dated.all():
            _check_undated(scan, table, block, rows[~dated])
        blocks.append(block)
    _check_lengths(grid, table, blocks[-1])
    return blocks


def named_width(table: DatedTable) -> int:
    """Count the columns up to the last one that has a heading."""
    rows = table.head[max(0, (table.main or 0) - 2) :] if table.main is not None else []
    return max((place + 1 for row in rows for place, cell in enumerate(row) if cell), default=0)


def short_rows(grid: Grid, table: DatedTable, block: Block) -> Ints:
    """Return the places in `block` of the lines with fewer fields than there are headings."""
    if grid.widths is None or len(table.dates) > 1:
        return np.empty(0, dtype=np.int64)
    width = max((place + 1 for place, cell in enumerate(table.headings) if cell), default=2)
    return np.flatnonzero(grid.widths[block.rows] < width)


def too_short(grid: Grid, row: int) -> InputError:
    """Describe a line whose values may have slipped into the wrong columns."""
    return InputError(
        f"{grid.at(row)}: has fewer fields than there are headings, so it is cut off or its "
        "values have shifted. Complete the line, with an empty field for each missing value."
    )


def _check_lengths(grid: Grid, table: DatedTable, block: Block) -> None:
    short = short_rows(grid, table, block)
    if grid.open_end and len(short) == 1 and block.rows[short[0]] == len(grid.lines) - 1:
        raise InputError(f"{grid.at(-1)}: {CUT_OFF}")
    if table.main is None or grid.widths is None:
        return
    for column in range(max(named_width(table), block.date_column + 2), len(grid.columns)):
        if (extra := grid.filled(column, block.rows)).any():
            row = block.rows[extra.argmax()]
            raise InputError(
                f"{grid.at(row)}: has more fields than there are headings; "
                f"{shown(grid.cell(row, column))} is left over. Add the missing heading, or put "
                "quotes round values that contain the separator."
            )


def _check_undated(scan: Scan, table: DatedTable, block: Block, rows: Ints) -> None:
    grid = scan.grid
    used = np.zeros(len(rows), dtype=bool)
    for column in (block.date_column, *block.columns):
        if grid.cells(column, rows).null_count < len(rows):
            used |= ~grid.matches(column, rows, MISSING)
    first, last = block.rows[[0, -1]] if len(block.rows) else (len(grid.lines),) * 2
    headings = {tuple(row[c].casefold() for c in block.columns) for row in table.head}
    skipped = []
    for row in rows[used]:
        stamp, cells = grid.cell(row, block.date_column), [grid.cell(row, c) for c in block.columns]
        if any(cells) and tuple(cell.casefold() for cell in cells) in headings:
            continue
        if grid.open_end and row == len(grid.lines) - 1 and re.fullmatch(r"[-\d/.]+", stamp):
            raise InputError(f"{grid.at(row)}: {CUT_OFF}")
        # Without Bloomberg's add-in, the formula in the first date cell shows an error.
        # Nasdaq.com gave the running day a time instead of a date.
        known = row < first and re.fullmatch(r"#.*|\d\d:\d\d", stamp)
        if not known and not _is_remark(stamp, cells, below=bool(row > last)):
            what = f"{shown(stamp)} is not a date" if stamp else "the date is missing"
            raise InputError(
                f"{grid.at(row)}: {what}. Write it like 2024-01-31, or delete the row."
            )
        skipped.append((row, ", ".join(filter(None, [stamp, *cells]))))
    if skipped:
        row, text = skipped[0]
        scan.warn(
            f"skipped {count(len(skipped), 'row')} without a date, from {grid.place(row)}: "
            f"{shown(text)}."
        )


def _is_remark(stamp: str, cells: list[str], below: bool) -> bool:
    """Tell a footer, a total or a comment from a row of data with a faulty date."""
    has_values = any(map(is_number, cells))
    if below:
        return not (has_values and sum(map(str.isdigit, stamp)) > len(stamp) / 3)
    words = sum(map(bool, [stamp, *cells]))
    return not has_values and not stamp[:1].isdigit() and (words == 1 or stamp.startswith("#"))
