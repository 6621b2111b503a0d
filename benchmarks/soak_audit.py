"""What must hold at the end of a soak. Each check gives what it finds wrong."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from email.message import EmailMessage

import numpy as np
import pandas as pd

from taildiv.core.results.backtest import Backtest
from taildiv.service.reports.files import list_reports
from tests.support.books import Book

# These tell of the troubles themselves, which a batch does not have.
SERVICE_RULES = ("late_prices", "run_failed", "run_missed", "delivery_failed")
_TOLERANCE = 1e-6


def largest_difference(book: Book, batch: Backtest) -> float:
    """Return how far any stored figure is from the backtest's; infinite if other cells differ."""
    largest = 0.0
    for table in ("daily", "weights", "estimates", "risk", "summary"):
        stored, expected = book.query(table), getattr(batch, table)
        if len(stored) != len(expected):
            return np.inf
        for name, values in expected.items():
            if values.dtype.kind == "f":
                ours, theirs = (one.astype(float).fillna(1e9) for one in (stored[name], values))
                largest = max(largest, np.abs(ours.to_numpy() - theirs.to_numpy()).max())
            elif _words(stored[name]) != _words(values):
                return np.inf
    return largest


def _words(values: pd.Series) -> list[str]:
    return ["" if pd.isna(value) else str(value) for value in values]


def check_figures(difference: float, book: Book) -> Iterator[str]:
    """Check that the figures are the batch backtest's, in one version."""
    if not difference <= _TOLERANCE:
        yield f"Figures differ from the batch backtest by {difference:g}."
    if len(versions := book.query("versions")) != 1:
        yield f"There are {len(versions)} versions."


def check_reports(
    book: Book, days: Collection[dt.date], mail: Sequence[EmailMessage]
) -> Iterator[str]:
    """Check that each of `days` has its file, and its mail under one Message-ID."""
    identities = defaultdict(set)
    for message in mail:
        if match := re.search(r" report (\d{4}-\d\d-\d\d)", message["Subject"]):
            identities[dt.date.fromisoformat(match[1])].add(message["Message-ID"])
    on_disk = {file.day for file in list_reports(book.config, book.name)}
    for day in sorted({*days, *identities}):
        if len(identities[day]) != 1 or day not in days:
            yield f"The report of {day} came as {len(identities[day])} different messages."
        if day not in on_disk:
            yield f"The report of {day} has no file."


def _result_alerts(book: Book) -> pd.DataFrame:
    """Return the alerts that the prices alone decide."""
    alerts, doubts = book.query("alerts"), book.query("doubts")
    # A doubt is dated by the run that first met it.
    return alerts[~alerts["rule"].isin(SERVICE_RULES) & ~alerts["id"].isin(doubts["id"])]


def alerts_due(book: Book, after: dt.date) -> pd.DataFrame:
    """Return the alerts that somebody had to be told of."""
    alerts = _result_alerts(book)
    return alerts[alerts["date"].dt.date > after]


def check_alerts(
    book: Book, batch: Book, after: dt.date, mail: Sequence[EmailMessage]
) -> Iterator[str]:
    """Check that the alerts are an undisturbed run's, each announced under one Message-ID."""
    columns = ["date", "rule", "strategy", "severity", "resolved"]
    ours, theirs = (
        sorted(zip(*(_words(_result_alerts(one)[name]) for name in columns), strict=True))
        for one in (book, batch)
    )
    if ours != theirs:
        yield f"Alerts differ from an undisturbed run's: {sorted({*ours} ^ {*theirs})[:5]}."
    identities = defaultdict(set)
    for message in mail:
        for number in re.findall(r"Alert (\d+), raised", message.get_body("plain").get_content()):
            identities[int(number)].add(message["Message-ID"])
    for alert in alerts_due(book, after).itertuples():
        if len(identities[alert.id]) != 1:
            yield f"Alert {alert.id} came in {len(identities[alert.id])} different messages."


def check_leftovers(book: Book, mail: Sequence[EmailMessage]) -> Iterator[str]:
    """Check that nothing is left unsent, running or alarming."""
    received = {message["Message-ID"] for message in mail}
    for message in book.query("outbox").itertuples():
        if message.state != "sent" or message.message_id not in received:
            yield f"'{message.subject}' is {message.state}, and may not have arrived."
    statuses = book.query("runs")["status"].tolist()
    if "running" in statuses or statuses[-1] != "ok":
        yield f"The last run is {statuses[-1]}, and {statuses.count('running')} are running."
    alerts = book.query("alerts")
    for rule in alerts["rule"][alerts["rule"].isin(SERVICE_RULES) & alerts["resolved"].isna()]:
        if rule != "run_missed":  # stays open until the next punctual run
            yield f"{rule} is still open."
