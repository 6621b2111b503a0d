"""The rows of a holdings file as plain text, its tables, and what has been learned about them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from taildiv.core.errors import InputError
from taildiv.core.wording import some
from taildiv.service.config.reading import HoldingsOptions
from taildiv.service.readers.files.grid import Flags, Grid, Scan
from taildiv.service.readers.files.limits import check_limit
from taildiv.service.readers.holdings.headings import Heading, Role, heading

MAX_ROWS = 500_000
MAX_CELLS = 10_000_000


@dataclass(kw_only=True)
class Sheet(Scan):
    """A grid of holdings being read. Notes and doubts name rows by number, never by their text."""

    options: HoldingsOptions
    rows: list[list[str]]
    file_name: str
    rewritten: bool = False  # its headings are not the file's
    home: str | None = None  # the currency of the book
    mornings: set[dt.date] = field(default_factory=set)  # days on which it was saved early

    def extract(
        self, rows: list[int], columns: Sequence[Sequence[str | None]], stored: Flags | None = None
    ) -> Grid:
        """Return a grid of cells that were picked from `rows`, and keep those rows' numbers."""
        cells = [pa.array(column, pa.string()) for column in columns]
        stored = None if self.grid.stored is None else stored
        return replace(
            self.grid, columns=cells, lines=self.grid.lines[rows], stored=stored, widths=None
        )

    def place(self, *rows: int) -> str:
        """Name rows as the user sees them: "line 4" or "lines 4, 9"."""
        noun = "line" if self.grid.separator else "row"
        return f"{noun}{'s' * (len(rows) > 1)} {some(str(self.grid.lines[row]) for row in rows)}"

    def fault(self, row: int | None, text: str) -> InputError:
        """Describe what is wrong with a row, or with the whole file."""
        where = "" if row is None else f", {self.place(row)}"
        return InputError(f"{self.grid.name}{where}: {text}")

    def is_stored(self, row: int, column: int) -> bool:
        """Tell whether a cell is kept as a number, so that its decimal mark is not in doubt."""
        stored = self.grid.stored
        return stored is not None and column < stored.shape[1] and bool(stored[row, column])

    def follows_gap(self, row: int) -> bool:
        """Tell whether the row above is empty. A workbook's grid leaves such rows out."""
        lines = self.grid.lines
        skipped = not self.grid.separator and lines[row] > lines[row - 1] + 1
        return row == 0 or not any(self.rows[row - 1]) or bool(skipped)


@dataclass
class Table:
    """A row of headings and the rows below it."""

    head: int
    headings: list[str]
    rows: range
    columns: dict[Role, int] = field(default_factory=dict)
    ranks: dict[Role, int] = field(default_factory=dict)
    codes: list[int] = field(default_factory=list)
    classes: list[int] = field(default_factory=list)
    accounts: list[int] = field(default_factory=list)
    units: dict[Role, int] = field(default_factory=dict)  # a figure's own column of currencies
    only_cash: bool = False

    def has(self, *roles: Role) -> bool:
        """Tell whether a column has any of the roles."""
        return any(role in self.columns for role in roles)

    def cell(self, row: list[str], role: Role) -> str:
        """Return the row's text for a role, "" if no column has it."""
        return row[self.columns[role]] if role in self.columns else ""

    def title(self, role: Role) -> str:
        """Return the heading of a role's column as it is written."""
        return self.cell(self.headings, role)

    def meaning(self, role: Role) -> Heading:
        """Return what the heading of a role's column says."""
        return heading(self.title(role))


def open_sheet(grid: Grid, options: HoldingsOptions, file_name: str) -> Sheet:
    """Turn a grid into rows of trimmed text. Parquet's headings become row 0."""
    check_limit(grid.name, len(grid.lines), MAX_ROWS, "rows")
    check_limit(grid.name, len(grid.lines) * len(grid.columns), MAX_CELLS, "cells")
    every = np.arange(len(grid.lines))
    columns = [grid.text(column, every).to_pylist() for column in range(len(grid.columns))]
    if grid.headings:
        columns = [[text, *cells] for text, cells in zip(grid.headings[0], columns, strict=True)]
        lines = np.arange(len(every) + 1)
        stored = np.outer(lines > 0, [cells.type == "double" for cells in grid.columns])
        texts = [pa.array(column, pa.string()) for column in columns]
        grid = replace(grid, columns=texts, lines=lines, headings=(), stored=stored)
    rows = list(map(list, zip(*columns, strict=True)))
    return Sheet(grid, options=options, rows=rows, file_name=file_name)
