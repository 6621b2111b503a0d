"""Read columns of dates, deciding the order of day and month once for a whole file."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from taildiv.core.errors import InputError
from taildiv.service.readers.cells.datetext import (
    NO_DAY,
    ORDERS,
    Form,
    as_date,
    iso,
    meaning,
    weekdays,
)
from taildiv.service.readers.files.grid import AmbiguousError, Ints, Scan, shown

_FORM_NOTES = {
    Form.YEAR_FIRST: "year-month-day",
    Form.NAMED: "with month names",
    Form.MONTH: "month and year",
    Form.COMPACT: "YYYYMMDD",
    Form.SERIAL: "as spreadsheet serial numbers",
    Form.UNIX: "as Unix time in UTC",
}
_ORDER_NOTES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_STAMPS = 200_000  # more than the days in the years that are accepted
INTRADAY = "The file holds intraday prices; export one closing price per day instead."
_WHOLE_HOUR = re.compile(r"[ t](\d\d):00(?::00(?:\.0+)?)? ?(z|utc|gmt|\+00(?::?00)?)?$", re.I)
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6


@dataclass(frozen=True)
class _Stamps:
    """The different texts in the date columns, where each first stands, and what it may mean."""

    scan: Scan
    texts: list[str]
    rows: Ints
    days: Ints  # texts × ORDERS
    forms: Ints

    def at(self, index: int | np.integer) -> str:
        return f"{self.scan.grid.at(self.rows[index])}: {shown(self.texts[index])}"


def read_days(scan: Scan, columns: Sequence[int], rows: Ints, daily: bool) -> list[Ints]:
    """Return each column's day numbers, NO_DAY where a cell is no date at all.

    With `daily`, the rows are taken to be trading days, which is evidence for the order.
    """
    texts: list[str] = []
    codes, first_rows = [], []
    for column in columns:
        found, places = scan.grid.distinct(column, rows)
        if len(found) > _MOST_STAMPS:
            raise InputError(f"{scan.grid.name}: has {len(found):,} different times. {INTRADAY}")
        codes.append(places + len(texts))
        first_rows.append(rows[np.diff(np.maximum.accumulate(places), prepend=-1) > 0])
        texts += found
    meanings = _meanings(texts)
    stamps = _Stamps(scan, texts, np.concatenate(first_rows), meanings[:, :3], meanings[:, 3])
    days = _resolve(stamps, daily)
    if daily and len(early := _day_early(scan, texts, days, stamps.forms)):
        days[early] += 1
        scan.note("local midnights written in UTC")
    return [days[places] for places in codes]


def _meanings(texts: list[str]) -> Ints:
    try:
        days = np.asarray(pa.array(texts, pa.string()).cast(pa.date32()).cast(pa.int32()))
        if len(days) and days.min() > -60_000 and days.max() < 80_000:
            return np.column_stack([days, days, days, np.full(len(days), Form.YEAR_FIRST)])
    except pa.ArrowInvalid:
        pass  # not all are ISO dates
    return np.array([meaning(text) for text in texts], dtype=np.int64).reshape(-1, 4)


def _resolve(stamps: _Stamps, daily: bool) -> Ints:
    scan, forms = stamps.scan, stamps.forms
    impossible = (forms != Form.NONE) & (stamps.days == NO_DAY).all(axis=1)
    if impossible.any():
        raise InputError(f"{stamps.at(impossible.argmax())} is not a real date. Correct it.")
    counts = np.bincount(forms, minlength=len(Form))
    if daily and counts[Form.MONTH] > counts[1:].sum() / 2:
        raise InputError(
            f"{stamps.at((forms == Form.MONTH).argmax())} names a month, so these are monthly "
            "prices. Export daily prices instead."
        )
    order = _order(stamps, daily) if counts[Form.YEAR_LAST] else ORDERS[0]
    days = stamps.days[:, ORDERS.index(order)].copy()
    if daily:
        days[forms == Form.MONTH] = NO_DAY
    for form in (Form.SERIAL, Form.UNIX):
        _drop_stray_numbers(days, forms, form)
    if counts[Form.YEAR_LAST] and counts[Form.YEAR_FIRST] + counts[Form.SERIAL] and daily:
        _refuse_half_converted(stamps, days)
    if counts[1:].any():
        usual = Form(int(counts[1:].argmax()) + 1)
        scan.note(f"dates {_FORM_NOTES.get(usual) or _ORDER_NOTES[order]}")
    return days


def _drop_stray_numbers(days: Ints, forms: Ints, form: Form) -> None:
    """Count a plain number among written dates as a date only if it falls near them."""
    written = days[(days != NO_DAY) & (forms < Form.SERIAL)]
    if len(written) > (forms == form).sum():
        days[(forms == form) & ((days < written.min() - 31) | (days > written.max() + 31))] = NO_DAY


def _order(stamps: _Stamps, daily: bool) -> str:
    scan = stamps.scan
    open_ = np.flatnonzero(stamps.forms == Form.YEAR_LAST)
    fails = stamps.days[open_] == NO_DAY
    order: str | None = scan.options.date_order
    if order is not None:
        wrong = fails[:, ORDERS.index(order)]
        if wrong.any():
            raise InputError(
                f"{stamps.at(open_[wrong.argmax()])} is not a date with the {_ORDER_NOTES[order]}. "
                f"Correct it, or change {scan.options.spell('date_order', order)}."
            )
        return order
    possible = [index for index in range(len(ORDERS)) if not fails[:, index].any()]
    if not possible:
        usual = int(fails.sum(axis=0).argmin())
        raise InputError(
            f"{stamps.at(open_[fails[:, usual].argmax()])} cannot be read with the "
            f"{_ORDER_NOTES[ORDERS[usual]]}, as other dates in the file must be. "
            "Write all dates in one way, best as YYYY-MM-DD."
        )
    differ = (stamps.days[:, possible] != stamps.days[:, possible[:1]]).any(axis=1)
    if differ.any():
        dated = stamps.days[stamps.forms != Form.NONE]
        fitting = [index for index in possible if daily and _trading_days(dated[:, index])]
        if len(fitting) != 1:
            first = int(differ.argmax())
            days = {ORDERS[index]: as_date(stamps.days[first, index]) for index in possible}
            return choose_order(scan, stamps.at(first), days)
        possible = fitting
    if len(possible) == 1:
        scan.settled["date_order"] = ORDERS[possible[0]]
    return ORDERS[possible[0]]


def _trading_days(days: Ints) -> bool:
    """Tell whether the days follow a market's calendar too well for chance.

    A few days in a row prove nothing, since the first of each month looks the same with day and
    month swapped. A short run must therefore step over a weekend.
    """
    days = np.unique(days)
    gaps, weekend = np.diff(days), int((weekdays(days) >= _SATURDAY).sum())
    if len(days) >= 30:
        return weekend <= 0.02 * len(days) or bool((gaps == 1).mean() > 0.99)
    return len(days) >= 5 and not weekend and 3 <= gaps.max() <= 5 and np.median(gaps) == 1


def choose_order(scan: Scan, cell: str, days: dict[str, dt.date]) -> str:
    """Choose among the orders in which a `cell`, as a message names it, is one of these `days`."""
    if (order := scan.assume("date_order", [*days])) in days:
        return order
    choices = " or ".join(f"{day:%d %B %Y} ({order})" for order, day in days.items())
    raise AmbiguousError(
        f"{cell} is ambiguous: it may be {choices}, and no other date settles the order of day "
        f"and month. Say which with {scan.options.spell('date_order', '|'.join(days))}."
    )


def _refuse_half_converted(stamps: _Stamps, days: Ints) -> None:
    """Catch a spreadsheet that swapped day and month where it could, and left the rest as text."""
    converted = np.flatnonzero(np.isin(stamps.forms, (Form.YEAR_FIRST, Form.SERIAL)))
    converted = converted[days[converted] != NO_DAY]
    steps = np.diff(days[days != NO_DAY])
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if len(converted) and not in_order and all(as_date(day).day <= 12 for day in days[converted]):
        raise InputError(
            f"{stamps.at(converted[0])} stands among dates written in another way, and the rows "
            f"are out of order: a spreadsheet has probably swapped day and month in dates like "
            f"{iso(days[converted[0]])}. Use the file as it was downloaded."
        )


def _day_early(scan: Scan, texts: list[str], days: Ints, forms: Ints) -> Ints:
    """Return the places of the stamps that belong to the day after the one that they name."""
    nothing = np.empty(0, dtype=np.int64)
    joined = "".join(texts)
    if "22:00" not in joined and "23:00" not in joined and not (forms == Form.UNIX).any():
        return nothing
    dated = np.flatnonzero(days != NO_DAY)
    clocks = [_clock(texts[p], form) for p, form in zip(dated, forms[dated].tolist(), strict=True)]
    hours, in_utc = np.array(clocks, dtype=np.int64).reshape(-1, 2).T
    late = dated[hours >= 22]
    if _london_midnights(days[dated], hours):
        return late
    named = set(weekdays(days[late]).tolist())
    if not len(late) or not in_utc[hours >= 22].all() or named & {_FRIDAY, _SATURDAY}:
        return nothing
    # No market closes late on Sundays and never on Fridays. Five days in a row do not show it.
    if _SUNDAY in named and np.ptp(days[late]) >= 5:
        return late
    scan.warn(
        f"{shown(texts[late[0]])} was read as the day that it names. If it is the next day's "
        "midnight in Europe, export the dates in the exchange's own time."
    )
    return nothing


@lru_cache(maxsize=1 << 16)
def _clock(text: str, form: int) -> tuple[int, bool]:
    """Return a stamp's whole hour in UTC or no zone, else -1, and whether it is known as UTC."""
    if form == Form.UNIX and (digits := re.search(r"\d+", text)):
        hours, rest = divmod(int(digits[0]), 3_600 if len(digits[0]) <= 10 else 3_600_000)
        return -1 if rest else hours % 24, True
    match = _WHOLE_HOUR.search(text)
    return (int(match[1]), bool(match[2])) if match else (-1, False)


def _london_midnights(days: Ints, hours: Ints) -> bool:
    """Tell whether the stamps go between 00:00 and 23:00 just when the clocks change."""
    if set(hours.tolist()) != {0, 23}:
        return False
    times = pd.to_datetime(86_400 * days + 3_600 * hours, unit="s", utc=True)
    return bool((times.tz_convert("Europe/London").hour == 0).all())
