"""Read an administrator's net values of a whole portfolio."""

import datetime as dt
import math
import re
from pathlib import Path

import numpy as np

from taildiv.core.errors import InputError
from taildiv.core.wording import some
from taildiv.service.config.reading import ReadOptions, Role
from taildiv.service.domain.contracts import month_end
from taildiv.service.readers.cells.datetext import Form, as_date, meaning
from taildiv.service.readers.cells.numbers import Column, read_numbers, refuse_cells
from taildiv.service.readers.files.grid import Floats, Grid, Scan, shown
from taildiv.service.readers.files.locate import find_files
from taildiv.service.readers.files.unpack import documents, grids
from taildiv.service.readers.holdings.headings import heading
from taildiv.service.readers.holdings.margins import stated_scale
from taildiv.service.readers.holdings.text import currency_in, phrase
from taildiv.service.readers.prices.table import Block, dated_blocks, find_table, sheets_with_tables

_NAV = r"nav|net asset value|(netto)?inventarwert"
# The surest first.
_TOTALS = (
    rf"net assets|tna|(total|fund|portfolio) ({_NAV})|({_NAV}) total|net (value|liquidation)"
    r"|(netto ?)?fondsvermogen|nettovermogen|actif net|patrimonio( netto| neto)?",
    _NAV,
    r"value|valuation|aum|fund size|fondsvolumen|total|amount|wert|valeur|valore?|waarde",
)
_PER_SHARE = re.compile(r"\b(per|shares?|units?|price|navps|anteil\w*|\w*preis|part|liquidative)\b")
_NOT_NET = re.compile(
    r"\b(gross|liabilities|class|total assets|subscriptions?|redemptions?)\b"
    r"|^(total )?cash( balance| value)?( [a-z]{3})?$"
)
_MOST_PER_SHARE = 10_000
_HEAD_IT = "Give the net value of the whole portfolio in a column headed 'value'."


class _Options(ReadOptions):
    def spell(self, name: str, value: str = "NAME") -> str:
        """Point to the file itself, as `nav` has no options."""
        return "dates such as 2024-01-31" if name == "date_order" else "a plain CSV in UTF-8"


def read_navs(path: Path, currency: str | None = None) -> dict[dt.date, float]:
    """Return the values by date. Of several files, the last by name counts where they overlap."""
    options, found = _Options(), dict[dt.date, float]()
    for file in find_files([path], [], "files of net values"):
        for document in documents(file, []):
            read, faults = [], []
            for grid in sheets_with_tables(grids(document, options), []):
                try:
                    read.append(_read(grid, options, currency))
                except InputError as error:
                    faults.append(error)
            if not read:
                raise faults[0]
            if any(one != read[0] for one in read):
                raise InputError(f"{file}: several sheets have net values. Keep only one.")
            found |= read[0]
    return found


def _read(grid: Grid, options: ReadOptions, currency: str | None) -> dict[dt.date, float]:
    scan = Scan(grid, options)
    table = find_table(scan)
    block = dated_blocks(scan, table, daily=False)[0]
    titles = {c: table.title(c) for c in block.columns if grid.filled(c, block.rows).any()}
    found: dict[dt.date, float] = {}
    column, totals = _totals(scan, block, titles, currency)
    if heading(titles[column]).scale == 1:
        totals = totals * max(map(stated_scale, table.head[: table.main]), default=1.0)
    values = totals.tolist()
    for row, number, value in zip(block.rows, block.days.tolist(), values, strict=True):
        day = as_date(number)
        if meaning(grid.cell(row, block.date_column))[3] == Form.MONTH:
            day = month_end(day.year, day.month)
        if not math.isnan(value) and found.setdefault(day, value) != value:
            text = f"has a second value for {day}. Keep one row a date, for all classes together."
            raise scan.fault(row, text)
    return found


def _totals(
    scan: Scan, block: Block, titles: dict[int, str], currency: str | None
) -> tuple[int, Floats]:
    """Return the column that has the whole portfolio's net value, and its figures."""
    said = {column: phrase(title) for column, title in titles.items()}
    ranks = {}
    for column, text in said.items():
        fits = [n for n, form in enumerate(_TOTALS) if re.search(rf"\b({form})\b", text)]
        meant = heading(titles[column])
        is_other = meant.other or meant.percent or "date" in text or _NOT_NET.search(text)
        if (fits or len(said) == 1) and not (is_other or _PER_SHARE.search(text)):
            ranks[column] = meant.currency not in (currency, None), min(fits, default=len(_TOTALS))
    read = {column: _amounts(scan, Column(column, block.rows, titles[column])) for column in ranks}
    sizes = {c: np.nanmax(abs(x)) for c, x in read.items() if not np.isnan(x).all()}
    # "NAV" alone may be either, so that only its size can tell.
    small = {c for c in sizes if 0 < sizes[c] < _MOST_PER_SHARE and ranks[c][1] == 1}
    ranks = {c: ranks[c] for c in sizes.keys() - small if sizes[c] >= max(sizes.values()) / 100}
    if not ranks:
        each = [shown(titles[c]) for c in titles if c in small or _PER_SHARE.search(said[c])]
        fault = f"seems to have only figures per share ({some(each)})" if each else ""
        raise scan.fault(None, f"{fault or 'has no column of net values'}. {_HEAD_IT}")
    best, *rest = (c for c in sorted(ranks) if ranks[c] == min(ranks.values()))
    if any(not np.array_equal(read[best], read[c], equal_nan=True) for c in rest):
        names = some(shown(titles[c]) for c in (best, *rest))
        raise scan.fault(None, f"each of {names} may be the net value. Keep only one of them.")
    if currency and (units := some(sorted(_units(scan, block, titles, best) - {currency}))):
        raise scan.fault(None, f"its values are in {units}. Give them in the book's {currency}.")
    fault = "is no net value, which is above zero. Correct it."
    refuse_cells(scan, Column(best, block.rows, titles[best]), read[best] < 0, fault)
    return best, read[best]


def _units(scan: Scan, block: Block, titles: dict[int, str], column: int) -> set[str]:
    """Return the currencies that a column's heading names, else its cells, else another column."""
    beside = [c for c, title in titles.items() if Role.CURRENCY in heading(title).roles]
    cells = [scan.grid.distinct(c, block.rows)[0] for c in (column, *beside[: len(beside) == 1])]
    named = ({currency_in(text) or "" for text in texts} for texts in ([titles[column]], *cells))
    # A bare sign such as $ may be the book's own.
    return {unit for unit in next(filter(any, named), set()) if len(unit) == 3}


def _amounts(scan: Scan, column: Column) -> Floats:
    # Money has no third decimal, so that the mark in 950,000 or 950.000 groups digits.
    mark = "." if scan.grid.matches(column.index, column.rows, ",").any() else ","
    scan.assume = lambda name, _: mark if name == "decimal" else None
    (numbers,) = read_numbers(scan, [column])
    is_share = numbers.percent is not None and numbers.percent.any()
    return numbers.values * (np.nan if is_share else heading(column.heading).scale)
