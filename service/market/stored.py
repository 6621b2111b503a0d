"""The prices, rates and holdings of a stored book, as its market needs them."""

import datetime as dt
import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import pandas as pd

from taildiv.core.errors import InputError
from taildiv.core.market.prepare import Known
from taildiv.core.market.sessions import CONTEXT_DAYS
from taildiv.core.wording import some
from taildiv.service.config.book import Study
from taildiv.service.domain.fixes import apply_fixes
from taildiv.service.domain.holdings import Snapshot
from taildiv.service.domain.rates import is_rate, market_symbol
from taildiv.service.job import Job
from taildiv.service.market.holdings.names import Names
from taildiv.service.market.holdings.portfolios import (
    Valuations,
    every_holding,
    refusal,
    value_all,
    with_jumps,
)
from taildiv.service.market.holdings.quotes import Quotes
from taildiv.service.market.holdings.valuation import Valuer
from taildiv.service.market.plan import Plan, own_symbols, plan_market
from taildiv.service.store import statements
from taildiv.service.store.database import Session
from taildiv.service.store.findings import load_fixes
from taildiv.service.store.prices import StoredSeries, load_as_traded, load_prices


def plan_book(
    job: Job,
    session: Session,
    stored: Mapping[str, StoredSeries],
    held: Collection[str],
    membership: pd.DataFrame | None = None,
) -> Plan:
    """Plan the market of the book's `stored` series; its holdings name `held`."""
    if not any(symbol in stored for symbol in own_symbols(job.book, stored)):
        until = f" up to {job.as_of}" if job.as_of else ""
        raise InputError(
            f"Book '{job.name}' has no prices{until}. Check its source, or use `taildiv import`."
        )
    fixes = load_fixes(session, job.book_id).items()
    accepted = [
        (symbol, fix.date) for symbol, own in fixes for fix in own if fix.action == "accept"
    ]
    return plan_market(job.book, held, stored, membership, accepted)


def load_market_prices(
    job: Job, session: Session, plan: Plan, stored: Mapping[str, StoredSeries], known: Known | None
) -> pd.DataFrame:
    """Return the prices from which to make the market, or to continue the `known` one."""
    since = None
    if known is not None:
        day = pd.Timestamp(known.day).date()
        # A symbol that comes back needs its last price, and every price needs the last rate.
        moving = [market_symbol(s) for s in plan.series if is_rate(s) or stored[s].last > day]
        lasts = [
            pd.Timestamp(known.last_quoted[s]).date() for s in moving if s in known.last_quoted
        ]
        since = min([day, *lasts]) - dt.timedelta(days=CONTEXT_DAYS)
    return plan.columns(load_prices(session, job.book_id, plan.series, since, job.as_of))


def stored_valuer(
    study: Study,
    plan: Plan,
    reading: Callable[[], AbstractContextManager[Session]],
    book: int,
    stored: Mapping[str, StoredSeries],
    end: dt.date | None = None,
    replay: bool = False,
) -> Valuer:
    """Return a valuer on stored closes up to `end`. `reading` opens a session when one is needed.

    A `replay` of a past day has stored no later prices, but its source has adjusted for them.
    """

    def load(symbols: Sequence[str], since: dt.date | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        with reading() as session:
            closes = load_prices(session, book, symbols, since, end)
            for symbol, fixes in load_fixes(session, book).items():
                # A rescale hides a split from the returns, but the shares still cost what they did.
                kept = [fix for fix in fixes if fix.action != "rescale"]
                if symbol in closes and kept != fixes:
                    raw = load_prices(session, book, [symbol], column="raw")[symbol]
                    closes[symbol] = apply_fixes(raw, kept)
            return closes, load_as_traded(session, book, symbols, since, end)

    newest = {} if replay else {symbol: one.last for symbol, one in stored.items()}
    quotes = Quotes(plan.series, load, newest, plan.rules.worthless)
    return Valuer(Names(study, stored), plan, quotes)


class BookHoldings:
    """A book's stored holdings. `held` are the symbols and the cash that they need priced."""

    def __init__(self, job: Job, session: Session, stored: Mapping[str, StoredSeries]) -> None:
        self.job, self.stored = job, stored
        self.snapshots = load_all(session, job.book_id, job.book)
        self.held = Names(job.book, stored).needed(every_holding(self.snapshots))
        self._receipts = {
            (name, receipt.date): receipt
            for name in self.snapshots
            for receipt in statements.load_receipts(session, job.book_id, name)
        }

    def valuer(self, plan: Plan) -> Valuer:
        """Return the book's prices, for valuing."""
        job = self.job
        replay = job.today < job.local_day(job.now) - dt.timedelta(days=1)
        return stored_valuer(job.book, plan, job.store.read, job.book_id, self.stored, None, replay)

    def past(self, valuer: Valuer, until: dt.date | None) -> Valuations:
        """Value the holdings up to the last stored day, on the prices that they have had so far."""
        last = until or dt.date.min
        days = {name: [s for s in own if s.date <= last] for name, own in self.snapshots.items()}
        return value_all(valuer, days, last)

    def completed(
        self, valuer: Valuer, past: Valuations, until: dt.date, recheck: bool
    ) -> Valuations:
        """Value and store the rest on no close after `until`; or all, to `recheck` them."""
        rest = {
            name: own[0 if recheck else len(past[name]) :] for name, own in self.snapshots.items()
        }
        valuations: Valuations = {
            name: [*([] if recheck else past[name]), *own]
            for name, own in value_all(valuer, rest, until, recheck).items()
        }
        valuations = with_jumps(valuations)
        changed = [
            (name, one.snapshot)
            for name, own in valuations.items()
            for one, was in zip(own, self.snapshots[name], strict=True)
            # A run for a past day leaves what later runs have valued as it is.
            if one.snapshot != was and (one.snapshot.final or not was.final)
        ]
        if changed:
            with self.job.store.write() as session:
                for name, snapshot in changed:
                    statements.save_valuation(session, self.job.book_id, name, snapshot)
        return valuations

    def changes(self, past: Valuations) -> str:
        """Say which days' holdings are not those that the newest version was computed from."""
        phrases = []
        for name, own in past.items():
            days: dict[str, list[str]] = {"added": [], "changed": []}
            for snapshot in (one.snapshot for one in own):
                if (used := self._receipts[name, snapshot.date].used) != _digest(snapshot):
                    days["changed" if used else "added"].append(str(snapshot.date))
            phrases += [
                f"holdings of '{name}' {verb} for {some(dates, 3)}"
                for verb, dates in days.items()
                if dates
            ]
        return "; ".join(phrases)

    def note_used(self, session: Session, valuations: Valuations, until: dt.date) -> None:
        """Record that the newest version has been computed from the holdings up to `until`."""
        for name, own in valuations.items():
            for snapshot in (one.snapshot for one in own if one.snapshot.date <= until):
                receipt = self._receipts[name, snapshot.date]
                if receipt.used != (digest := _digest(snapshot)):
                    receipt = self._receipts[name, snapshot.date] = replace(receipt, used=digest)
                    statements.save_receipt(session, self.job.book_id, name, receipt)

    def refusals(self, valuations: Valuations) -> list[str]:
        """Tell of holdings that cannot be used: the newest every time, older ones once."""
        return [
            refusal(name, one.snapshot)
            for name, own in valuations.items()
            for one, was in reversed(list(zip(own, self.snapshots[name], strict=True)))
            if one.snapshot.valued.refusal and (one is own[-1] or not was.valued.refusal)
        ]


def load_all(session: Session, book: int, study: Study) -> dict[str, list[Snapshot]]:
    """Return the stored holdings of each strategy that has any by its settings."""
    return {s.name: statements.load_snapshots(session, book, s.name) for s in study.with_holdings}


def _digest(snapshot: Snapshot) -> str | None:
    if (statement := snapshot.valued.statement) is None:
        return None
    return hashlib.sha256("".join(sorted(statement.lines())).encode()).hexdigest()[:32]
