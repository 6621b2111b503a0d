"""Writing a book's report to files."""

import datetime as dt
import io
from dataclasses import dataclass, replace
from importlib.metadata import version as release
from pathlib import Path

import pandas as pd

from taildiv.core.results.backtest import Backtest
from taildiv.core.results.selection import Query, Selection
from taildiv.service.config.book import BookConfig, SourceConfig, Study
from taildiv.service.config.model import Config
from taildiv.service.config.reports import ReportsConfig
from taildiv.service.presentation.status import book_status
from taildiv.service.query.export import write_csv
from taildiv.service.query.request import Request
from taildiv.service.query.whatif import trade_rows
from taildiv.service.reports.facts import Edition, Facts, gather
from taildiv.service.reports.files import (
    ReportPaths,
    book_paths,
    list_reports,
    paths_in,
    prune_reports,
    report_paths,
    write_atomically,
)
from taildiv.service.reports.pdf import PdfError, to_pdf
from taildiv.service.reports.prices import open_findings, stored_findings
from taildiv.service.reports.render import Pages
from taildiv.service.store.alerts import open_alerts
from taildiv.service.store.cache import Cache
from taildiv.service.store.database import Store
from taildiv.service.store.versions import find_version

__all__ = ["Report", "list_reports", "prune_reports", "publish", "report_paths", "write_report"]
# Names in a script that the report's font lacks may take more room than the layout expects.
_RESERVE = 150


@dataclass(frozen=True)
class Report:
    """A written report. `files` holds what each path was given, the HTML first."""

    facts: Facts
    files: dict[Path, bytes]
    warnings: list[str]

    @property
    def day(self) -> dt.date:
        """The close that the report describes."""
        return self.facts.day.date()

    @property
    def paths(self) -> list[Path]:
        """The files written."""
        return list(self.files)


def write_report(
    store: Store, config: Config, book: str, day: dt.date | None = None, version: int | None = None
) -> Report:
    """Write the report of the last stored day up to `day`, by default of the current version."""
    with store.read() as session:
        settings = config.books[config.book_name(book)]
        request = Request(session, book, Selection(end=day, version=version), Cache(), settings)
        facts = stored_facts(request, settings)
        current = find_version(session, request.book_id)
    other = None if current and current.number == facts.version.number else facts.version.number
    return publish(facts, book_paths(config, book, facts.day.date(), other), config.reports)


def stored_facts(request: Request, config: BookConfig) -> Facts:
    """Read the report of a stored book, with its alerts and what was decided on its prices."""
    version = request.results.version
    edition = Edition(version.number, version.release, version.calendar)
    # A failure stays open until the end of the run that mends it, which writes this report first.
    troubles = {alert.rule for alert in open_alerts(request.session, request.book_id, None)}
    status = book_status(replace(request, config=config), live="run_failed" not in troubles)
    findings = stored_findings(request)
    caveats = tuple(request.caveats)
    return gather(request.book, request.query, config, edition, findings, status, caveats)


def write_backtest_report(
    name: str, study: Study, backtest: Backtest, findings: pd.DataFrame, out: Path
) -> Report:
    """Write report.html and report.pdf of a backtest into the folder `out`."""
    config = BookConfig.model_construct(source=SourceConfig(), **dict(study))
    edition = Edition(None, release("taildiv"), study.calendar)
    query = Query(backtest.results, context=backtest.context)
    facts = gather(name, query, config, edition, open_findings(findings))
    return publish(facts, paths_in(out, "report"), ReportsConfig())


def publish(facts: Facts, paths: ReportPaths, options: ReportsConfig) -> Report:
    """Write the report's files, and remove those of an earlier writing that would now mislead."""
    pages = Pages(facts, options.paper)
    files, warnings = {paths.html: pages.html().encode()}, []
    if options.pdf:
        try:
            files[paths.pdf] = to_pdf(pages.html(paged=True), lambda: pages.html(True, _RESERVE))
        except PdfError as error:
            warnings.append(str(error))
    trials = [one.remedy.trial for one in facts.focus]
    # The price is in the book's currency, and would mislead a dealer in the symbol's own.
    mending = [trade_rows(t).drop(columns="price").round({"amount": 2}) for t in trials if t]
    lists = {paths.trades: facts.trades, paths.to_limit: pd.concat(mending or [pd.DataFrame()])}
    for path, rows in lists.items():
        if len(rows):
            write_csv(rows, text := io.StringIO())
            files[path] = text.getvalue().encode()
    for path in reversed(paths):
        if path in files:
            write_atomically(path, files[path])
        else:
            path.unlink(missing_ok=True)
    return Report(facts, files, warnings)
