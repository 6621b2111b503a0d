"""What the tables need to know beside the results, of a stored book and of a backtest's files."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from statistics import median

from taildiv.core.errors import InputError
from taildiv.core.market.market import as_day
from taildiv.core.results.context import BookContext, Doubt, KnownHoldings
from taildiv.core.wording import count
from taildiv.service.config.alerts import GAPS
from taildiv.service.config.book import BookConfig, Study
from taildiv.service.domain.holdings import Snapshot
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.market.holdings.portfolios import refusal
from taildiv.service.market.plan import plan_market
from taildiv.service.market.stored import stored_valuer
from taildiv.service.market.study import StudyInputs, file_valuer
from taildiv.service.store import alerts, statements
from taildiv.service.store.database import Session
from taildiv.service.store.prices import load_prices, load_series
from taildiv.service.store.statements import Receipt
from taildiv.service.store.versions import Version, newest_version

# Without `holdings_stale_days`, holdings are old after three of their usual gaps, within these.
_LEAST_DAYS, _MOST_DAYS = 7, 35
_RECENT = 6


def study_context(study: Study, inputs: StudyInputs, delivered: PriceSet) -> BookContext:
    """Return the context of a backtest on the `delivered` prices."""

    def holdings(strategy: str, until: dt.date | None) -> KnownHoldings:
        own = reversed(inputs.dated.holdings.get(strategy, ()))
        return KnownHoldings(next((s for s in own if not until or s.date <= as_day(until)), None))

    return BookContext(
        study.capital,
        holdings,
        lambda day: file_valuer(study, inputs.plan, delivered, inputs.rates).share_prices(day),
        scenarios=study.scenarios,
        other_prices=lambda names, day: delivered.frame.reindex(columns=[*names]).loc[: str(day)],
    )


def stored_context(book: BookConfig | None, session: Session, version: Version) -> BookContext:
    """Return the context of a stored book; an empty one if it has left the configuration.

    Nothing is read until it is asked for.
    """
    if book is None:
        return BookContext()
    stored = _Stored(book, session, version)
    return BookContext(
        book.capital,
        stored.holdings,
        cache(stored.share_prices),
        book.alerts.limits,
        [one.name for one in book.alerts.watched(version.settings)],
        book.scenarios,
        lambda symbols, day: load_prices(session, version.book_id, symbols, end=day),
    )


@dataclass(frozen=True)
class _Stored:
    book: BookConfig
    session: Session
    version: Version

    @property
    def same_money(self) -> bool:
        """Amounts of today's currency would be out of place in a version that had another."""
        return self.book.currency == self.version.settings.currency

    @cached_property
    def is_newest(self) -> bool:
        """An older version may rest on holdings that have been corrected or followed since."""
        newest = newest_version(self.session, self.version.book_id)
        return newest is not None and newest.id == self.version.id

    def share_prices(self, day: dt.date) -> dict[str, float]:
        book_id, reading = self.version.book_id, lambda: nullcontext(self.session)
        stored = load_series(self.session, book_id)
        # The configuration may have changed to one that the stored prices cannot serve yet.
        with suppress(InputError):
            plan = plan_market(self.book, self.version.symbols, stored)
            valuer = stored_valuer(self.book, plan, reading, book_id, stored, end=day)
            return valuer.share_prices(day) if self.same_money else {}
        return {}

    def holdings(self, strategy: str, until: dt.date | None) -> KnownHoldings:
        if strategy not in {one.name for one in self.book.with_holdings}:
            return KnownHoldings()
        whose = self.session, self.version.book_id, strategy
        day, is_current = until or self.version.last_date, self.is_newest and self.same_money
        assert day is not None
        last = dt.date.max if until is None and is_current else day
        receipts = [one for one in statements.load_receipts(*whose) if one.date <= last]
        trouble = statements.load_watch(*whose).trouble if until is None and self.is_newest else ""
        statement = None
        doubts: list[Doubt] = []
        for place in reversed(range(len(receipts))):
            snapshot = statements.load_snapshot(*whose, receipts[place].date)
            assert snapshot is not None
            if place == len(receipts) - 1:
                trouble = trouble or refusal(strategy, snapshot)
            if (statement := snapshot.valued.statement) is not None:
                doubts += self._suspicions(strategy, snapshot, until)
                doubts += self._age(strategy, receipts[: place + 1], day)
                break
        if statement and not is_current:
            statement = replace(statement, quantities={})
        refused = [Doubt("holdings_refused", trouble)] * bool(trouble)
        return KnownHoldings(statement, [*refused, *doubts] if strategy in self.book.own else ())

    def _suspicions(self, name: str, snapshot: Snapshot, until: dt.date | None) -> Iterator[Doubt]:
        # The close tells of what has no prices, by today's weight.
        kinds = dict.fromkeys(one.kind for one in snapshot.every_doubt if one.kind not in GAPS)
        seen = (
            alerts.acknowledged_doubts(self.session, self.version.book_id, until) if kinds else []
        )
        for kind in kinds:
            own = [one for one in snapshot.every_doubt if one.kind == kind]
            text = f"The holdings of {name} on {snapshot.date}: {' '.join(one.text for one in own)}"
            doubt = Doubt(kind, text, tuple(subject for one in own for subject in one.subjects))
            yield replace(doubt, acknowledged=any(alert.tells_of(name, doubt) for alert in seen))

    def _age(self, strategy: str, receipts: Sequence[Receipt], day: dt.date) -> Iterator[Doubt]:
        gaps = [(two.date - one.refreshed).days for one, two in pairwise(receipts[-_RECENT:])]
        usual = min(max(3 * median(gaps), _LEAST_DAYS), _MOST_DAYS) if gaps[1:] else _MOST_DAYS
        refreshed = receipts[-1].refreshed
        if (age := (day - refreshed).days) > (self.book.holdings_stale_days or usual):
            yield Doubt(
                "old_holdings",
                f"The holdings of {strategy} were last refreshed on {refreshed}, "
                f"{count(age, 'day')} before; trades since then are missing.",
            )
