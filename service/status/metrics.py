"""Prometheus metrics. All are read from the store, so runs started by cron count too."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version as release
from typing import get_args

import pandas as pd
from prometheus_client import generate_latest
from prometheus_client.core import Metric

from taildiv.core.results.selection import Selection
from taildiv.service.config.alerts import SEVERITIES
from taildiv.service.config.model import Config
from taildiv.service.presentation.status import book_status
from taildiv.service.query.request import Request
from taildiv.service.status.health import book_health
from taildiv.service.store import alerts, outbox, runs
from taildiv.service.store.books import find_book
from taildiv.service.store.database import Session, Store, StoreError
from taildiv.service.store.versions import Version, find_version

_HELP = {
    "build_info": "The release of taildiv.",
    "store_up": "1 if the store can be read.",
    "book_healthy": "1 unless a run is overdue or the last one failed.",
    "next_run_timestamp_seconds": "The next scheduled run.",
    "last_success_timestamp_seconds": "When the latest run with status ok ended.",
    "last_run_duration_seconds": "How long the latest finished run took.",
    "runs_total": "Runs that have ended, by status.",
    "book_status": "The verdict: 0 all clear, 1 watch, 2 action needed.",
    "open_alerts": "Alerts that are not resolved, by severity.",
    "outbox_messages": "Messages in the outbox, by state.",
    "results_timestamp_seconds": "Midnight UTC of the last day with results.",
    "alpha": "The tail index on that day.",
    "dr": "The rolling out-of-sample diversification ratio on that day.",
    "var": "The VaR forecast for the following day, as a fraction.",
    "es": "The ES forecast for the following day, as a fraction.",
    "drawdown": "The drawdown on that day, as a fraction.",
}
_DAILY = {"dr": "dr", "var": "var_next", "es": "es_next", "drawdown": "drawdown"}
_TONES = ("good", "warning", "critical")

Sample = tuple[str, dict[str, str], float]


@dataclass(frozen=True)
class _Collected:
    samples: list[Sample]

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in self.samples:
            if name not in families:
                stem = name.removesuffix("_total")
                kind = "gauge" if stem == name else "counter"
                families[name] = Metric(f"taildiv_{stem}", _HELP[name], kind)
            if not pd.isna(value):
                families[name].add_sample(f"taildiv_{name}", labels, float(value))
        return iter(families.values())


def render_metrics(store: Store, config: Config, now: dt.datetime) -> bytes:
    """Return the metrics in Prometheus' text format; without a store, only `store_up 0`."""
    samples: list[Sample] = [("build_info", {"version": release("taildiv")}, 1)]
    try:
        with store.read() as session:
            samples += [*_books(session, config, now), ("store_up", {}, 1)]
    except StoreError:
        samples.append(("store_up", {}, 0))
    return generate_latest(_Collected(samples))


def _books(session: Session, config: Config, now: dt.datetime) -> Iterator[Sample]:
    for health in book_health(session, config, now):
        samples: list[Sample] = [
            ("book_healthy", {}, health.healthy),
            ("next_run_timestamp_seconds", {}, health.next_run.timestamp()),
        ]
        if (book := find_book(session, health.book)) is not None:
            version = find_version(session, book)
            samples += _runs(session, book)
            samples += _notices(session, book, version)
            if version and version.last_date:
                asked = Request(session, health.book, Selection(), config=config.books[health.book])
                samples += _figures(asked, version.last_date)
        for name, labels, value in samples:
            yield name, {"book": health.book} | labels, value


def _runs(session: Session, book: int) -> Iterator[Sample]:
    counts = runs.count_runs(session, book)
    for status in get_args(runs.Status):
        if status != "running":
            yield "runs_total", {"status": status}, counts.get(status, 0)
    if (run := runs.last_run(session, book, "ok")) and run.finished:
        yield "last_success_timestamp_seconds", {}, run.finished.timestamp()
    if (run := runs.last_run(session, book, "ok", "incomplete", "failed")) and run.finished:
        yield "last_run_duration_seconds", {}, (run.finished - run.started).total_seconds()


def _notices(session: Session, book: int, version: Version | None) -> Iterator[Sample]:
    opened = Counter(alert.severity for alert in alerts.open_alerts(session, book, version))
    for severity in SEVERITIES:
        yield "open_alerts", {"severity": severity}, opened[severity]
    for state, number in outbox.count_by_state(session, book).items():
        yield "outbox_messages", {"state": state}, number


def _figures(request: Request, day: dt.date) -> Iterator[Sample]:
    results = request.results
    yield "book_status", {}, _TONES.index(book_status(request, live=True).tone)
    yield "results_timestamp_seconds", {}, pd.Timestamp(day, tz="UTC").timestamp()
    for alpha in results.table("estimates", day, day)["alpha"]:
        yield "alpha", {}, alpha
    for row in results.table("daily", day, day).to_dict("records"):
        for name, column in _DAILY.items():
            yield name, {"strategy": row["strategy"]}, row[column]
