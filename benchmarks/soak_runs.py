"""The runs of a soak: in one lasting process, or each forked from a warm one."""

import datetime as dt
import multiprocessing
import os
import resource
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path

import psutil
from fastapi.testclient import TestClient
from sqlalchemy import Engine, event

from taildiv.core.results.selection import Selection
from taildiv.service.config.load import load_config
from taildiv.service.reports.mail import report_mail
from taildiv.service.reports.publish import write_report_of
from taildiv.service.run.pipeline import RunOptions, run_book
from taildiv.service.runtime.logs import configure_logging
from taildiv.service.store.database import Store
from taildiv.service.web.app import create_app
from tests.support.books import Book

# The steps before which a run can be killed, with about how many of each it takes. The last line
# sent to the mail server follows its acceptance of the message.
STEPS = {"commit": 9, "smtplib.send": 9, "os.rename": 1}


@dataclass(frozen=True)
class Doom:
    """SIGKILL before the `count`th `step`, or for the step "cpu" after so many milliseconds."""

    step: str
    count: int


@dataclass(frozen=True)
class Ended:
    """How a run ended, and the megabytes that its process then held."""

    status: str
    message: str = ""
    memory: float = 0


def run(path: Path, now: dt.datetime) -> Ended:
    """Do one scheduled run."""
    configure_logging()
    config = load_config(path)
    outcome = run_book(config, config.book_name(None), RunOptions(scheduled=True), now)
    return Ended(outcome.status, outcome.message, psutil.Process().memory_info().rss / 1e6)


def run_and_show(path: Path, now: dt.datetime) -> Ended:
    """Answer some requests and do a run, in a process that lasts as long as the soak."""
    ended = run(path, now)
    for route in ("/healthz", "/metrics"):
        assert (status := _client(path).get(route).status_code) in {200, 503}, (route, status)
    return ended


@cache
def _client(path: Path) -> TestClient:
    config = load_config(path)
    app = create_app(config, Store(config.database, config.folder), "127.0.0.1")
    return TestClient(app, "http://127.0.0.1")


def warm_up(book: Book, now: dt.datetime) -> None:
    """Load the modules, fonts and templates of a run, so that forks of this process need not."""
    book.run(now=now, report=False)
    with book.store() as store:
        report_mail(write_report_of(store, book.config, book.name, Selection()))


def troubled_runs(
    path: Path, now: dt.datetime, dooms: Sequence[Doom | None], size_limit: int | None
) -> list[Ended]:
    """Fork a run for each of `dooms`, all at once. None may write past `size_limit` in a file."""
    fork, started, endings = multiprocessing.get_context("fork"), [], []
    for doom in dooms:
        ours, theirs = fork.Pipe(duplex=False)
        process = fork.Process(target=_troubled_run, args=(theirs, path, now, doom, size_limit))
        process.start()
        started.append((process, ours))
    for process, answer in started:
        process.join()
        if process.exitcode == 0:
            endings.append(answer.recv())
        elif process.exitcode == -signal.SIGKILL:
            endings.append(Ended("killed"))
        else:
            endings.append(Ended("crashed", f"Unexpected exit code {process.exitcode}."))
    return endings


def _troubled_run(
    answer: Connection, path: Path, now: dt.datetime, doom: Doom | None, size_limit: int | None
) -> None:
    if doom is not None:
        _arm(doom)
    if size_limit is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
    answer.send(run(path, now))


def _arm(doom: Doom) -> None:
    left = doom.count

    def die(*_: object) -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    def step(name: str, *_: object) -> None:
        nonlocal left
        if name == doom.step and not (left := left - 1):
            die()

    sys.addaudithook(step)
    event.listen(Engine, "commit", lambda _: step("commit"))
    if doom.step == "cpu":
        signal.signal(signal.SIGPROF, die)
        signal.setitimer(signal.ITIMER_PROF, doom.count / 1000)
