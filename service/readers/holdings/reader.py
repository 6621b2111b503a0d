"""Read one file of holdings, as a person or a broker saved it."""

import datetime as dt
import re
from bisect import bisect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from taildiv.core.errors import InputError
from taildiv.core.wording import count, some
from taildiv.service.config.reading import ReadOptions
from taildiv.service.domain.doubts import Doubt
from taildiv.service.domain.holdings import HeldOn, Holding, HoldingsFile
from taildiv.service.readers.files.delimited import SEPARATORS
from taildiv.service.readers.files.grid import NO_VALUE, NOT_COMPUTED, NoTableError, shown
from taildiv.service.readers.files.unpack import Document, documents, grids
from taildiv.service.readers.holdings import margins, sizes, summing, totals
from taildiv.service.readers.holdings.dating import Days, date_lines
from taildiv.service.readers.holdings.figures import read_figures
from taildiv.service.readers.holdings.headings import Role
from taildiv.service.readers.holdings.kinds import classify, without_lots
from taildiv.service.readers.holdings.lines import Line, gather_lines
from taildiv.service.readers.holdings.money import settle_currencies
from taildiv.service.readers.holdings.sheet import Sheet, Table, open_sheet, own_option
from taildiv.service.readers.holdings.statement import flatten_statement
from taildiv.service.readers.holdings.tables import find_tables
from taildiv.service.readers.holdings.text import whole_unit
from taildiv.service.readers.holdings.wide import as_long

Found = tuple[Sheet, list[Table]]

_PRICE_OPTION = re.compile(r"--[\w-]+ \S+ \('(\w+): (\S+)' under the book's source\)")
_HOLDINGS_SHEET = re.compile(r"(?i)holding|posi[tzc]|bestand|beholdning|innehav|pozycje")
_MOST_REMARKS = 20


def read_holdings(
    path: str | Path,
    options: ReadOptions | None = None,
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
    try:
        path = Path(path).expanduser()
        sheet, tables = _find(path, options or ReadOptions(), fallback or ReadOptions())
        sheet.home = currency
        return _read(sheet, tables, date)
    except InputError as error:
        raise InputError(_reworded(str(error))) from None


def _reworded(text: str) -> str:
    """Point the advice of the readers that prices share at the holdings' own options."""
    return _PRICE_OPTION.sub(lambda match: own_option(match[1], match[2]), text)


def _find(path: Path, options: ReadOptions, fallback: ReadOptions) -> Found:
    sheets = [sheet for doc in documents(path, []) for sheet in _sheets(doc, options, fallback)]
    found, faults = [], []
    for sheet, tables in sheets:
        if isinstance(tables, InputError):
            faults.append(tables)
        else:
            found.append((sheet, tables))
    if not found:
        raise next((f for f in faults if not isinstance(f, NoTableError)), faults[0])
    named = [pair for pair in found if _HOLDINGS_SHEET.search(pair[0].grid.title)]
    if len(found) > 1 and (len(named) != 1 or named[0][0].grid.stored is None):
        raise InputError(
            f"{path}: holds several tables ({some(sheet.grid.title for sheet, _ in found)}). Give "
            f"one file, or choose a sheet with {own_option('sheet', 'NAME')}."
        )
    sheet, tables = found[0] if len(found) == 1 else named[0]
    if len(found) > 1:
        sheet.warn(
            "other_sheets",
            f"left out {count(len(found) - 1, 'other sheet')} that may list holdings too.",
        )
    elif len(sheets) > 1:
        sheet.note(f"left out {count(len(sheets) - 1, 'sheet')} without holdings")
    return sheet, tables


def _sheets(
    document: Document, options: ReadOptions, fallback: ReadOptions
) -> Iterator[tuple[Sheet, list[Table] | InputError]]:
    """Yield each sheet with its tables, or with the reason that it has none."""
    found = grids(document, options)
    if found[0].guessed_encoding and fallback.encoding:
        with suppress(InputError):
            wanted = options.model_copy(update={"encoding": fallback.encoding})
            found, options = grids(document, wanted), wanted
    for grid in found:
        sheet = open_sheet(grid, options, fallback)
        try:
            tables = _tables(sheet)
            # The separator was chosen by the dates, of which holdings may have few or none.
            for mark in SEPARATORS if grid.separator and not tables else ():
                if mark != grid.separator and not tables:
                    other = None
                    with suppress(InputError):
                        other = open_sheet(grids(document, options, mark)[0], options, fallback)
                    if other is not None and (tables := _tables(other)):
                        sheet = other
            if not tables and (long := as_long(sheet)) is not None:
                sheet, tables = long, find_tables(long)
            yield sheet, tables or _no_table(sheet)
        except InputError as error:
            yield sheet, error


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
    in_percent = read_figures(sheet, lines, stated)
    for group in by_table:
        classify(group)
    lines = [line for group in by_table for line in without_lots(sheet, group)]
    for line in lines:
        if line.kind != "total":
            sizes.apply_side(sheet, line)
    days = date_lines(sheet, lines, remarks, date)
    days = {day: summing.without_repeats(sheet, group) for day, group in days.items()}
    sizes.name_amounts(sheet, list(days.values()))
    sizes.scale_weights(sheet, list(days.values()), in_percent)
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
        kinds.setdefault(doubt.kind, []).append(replace(doubt, text=_reworded(doubt.text)))
    return tuple(doubt for doubts in kinds.values() for doubt in doubts[:_MOST_REMARKS])


def _describe(sheet: Sheet, tables: list[Table]) -> None:
    sheet.notes.insert(0, sheet.grid.form)
    for table in tables if not sheet.rewritten else ():
        roles = [role for role in table.columns if role is not Role.ACCOUNT]
        roles.sort(key=table.columns.__getitem__)
        sheet.note(", ".join(f"{role} from {shown(table.title(role))}" for role in roles))


def _stated_by_day(
    days: Days, stated: list[margins.Stated]
) -> dict[dt.date | None, list[margins.Stated]]:
    """Give each amount outside the tables to the day whose rows it stands above, or else below."""
    starts = sorted((lines[0].row, place) for place, lines in enumerate(days.values()))
    dates, rows = list(days), [row for row, _ in starts]
    above = bool(stated) and stated[0].row < rows[0]
    found: dict[dt.date | None, list[margins.Stated]] = {day: [] for day in days}
    stacked = len({id(lines[0].table) for lines in days.values()}) == len(days)
    for amount in stated if stacked else ():
        place = min(bisect(rows, amount.row) - (not above), len(rows) - 1)
        found[dates[starts[place][1]]].append(amount)
    return found


def _day(
    sheet: Sheet, lines: list[Line], stated: list[margins.Stated], reported: str | None
) -> tuple[Holding, ...]:
    lines = totals.without_subtotals(sheet, lines, stated)
    for _, group in groupby(lines, key=lambda line: id(line.table)):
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
