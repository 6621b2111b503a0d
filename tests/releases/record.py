"""Record what a release promises, for the tests in this folder to hold later code to.

To add a release, install it, add any new kind of stored thing to `CONFIG` and `_live`, and run this
from the repository's root, where docs/ must be the release's manual:

    python -m tests.releases.record NAME

Commit the new folder tests/releases/NAME. The tests find it by themselves. Never record a folder
again with later code, and never edit one: it stands for what users have on their disks.
"""

import json
import lzma
import re
import shutil
import socket
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from tests.releases.interface import describe, table_names
from tests.releases.manual import python_names, shown
from tests.releases.product import Book, packed
from tests.support.markets import simulated_prices
from tests.support.providers import FakeProvider
from tests.support.smtp import mail_server

CONFIG = """\
database: "${DATABASE}"
reports: {pdf: false}
email:
  host: 127.0.0.1
  port: "${MAIL_PORT}"
  security: none
  from: risk@example.com
  to: [desk@example.com]
books:
  main:
    source: {kind: file, path: prices.csv}
    currency: USD
    currencies: {DDD: EUR, "*": USD}
    fx: {kind: file, path: rates.csv}
    universe: [AAA, BBB, CCC, DDD, LATE]
    benchmark: INDEX
    window: 120
    level: 0.95
    lag: 3
    capital: 1000000
    alerts: {var_limit: 0.009, worst_var_limit: 0.15, drawdown_limit: 0.04}
    strategies:
      - dr
      - mdp
      - {name: policy, kind: fixed, weights: {AAA: 0.6, BBB: 0.4}}
      - {name: actual, kind: fixed, holdings: holdings.csv}
      - {name: undated, kind: fixed, holdings: undated.csv}
"""

# NOPRICE has no prices. The last holdings come on LAST_DAY, a Saturday, so they are pending.
HOLDINGS = """\
date,symbol,quantity,value
2020-06-30,AAA,5000,
2020-06-30,BBB,2000,
2020-06-30,CCC,5000,
2020-06-30,DDD,1000,
2020-08-14,AAA,4000,
2020-08-14,CCC,500,
2020-08-14,DDD,3000,
2020-08-14,BBB,-1000,
2020-08-14,LATE,,250000
2020-08-14,NOPRICE,,90000
2020-08-14,CASH,,40000
2020-08-14,CASH.EUR,20000,
"""
PENDING = """\
2020-10-03,AAA,40000,
2020-10-03,BBB,-1000,
2020-10-03,NOPRICE,,90000
2020-10-03,CASH,,-2600000
"""
UNDATED = "symbol,weight\nBBB,0.5\nCCC,0.5\n"

# A book that shares the store, for what only a provider leaves there. Later runs leave it alone.
FETCHED = """\
database: "${DATABASE}"
reports: {pdf: false}
books:
  fetched:
    source: %s
    symbols: [AAA, BBB]
    window: 120
    level: 0.95
    strategies: [{name: actual, kind: fixed, holdings: ../holdings.csv}]
"""

FIRST_DAY, SECOND_DAY, THIRD_DAY = "2020-09-25", "2020-09-28", "2020-09-29"
LAST_DAY, LATER_DAY = "2020-10-03", "2020-11-06"
TYPO, SMALL_CORRECTION = ("CCC", "2020-07-15"), ("BBB", "2020-09-24")
# Tables that a later run only adds to.
DAY_BY_DAY = ("daily", "estimates", "weights", "risk", "decisions", "exclusions", "holdings")


def record(target):
    with TemporaryDirectory() as scratch, socket.socket() as closed:
        # Bound and not listening: the port refuses mail, and nothing else can take it.
        closed.bind(("127.0.0.1", 0))
        folder, made = Path(scratch, "book"), Path(scratch, "made")
        book = Book(folder)
        _live(book, closed.getsockname()[1])
        (made / "book").mkdir(parents=True)
        for path in (folder / "config.yaml", *folder.glob("*.csv")):
            shutil.copy(path, made / "book")
        book("backup", folder / "backup.db")
        for name in ("taildiv.db", "backup.db"):
            stored = (folder / name).read_bytes()
            assert scratch.encode() not in stored, f"{name} holds a path of this machine"
            assert not (folder / f"{name}-wal").exists()
            (made / f"{name}.xz").write_bytes(lzma.compress(stored))
        tables = {query: book.rows(*query.split()) for query in _queries(book)}
        assert all(tables.values()), [query for query, rows in tables.items() if not rows]
        _write_interface(book, made / "interface.json")
        book("run", "--as-of", LATER_DAY)
        later = {table: book.rows(table) for table in DAY_BY_DAY}
        rows = {"last_day": LAST_DAY, "tables": tables, "later_day": LATER_DAY, "later": later}
        (made / "rows.json.xz").write_bytes(packed(rows))
        shutil.copytree(made, target)


def _prices():
    prices = simulated_prices(225, ["AAA", "BBB", "CCC", "DDD", "LATE", "INDEX"], seed=3)
    prices.loc[:"2020-03-13", "LATE"] = np.nan
    for bad_day in ("2020-10-02", "2020-10-28"):
        prices.loc[bad_day:] *= 0.94
    return prices.round(3)


def _write_prices(folder, prices):
    """Write the closes as adjusted and as traded. AAA splits two for one in July."""
    traded = prices.copy()
    traded.loc[:"2020-07-20", "AAA"] *= 2
    both = pd.DataFrame({"close": traded.stack(), "adj_close": prices.stack()}).dropna()
    both.rename_axis(["date", "symbol"]).to_csv(folder / "prices.csv", lineterminator="\n")


def _live(book, closed_port):
    """A week: a typo is fixed, an alert is seen, a price is corrected, and then mail fails."""
    folder, prices = book.folder, _prices()
    folder.mkdir()
    for name, text in {
        "config.yaml": CONFIG,
        "holdings.csv": HOLDINGS,
        "undated.csv": UNDATED,
    }.items():
        (folder / name).write_text(text, "utf-8")
    rates = (simulated_prices(225, ["EURUSD"], seed=4) / 100) ** 0.3 * 1.15
    rates.round(4).to_csv(folder / "rates.csv", lineterminator="\n")
    right_price = prices.at[TYPO[1], TYPO[0]]
    prices.at[TYPO[1], TYPO[0]] = round(right_price * 10, 2)
    _write_prices(folder, prices)
    with mail_server(folder, security="none", login=False) as server:
        book.mail_port = server.port
        book("run", "--as-of", FIRST_DAY)
        book("fix", *TYPO, "--price", right_price, "--rebuild")
        book("run", "--as-of", SECOND_DAY)
        opened = [one for one in book.rows("alerts") if one["state"] == "open"]
        book("ack", next(one["id"] for one in opened if one["rule"] == "var_high"))
        corrected = SMALL_CORRECTION[::-1]
        prices.at[corrected] = round(prices.at[corrected] + 0.05, 3)
        _write_prices(folder, prices)
        book("run", "--as-of", THIRD_DAY)
    book.mail_port = closed_port
    (folder / "holdings.csv").write_text(HOLDINGS + PENDING, "utf-8")
    book("run", "--as-of", LAST_DAY)
    _fetch(folder / "fetched")


def _fetch(folder):
    folder.mkdir()
    with FakeProvider("tiingo", _prices()[["AAA", "BBB"]]) as provider:
        (folder / "config.yaml").write_text(FETCHED % json.dumps(provider.config), "utf-8")
        Book(folder, "sqlite:///../taildiv.db")("run", "--as-of", "2020-07-01", "--no-report")


def _queries(book):
    span = f" --from 2020-09-01 --to {LAST_DAY}"
    every = [name + span * (name == "spectral") for name in table_names(book)]
    first = [f"{table} --version 1" for table in (*DAY_BY_DAY, "alerts")]
    fetched = [f"{table} --book fetched" for table in ("prices", "daily", "statements")]
    return [*every, "summary --by month", *first, *fetched]


def _write_interface(book, path):
    with book.web() as client:
        pages = set(re.findall(r'href="(/books/main/\w+)"', client.get("/books/main").text))
        api = next(one for one in client.app.openapi()["paths"] if one.endswith("/books"))
    addresses = [
        *("/", "/docs", "/healthz", "/books/main", *sorted(pages), api),
        f"/books/main?strategy=dr&from={FIRST_DAY}&to={LAST_DAY}&version=2",
        f"{api}/main/daily?strategy=dr&limit=1",
        f"{api}/main/daily?format=csv",
        f"{api}/main/whatif?weight=AAA=0.05&to_limit=true",
        f"{api}/main/whatif?to_limit=true&format=csv",
        f"/books/main/whatif?date={FIRST_DAY}&weight=AAA=0.05&to_limit=true",
    ]
    found = shown(describe(book, python_names(), addresses))
    assert all(f"reply {address}" in found for address in addresses)
    lines = (f"{json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2 or (destination := Path(__file__).parent / sys.argv[1]).exists():
        sys.exit("Give the name of a release that has no folder yet.")
    record(destination)
