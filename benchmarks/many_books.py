"""Many books in one evening: one by one, with `--jobs`, and on a Dask cluster.

    python -m benchmarks.many_books [--books 200] [--symbols 30] [--jobs N] [--sqlite]

Each way has its own store, a fake Tiingo and a real SMTP server. A first evening loads the history.
The second is timed: a crash, with a report and alerts to mail for every book. Halfway through it,
the mail server takes a report, and before it says so every local worker is killed, or on the
cluster one Dask worker. The figures and the mail must be those of the books run one by one.
"""

import argparse
import logging
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil
import yaml

from benchmarks.process import print_head, print_row
from taildiv.core.results.selection import Selection
from taildiv.service.query.request import Request
from taildiv.service.query.tables import query
from taildiv.service.runtime.workers.pool import usable_cores
from taildiv.service.store.database import Store
from tests.support.clusters import Cluster
from tests.support.databases import postgres_database
from tests.support.markets import simulated_prices
from tests.support.providers import FakeProvider
from tests.support.smtp import mail_server

ONE_BY_ONE, JOBS, CLUSTER = "one by one", "--jobs", "--cluster"
_TABLES = ("daily", "weights", "estimates", "risk", "alerts")


@dataclass(frozen=True)
class Firm:
    """Its books draw their `symbols` from five times as many."""

    books: int = 200
    symbols: int = 30
    window: int = 1000
    days_of_results: int = 260
    last_day: str = "2024-06-14"
    pdf: bool = True
    # Also how long books wait for a request that a killed worker had begun.
    provider_timeout: float = 30

    def prices(self) -> pd.DataFrame:
        """Return the market, which falls by 6% to 12% on its last day."""
        prices = simulated_prices(self.window + self.days_of_results, 5 * self.symbols)
        prices.index = pd.bdate_range(end=self.last_day, periods=len(prices), name="date")
        prices.iloc[-1] = prices.iloc[-2] * np.linspace(0.88, 0.94, prices.shape[1])
        return prices

    def settings(self, source: dict) -> dict:
        """Return each book: a client's weights, beside two models."""
        random, market, books = np.random.default_rng(0), self.prices().columns, {}
        for number in range(self.books):
            held = sorted(map(str, random.choice(market, self.symbols, replace=False)))
            weights = dict(zip(held, random.dirichlet([3] * len(held)).tolist(), strict=True))
            books[f"client{number:03}"] = {
                "source": source | {"timeout": self.provider_timeout},
                "symbols": held,
                "window": self.window,
                "level": 0.99 if self.window >= 500 else 0.95,
                "strategies": [{"name": "own", "kind": "fixed", "weights": weights}, "dr", "equal"],
                "email": {"to": [f"client{number:03}@example.com"]},
            }
        return books


@dataclass
class Evening:
    """What came of one way. `mail` counts messages by recipient and subject."""

    seconds: float = 0.0
    killed: int = 0
    requests: int = 0
    exit_code: int = 0
    output: str = ""
    mail: Counter = field(default_factory=Counter)
    unsent: int = 0
    reports: set[str] = field(default_factory=set)
    tables: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)


def run_evenings(firm: Firm, folder: Path, database: str, way: str, jobs: int) -> Evening:
    """Load the history, and run the evening of the crash."""
    prices, evening, log = firm.prices(), Evening(), folder / "run.log"
    with ExitStack() as stack:
        smtp = stack.enter_context(mail_server(folder))
        provider = stack.enter_context(FakeProvider("tiingo", prices[:-1]))
        books = firm.settings(provider.config)
        general = {"database": database, "email": smtp.settings, "reports": {"pdf": firm.pdf}}
        (folder / "config.yaml").write_text(yaml.safe_dump(general | {"books": books}))
        flags = [f"--jobs={1 if way == ONE_BY_ONE else jobs}"]
        if way == CLUSTER:
            dask = stack.enter_context(closing(Cluster(folder)))
            flags = [f"--cluster={dask.open(jobs)}"]

        def start(row: int, *more: str) -> subprocess.Popen:
            command = [sys.executable, "-m", "taildiv.service.cli", "run", *flags, *more]
            command += [f"--config={folder / 'config.yaml'}", f"--as-of={prices.index[row]:%F}"]
            with log.open("w") as output:
                process = subprocess.Popen(command, stdout=output, stderr=output)
            stack.callback(process.kill)
            return process

        def kill_halfway(_: object) -> None:
            taken = sum(" report " in subject for subject in smtp.subjects)
            if way == ONE_BY_ONE or evening.killed or taken < firm.books // 2:
                return
            victims = dask.processes[-1:] if way == CLUSTER else psutil.Process(run.pid).children()
            for victim in victims:
                with suppress(psutil.NoSuchProcess):
                    victim.kill()
                    evening.killed += 1
            if way == CLUSTER:
                dask.add_worker()

        if start(-2, "--no-report").wait():
            raise RuntimeError(f"The history could not be loaded: {log.read_text()[-2000:]}")
        provider.prices = prices
        provider.requests.clear()
        smtp.on_message, began = kill_halfway, time.perf_counter()
        run = start(-1)
        evening.exit_code, evening.seconds = run.wait(), time.perf_counter() - began
    evening.requests, evening.output = len(provider.requests), log.read_text()
    evening.mail.update((*message.envelope, str(message["Subject"])) for message in smtp.messages)
    evening.reports = {
        file.name for file in folder.glob("reports/*/[!.]*") if file.suffix in {".html", ".pdf"}
    }
    with Store(database, folder) as store, store.read() as session:
        for name in books:
            request = Request(session, name, Selection())
            evening.unsent += int((query("outbox", request)["state"] != "sent").sum())
            evening.tables |= {(name, table): query(table, request) for table in _TABLES}
    return evening


def largest_difference(evening: Evening, reference: Evening) -> float:
    """Return how far any figure is from the reference's; infinite if any other cell differs."""
    largest = 0.0
    for key, expected in reference.tables.items():
        # Alerts are numbered across the store, in the order in which they are raised.
        ours, theirs = (
            t.drop(columns="id", errors="ignore") for t in (evening.tables[key], expected)
        )
        figures = theirs.select_dtypes(float).columns
        if not ours.drop(columns=figures).equals(theirs.drop(columns=figures)):
            return np.inf
        gaps = (ours[figures].fillna(1e9) - theirs[figures].fillna(1e9)).abs().to_numpy()
        largest = max(largest, gaps.max(initial=0.0))
    return largest


def faults(firm: Firm, way: str, evening: Evening, reference: Evening) -> Iterator[str]:
    """Say what is wrong with an evening."""
    if evening.exit_code:
        yield f"The run exited with {evening.exit_code}: {evening.output[-2000:]}"
    if way != ONE_BY_ONE and not evening.killed:
        yield "No worker was killed."
    if not (difference := largest_difference(evening, reference)) <= 1e-9:
        yield f"Figures differ by {difference:g}."
    if lost := reference.mail - evening.mail:
        yield f"Messages were lost: {list(lost)}."
    if doubled := evening.mail - Counter(reference.mail.keys()):
        yield f"Messages came twice, or were not due: {list(doubled)}."
    if evening.unsent:
        yield f"{evening.unsent} messages are still in the outbox."
    if sum(" report " in subject for _, subject in evening.mail) != firm.books:
        yield "Not every book's report was mailed."
    if len(evening.reports) != firm.books * (1 + firm.pdf):
        yield f"There are {len(evening.reports)} report files."


def main() -> None:
    """Print a table of the ways, and fail if any has a fault."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--books", type=int, default=Firm.books)
    parser.add_argument("--symbols", type=int, default=Firm.symbols)
    parser.add_argument("--jobs", type=int, default=max(2, usable_cores()))
    parser.add_argument("--sqlite", action="store_true", help="in place of PostgreSQL; no cluster")
    chosen = parser.parse_args()
    logging.getLogger("mail.log").setLevel(logging.ERROR)
    # Books share a provider's reply only if it has the close that is due by the real clock.
    due = pd.Timestamp.now("America/New_York") - pd.Timedelta(hours=20.5)
    firm, reference, found = Firm(chosen.books, chosen.symbols, last_day=f"{due:%F}"), None, []
    print(f"{firm.books} books of {firm.symbols} symbols; {chosen.jobs} workers.")
    counts = "Workers killed", "Messages", "Lost", "Doubled", "Price requests"
    print_head("Way", "Seconds", "Books a minute", *counts, "Largest difference")
    for way in (ONE_BY_ONE, JOBS) if chosen.sqlite else (ONE_BY_ONE, JOBS, CLUSTER):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="taildiv-books-")))
            url = (
                "sqlite:///taildiv.db"
                if chosen.sqlite
                else stack.enter_context(postgres_database())
            )
            evening = run_evenings(firm, folder, url, way, chosen.jobs)
        reference, mail = reference or evening, evening.mail
        speed = f"{evening.seconds:.0f}", f"{60 * firm.books / evening.seconds:.1f}"
        post = mail.total(), (reference.mail - mail).total(), mail.total() - len(mail)
        difference = f"{largest_difference(evening, reference):g}"
        print_row(way, *speed, evening.killed, *post, evening.requests, difference)
        found += [f"{way}: {fault}" for fault in faults(firm, way, evening, reference)]
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
