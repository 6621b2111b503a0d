"""Reading the file, folder or pattern that holds a strategy's holdings."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from taildiv.core.backtest.settings import IMPORTED, normalised
from taildiv.core.errors import InputError
from taildiv.core.results.context import Doubt
from taildiv.core.results.formats import capital
from taildiv.service.config.book import StrategyConfig, Study
from taildiv.service.config.reading import Layout, ReadOptions
from taildiv.service.config.types import resolve
from taildiv.service.domain.holdings import Holding, Snapshot
from taildiv.service.market.plan import shared_options
from taildiv.service.readers.files.locate import PathError, find_files
from taildiv.service.readers.holdings.reader import read_holdings


@dataclass(frozen=True)
class Found:
    """One day's holdings in a file. `growing` says that the file has other days too."""

    holdings: tuple[Holding, ...]
    path: Path
    saved: dt.datetime
    growing: bool = False
    priced: dt.date | None = None
    doubts: tuple[Doubt, ...] = ()

    def on(self, day: dt.date) -> Snapshot:
        """Return these as the holdings of `day`."""
        return Snapshot(day, self.holdings, self.priced, doubts=self.doubts)


@dataclass
class Delivered:
    """What some files hold, by date; None is that of a file without one.

    `errors` are about files or days that cannot be used. The rest still can. `unfound` is the
    error in full, with the path, if no file was found.
    """

    days: dict[dt.date | None, Found] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    files: dict[Path, dt.datetime] = field(default_factory=dict)
    unfound: PathError | None = None
    currency: str | None = None
    layout: Mapping[str, object] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """Every doubt, after the name of its file."""
        texts = (f"{f.path.name}: {doubt.text}" for f in self.days.values() for doubt in f.doubts)
        return list(dict.fromkeys(texts))

    def check(self) -> None:
        """Raise the first error."""
        if self.errors:
            raise self.unfound or InputError(self.errors[0])

    def without_names(self, text: str) -> str:
        """Call files by when they were saved, since their names may hold an account's."""
        for path, saved in self.files.items():
            if path.name in text:
                label = f"the file saved {saved:%Y-%m-%d %H:%M} UTC"
                text = text.replace(str(path), label).replace(path.name, label)
        return text


def read_watched(study: Study, folder: Path, prices: ReadOptions) -> dict[str, Delivered]:
    """Read the files of each strategy that names some."""
    watching = (one for one in study.with_holdings if one.holdings != IMPORTED)
    return {one.name: read_strategy(study, one, folder, prices) for one in watching}


def read_strategy(
    study: Study, strategy: StrategyConfig, folder: Path, prices: ReadOptions
) -> Delivered:
    """Read one strategy's files, whose path starts at `folder`."""
    path = resolve(folder, str(strategy.holdings))
    return read_files([path], strategy.sources[""], prices, currency=study.currency)


def read_files(
    paths: Sequence[str | Path],
    options: Layout | None = None,
    prices: ReadOptions | None = None,
    date: dt.date | None = None,
    currency: str | None = None,
) -> Delivered:
    """Read files of holdings. What `options` and a file leave open is settled as for `prices`.

    `date` replaces a file's own, and `currency` is the book's.
    """
    delivered, fallback = Delivered(), prices and shared_options(prices)
    try:
        files = find_files(paths, [], "files of holdings")
    except PathError as error:
        return Delivered(errors=[f"The path under `holdings`: {error.fault}."], unfound=error)
    except InputError as error:
        return Delivered(errors=[str(error)])
    days: dict[dt.date | None, list[Found]] = defaultdict(list)
    for path in files:
        try:
            saved = delivered.files[path] = dt.datetime.fromtimestamp(path.stat().st_mtime, dt.UTC)
            read = read_holdings(path, options, fallback=fallback, date=date, currency=currency)
        except InputError as error:
            delivered.errors.append(str(error))
            continue
        except OSError as error:
            delivered.errors.append(f"A file cannot be opened: {error.strerror}.")
            continue
        delivered.notes, delivered.currency = list(read.notes), read.currency
        delivered.layout = read.layout
        doubts = tuple(replace(one, text=capital(one.text)) for one in read.warnings)
        for held in read.days:
            days[held.date].append(
                Found(held.holdings, path, saved, len(read.days) > 1, held.priced, doubts)
            )
    for day, found in days.items():
        try:
            delivered.days[day] = _usable(day, found)
        except ValueError as error:
            delivered.errors.append(f"{found[-1].path.name}{f', {day}' if day else ''}: {error}")
    return delivered


def _usable(day: dt.date | None, found: list[Found]) -> Found:
    """Return the last saved of a day's files, if it is a correction of the others and adds up."""
    *others, last = sorted(found, key=lambda one: (one.saved, one.path))
    names = {one.name for one in last.holdings if one.kind != "cash"}
    for other in others:
        if set(other.holdings) == set(last.holdings):
            continue
        theirs = {one.name for one in other.holdings if one.kind != "cash"}
        if day is not None and 2 * len(names & theirs) < min(len(names), len(theirs)):
            raise ValueError(
                f"{other.path.name} and {last.path.name} hold different things on one day. Put "
                "several accounts into one file, or give each a strategy of its own."
            )
    if any(set(other.holdings) != set(last.holdings) for other in others):
        text = (
            f"{len(found)} files {'have that' if day else 'have no'} date, and only the newest is "
            "used. Files are never added together."
        )
        last = replace(last, doubts=(*last.doubts, Doubt("several_files", text, (str(day),))))
    if all(one.value is None and one.quantity is None for one in last.holdings):
        normalised({str(row): one.weight or 0.0 for row, one in enumerate(last.holdings)})
    return last
