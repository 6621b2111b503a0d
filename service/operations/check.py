"""`taildiv check`: tries what an unattended run depends on, and stores nothing."""

import datetime as dt
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Literal

import pandas as pd

from taildiv.core.backtest.inputs import DatedInputs
from taildiv.core.backtest.symbols import check_symbols
from taildiv.core.errors import InputError, TaildivError
from taildiv.core.wording import count, some
from taildiv.service.alerts.service_rules import lateness
from taildiv.service.config.model import Config
from taildiv.service.delivery.check import check_delivery
from taildiv.service.domain.calendars import last_final_day
from taildiv.service.ingest.fetch import fetch_prices
from taildiv.service.job import Job
from taildiv.service.market.plan import own_symbols, read_members
from taildiv.service.operations.check_holdings import check_holdings
from taildiv.service.reports.pdf import to_pdf
from taildiv.service.runtime.faults import explained
from taildiv.service.status.health import book_health
from taildiv.service.store.books import book_names, find_book, writing
from taildiv.service.store.database import Store
from taildiv.service.store.prices import load_prices, load_series
from taildiv.service.store.runs import probe_writing
from taildiv.service.web.access import Access

# Each symbol costs one request of a provider's quota.
_SYMBOLS_TRIED = 3
_LITTLE_ROOM = 500e6


@dataclass(frozen=True)
class CheckResult:
    """What one check found."""

    subject: str
    verdict: Literal["ok", "warning", "FAILED"]
    detail: str
    exit_code: int = 0


def run_checks(config: Config, send_test: bool, now: dt.datetime) -> Iterator[CheckResult]:
    """Give each result as soon as it is known. A failure does not stop the checks after it."""
    stored: dict[str, Collection[str]] = {}
    yield CheckResult(
        "configuration", "ok", f"{count(len(config.books), 'book')}: {some(config.books)}"
    )
    yield from _guarded("store", _store(config, now, stored))
    for name in config.books:
        yield from _guarded(f"{name} schedule", _schedule(config, name, now))
        yield from _guarded(f"{name} prices", _prices(config, name, now, stored.get(name, ())))
        for strategy in config.books[name].with_holdings:
            subject = f"{name} holdings of {strategy.name}"
            yield from _guarded(subject, check_holdings(config, name, strategy, now))
    yield from _guarded("reports", _reports(config))
    yield from _guarded("pdf", _pdf(config))
    yield from _guarded("web", _web(config))
    for subject, passed, detail in check_delivery(config, send_test):
        yield CheckResult(subject, "ok" if passed else "FAILED", detail, int(not passed))


Findings = Iterator[tuple[Literal["ok", "warning"], str]]


def _guarded(subject: str, findings: Findings) -> Iterator[CheckResult]:
    try:
        yield from (CheckResult(subject, *finding) for finding in findings)
    except (TaildivError, OSError) as error:
        code = 2 if isinstance(error, InputError) else 1
        yield CheckResult(subject, "FAILED", str(explained(error)), code)


def _store(config: Config, now: dt.datetime, stored: dict[str, Collection[str]]) -> Findings:
    """Also notes each book's `stored` symbols."""
    with Store(config.database, config.folder) as store:
        probe_writing(store)
        with store.read() as session:
            for name in book_names(session):
                if (book := find_book(session, name)) is not None:
                    stored[name] = load_series(session, book)
            books = book_health(session, config, now)
    yield "ok", f"{store.name} can be written and holds {count(len(stored), 'book')}"
    if store.file:
        yield from _room(store.file.parent)
    yield from (("warning", f"{book.book}: {book.detail}") for book in books if not book.healthy)


def _room(folder: Path) -> Findings:
    if (free := shutil.disk_usage(folder).free) < _LITTLE_ROOM:
        yield "warning", f"Only {free / 1e6:.0f} MB are free in {folder}."


def _schedule(config: Config, name: str, now: dt.datetime) -> Findings:
    schedule, calendar = config.schedule_of(name), config.books[name].calendar
    due = schedule.next_after(now)
    reach = f", for the close of {last_final_day(calendar, due)}" if calendar else ""
    yield "ok", f"next run on {schedule.local(due)}{reach}"


def _prices(config: Config, name: str, now: dt.datetime, stored: Collection[str]) -> Findings:
    book = config.books[name]
    inputs = DatedInputs(membership=read_members(book, config.folder, book.source))
    if book.source.kind == "file" and book.source.path is None:
        if not stored:
            raise InputError("There are none yet. Set source.path, or use `taildiv import`.")
        check_symbols(book.resolved(), inputs, own_symbols(book, stored), stored)
        yield "ok", f"{count(len(stored), 'symbol')}, from `taildiv import`"
        return
    tried = book.listed
    if tried and book.source.kind not in {"file", "ecb"}:
        # A symbol that has never been fetched is the likeliest to be misspelt.
        tried = tuple(sorted(tried, key=lambda symbol: symbol in stored)[:_SYMBOLS_TRIED])
    prices, warnings = _trial_fetch(config, name, tried, now)
    priced = {*prices.columns, *stored, *(book.named_symbols if book.source.kind != "file" else ())}
    check_symbols(book.resolved(), inputs, own_symbols(book, priced), priced)
    span = f"{count(len(prices), 'day')} to {prices.index[-1]:%Y-%m-%d}"
    yield "ok", f"{book.source.kind} gave {span} for {some(prices.columns)}"
    yield from (("warning", text) for text in warnings)
    if late := lateness(book, prices.index[-1].date(), last_final_day(book.calendar, now)):
        yield "warning", late.message
    if len(prices) <= book.window and not stored:
        yield "warning", f"A window of {book.window} needs more days; lower it or add history."


def _trial_fetch(
    config: Config, name: str, symbols: tuple[str, ...] | None, now: dt.datetime
) -> tuple[pd.DataFrame, list[str]]:
    """Fetch just as a first run does, but into a scratch store. Return prices and warnings."""
    book = config.books[name].model_copy(update={"symbols": symbols})
    trial = config.model_copy(update={"books": {name: book}})
    with (
        TemporaryDirectory(prefix="taildiv-check-") as scratch,
        Store("sqlite:///trial.db", Path(scratch)) as store,
        writing(store, name) as book_id,
    ):
        fetched = fetch_prices(Job(store, trial, name, book_id, now))
        if fetched.error or fetched.problems:
            raise fetched.error or TaildivError(" ".join(fetched.problems))
        with store.read() as session:
            if not (series := load_series(session, book_id)):
                raise InputError("The source has no price for a day that has closed. Check it.")
            return load_prices(session, book_id, list(series)), fetched.warnings


def _reports(config: Config) -> Findings:
    folder = config.reports_directory
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryFile(dir=folder, buffering=0) as file:
        file.write(b"taildiv")
    yield "ok", f"{folder} can be written"
    yield from _room(folder)


def _pdf(config: Config) -> Findings:
    if config.reports.pdf:
        to_pdf("<p>α and Ψ</p>")
    yield "ok", "a page was made" if config.reports.pdf else "turned off"


def _web(config: Config) -> Findings:
    web = config.web
    Access(web, web.host)
    yield "ok", f"{web.host}, port {web.port}, {'with' if web.token else 'without'} a token"
