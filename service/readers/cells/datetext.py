"""What one cell may mean as a date. Days are counted from 1970-01-01."""

import datetime as dt
import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

from taildiv.service.readers.files.grid import Ints

ORDERS = ("dmy", "mdy", "ymd")
NO_DAY = -(10**6)

_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = dt.date(1899, 12, 30).toordinal() - _EPOCH


class Form(IntEnum):
    """How a date is written."""

    NONE = 0
    YEAR_FIRST = 1
    YEAR_LAST = 2  # or a two-digit year: the order of the parts is open
    NAMED = 3
    MONTH = 4
    COMPACT = 5
    SERIAL = 6
    UNIX = 7


# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic and Polish, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari stycznia",
    "february februar fevrier febrero febbraio fevereiro februari lutego",
    "march marz maerz mrz mars marzo marco maart mrt marts marca",
    "april avril abril aprile kwietnia",
    "may mai mayo maggio maio mei maja",
    "june juni juin junio giugno junho czerwca",
    "july juli juillet julio luglio julho lipca",
    "august aout agosto augustus augusti sierpnia",
    "september septembre septiembre settembre setembro wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernika",
    "november novembre noviembre novembro listopada",
    "december dezember decembre diciembre dicembre dezembro desember grudnia",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:(?<=\d)t|,? +|(?<=\d{4}):)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
    r" ?(?:[a-z]{1,4})? ?(?:[+-]\d\d(?::?\d\d)?)?$|(?<=\d)z$|(?<=\d{4}) \d\d\.\d\d\.\d\d$"
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)"
    r"\.?,? +| *\(.{1,3}\)$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_YEAR_MONTH = re.compile(r"(\d{4})[-/m](\d\d)|(\d\d?)/(\d{4})")
_BARE = re.compile(r"(\d{5}|\d{8,10}|\d{12,13})(?:[.,](\d+))?")

Meaning = tuple[int, int, int, int]  # the day under each of ORDERS, then the Form
_NOTHING: Meaning = (NO_DAY, NO_DAY, NO_DAY, Form.NONE)


def looks_like_date(text: str, bare: bool = False) -> bool:
    """Tell whether `text` has a date's shape. Plain counts of days or seconds need `bare`."""
    form = meaning(text)[3]
    return form != Form.NONE and (bare or form < Form.SERIAL)


def weekdays(days: Ints) -> Ints:
    """Turn day numbers into days of the week, from Monday as 0."""
    return (days + 3) % 7


def iso(day: int) -> str:
    """Write a day number as YYYY-MM-DD."""
    return as_date(day).isoformat()


def as_date(day: int) -> dt.date:
    """Turn a day number into a date."""
    return dt.date.fromordinal(int(day) + _EPOCH)


@lru_cache(maxsize=1 << 16)
def meaning(text: str) -> Meaning:
    """Read `text` in each order. A time or zone is dropped, never converted."""
    if not 5 <= len(text) <= 60:
        return _NOTHING
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", text)
        text = re.sub("[年月년월] ?|[‐–−]", "-", re.sub("[日일]", "", text))
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower().lstrip("'")))
    if match := _NUMERIC.fullmatch(text):
        return _numeric(match[1], match[3], match[4])
    if match := _BARE.fullmatch(text):
        return _bare(match[1], match[2] or "")
    if match := _YEAR_MONTH.fullmatch(text):
        return _fixed(_day(match[1] or match[4], match[2] or match[3], "1"), Form.MONTH)
    return _named(text)


def _day(year: str, month: str | int, day: str) -> int:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 50 else 1900
    if not 1800 <= number < 2200 or len(day) > 2:
        return NO_DAY
    try:
        return dt.date(number, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return NO_DAY


def _fixed(day: int, form: Form) -> Meaning:
    return (day, day, day, form)


def _numeric(first: str, second: str, third: str) -> Meaning:
    if "9999" in (first, third):  # databases write this for "no end"
        return _NOTHING
    if len(first) == 4:
        return _fixed(_day(first, second, third), Form.YEAR_FIRST)
    days = _day(third, second, first), _day(third, first, second), _day(first, second, third)
    return (*days, Form.YEAR_LAST)


def _bare(digits: str, fraction: str) -> Meaning:
    if len(digits) == 5:
        # 1927 to 2064: a wider range would take more prices and codes for dates.
        serial = int(digits)
        return _fixed(serial + _EXCEL_EPOCH, Form.SERIAL) if 10_000 <= serial < 60_000 else _NOTHING
    if fraction.strip("0"):
        return _NOTHING
    if len(digits) == 8:
        day = _day(digits[:4], digits[4:6], digits[6:])
        return _NOTHING if day == NO_DAY else _fixed(day, Form.COMPACT)
    day = int(digits) // (86_400 if len(digits) <= 10 else 86_400_000)
    return _fixed(day, Form.UNIX) if day < 40_000 else _NOTHING


def _named(text: str) -> Meaning:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b", " ", text)
    parts = re.findall(r"[a-z]+|[0-9]+|[^-/.,' ]", text)
    numbers = [part for part in parts if part.isascii() and part.isdigit() and len(part) <= 4]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    if len(months) != 1 or len(parts) != len(numbers) + 1 or len(numbers) not in (1, 2):
        return _NOTHING
    if len(numbers) == 1:
        day = _day(numbers[0], months[0], "1") if len(numbers[0]) == 4 else NO_DAY
        return _NOTHING if day == NO_DAY else _fixed(day, Form.MONTH)
    day_text, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _fixed(_day(year, months[0], day_text), Form.NAMED)
