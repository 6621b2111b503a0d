"""Running one of the demo's books, and writing the reports that show it."""

import datetime as dt
from dataclasses import dataclass, field
from pathlib import Path

from taildiv.core.results.selection import Selection
from taildiv.service.config.model import Config
from taildiv.service.demo.books import FUND, WORST_DAY
from taildiv.service.presentation.status import Status
from taildiv.service.reports.publish import write_report_of
from taildiv.service.run.outcome import Outcome
from taildiv.service.run.pipeline import RunOptions, run_book
from taildiv.service.runtime.logs import Progress, silent
from taildiv.service.store.database import Store


@dataclass(frozen=True)
class Shown:
    """A written report. `pages` are its HTML file and any PDF."""

    day: dt.date
    status: Status
    pages: list[Path]
    warnings: list[str]


@dataclass(frozen=True)
class Showing:
    """A book's run and its reports, the most telling first."""

    outcome: Outcome
    reports: list[Shown] = field(default_factory=list)


def show_book(config: Config, name: str, progress: Progress = silent) -> Showing:
    """Run a book and write its last day's report, and for the fund also its worst day's."""
    showing = Showing(run_book(config, name, RunOptions(progress=progress, report=False)))
    if showing.outcome.error:
        return showing
    days = [WORST_DAY, None] if name == FUND else [None]
    with Store(config.database, config.folder) as store:
        for done, day in enumerate(days):
            progress("Reports", done, len(days))
            report = write_report_of(store, config, name, Selection(end=day))
            pages = [path for path in report.paths if path.suffix in {".html", ".pdf"}]
            showing.reports.append(Shown(report.day, report.facts.status, pages, report.warnings))
    return showing
