"""Recognise European midnights that were converted to UTC, and so fell on the day before."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from taildiv.service.readers.cells.datetext import NO_DAY, Form
from taildiv.service.readers.files.grid import Ints, Scan, shown

_WHOLE_HOUR = re.compile(r"[ t](\d\d):00(?::00(?:\.0+)?)? ?(z|utc|gmt|\+00(?::?00)?)?$", re.I)
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6


def day_early(scan: Scan, texts: list[str], days: Ints, forms: Ints) -> Ints:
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
    weekdays = set(((days[late] + 3) % 7).tolist())
    if not len(late) or not in_utc[hours >= 22].all() or weekdays & {_FRIDAY, _SATURDAY}:
        return nothing
    # No market closes late on Sundays and never on Fridays. Five days in a row do not show it.
    if _SUNDAY in weekdays and np.ptp(days[late]) >= 5:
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
