"""The rows of a holdings file as plain text, its tables, and what has been learned about them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from taildiv.service.config.reading import HoldingsOptions, Role
from taildiv.service.readers.files.grid import Grid, Scan
from taildiv.service.readers.files.limits import check_limit
from taildiv.service.readers.holdings.headings import Heading, heading

MAX_ROWS = 500_000
MAX_CELLS = 10_000_000


class _Stored(str):
    """The text of a cell that is kept as a number, so that its decimal mark is not in doubt."""


@dataclass(kw_only=True)
class Sheet(Scan):
    """A grid of holdings being read. Notes and doubts name rows by number, never by their text."""

    options: HoldingsOptions
    rows: list[list[str]]
    file_name: str
    rewritten: bool = False  # its headings are not the file's
    mornings: set[dt.date] = field(default_factory=set)  # days on which it was saved early

    def extract(self, rows: list[int], columns: Sequence[Sequence[str | None]]) -> Grid:
        """Return a grid of cells that were picked from `rows`, and keep those rows' numbers."""
        grid = replace(self.grid, lines=self.grid.lines[rows], headings=(), widths=None)
        if not grid.separator:
            stored = [[isinstance(cell, _Stored) for cell in cells] for cells in columns]
            grid = replace(grid, stored=np.array(stored).T)
        return replace(grid, columns=[pa.array(cells, pa.string()) for cells in columns])

    def place(self, *rows: int) -> str:
        """Name rows as the user sees them."""
        return self.grid.place(*rows)

    def follows_gap(self, row: int) -> bool:
        """Tell whether the row above is empty. A workbook's grid leaves such rows out."""
        lines = self.grid.lines
        skipped = not self.grid.separator and lines[row] > lines[row - 1] + 1
        return row == 0 or not any(self.rows[row - 1]) or bool(skipped)


@dataclass(eq=False)
class Table:
    """A row of headings and the rows below it."""

    head: int
    headings: list[str]
    rows: range
    columns: dict[Role, list[int]] = field(default_factory=dict)  # figures of several are added
    ranks: dict[Role, int] = field(default_factory=dict)
    only_cash: bool = False
    twins: tuple[Role, int, int] | None = None  # two columns that may both have a role

    def has(self, *roles: Role) -> bool:
        """Tell whether a column has any of the roles."""
        return any(role in self.columns for role in roles)

    def cell(self, row: list[str], role: Role) -> str:
        """Return the row's text for a role, "" if no column has it."""
        return row[self.columns[role][0]] if role in self.columns else ""

    def places(self, *roles: Role) -> list[int]:
        """Return every column that has one of the roles."""
        return [column for role in roles for column in self.columns.get(role, ())]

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
    rows = list(map(list, zip(*columns, strict=True)))
    stored = grid.stored
    if grid.headings:
        stored = np.tile([cells.type == "double" for cells in grid.columns], (len(rows), 1))
    for row, column in np.argwhere(stored).tolist() if stored is not None else ():
        rows[row][column] = _Stored(rows[row][column])
    if grid.headings:
        rows, grid = [grid.headings[0], *rows], replace(grid, lines=np.arange(len(rows) + 1))
    return Sheet(grid, options=options, rows=rows, file_name=file_name)
