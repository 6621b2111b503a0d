"""The cells of one file or sheet, before any meaning is given to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from taildiv.core.errors import InputError
from taildiv.core.results.context import Doubt
from taildiv.core.wording import some
from taildiv.service.config.reading import ReadOptions

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Cells = Any  # an Arrow array; pyarrow has no type stubs

PADDING = " \t\r\n\x00\x1a\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
# Stands in a workbook's cell for a formula that was never calculated.
NO_VALUE = "#FORMULA"
NOT_COMPUTED = "a formula has no stored value. Open the file in a spreadsheet and save it again."
TOO_SHORT = (
    "has fewer fields than there are headings, so it is cut off or its values have shifted. "
    "Complete the line, with an empty field for each missing value."
)
MEND_LONG = "Add the missing heading, or put quotes round values that contain the separator."
WRITE_DATE = "Write it like 2024-01-31, or delete the row."


class NoTableError(InputError):
    """The content is not a table of dated rows at all."""


class AmbiguousError(InputError):
    """The content can be read in two ways, and an option must decide."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of equal length, null where empty. They hold text unless they come from Parquet."""

    name: str  # for messages
    title: str  # the file's or sheet's own name, which may be the symbol
    form: str  # for notes, such as "UTF-8, comma-separated"
    columns: Sequence[Cells]
    lines: Ints  # each row's number as the user's editor shows it
    headings: Sequence[list[str]] = ()  # where the format keeps them apart from the rows
    stored: Flags | None = None  # rows × columns: cells that a workbook stores as numbers
    separator: str | None = None
    widths: Ints | None = None  # fields on each line of a text file
    open_end: bool = False  # the last line has no line end
    guessed_encoding: bool = False

    def cell(self, row: int, column: int) -> str:
        """Return one cell as trimmed text."""
        value = self.columns[column][int(row)].as_py()
        return "" if value is None else str(value).strip(PADDING)

    def row(self, row: int) -> list[str]:
        """Return one row as trimmed text."""
        return [self.cell(row, column) for column in range(len(self.columns))]

    def cells(self, column: int, rows: Ints) -> Cells:
        """Return the cells of `column` in `rows`, which ascend, as they are stored."""
        cells = self.columns[column]
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
            return cells.slice(int(rows[0]), len(rows))
        return cells.take(rows)

    def text(self, column: int, rows: Ints) -> Cells:
        """Return the cells of `column` in `rows` as trimmed text, "" where empty."""
        return pc.utf8_trim(self.cells(column, rows).cast(pa.string()), PADDING).fill_null("")

    def filled(self, column: int, rows: Ints) -> Flags:
        """Tell which of `rows` have something in `column`."""
        return flags(pc.not_equal(self.text(column, rows), ""))

    def matches(self, column: int, rows: Ints, pattern: str) -> Flags:
        """Tell in which of `rows` the text in `column` has the regular expression."""
        return matches(self.text(column, rows), pattern)

    def distinct(self, column: int, rows: Ints) -> tuple[list[str], Ints]:
        """Return the different texts in order of appearance, and each row's place among them."""
        cells = self.cells(column, rows)
        found = pc.unique(cells)
        codes = np.asarray(pc.index_in(cells, value_set=found))
        return pc.utf8_trim(found.cast(pa.string()), PADDING).fill_null("").to_pylist(), codes

    def place(self, *rows: int) -> str:
        """Name rows as the user sees them: "line 4" or "lines 4, 9"."""
        noun = "line" if self.separator else "row"
        return f"{noun}{'s' * (len(rows) > 1)} {some(str(self.lines[row]) for row in rows)}"

    def at(self, row: int | None) -> str:
        """Name the file, and a row if one is given, to start a message."""
        return self.name if row is None else f"{self.name}, {self.place(row)}"


@dataclass
class Scan:
    """One grid being read, and what has been learned about it so far.

    Where the cells leave an option open, `assume` gets its name and its possible values. It may
    give one by what is known beyond the grid; if it does not, the file is refused.
    """

    grid: Grid
    options: ReadOptions
    assume: Callable[[str, list[str]], str | None] = lambda name, values: None
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, Doubt] = field(default_factory=dict)  # by their texts
    settled: dict[str, str] = field(default_factory=dict)  # options that the content decided
    marks: set[str] = field(default_factory=set)  # the decimal marks that were used

    def fault(self, row: int | None, text: str) -> InputError:
        """Describe what is wrong with a row, or with the whole file."""
        return InputError(f"{self.grid.at(row)}: {text}")

    def note(self, text: str) -> None:
        """Record, once, something that was understood."""
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, kind: str, text: str, *subjects: str) -> None:
        """Record, once, something that was assumed or left out, and the holdings concerned."""
        known = self.warnings[text].subjects if text in self.warnings else ()
        self.warnings[text] = Doubt(kind, text, tuple(sorted({*known, *subjects})))

    def warn(self, text: str) -> None:
        """Record what only a file of prices can raise, and so needs no kind of its own."""
        self.doubt("prices", text)


def matches(text: Cells, pattern: str) -> Flags:
    """Tell which cells have the regular expression."""
    return flags(pc.match_substring_regex(text, pattern))


def flags(mask: Cells) -> Flags:
    """Turn an Arrow mask into a NumPy one, with null as false."""
    return np.asarray(mask.fill_null(False), dtype=bool)


def shown(text: str) -> str:
    """Quote a user's text for a message, shortened and without control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
