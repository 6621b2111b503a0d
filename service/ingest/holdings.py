"""Taking the holdings in a book's files, or in an import, into the store."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from taildiv.core.wording import some
from taildiv.service.domain.calendars import sessions
from taildiv.service.domain.holdings import Snapshot
from taildiv.service.domain.rates import is_rate
from taildiv.service.job import Job
from taildiv.service.market.holdings.files import Delivered, Found
from taildiv.service.market.holdings.names import Names
from taildiv.service.market.holdings.portfolios import Valuations, every_holding
from taildiv.service.market.stored import BookHoldings, load_all, plan_book
from taildiv.service.store import statements
from taildiv.service.store.database import Session
from taildiv.service.store.prices import load_series
from taildiv.service.store.statements import Origin, Receipt, WatchedFile, holdings_digest
from taildiv.service.store.versions import newest_version

_DAY = dt.timedelta(days=1)
_ASK_AGAIN = dt.timedelta(days=7)
# Prices that end earlier than this are no live feed, so the clock says nothing about them.
_LIVE = dt.timedelta(days=7)
_EVENING = dt.time(17, 30)


@dataclass
class Taken:
    """What came of some files. `errors` kept holdings out; `problems` need the user's eye."""

    stored: list[dt.date] = field(default_factory=list)
    forgotten: list[dt.date] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def symbols_to_fetch(job: Job, delivered: Mapping[str, Delivered]) -> list[str]:
    """Return what the stored and `delivered` holdings need, as the book's source spells it.

    What the source did not know lately is not asked for again.
    """
    kind = job.book.source.kind
    with job.store.read() as session:
        names = Names(job.book, load_series(session, job.book_id))
        holdings = list(every_holding(load_all(session, job.book_id, job.book)))
        since = job.local_day(job.now) - _ASK_AGAIN
        unknown = statements.unknown_since(session, job.book_id, kind, since)
    for files in delivered.values():
        days = (one for day, one in files.days.items() if not day or not _is_later(job, day))
        holdings += (holding for one in days for holding in one.holdings)
    return [symbol for symbol in names.wanted(holdings, kind) if symbol not in unknown]


def value_pending(job: Job) -> Valuations:
    """Value the holdings that the stored results do not reach, so that their risk can be shown."""
    with job.store.read() as session:
        stored, version = load_series(session, job.book_id), newest_version(session, job.book_id)
        if version is None or version.last_date is None:
            return {}
        holdings = BookHoldings(job, session, stored)
        valuer = holdings.valuer(plan_book(job, session, stored, holdings.held))
    until = version.last_date
    return holdings.completed(valuer, holdings.past(valuer, until), until, recheck=False)


def _is_later(job: Job, day: dt.date) -> bool:
    # An export from a time zone further east may bear tomorrow's date.
    return day > (job.as_of or job.today + _DAY)


@dataclass
class HoldingsIntake:
    """One strategy's holdings, within one transaction."""

    job: Job
    session: Session
    strategy: str
    taken: Taken = field(default_factory=Taken)

    def watch(self, delivered: Delivered) -> Taken:
        """Store what is new in the strategy's own files. What they no longer hold is kept."""
        book, taken = self.job.book_id, self.taken
        watch = statements.load_watch(self.session, book, self.strategy)
        for day, found in self._dated(delivered).items():
            old, digest = self.receipts.get(day), holdings_digest(found.holdings)
            if not (old and old.watched == digest) and not self._lost_rows(day, found):
                self._put(found.on(day), "file", digest)
        if None in delivered.days:
            watch = self._watch_undated(delivered.days[None], watch)
        elif not delivered.errors:
            self._note_missing_days(delivered)
        taken.errors = [
            f"The holdings of '{self.strategy}' were not all read, and the stored ones are kept. "
            + delivered.without_names(text)
            for text in [*delivered.errors, *taken.errors][:3]
        ]
        self._renew_doubts(delivered)
        trouble = " ".join([*taken.errors, *taken.problems][:1])
        statements.save_watch(self.session, book, self.strategy, replace(watch, trouble=trouble))
        return taken

    def take(self, delivered: Delivered, replacing: bool = False) -> Taken:
        """Store an import. If it is `replacing`, the days that it does not have are forgotten."""
        snapshots = [one.on(day) for day, one in self._dated(delivered).items()]
        if None in delivered.days:
            snapshots.append(self._undated(delivered.days[None]))
        for snapshot in snapshots:
            old = self.receipts.get(snapshot.date)
            # The file's own digest stays, or the next run would put its holdings back.
            self._put(snapshot, "import", old.watched if old else None)
        if replacing:
            gone = self.taken.forgotten = sorted(self.receipts.keys() - {s.date for s in snapshots})
            statements.forget_holdings(self.session, self.job.book_id, self.strategy, gone)
        return self.taken

    @cached_property
    def receipts(self) -> dict[dt.date, Receipt]:
        """The stored days."""
        found = statements.load_receipts(self.session, self.job.book_id, self.strategy)
        return {receipt.date: receipt for receipt in found}

    def _stored(self, day: dt.date) -> Snapshot | None:
        return statements.load_snapshot(self.session, self.job.book_id, self.strategy, day)

    def _renew_doubts(self, delivered: Delivered) -> None:
        """Follow a file that has been mended, or has changed, while its holdings stay the same."""
        day = max(self.receipts, default=dt.date.min)
        found = delivered.days.get(day) or delivered.days.get(None)
        old = self._stored(day) if found and day not in self.taken.stored else None
        if (
            found
            and old
            and set(old.holdings) == set(found.holdings)
            and old.doubts != found.doubts
        ):
            renewed = replace(old, doubts=found.doubts)
            statements.save_valuation(self.session, self.job.book_id, self.strategy, renewed)

    def _dated(self, delivered: Delivered) -> dict[dt.date, Found]:
        days = {day: found for day, found in delivered.days.items() if day is not None}
        later = sorted(day for day in days if _is_later(self.job, day))
        if later and self.job.as_of is None:
            self.taken.errors.append(
                f"Holdings are dated {some(map(str, later))}, which is in the future. Correct "
                "the date, or give the strategy a `date_order`."
            )
        return {day: days[day] for day in sorted(days.keys() - later)}

    def _put(self, snapshot: Snapshot, origin: Origin, watched: str | None) -> None:
        book, day = self.job.book_id, snapshot.date
        old, receipt = self._stored(day), self.receipts.get(day)
        if old and receipt and set(old.holdings) == set(snapshot.holdings):
            receipt = replace(receipt, watched=watched)
            statements.save_receipt(self.session, book, self.strategy, receipt)
        else:
            if old and old.priced == snapshot.priced:
                # A corrected quantity is valued at the price that the day had.
                snapshot = replace(snapshot, marks=old.marks)
            used = receipt.used if receipt else None
            receipt = Receipt(day, self.job.now, snapshot.priced or day, origin, watched, used)
            statements.save_holdings(self.session, book, self.strategy, snapshot, receipt)
            self.taken.stored.append(day)
        self.receipts[day] = receipt

    def _lost_rows(self, day: dt.date, found: Found) -> bool:
        """Hold back a past day of a growing file that has only lost rows, as by a slip."""
        old = self._stored(day) if found.growing else None
        if not (old and old.final and set(found.holdings) < set(old.holdings)):
            return False
        lost = [one.name for one in old.holdings if one not in found.holdings]
        self.taken.problems.append(
            f"The file of '{self.strategy}' no longer has {some(lost)} on {day}; the stored "
            "holdings are kept. Put the row back, or confirm it with `taildiv import --holdings`."
        )
        return True

    def _note_missing_days(self, delivered: Delivered) -> None:
        """Say once that days have gone from files which still have earlier ones."""
        days = [day for day in delivered.days if day is not None]
        # A file that is replaced by a late one has lost nothing.
        if not days or (len(days) == 1 and days[0] in self.taken.stored):
            return
        first = min(days)
        gone = [r for d, r in self.receipts.items() if r.watched and d > first and d not in days]
        for receipt in gone:
            cleared = replace(receipt, watched=None)
            statements.save_receipt(self.session, self.job.book_id, self.strategy, cleared)
        # Beside a file of history, one of a single day may be replaced each evening.
        if (newest := max(days)) in self.taken.stored and not delivered.days[newest].growing:
            before = max((day for day in self.receipts if day < newest), default=None)
            gone = [receipt for receipt in gone if receipt.date != before]
        if gone:
            self.taken.problems.append(
                f"The holdings of '{self.strategy}' on {some(str(r.date) for r in gone)} are no "
                "longer in its files; the stored ones are kept. If they were wrong, "
                "`taildiv import --holdings FILE --replace` forgets them."
            )

    def _watch_undated(self, found: Found, watch: WatchedFile) -> WatchedFile:
        digest = holdings_digest(found.holdings)
        if digest != watch.undated or not self.receipts:
            if self._last_price is None:
                return watch  # which day it is depends on the prices, so it waits for them
            self._put(self._undated(found), "undated file", None)
        elif found.saved != watch.saved:
            last = self.receipts[max(self.receipts)]
            if last.origin == "undated file":
                last = replace(last, refreshed=max(last.refreshed, self._close))
                statements.save_receipt(self.session, self.job.book_id, self.strategy, last)
        return WatchedFile(digest, found.saved)

    def _undated(self, found: Found) -> Snapshot:
        """Date holdings by the last close. If an earlier day's run stored that, they follow it."""
        version = newest_version(self.session, self.job.book_id)
        stored_until = (version and version.last_date) or dt.date.min
        close = max(self._close, stored_until)
        if close > stored_until or close == self.job.today or not self.receipts:
            snapshot = Snapshot(close, found.holdings, doubts=found.doubts)
            when = f"are taken to be those of the close of {close}"
        else:
            snapshot = Snapshot(close + _DAY, found.holdings, close, doubts=found.doubts)
            when = f"count from the first close after {close}, whose results are already stored"
        if not self.receipts or snapshot.priced:
            self.taken.notes.append(f"The holdings of '{self.strategy}' have no date, so {when}.")
        return snapshot

    @cached_property
    def _last_price(self) -> dt.date | None:
        series = load_series(self.session, self.job.book_id)
        return max((one.last for name, one in series.items() if not is_rate(name)), default=None)

    @cached_property
    def _close(self) -> dt.date:
        """The last close before this run, whether or not its prices have come."""
        job, priced = self.job, self._last_price
        closed = job.final_day
        clock = job.now.astimezone(job.config.schedule_of(job.name).zone).time()
        if job.book.calendar is None and clock >= _EVENING:
            closed = job.today
        days = sessions(job.book.calendar or "24/5", closed - 4 * _LIVE, closed).days
        closed = days[-1].date() if len(days) else closed
        if priced is None:
            return closed
        priced = min(priced, job.as_of or dt.date.max)
        return max(priced, closed) if closed - priced <= _LIVE else priced
