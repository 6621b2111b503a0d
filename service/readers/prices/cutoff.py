"""Catch a text file that stops in the middle of its last price."""

import re

import numpy as np

from taildiv.core.errors import InputError
from taildiv.service.readers.files.grid import Scan, shown
from taildiv.service.readers.prices.rows import CUT_OFF, Block
from taildiv.service.readers.prices.series import FileSeries
from taildiv.service.readers.prices.table import is_number

_SAMPLE = 200
_FEWEST = 5
_ENOUGH_DIGITS = 6  # what a cut loses after these does not matter


def check_last_price(scan: Scan, column: int, block: Block, series: FileSeries) -> None:
    """Refuse a last line where 127.50 has become 12, and warn where it has become 127."""
    grid, last = scan.grid, len(scan.grid.lines) - 1
    if not grid.open_end or grid.widths is None or column != grid.widths[-1] - 1:
        return
    if not len(block.rows) or block.rows[-1] != last:
        return
    text = grid.cell(last, column)
    if not any(mark in text[1:] for mark in ".,") and _far_too_small(series, block.days[-1]):
        raise InputError(f"{grid.at(last)}: ends in {shown(text)}; {CUT_OFF}")
    # In a long file of one day, only the other symbols show how prices are written.
    rows = block.rows[:-1] if len(block.rows) > _FEWEST else np.arange(last)
    others = [cell for row in rows[-_SAMPLE:] if is_number(cell := grid.cell(row, column))]
    if is_number(text) and _lacks_decimals(text, others):
        scan.warn(
            f"{grid.place(last)} stops at {shown(text)}, with fewer decimals than the prices above "
            "and no line end, so it may be cut off. Check it, or copy the file again."
        )


def _far_too_small(series: FileSeries, day: int) -> bool:
    others = (series.values > 0) & (series.days != day)
    if not others.any():
        return False
    nearest = series.values[others][np.abs(series.days[others] - day).argmin()]
    return bool((series.values[series.days == day] < nearest / 5).any())


def _lacks_decimals(text: str, others: list[str]) -> bool:
    marks = [found[-1] for cell in others if (found := re.findall("[.,]", cell))]
    if len(marks) < _FEWEST or len(re.sub(r"\D", "", text).lstrip("0")) >= _ENOUGH_DIGITS:
        return False
    mark = max(".,", key=marks.count)
    own, *usual = (sum(map(str.isdigit, cell.partition(mark)[2])) for cell in (text, *others))
    # Where trailing zeros are dropped, a tenth of the prices lack one decimal.
    return sum(decimals <= own for decimals in usual) < 0.05 * len(usual)
