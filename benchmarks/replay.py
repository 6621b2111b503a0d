"""The demo's fund through the crash of 2020, an evening at a time, as its risk manager meets it.

    python -m benchmarks.replay FOLDER [--act DATE] [--no-pdf]

From 18 February to 24 March, each evening brings one more row of prices and a new holdings file,
and the run mails to a real SMTP server on loopback. FOLDER gets each mail as .eml, .txt and .html
under mail/, and the reports under reports/. With --act, the fund makes the trades of that
evening's `whatif --to-limit` at the next close.

Exits with 1 unless every evening has one mail with a report, the net value and the day's return
are those of quantities × prices × the ECB's rate, and `whatif` starts from the stored VaR. Needs
the `dev` extra.
"""

import argparse
import datetime as dt
import logging
import sys
from email.message import EmailMessage
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import yaml

from benchmarks.process import print_head, print_row
from taildiv.core.results.close import whatif
from taildiv.core.results.selection import Selection
from taildiv.core.results.trading import Changes
from taildiv.core.results.whatif import WhatIf
from taildiv.service.demo.books import FUND, write_demo
from taildiv.service.providers.ecb import parse_rates
from taildiv.service.query.request import Request
from tests.support.books import Book
from tests.support.smtp import mail_server

FIRST, LAST = "2020-02-18", "2020-03-24"
_EVENING = dt.time(20, 30, tzinfo=ZoneInfo("America/New_York"))


class Desk:
    """The demo's fund, whose files know nothing of the days to come."""

    def __init__(self, folder: Path, general: dict[str, object]) -> None:
        settings = yaml.safe_load(write_demo(folder).read_text())["books"][FUND]
        settings["calendar"] = "XNYS"
        self.book = Book(folder, FUND, settings, general)
        self.prices = pd.read_csv(folder / "prices.csv", index_col=0, parse_dates=True)
        self.dollar = parse_rates((folder / settings["fx"]["path"]).read_bytes())["USD"]
        past = pd.read_csv(folder / "holdings.csv", parse_dates=["date"])
        past = past[past["date"] < FIRST]
        self.unsent = [past]  # the first evening's file also has the history
        self.held = past[past["date"] == past["date"].max()].set_index("symbol")["quantity"]

    def local_prices(self, day: pd.Timestamp) -> "pd.Series[float]":
        """Return the price of each holding in its own currency."""
        return self.prices.loc[:day].iloc[-1].reindex(self.held.index).fillna(1.0)

    def euro_prices(self, day: pd.Timestamp) -> "pd.Series[float]":
        """Return the price of each holding in euros."""
        prices = self.local_prices(day) * self.dollar.loc[:day].iloc[-1]
        return prices.mask(prices.index == "CASH", 1.0)

    def trade(self, advice: WhatIf, day: pd.Timestamp) -> None:
        """Make an earlier evening's trades at the close of `day`, against euros."""
        amounts = advice.trades.set_index("symbol")["amount"]
        units = (amounts / self.euro_prices(pd.Timestamp(advice.date))).fillna(0.0).round()
        self.held = self.held + units
        self.held["CASH"] -= units @ self.euro_prices(day)

    def evening(self, day: pd.Timestamp) -> list[str]:
        """Deliver the day's files and run. Return the run's warnings."""
        table = self.held.rename("quantity").to_frame()
        currency = ["EUR" if symbol == "CASH" else "USD" for symbol in table.index]
        table = table.assign(price=self.local_prices(day), currency=currency, date=day)
        rows = pd.concat([*self.unsent, table[table["quantity"] != 0].reset_index()])
        rows.to_csv(self.book.folder / "holdings.csv", index=False)
        self.unsent = []
        self.book.save(self.prices.loc[:day])
        outcome = self.book.run(now=dt.datetime.combine(day, _EVENING).astimezone(dt.UTC))
        return outcome.problems + outcome.warnings

    def advice(self) -> WhatIf:
        """Return what `whatif --to-limit` says of the last close."""
        with self.book.store() as store, store.read() as session:
            request = Request(session, FUND, Selection(), config=self.book.config.books[FUND])
            return whatif(request.query, Changes.parse(None, None, True, None))


def save_mail(message: EmailMessage, stem: Path) -> None:
    """Write the message whole, and each of its bodies."""
    stem.parent.mkdir(exist_ok=True)
    stem.with_suffix(".eml").write_bytes(message.as_bytes())
    heading = f"Subject: {message['Subject']}\n\n"
    for kind, suffix, lead in (("plain", ".txt", heading), ("html", ".html", "")):
        if body := message.get_body((kind,)):
            stem.with_suffix(suffix).write_text(lead + body.get_content(), encoding="utf-8")


def replay(folder: Path, act: str | None, pdf: bool) -> list[str]:
    """Run every evening, print a row for each, and return what was wrong."""
    faults, orders = [], None
    print_head("Day", "Result, EUR", "Return", "Next VaR", "To trade", "Mails")
    with mail_server(folder) as server:
        desk = Desk(folder, {"email": server.settings, "reports": {"pdf": pdf}})
        before = desk.held @ desk.euro_prices(desk.prices.index[desk.prices.index < FIRST][-1])
        for day in desk.prices.loc[FIRST:LAST].index:
            value, name = desk.held @ desk.euro_prices(day), f"{day:%Y-%m-%d}"
            if orders:
                desk.trade(orders, day)
            faults += [f"{name}: {text}" for text in desk.evening(day)]
            mails, advice = server.take(), desk.advice()
            for number, mail in enumerate(mails, 1):
                save_mail(mail, folder / "mail" / f"{name}-{number}")
            stored = desk.book.query("daily", day, day, strategies=("actual",)).iloc[0]
            checks = {
                "net value": (stored["value"] / value, 1),
                "return before costs": (-stored["loss"], value / before - 1),
                "VaR in whatif": (advice.before["var_next"], stored["var_next"]),
                "number of mailed reports": (sum(map(_has_report, mails)), 1),
            }
            faults += [
                f"{name}: the {what} is {found}, not {wanted}."
                for what, (found, wanted) in checks.items()
                if not abs(found - wanted) < 1e-6
            ]
            figures = (stored["return"], stored["var_next"], advice.turnover)
            subjects = " / ".join(str(mail["Subject"]) for mail in mails)
            print_row(name, f"{value - before:+,.0f}", *(f"{x:.2%}" for x in figures), subjects)
            before, orders = value, advice if name == act else None
    return faults


def _has_report(message: EmailMessage) -> bool:
    return any(str(part.get_filename()).endswith((".pdf", ".html")) for part in message.walk())


def main() -> None:
    """Replay into an empty folder."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a new folder for the mails and reports")
    parser.add_argument("--act", metavar="DATE", help="follow this evening's trades to the limits")
    parser.add_argument("--no-pdf", action="store_true", help="write HTML alone, which is quicker")
    options = parser.parse_args()
    if options.folder.exists():
        parser.error(f"{options.folder} exists; name a new folder")
    logging.getLogger("mail.log").setLevel(logging.ERROR)  # the server's own deprecations
    options.folder.mkdir(parents=True)
    faults = replay(options.folder.resolve(), options.act, not options.no_pdf)
    print(*faults or ["Every evening's figures agree."], sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
