"""When a book is run: a cron line, read by cronsim, and a time zone.

cronsim is given the wall clock without a zone. With one, it would run a line such as `0 * * * *` on
both passes of a repeated hour, and could answer with a time that has gone by.
"""

import datetime as dt
import re
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from taildiv.core.validation import Model, suggestion

_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
# Each field's name, its values, and its longest step.
_FIELDS = (
    ("minute", "0 to 59", 60),
    ("hour", "0 to 23", 24),
    ("day of the month", "1 to 31", 31),
    ("month", "1 to 12 or jan to dec", 12),
    ("weekday", "0 to 7 or sun to sat", 8),
)
# Plain cron, without cronsim's L and #.
_ITEM = re.compile(r"(?:\*|(?:\d+|[a-z]{3})(?:-\w+)?)(?:/(\d{1,4}))?")


class Schedule(Model):
    """A cron line and its time zone, which also decides what "today" is.

    `serve` ends a run that has made no progress for `stall_minutes`.
    """

    cron: str = "30 20 * * mon-fri"
    timezone: str = "America/New_York"
    stall_minutes: float = Field(default=60, gt=0, le=10_000)

    @field_validator("cron")
    @classmethod
    def _readable(cls, line: str) -> str:
        _parse(line)
        return line

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggestion(name, sorted(available_timezones()))
            raise ValueError(f"unknown time zone '{name}'. {hint}") from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        """The time zone."""
        return ZoneInfo(self.timezone)

    def next_after(self, moment: dt.datetime) -> dt.datetime:
        """Return the first scheduled time later than the aware `moment`, in UTC.

        A time in the hour that a clock change repeats comes once, on the first pass. One in the
        hour that it leaves out comes at the change.
        """
        times = CronSim(_parse(self.cron), moment.astimezone(self.zone).replace(tzinfo=None))
        instants = (_first_reached(time, self.zone) for time in times)
        return next(instant for instant in instants if instant > moment)

    def local(self, moment: dt.datetime) -> str:
        """Write `moment` as the schedule's clock shows it."""
        return f"{moment.astimezone(self.zone):%a %Y-%m-%d %H:%M %Z}"


def _parse(line: str) -> str:
    """Return `line` as cronsim reads it, or raise a `ValueError` that says what is wrong."""
    text = line.strip().lower()
    parts = _SHORTHANDS.get(text, text).split()
    if len(parts) != len(_FIELDS):
        raise ValueError(
            "needs five fields (minute, hour, day of the month, month, weekday), "
            'such as "30 20 * * mon-fri".'
        )
    parts[4] = re.sub(r"\b(?!sun|0+-)(\w+)-(?:sun|0+)\b", r"\1-7", parts[4])  # as in mon-sun
    for place, (name, values, longest) in enumerate(_FIELDS):
        for item in parts[place].split(","):
            match = _ITEM.fullmatch(item)
            if match and not 0 < int(match[1] or 1) <= longest:
                raise ValueError(f"the step in '{item}' does not fit the {name} field.")
            if not match or not _accepted("* " * place + item + " *" * (4 - place)):
                hint = " Write a range that runs backwards as two, with a comma." * ("-" in item)
                raise ValueError(f"'{item}' is no {name}; use {values}, with * , - or /.{hint}")
    if not _accepted(line := " ".join(parts)):
        raise ValueError(f"never fires: its months have no day {parts[2]}.")
    return line


def _accepted(line: str) -> bool:
    try:
        CronSim(line, dt.datetime.min)
    except CronSimError:
        return False
    return True


def _first_reached(wall: dt.datetime, zone: ZoneInfo) -> dt.datetime:
    """Return when the clock first shows `wall`, or jumps past it."""
    while True:
        instant = wall.replace(tzinfo=zone, fold=0).astimezone(dt.UTC)
        if instant.astimezone(zone).replace(tzinfo=None) == wall:
            return instant
        wall += dt.timedelta(minutes=1)
