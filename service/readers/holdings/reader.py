"""Read one file of holdings, as a person or a broker saved it."""

import datetime as dt
import re
from bisect import bisect
from itertools import groupby
from pathlib import Path

from taildiv.core.errors import InputError
from taildiv.core.results.context import Doubt
from taildiv.core.wording import count, some
from taildiv.service.config.reading import HoldingsOptions, Layout, ReadOptions
from taildiv.service.domain.holdings import HeldOn, Holding, HoldingsFile
from taildiv.service.readers.files.delimited import SEPARATORS
from taildiv.service.readers.files.grid import NO_VALUE, NOT_COMPUTED, NoTableError, shown
from taildiv.service.readers.files.unpack import Document, documents, grids
from taildiv.service.readers.holdings import margins, sizes, summing, totals
from taildiv.service.readers.holdings.dating import Days, date_lines
from taildiv.service.readers.holdings.figures import read_figures
from taildiv.service.readers.holdings.headings import Role
from taildiv.service.readers.holdings.kinds import classify, without_lots
from taildiv.service.readers.holdings.layouts import as_long, flatten_statement
from taildiv.service.readers.holdings.lines import Line, gather_lines
from taildiv.service.readers.holdings.money import settle_currencies
from taildiv.service.readers.holdings.sheet import Sheet, Table, open_sheet
from taildiv.service.readers.holdings.tables import find_tables
from taildiv.service.readers.holdings.text import whole_unit

Found = tuple[Sheet, list[Table]]

_HOLDINGS_SHEET = re.compile(r"(?i)holding|posi[tzc]|bestand|beholdning|innehav|pozycje")
_MOST_REMARKS = 20


def read_holdings(
    path: str | Path,
    options: Layout | None = None,
    *,
    fallback: ReadOptions | None = None,
    date: dt.date | None = None,
    currency: str | None = None,
) -> HoldingsFile:
    """Return what the file holds.

    `options` are the file's own. `fallback`, the options of the prices, settles only what the
    file and `options` leave open. `date` replaces the date of a file that has at most one.
    `currency` is the book's, which says what a sign such as $ or kr means if the file does not.
    """
    own = (options or Layout()).model_dump(include=set(ReadOptions.model_fields))
    settings = HoldingsOptions(**own, prices=fallback or ReadOptions())
    sheet, tables = _find(Path(path).expanduser(), settings)
    sheet.home = currency
    return _read(sheet, tables, date)


def _find(path: Path, options: HoldingsOptions) -> Found:
    found, faults = [], []
    for document in documents(path, []):
        for grid in grids(document, options):
            sheet = open_sheet(grid, options, document.title)
            try:
                found.append(_with_tables(sheet, document))
            except InputError as error:
                faults.append(error)
    if not found:
        raise next((f for f in faults if not isinstance(f, NoTableError)), faults[0])
    named = [pair for pair in found if _HOLDINGS_SHEET.search(pair[0].grid.title)]
    if len(found) > 1 and (len(named) != 1 or named[0][0].grid.separator):
        raise InputError(
            f"{path}: holds several tables ({some(sheet.grid.title for sheet, _ in found)}). Give "
            f"one file, or choose a sheet with {options.spell('sheet')}."
        )
    sheet, tables = found[0] if len(found) == 1 else named[0]
    if len(found) > 1:
        others = count(len(found) - 1, "other sheet")
        sheet.doubt("other_sheets", f"left out {others} that may list holdings too.")
    elif faults:
        sheet.note(f"left out {count(len(faults), 'sheet')} without holdings")
    return sheet, tables


def _with_tables(sheet: Sheet, document: Document) -> Found:
    """Return the sheet, split or laid out anew if need be, and its tables."""
    if tables := _tables(sheet):
        return sheet, tables
    # The separator was chosen by the dates, of which holdings may have few or none.
    for mark in [m for m in SEPARATORS if sheet.grid.separator not in (None, m)]:
        try:
            (grid,) = grids(document, sheet.options, mark)
            other = open_sheet(grid, sheet.options, document.title)
        except InputError:
            continue
        if tables := _tables(other):
            return other, tables
    if (long := as_long(sheet)) and (tables := find_tables(long)):
        return long, tables
    raise _no_table(long or sheet)


def _tables(sheet: Sheet) -> list[Table]:
    flatten_statement(sheet)
    tables = find_tables(sheet)
    return [] if all(table.only_cash for table in tables) else tables


def _no_table(sheet: Sheet) -> InputError:
    if any(NO_VALUE in row for row in sheet.rows):
        return sheet.fault(None, NOT_COMPUTED)
    return NoTableError(
        f"{sheet.grid.name}: found no table of holdings. It needs a heading such as 'symbol' or "
        "'ISIN', and one such as 'weight', 'quantity' or 'value', with a row for each holding; or "
        "the headings 'date,AAA,BBB' above weights."
    )


def _read(sheet: Sheet, tables: list[Table], date: dt.date | None) -> HoldingsFile:
    by_table = [lines for table in tables if (lines := gather_lines(sheet, table))]
    lines = [line for group in by_table for line in group]
    if not lines:
        raise sheet.fault(tables[0].head, "has no holdings below it. Export the file again.")
    used = {line.row for line in lines} | {table.head for table in tables}
    remarks = [index for index, row in enumerate(sheet.rows) if index not in used and any(row)]
    stated = margins.stated_amounts(sheet, remarks)
    reported = whole_unit(margins.reporting_currency(sheet, remarks))[0]
    _describe(sheet, [group[0].table for group in by_table])
    read_figures(sheet, lines, stated)
    for group in by_table:
        classify(group)
    lines = [line for group in by_table for line in without_lots(sheet, group)]
    for line in lines:
        if line.kind != "total":
            sizes.apply_side(sheet, line)
    days = date_lines(sheet, lines, remarks, date)
    days = {day: summing.without_repeats(sheet, group) for day, group in days.items()}
    sizes.name_amounts(sheet, list(days.values()))
    sizes.scale_weights(sheet, list(days.values()))
    amounts = _stated_by_day(days, stated)
    eves: dict[dt.date | None, dt.date] = {day: day - dt.timedelta(1) for day in sheet.mornings}
    held = tuple(
        HeldOn(day, _day(sheet, days[day], amounts[day], reported), eves.get(day)) for day in days
    )
    if not any(day.holdings for day in held):
        raise sheet.fault(None, "holds nothing: every figure is zero. Export the file again.")
    if skipped := [line.row for line in lines if line.kind == "total"]:
        sheet.note(f"left out totals: {sheet.place(*skipped)}")
    if skipped := [row for row in remarks if row > tables[0].head]:
        sheet.note(f"left out labels and remarks: {sheet.place(*skipped)}")
    if others := {h.name: h.reason for day in held for h in day.holdings if h.kind == "other"}:
        sheet.note(f"not shares: {some(f'{name} ({why})' for name, why in others.items())}")
    return HoldingsFile(
        held,
        tuple(sheet.notes[: 2 * _MOST_REMARKS]),
        _doubts(sheet),
        reported or _only_currency(held[-1].holdings),
    )


def _doubts(sheet: Sheet) -> tuple[Doubt, ...]:
    """Keep the first of each kind, so that many of one kind cannot hide another."""
    kinds: dict[str, list[Doubt]] = {}
    for doubt in sheet.warnings.values():
        kinds.setdefault(doubt.kind, []).append(doubt)
    return tuple(doubt for doubts in kinds.values() for doubt in doubts[:_MOST_REMARKS])


def _describe(sheet: Sheet, tables: list[Table]) -> None:
    sheet.notes.insert(0, sheet.grid.form)
    for table in tables if not sheet.rewritten else ():
        roles = [role for role in table.columns if role is not Role.ACCOUNT]
        roles.sort(key=table.columns.__getitem__)
        sheet.note(", ".join(f"{role} from {shown(table.title(role))}" for role in roles))


def _stated_by_day(
    days: Days, stated: list[margins.OutsideAmount]
) -> dict[dt.date | None, list[margins.OutsideAmount]]:
    """Give each amount outside the tables to the day whose rows it stands above, or else below."""
    starts = sorted((lines[0].row, place) for place, lines in enumerate(days.values()))
    dates, rows = list(days), [row for row, _ in starts]
    above = bool(stated) and stated[0].row < rows[0]
    found: dict[dt.date | None, list[margins.OutsideAmount]] = {day: [] for day in days}
    stacked = len({lines[0].table for lines in days.values()}) == len(days)
    for amount in stated if stacked else ():
        place = min(bisect(rows, amount.row) - (not above), len(rows) - 1)
        found[dates[starts[place][1]]].append(amount)
    return found


def _day(
    sheet: Sheet, lines: list[Line], stated: list[margins.OutsideAmount], reported: str | None
) -> tuple[Holding, ...]:
    lines = totals.without_subtotals(sheet, lines, stated)
    for _, group in groupby(lines, key=lambda line: line.table):
        settle_currencies(sheet, list(group), reported)
    lines += totals.outside_cash(sheet, lines, stated, reported)
    if totals.check_totals(sheet, lines, stated):
        sheet.note("the rows add up to the stated total")
    held = [line for line in lines if line.kind not in ("total", "unnamed")]
    sizes.check_weights(sheet, held)
    return summing.sum_lines(sheet, held)


def _only_currency(holdings: tuple[Holding, ...]) -> str | None:
    units = {
        h.currency if h.value is not None else whole_unit(h.price_currency)[0] for h in holdings
    }
    return units.pop() if len(units) == 1 else None
