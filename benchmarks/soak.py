"""Daily runs through 2008, with something going wrong on most evenings.

    python -m benchmarks.soak [--database sqlite|postgres] [--tmpfs] [--days N] [--seed N]

The book is four of the ECB's exchange rates, fetched from a fake provider and mailed to a real
SMTP server, both on loopback. One portfolio follows a file of quantities that has no date and is
replaced each evening. Exits with 1 unless the figures are the batch backtest's, no report or alert
was lost, and memory stayed flat. Needs the `dev` extra, and Linux or macOS.
"""

import argparse
import datetime as dt
import logging
import multiprocessing
import random
import statistics
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field
from importlib.resources import files

import numpy as np
import pandas as pd

from benchmarks import soak_audit as audit
from benchmarks import soak_runs
from benchmarks.soak_runs import STEPS, Doom, Ended
from benchmarks.soak_sites import Site, site
from taildiv.service.providers.ecb import parse_rates
from tests.support.backtests import run_study
from tests.support.books import Book, evening, make_book
from tests.support.providers import FakeProvider
from tests.support.smtp import MailServer, mail_server

SETTINGS = {
    "symbols": ["GBP", "JPY", "USD", "ZAR"],
    "calendar": "TARGET",
    "window": 400,
    # So that there are many alerts to lose.
    "level": 0.95,
    "alerts": {"min_severity": "info"},
    "strategies": ["dr", "equal", {"name": "mine", "holdings": "holdings.csv"}],
    "schedule": {"cron": "0 23 * * 1-5", "timezone": "UTC"},
}
# Shuffled and dealt one to an evening, again and again.
DECK = ("kill", "kill", "kill", "twins", "provider", "smtp", "disk", "calm")
MOST_GROWTH = 1.1


@dataclass
class Verdict:
    """What happened, and what is wrong; nothing if the soak has passed."""

    tally: Counter[str]
    figures: dict[str, str]
    faults: list[str]


@dataclass
class Soak:
    """One book under trouble, and its twin that had all the inputs in one `undisturbed` run.

    `ends` are the days on which the book's results have been seen to end.
    """

    site: Site
    book: Book
    undisturbed: Book
    provider: FakeProvider
    smtp: MailServer
    resident: ProcessPoolExecutor
    nursery: ProcessPoolExecutor
    rng: random.Random
    holdings: pd.DataFrame
    now: dt.datetime = dt.datetime.min
    outages: dict[str, int] = field(default_factory=dict)  # evenings left
    ends: set[dt.date] = field(default_factory=set)
    tally: Counter[str] = field(default_factory=Counter)
    memory: dict[str, list[float]] = field(default_factory=lambda: {"lasting": [], "fresh": []})
    faults: list[str] = field(default_factory=list)

    def evening(self, prices: pd.DataFrame, trouble: str) -> None:
        """Publish a day's prices, make trouble, and then run as the scheduler's retry would."""
        self.provider.prices, self.now = prices, evening(prices.index[-1])
        today = self.holdings.loc[prices.index[-1]]
        today.to_csv(self.book.folder / "holdings.csv", index=False)
        self.tally[f"evenings: {trouble}"] += 1
        if trouble != "calm":
            getattr(self, f"_{trouble}")()
            self._note_end()
        self._heal(lambda left: left == 0)
        self._plain_run()
        self.outages = {name: left - 1 for name, left in self.outages.items()}

    def finish(self) -> None:
        """End all outages, and run once more."""
        self._heal(lambda _: True)
        self._plain_run()

    def _kill(self) -> None:
        for _ in range(self.rng.randint(1, 2)):
            self._troubled_runs(self._doom())

    def _twins(self) -> None:
        self._troubled_runs(None, self.rng.choice([None, self._doom()]))

    def _provider(self) -> None:
        fault = self.rng.choice(["outage", "hang_up", "malformed", "one symbol"])
        if fault == "one symbol":
            # Only until the retry: a longer wait would rightly end in results on stale prices.
            self.provider.fail("outage", self.rng.choice(SETTINGS["symbols"]), times=1)
        else:
            self.provider.fail(fault)
        self.outages["provider"] = self.rng.randint(0, 2)
        self._troubled_runs(None)

    def _smtp(self) -> None:
        fault = self.rng.choice(["down", "busy", "hang_up"])
        if fault == "down":
            self.smtp.stop()
        elif fault == "busy":
            self.smtp.replies["DATA"] = "451 4.3.0 Try again later"
        else:
            self.smtp.hang_up = True
        self.outages["smtp"] = self.rng.randint(0, 2)
        self._troubled_runs(None)

    def _disk(self) -> None:
        with self.site.full(self.rng.choice([0, 0, 40, 80, 120, 160]) * 1000) as limit:
            told = len(self.smtp.messages)
            [ended] = self._troubled_runs(None, size_limit=limit)
        self.tally["runs that a full disk failed"] += ended.status == "failed"
        if ended.status == "failed" and not self.outages and not self.smtp.messages[told:]:
            self.faults.append(
                f"{self.now:%F}: nobody was told that the run failed: {ended.message}"
            )

    def _heal(self, over: Callable[[int], bool]) -> None:
        for name in [name for name, left in self.outages.items() if over(left)]:
            del self.outages[name]
            if name == "provider":
                self.provider.heal()
            else:
                self.smtp.replies.clear()
                self.smtp.hang_up = False
                self.smtp.start()

    def _doom(self) -> Doom:
        step, most = self.rng.choice([*STEPS.items(), ("commit", STEPS["commit"]), ("cpu", 700)])
        return Doom(step, self.rng.randint(1, most))

    def _troubled_runs(self, *dooms: Doom | None, size_limit: int | None = None) -> list[Ended]:
        self.now += dt.timedelta(minutes=1)
        arguments = (self.book.path, self.now, dooms, size_limit)
        endings = self.nursery.submit(soak_runs.troubled_runs, *arguments).result()
        for ended in endings:
            self._count(ended, "fresh")
        return endings

    def _plain_run(self) -> None:
        self.now += dt.timedelta(minutes=1)
        ended = self.resident.submit(soak_runs.run_and_show, self.book.path, self.now).result()
        self._count(ended, "lasting")
        self._note_end()
        if not self.outages and (ended.status != "ok" or self.now.date() not in self.ends):
            self.faults.append(f"{self.now:%F}: no trouble, yet {ended.status}: {ended.message}")

    def _count(self, ended: Ended, process: str) -> None:
        self.tally[f"runs: {ended.status}"] += 1
        if "Unexpected" in ended.message:
            self.faults.append(f"{self.now:%F}: {ended.message}")
        if ended.status == "ok" and (process == "lasting" or "Stored" in ended.message):
            self.memory[process].append(ended.memory)

    def _note_end(self) -> None:
        self.ends.add(self.book.query("versions")["last_date"].max().date())


def _holdings(prices: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return each day's quantities by date: three longs, a short and cash, all of changing size."""
    shares = np.random.default_rng(seed).uniform(0.8, 1.2, (len(prices), 5))
    values = pd.DataFrame(shares * [4e5, 3e5, -1e5, 3e5, 1e5], prices.index, [*prices, "CASH"])
    quantities = (values / prices.assign(CASH=1.0)).round()
    rows = quantities.rename_axis(index="date", columns="symbol").stack().rename("quantity")
    return rows.reset_index("symbol")


@contextmanager
def _soaking(place: Site, prices: pd.DataFrame, held: pd.DataFrame, seed: int) -> Iterator[Soak]:
    # This process has the servers' threads, so it cannot be forked itself.
    clean = multiprocessing.get_context("forkserver")
    clean.set_forkserver_preload([soak_runs.__name__])
    with (
        FakeProvider("eodhd", prices) as provider,
        mail_server(place.folder) as smtp,
        ProcessPoolExecutor(1, clean) as resident,
        ProcessPoolExecutor(1, clean) as nursery,
    ):
        reports = {"directory": str(place.disk / "reports"), "pdf": False}
        general = {"email": smtp.settings, "reports": reports}
        source = provider.config | {"retries": 0, "timeout": 300}
        book = make_book(place.folder, place.database, general=general, source=source, **SETTINGS)
        twin = make_book(place.folder / "twin", source=source, **SETTINGS)
        held.to_csv(twin.folder / "holdings.csv")
        nursery.submit(soak_runs.warm_up, twin, evening(prices.index[-1])).result()
        yield Soak(place, book, twin, provider, smtp, resident, nursery, random.Random(seed), held)


def soak(place: Site, start: str, days: int, seed: int, say: Callable[[str], None]) -> Verdict:
    """Backfill to the day before `start`, run `days` troubled evenings, and audit the result."""
    rates = parse_rates((files("taildiv.service.demo") / "eurofxref-hist.zip").read_bytes())
    prices = rates.loc["2006-01-01":, SETTINGS["symbols"]]
    first = int(prices.index.searchsorted(start))
    prices = prices[: first + days]
    with _soaking(place, prices, _holdings(prices[first - 1 :], seed), seed) as trial:
        trial.evening(prices[:first], "calm")
        deck: list[str] = []
        for row in range(first, len(prices)):
            deck = deck or trial.rng.sample(DECK, len(DECK))
            known = len(trial.faults)
            trial.evening(prices[: row + 1], trouble := deck.pop())
            say(" ".join([f"{trial.now:%F}", trouble, *trial.faults[known:]]))
        trial.finish()
        return _judge(trial, prices, prices.index[first - 1].date())


def _judge(trial: Soak, prices: pd.DataFrame, backfilled: dt.date) -> Verdict:
    book, mail = trial.book, trial.smtp.messages
    settings = book.config.books[book.name]
    # The twin's file has all the evenings' holdings, with their dates.
    with chdir(trial.undisturbed.folder):
        difference = audit.largest_difference(book, run_study(prices, settings, settings.source))
    faults = [
        *trial.faults,
        *audit.check_figures(difference, book),
        *audit.check_reports(book, trial.ends, mail),
        *audit.check_alerts(book, trial.undisturbed, backfilled, mail),
        *audit.check_leftovers(book, mail),
    ]
    figures = {
        "largest difference from the backtest": f"{difference:.1e}",
        "reports due": str(len(trial.ends)),
        "alerts due": str(len(audit.alerts_due(book, backfilled))),
        "messages received": str(len(mail)),
        "of them repeats": str(len(mail) - len({message["Message-ID"] for message in mail})),
    }
    for process, sizes in trial.memory.items():
        # The first fifth is left out: caches are still filling.
        if (fifth := len(sizes) // 5) >= 5:
            early, late = map(statistics.median, (sizes[fifth : 2 * fifth], sizes[-fifth:]))
            figures[f"MB of a {process} process, second and last fifth"] = (
                f"{early:.0f}, {late:.0f}"
            )
            if late > MOST_GROWTH * early:
                faults.append(f"A {process} process grew from {early:.0f} to {late:.0f} MB.")
    return Verdict(trial.tally, figures, faults)


def main() -> None:
    """Soak each database, and print what came of it."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--database", choices=["sqlite", "postgres"], help="by default, both")
    parser.add_argument(
        "--tmpfs",
        action="store_true",
        help="fill a real disk, with its own PostgreSQL server on it (needs root); "
        "without this, a limit on file size stands in, which PostgreSQL does not feel",
    )
    parser.add_argument("--days", type=int, default=250)
    parser.add_argument("--seed", type=int, default=2008)
    options, failed = parser.parse_args(), False
    logging.getLogger("mail.log").disabled = True
    for kind in [options.database] if options.database else ["sqlite", "postgres"]:
        with site(kind, options.tmpfs) as place:
            verdict = soak(place, "2008-01-01", options.days, options.seed, _progress)
        print(f"{kind}: {'FAILED' if verdict.faults else 'passed'}")
        rows = [*sorted(verdict.tally.items()), *verdict.figures.items()]
        print(
            *(f"  {name}: {value}" for name, value in rows), *verdict.faults, sep="\n", flush=True
        )
        failed |= bool(verdict.faults)
    sys.exit(failed)


def _progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
