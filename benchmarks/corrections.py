"""Measure what corrections and a first purchase cost a book with ten years of results.

    python -m benchmarks.corrections [--chain 250]

Prices are simulated. The book has 30 symbols, two model strategies and an own portfolio with a
statement for every week. Each row is one process on a copy of the same SQLite store. `--chain`
also times the reading of results after so many corrections in a row.
"""

import argparse
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.growth import WINDOW, simulated_prices
from benchmarks.process import USAGE_HEADS, print_head, print_row, taildiv, write_prices
from taildiv.service.config.load import load_config
from taildiv.service.run.pipeline import RunOptions, run_book
from taildiv.service.store.database import Store
from taildiv.service.store.results import StoredResults
from taildiv.service.store.versions import find_version

PRICES = simulated_prices(WINDOW + 2520, 31)
*OWN, NEW = PRICES.columns
LAST = len(PRICES) - 2
HELD = {row: dict.fromkeys(OWN[:20], 100.0) for row in range(LAST - 1, WINDOW, -5)}
CONFIG = f"""
books:
  book:
    source: {{kind: file, path: prices.csv}}
    symbols: [{", ".join(OWN)}]
    strategies: [{{name: mine, holdings: held.csv}}, dr, equal]
"""


def deliver(folder, changes, prices):
    """Write the book's files, with `changes` to the quantities of some rows."""
    write_prices(prices, folder / "prices.csv")
    lines = [
        f"{PRICES.index[row].date()},{symbol},{quantity}\n"
        for row in sorted({*HELD, *changes})
        for symbol, quantity in (HELD[LAST - 1] | changes.get(row, {})).items()
    ]
    (folder / "held.csv").write_text("date,symbol,quantity\n" + "".join(lines))


def stored(folder):
    """Return the bytes in use, and the number of versions."""
    with closing(sqlite3.connect(folder / "taildiv.db")) as store:
        asked = "PRAGMA page_count", "PRAGMA freelist_count", "PRAGMA page_size"
        pages, free, size = (store.execute(one).fetchone()[0] for one in asked)
        return (pages - free) * size, store.execute("SELECT count(*) FROM versions").fetchone()[0]


def measure(folder, name, command=("run", "--no-report")):
    """Run a command, and print what it used and added."""
    before = stored(folder) if (folder / "taildiv.db").exists() else (0, 0)
    usage = taildiv("--config", folder / "config.yaml", *command)[0]
    size, versions = (now - then for now, then in zip(stored(folder), before, strict=True))
    print_row(name, *usage.cells(), f"{size / 1000:,.0f}", versions)


def read_seconds(folder, number=None):
    """Return the least CPU time in which a version's days, market and holdings are read."""
    times = []
    with Store("sqlite:///taildiv.db", folder) as store, store.read() as session:
        for _ in range(7):
            began = time.process_time()
            results = StoredResults(session, find_version(session, 1, number))
            _ = results.table("daily"), results.market(), results.packed("mine")
            times.append(time.process_time() - began)
    return f"{min(times):.3f}"


def chain(folder, corrections):
    """Correct yesterday's holdings again and again, and time the reading before and after."""
    print_head("Corrections", "Reading the newest version, CPU s", "The first", "Store, kB")
    for done in range(corrections + 1):
        if done:
            deliver(folder, {LAST - 1: {OWN[0]: 100 + done / 100}}, PRICES[:-1])
            outcome = run_book(
                load_config(folder / "config.yaml"), "book", RunOptions(report=False)
            )
            assert outcome.advanced.version.number == done + 1, outcome.error
        if done in {0, corrections}:
            size = f"{stored(folder)[0] / 1000:,.0f}"
            print_row(done, read_seconds(folder), read_seconds(folder, 1), size)


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chain", type=int, default=0, help="corrections in a row")
    corrections = parser.parse_args().chain
    cases = {
        "an ordinary evening": ({}, PRICES),
        "holdings of yesterday corrected": ({LAST - 1: {OWN[0]: 101}}, PRICES[:-1]),
        "holdings of a month ago corrected": ({LAST - 21: {OWN[0]: 101}}, PRICES[:-1]),
        "an evening with a first purchase": ({LAST + 1: {NEW: 1}}, PRICES),
    }
    print_head("Run", *USAGE_HEADS, "Added, kB", "New versions")
    with TemporaryDirectory() as scratch:
        book, copy = Path(scratch, "book"), Path(scratch, "copy")
        book.mkdir()
        (book / "config.yaml").write_text(CONFIG)
        deliver(book, {}, PRICES[:-1])
        measure(book, "the first")
        for name, (changes, prices) in cases.items():
            deliver(shutil.copytree(book, copy), changes, prices)
            measure(copy, name)
            shutil.rmtree(copy)
        day, price = PRICES.index[LAST - 1].date(), PRICES[OWN[0]].iloc[LAST - 1] * 1.02
        fix = "fix", OWN[0], day, "--price", price, "--rebuild"
        measure(shutil.copytree(book, copy), "a price of yesterday fixed", fix)
        if corrections:
            chain(book, corrections)


if __name__ == "__main__":
    main()
