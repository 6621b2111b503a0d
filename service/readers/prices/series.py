"""One symbol's prices from one file, and the checks that they are daily prices."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from taildiv.core.errors import InputError
from taildiv.core.market.exchanges import trades_on_sundays
from taildiv.core.wording import some
from taildiv.service.readers.cells.dates import INTRADAY
from taildiv.service.readers.cells.datetext import iso
from taildiv.service.readers.cells.numbers import Column, Numbers
from taildiv.service.readers.files.grid import Cells, Floats, Ints, Scan, shown
from taildiv.service.readers.prices.rows import Block

NOT_RETURNS = "Give closing prices, or compound the returns into an index first."
_TIME_HEADING = re.compile(r"time|zeit|heure|hora|hour|minute", re.IGNORECASE)
_PERIODS = {
    "weekly": (5, 9),
    "fortnightly": (12, 17),
    "monthly": (26, 35),
    "quarterly": (85, 96),
    "yearly": (360, 371),
}


@dataclass(frozen=True)
class FileSeries:
    """A symbol's values on ascending, different days; NaN where a day is listed without one."""

    symbol: str
    origin: str
    days: Ints
    values: Floats
    currency: str | None = None
    dividends: bool | None = None
    own_rows: bool = False  # the rows are this symbol's alone, so an empty one is a null bar
    compounded: bool = False  # built from returns, so its level fits no other file
    as_traded: Floats | None = None  # the closes on `days` before any adjustment


def make_series(scan: Scan, symbol: str, block: Block, values: Floats) -> FileSeries:
    """Sort a symbol's rows by day. A repeated day is accepted only if the values agree."""
    days = block.days
    if not (days[1:] > days[:-1]).all():
        order = np.lexsort((np.isnan(values), days))
        days, values = days[order], values[order]
        again = days[1:] == days[:-1]
        both = again & ~np.isnan(values[1:])
        if (clash := both & (values[1:] != values[:-1])).any():
            place = int(clash.argmax())
            rows, pair = block.rows[order[place : place + 2]], values[place : place + 2]
            raise _conflict(scan, f"{shown(symbol)} on {iso(days[place])}", block, rows, pair)
        if both.any():
            scan.warn("some rows repeat a day with the same value; each was counted once.")
        first = np.concatenate([[True], ~again])
        days, values = days[first], values[first]
    return FileSeries(symbol, scan.grid.name, days, values)


def _conflict(scan: Scan, what: str, block: Block, rows: Ints, pair: Floats) -> InputError:
    grid = scan.grid
    stamps = [grid.cell(row, block.date_column) for row in rows]
    timed = stamps[0] != stamps[1] and all(":" in s or s[:5].isdigit() for s in stamps)
    # Some locales write 15.05 for 15:05, so the heading must tell that it is a time.
    head = [*grid.headings, *map(grid.row, range(min(block.rows[0], 10)))]
    clocks = {c for row in head for c, text in enumerate(row) if _TIME_HEADING.search(text)}
    times = [[t for c, t in enumerate(grid.row(row)) if ":" in t or c in clocks] for row in rows]
    remedy = (
        "Delete the wrong row. If they are different symbols, name their column with "
        f"{scan.options.spell('symbol_column')}."
    )
    return InputError(
        f"{grid.name}: conflicting duplicates for {what}: {pair[0]} on {grid.place(rows[0])} and "
        f"{pair[1]} on {grid.place(rows[1])}. "
        f"{INTRADAY if timed or times[0] != times[1] else remedy}"
    )


def part_of(block: Block, places: Ints) -> Block:
    """Return the rows of `block` at `places`."""
    return replace(block, rows=block.rows[places], days=block.days[places])


def one_currency(scan: Scan, symbol: str, cells: Cells | None) -> str | None:
    """Return the currency in `cells`, or None if there is none or it changes."""
    found = sorted(filter(None, pc.unique(cells).to_pylist())) if cells is not None else []
    if len(found) > 1:
        scan.warn(
            f"{shown(symbol)} is quoted in {some(found)}. Nothing was converted, so each change "
            "of currency will look like a price move."
        )
    return found[0] if len(found) == 1 else None


def refuse_percentages(scan: Scan, column: Column, numbers: Numbers) -> None:
    """Refuse a price column that holds percentages."""
    if numbers.percent is not None and numbers.percent.any():
        row = column.rows[numbers.percent.argmax()]
        raise InputError(
            f"{scan.grid.at(row)}, column {shown(column.heading)}: "
            f"{shown(scan.grid.cell(row, column.index))} is a percentage, so these look like "
            f"returns, not prices. {NOT_RETURNS}"
        )


def daily_prices(scan: Scan, all_series: Sequence[FileSeries]) -> list[FileSeries]:
    """Refuse a file of returns, or of prices that are not daily. Skip returns beside prices."""
    _refuse_returns(scan, all_series)
    if returns := [series.symbol for series in all_series if _like_returns(series.values, least=5)]:
        scan.warn(f"skipped what looks like returns, not prices: {some(map(shown, returns))}.")
        all_series = [series for series in all_series if series.symbol not in returns]
    _check_spacing(scan, all_series)
    return list(all_series)


def _check_spacing(scan: Scan, all_series: Sequence[FileSeries]) -> None:
    priced = [series.days[~np.isnan(series.values)] for series in all_series]
    periods = {t.symbol: _period(d) for t, d in zip(all_series, priced, strict=True) if len(d) > 2}
    if periods and all(periods.values()):
        period = Counter(periods.values()).most_common(1)[0][0]
        days = some([iso(day) for day in max(priced, key=len)[:3]])
        raise InputError(
            f"{scan.grid.name}: the prices are {period}, not daily ({days}...). "
            "Export them again with a daily interval."
        )
    if sparse := [f"{symbol} ({period})" for symbol, period in periods.items() if period]:
        scan.warn(f"the prices of {some(sparse)} are not daily.")
    priced = [d for t, d in zip(all_series, priced, strict=True) if not trades_on_sundays(t.symbol)]
    # In a file of several markets, the longest series may be one that did not shift.
    samples = [max(priced, key=len, default=np.empty(0, int)), *(days[-250:] for days in priced)]
    if any(map(_sundays_for_fridays, samples)):
        scan.warn(
            "has Sundays but hardly any Fridays. Unless the market trades so, the dates were "
            "shifted by a change of time zone; export them in the exchange's own time, or use "
            "--shift-days SYMBOL=1."
        )


def _sundays_for_fridays(days: Ints) -> bool:
    weekdays = np.bincount((days + 3) % 7, minlength=7)
    return bool(weekdays[6] > 3 and weekdays[6] > 3 * weekdays[4])


def _period(days: Ints) -> str | None:
    if days[-1] - days[0] < 4 * (len(days) - 1):
        return None
    gaps = np.diff(days)
    for name, (least, most) in _PERIODS.items():
        if ((gaps >= least) & (gaps <= most)).mean() > 0.7:
            return name
    return "days or weeks apart" if len(gaps) >= 20 and np.median(gaps) >= 5 else None


def _refuse_returns(scan: Scan, all_series: Sequence[FileSeries]) -> None:
    samples = [series.values[~np.isnan(series.values)][-500:] for series in all_series[:200]]
    values = np.concatenate([np.empty(0), *samples])
    if _like_returns(values, least=2):
        share = (values < 0).sum() / np.count_nonzero(values)
        raise InputError(
            f"{scan.grid.name}: these look like returns, not prices: {share:.0%}"
            f" of the values are negative, such as {values[values < 0][0]:g}. {NOT_RETURNS}"
        )
    if samples and all(map(_like_gross_returns, samples)):
        scan.warn(
            "every value scatters around 1, as gross returns do. They were read as prices. "
            f"If they are returns: {NOT_RETURNS.lower()}"
        )


def _like_returns(values: Floats, least: int) -> bool:
    """Tell whether a fifth of the values, and at `least` so many, are negative, and most small."""
    negative = np.count_nonzero(values < 0)
    if negative < least:
        return False
    sizes = np.abs(values[np.abs(values) > 0])
    return bool(negative >= 0.2 * len(sizes) and np.median(sizes) < 5)


def _like_gross_returns(values: Floats) -> bool:
    if len(values) < 50 or values.min() <= 0 or values.max() > 3:
        return False
    # Steps between independent values vary twice as much as the values; a price's vary far less.
    return bool(abs(np.median(values) - 1) < 0.01 and np.diff(values).var() > 1.4 * values.var())
