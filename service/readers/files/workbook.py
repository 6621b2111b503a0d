"""Read the sheets of a workbook into grids.

calamine reads .xls, .xlsb and .ods. openpyxl keeps .xlsx, because calamine gives no number
formats, which make 0700 of 700, and shows a formula without a value as an empty cell.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from taildiv.core.errors import InputError
from taildiv.core.validation import suggestion
from taildiv.service.config.reading import ReadOptions
from taildiv.service.readers.files import limits
from taildiv.service.readers.files.grid import NO_VALUE, NOT_COMPUTED, Grid, NoTableError, shown

XLS = b"\xd0\xcf\x11\xe0"  # also how any Excel workbook with a password starts
# The end of a formula, and then of its cell with no value between.
_BARE_FORMULA = re.compile(
    rb"(?:f>|<f [^<>]*/>)\s*(?:<(?:\w+:)?v ?(?:/>|></[\w:]+>)\s*)?</(?:\w+:)?c>"
)
# A cell with a formula, and with neither a value nor text.
_BARE_ODS_FORMULA = re.compile(rb"<table:table-cell (?![^<>]*value-type=)[^<>]*:formula=[^<>]*/>")

_Sheets = dict[str, dict[int, list[Any]]]  # the rows that have cells, by their numbers


def read_workbook(name: str, data: bytes | bytearray, options: ReadOptions) -> list[Grid]:
    """Return the chosen sheet, or every visible sheet that has cells. Formulas are not run."""
    try:
        parts = [] if data.startswith(XLS) else zipfile.ZipFile(io.BytesIO(data)).namelist()
        is_ods = "content.xml" in parts
        if is_ods and _has(data, "content.xml", _BARE_ODS_FORMULA, b":formula="):
            raise InputError(f"{name}: {NOT_COMPUTED}")
        is_xlsx = parts and not is_ods and "xl/workbook.bin" not in parts
        sheets = (_by_openpyxl if is_xlsx else _by_calamine)(name, data, options)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # openpyxl lets through whatever a damaged part causes, and Rust's panic is no Exception.
    except BaseException as error:
        raise InputError(
            f"{name}: is not a workbook, or is damaged or locked with a password "
            f"({shown(str(error))}). Save it again as .xlsx or CSV."
        ) from None
    form = "OpenDocument workbook" if is_ods else "Excel workbook"
    found = [_grid(name, page, form, rows) for page, rows in sheets.items() if rows]
    if not found:
        raise NoTableError(f"{name}: the workbook is empty. Export it again.")
    return found


def _by_calamine(name: str, data: bytes | bytearray, options: ReadOptions) -> _Sheets:
    from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    visible = {page.name: page.visible == SheetVisibleEnum.Visible for page in pages}
    for title in _chosen(name, visible, options):
        page = book.get_sheet_by_name(title, load_merged_cells=False)
        height, width = (last + 1 for last in page.end or (0, 0))
        limits.check_limit(name, height * width, limits.MAX_WORKBOOK_CELLS, "cells")
        rows = page.to_python(skip_empty_area=False, preserve_errors=True)
        cells = (
            [c.value if isinstance(c, CellError) else None if c == "" else c for c in row]
            for row in rows
        )
        sheets[title] = _filled(name, cells)
    return sheets


def _by_openpyxl(name: str, data: bytes | bytearray, options: ReadOptions) -> _Sheets:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not used
        book = _load(data, values=True)
        visible = {page.title: page.sheet_state == "visible" for page in book.worksheets}
        # The bytes are searched, since openpyxl gives formulas only in a slow second reading.
        has_bare = _has(data, "worksheets/", _BARE_FORMULA, b"f>", b"<f ")
        formulas = _load(data, values=False) if has_bare else None
        return {
            title: _filled(name, _rows(name, book[title], _formula_places(name, formulas, title)))
            for title in _chosen(name, visible, options)
        }


def _load(data: bytes | bytearray, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )


def _has(data: bytes | bytearray, where: str, pattern: re.Pattern[bytes], *signs: bytes) -> bool:
    """Search the parts with `where` in their names. `signs` are quicker, so they come first."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for member in archive.namelist():
        if where in member:
            with archive.open(member) as part:
                text = b""
                while block := part.read(1 << 20):
                    text = text[-500:] + block
                    if any(sign in text for sign in signs) and pattern.search(text):
                        return True
    return False


def _formula_places(name: str, book: Any, title: str) -> set[tuple[int, int]]:
    rows = _cells(name, book[title]) if book is not None else ()
    return {(cell.row, cell.column) for cells in rows for cell in cells if cell.data_type == "f"}


def _chosen(name: str, visible: Mapping[str, bool], options: ReadOptions) -> list[str]:
    if (sheet := options.sheet) is None:
        return [title for title in visible if visible[title]]
    titles = [title for title in visible if title.strip().casefold() == sheet.strip().casefold()]
    if not titles:
        raise InputError(
            f"{name}: has no sheet {shown(sheet)}. {suggestion(sheet, list(visible))} "
            f"Set it with {options.spell('sheet')}."
        )
    return titles[:1]


def _cells(name: str, page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # some programs write a wrong size, which would hide cells
    seen = 0
    for cells in page.iter_rows():
        seen += len(cells) + 1
        limits.check_limit(name, seen, limits.MAX_WORKBOOK_CELLS, "cells")
        yield cells


def _rows(name: str, page: Any, formulas: set[tuple[int, int]]) -> Iterator[list[Any]]:
    for number, cells in enumerate(_cells(name, page), start=1):
        row = [_value(cell) for cell in cells]
        for place, cell in enumerate(cells) if formulas else ():
            # A formula that gave "" has the type of text.
            if cell.value is None and cell.data_type == "n" and (number, place + 1) in formulas:
                row[place] = NO_VALUE
        yield row


def _filled(name: str, cells: Iterable[list[Any]]) -> dict[int, list[Any]]:
    rows, width = {}, 0
    for number, row in enumerate(cells, start=1):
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


def _grid(name: str, sheet: str, form: str, rows: dict[int, list[Any]]) -> Grid:
    columns = list(zip_longest(*rows.values()))
    return Grid(
        f"{name}, sheet {shown(sheet)}",
        sheet,
        form,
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
