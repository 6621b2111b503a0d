"""The rows of a holdings file as plain text, its tables, and what has been learned about them."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

from taildiv.core.errors import InputError
from taildiv.core.wording import some
from taildiv.service.config.reading import ReadOptions
from taildiv.service.domain.doubts import Doubt
from taildiv.service.readers.files.grid import Grid
from taildiv.service.readers.files.limits import check_limit
from taildiv.service.readers.holdings.headings import Heading, Role, heading

MAX_ROWS = 500_000
MAX_CELLS = 10_000_000


@dataclass
class Sheet:
    """One grid being read. Notes and warnings name rows by number, never by what they hold."""

    grid: Grid
    options: ReadOptions
    fallback: ReadOptions
    rows: list[list[str]]
    above: int = 0  # rows of headings that the format keeps apart from the grid's
    rewritten: bool = False  # its headings are not the file's
    home: str | None = None  # the currency of the book
    mornings: set[dt.date] = field(default_factory=set)  # days on which it was saved early
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, Doubt] = field(default_factory=dict)  # by their texts

    def note(self, text: str) -> None:
        """Record, once, something that was understood."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, kind: str, text: str, *subjects: str) -> None:
        """Record, once, something that was assumed or left out, and the holdings concerned."""
        known = self.warnings[text].subjects if text in self.warnings else ()
        self.warnings[text] = Doubt(kind, text, tuple(sorted({*known, *subjects})))

    def number(self, row: int) -> int:
        """Return a row's number as the user's editor shows it."""
        return int(self.grid.lines[row - self.above]) if row >= self.above else 0

    def place(self, *rows: int) -> str:
        """Name rows as the user sees them: "line 4" or "lines 4, 9"."""
        noun = "line" if self.grid.separator else "row"
        return f"{noun}{'s' * (len(rows) > 1)} {some(str(self.number(row)) for row in rows)}"

    def fault(self, row: int | None, text: str) -> InputError:
        """Describe what is wrong with a row, or with the whole file."""
        where = "" if row is None else f", {self.place(row)}"
        return InputError(f"{self.grid.name}{where}: {text}")

    def is_stored(self, row: int, column: int) -> bool:
        """Tell whether a cell is kept as a number, so that its decimal mark is not in doubt."""
        if self.grid.stored is None:
            return bool(self.grid.headings) and self.grid.columns[column].type == "double"
        return column < self.grid.stored.shape[1] and bool(self.grid.stored[row, column])

    def follows_gap(self, row: int) -> bool:
        """Tell whether the row above is empty. A workbook's grid leaves such rows out."""
        return (
            row == 0
            or not any(self.rows[row - 1])
            or (not self.grid.separator and self.number(row) > self.number(row - 1) + 1)
        )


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


def open_sheet(grid: Grid, options: ReadOptions, fallback: ReadOptions) -> Sheet:
    """Turn a grid into rows of trimmed text."""
    check_limit(grid.name, len(grid.lines), MAX_ROWS, "rows")
    check_limit(grid.name, len(grid.lines) * len(grid.columns), MAX_CELLS, "cells")
    every = np.arange(len(grid.lines))
    columns = [grid.text(column, every).to_pylist() for column in range(len(grid.columns))]
    head = [list(row) for row in grid.headings[:1]]
    return Sheet(
        grid, options, fallback, head + list(map(list, zip(*columns, strict=True))), len(head)
    )


def own_option(name: str, value: str) -> str:
    """Spell an option of a holdings file for a message."""
    flag = f"--{name.replace('_', '-')} {value}"
    return f"'{name}: {value}' beside the strategy's holdings ({flag} for import --holdings)"
