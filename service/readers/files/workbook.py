"""Read the sheets of an Excel workbook into grids."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from taildiv.core.errors import InputError
from taildiv.core.validation import suggestion
from taildiv.service.config.reading import ReadOptions
from taildiv.service.readers.files import limits
from taildiv.service.readers.files.grid import NO_VALUE, Grid, NoTableError, shown

# The end of a formula, and then of its cell with no value between.
_BARE_FORMULA = re.compile(
    rb"(?:f>|<f [^<>]*/>)\s*(?:<(?:\w+:)?v ?(?:/>|></[\w:]+>)\s*)?</(?:\w+:)?c>"
)


def read_workbook(name: str, data: bytes | bytearray, options: ReadOptions) -> list[Grid]:
    """Return the chosen sheet, or every visible sheet that has cells. Formulas are not run."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not used
            pages = _chosen(name, _load(data, values=True), options)
            formulas = _load(data, values=False) if _has_bare_formulas(data) else None
            sheets = {
                page.title: _rows(name, page, _formula_places(name, formulas, page.title))
                for page in pages
            }
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part causes
        raise InputError(
            f"{name}: is not a workbook, or is damaged ({shown(str(error))}). "
            "Save it again as .xlsx or CSV."
        ) from None
    found = [_grid(name, page, rows) for page, rows in sheets.items() if rows]
    if not found:
        raise NoTableError(f"{name}: the workbook is empty. Export it again.")
    return found


def _load(data: bytes | bytearray, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )


def _has_bare_formulas(data: bytes | bytearray) -> bool:
    """Search the bytes, since openpyxl gives formulas only in a slow second reading."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for member in archive.namelist():
        if "worksheets/" in member:
            with archive.open(member) as part:
                text = b""
                while block := part.read(1 << 20):
                    text = text[-500:] + block
                    if (b"f>" in text or b"<f " in text) and _BARE_FORMULA.search(text):
                        return True
    return False


def _formula_places(name: str, book: Any, title: str) -> set[tuple[int, int]]:
    rows = _cells(name, book[title]) if book is not None else ()
    return {(cell.row, cell.column) for cells in rows for cell in cells if cell.data_type == "f"}


def _chosen(name: str, book: Any, options: ReadOptions) -> list[Any]:
    if (sheet := options.sheet) is None:
        return [page for page in book.worksheets if page.sheet_state == "visible"]
    wanted = sheet.strip().casefold()
    pages = [page for page in book.worksheets if page.title.strip().casefold() == wanted]
    if not pages:
        raise InputError(
            f"{name}: has no sheet {shown(sheet)}. {suggestion(sheet, book.sheetnames)} "
            f"Set it with {options.spell('sheet')}."
        )
    return pages[:1]


def _cells(name: str, page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # some programs write a wrong size, which would hide cells
    seen = 0
    for cells in page.iter_rows():
        seen += len(cells) + 1
        limits.check_limit(name, seen, limits.MAX_WORKBOOK_CELLS, "cells")
        yield cells


def _rows(name: str, page: Any, formulas: set[tuple[int, int]]) -> dict[int, list[Any]]:
    rows, width = {}, 0
    for number, cells in enumerate(_cells(name, page), start=1):
        row = [_value(cell) for cell in cells]
        for place, cell in enumerate(cells) if formulas else ():
            # A formula that gave "" has the type of text.
            if cell.value is None and cell.data_type == "n" and (number, place + 1) in formulas:
                row[place] = NO_VALUE
        while row and row[-1] is None:
            row.pop()
        if row:
            rows[number], width = row, max(width, len(row))
        limits.check_limit(name, width * len(rows), limits.MAX_WORKBOOK_CELLS, "cells")
    return rows


def _value(cell: Any) -> Any:
    """Return a cell's value, with the leading zeros that its format gives a code such as 0700."""
    value = cell.value
    if type(value) is int and value >= 0 and cell.has_style:
        shape = cell.number_format
        if len(shape) > len(str(value)) and not shape.strip("0"):
            return str(value).zfill(len(shape))
    return value


def _grid(name: str, sheet: str, rows: dict[int, list[Any]]) -> Grid:
    columns = list(zip_longest(*rows.values()))
    return Grid(
        f"{name}, sheet {shown(sheet)}",
        sheet,
        "Excel workbook",
        [pa.array([_text(cell) for cell in cells], pa.string()) for cells in columns],
        np.array(list(rows)),
        stored=np.array([[type(cell) in (int, float) for cell in cells] for cells in columns]).T,
    )


def _text(cell: Any) -> str | None:
    if isinstance(cell, bool):
        return str(cell).upper()  # Excel turns the ticker TRUE into a truth value
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():
        return cell.date().isoformat()
    return None if cell is None else str(cell)
