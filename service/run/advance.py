"""Advancing a stored book over the days that it does not have yet."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from taildiv.core.backtest.engine import days_needed, walk
from taildiv.core.backtest.inputs import DatedInputs, check_history
from taildiv.core.backtest.state import State, stack
from taildiv.core.backtest.symbols import check_symbols
from taildiv.core.market.market import Market, as_day
from taildiv.core.market.prepare import Known, MarketRules, prepare_market
from taildiv.core.results.notes import market_notes, membership_notes, result_notes
from taildiv.core.wording import some
from taildiv.service.domain.calendars import sessions
from taildiv.service.ingest.inspection import inspect_book, open_suspects
from taildiv.service.job import Job
from taildiv.service.market.holdings.book import BookHoldings
from taildiv.service.market.plan import own_symbols, read_members
from taildiv.service.market.stored import load_market_prices, plan_book
from taildiv.service.run.grace import Grace
from taildiv.service.run.versioning import small_corrections, universe_on, why_new
from taildiv.service.store import findings, versions
from taildiv.service.store.checkpoint import Checkpoint, load_checkpoint
from taildiv.service.store.database import Session
from taildiv.service.store.prices import StoredSeries, load_series
from taildiv.service.store.results import StoredResults
from taildiv.service.store.versions import Version


@dataclass(frozen=True)
class Batch:
    """Days that have just been written to `version`. `last` marks a run's final batch."""

    version: Version
    days: int
    last: bool


@dataclass(frozen=True)
class Advanced:
    """What a run added. `reason` is set for a new version, `waiting` for days held back.

    `refusals` say which holdings could not be used. `notes` are about earlier holdings; the doubts
    about the present ones are the close's.
    """

    version: Version
    days: int
    reason: str
    waiting: str
    warnings: tuple[str, ...]
    refusals: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def advance(
    job: Job,
    offered: Sequence[str] = (),
    rebuild: bool = False,
    on_batch: Callable[[Session, Batch], None] | None = None,
) -> Advanced:
    """Store the results of every final day, a batch to a transaction, with `on_batch` inside it.

    `offered` are symbols of the book that may have no price yet. A new version begins when the
    stored one no longer describes the book, or on `rebuild`.
    """
    book = job.book
    settings, members = book.resolved(), read_members(book, job.config.folder, book.source)
    with job.store.read() as session:
        stored = load_series(session, job.book_id)
        holdings = BookHoldings(job, session, stored)
        plan = plan_book(job, session, stored, holdings.held, members)
        previous = versions.newest_version(session, job.book_id)
    series = {name: stored[name] for name in plan.series}
    stored_until = previous.last_date if previous else None
    valuer = holdings.valuer(plan)
    inputs, changes = DatedInputs(holdings.past(valuer, stored_until), members), holdings.changes()
    check_symbols(settings, inputs, own_symbols(book, {*offered, *stored}), stored)
    reason = why_new(job, previous, settings, series, inputs, plan.rules.listings, rebuild, changes)
    routine = small_corrections(job, previous) if previous and not reason else ""
    if reason := reason or routine:
        with job.store.write() as session:
            findings.request_inspection(session, job.book_id, dt.date.min)
    inspect_book(job, plan)

    checkpoint, known, before = Checkpoint(State(), {}, [], ""), None, None
    with job.store.read() as session:
        if previous is not None and previous.last_date is not None and not reason:
            results = StoredResults(session, previous)
            drifting = len(results.days(inputs.reach(as_day(previous.last_date))))
            checkpoint = load_checkpoint(results)
            before = results.market(last=max(days_needed(settings), drifting))
            known = Known(
                before.dates[-1], {s: as_day(d) for s, d in checkpoint.last_quoted.items()}
            )
        prices = load_market_prices(job, session, plan, stored, known)
    prices, waiting = _final_days(job, prices, plan.rules, series, stored_until)
    fresh = market = prepare_market(prices, plan.rules, known)
    if before is None:
        check_history(market, settings)
    else:
        market = before.then(fresh)
    recheck = dt.date.min if reason else dt.date.max
    inputs = DatedInputs(holdings.completed(valuer, market.dates[-1].item(), recheck), members)

    version, days, decisions, exclusions = None if reason else previous, 0, [], []
    for records, state in walk(market, settings, inputs, checkpoint.state):
        assert state.date is not None
        start = market.rows(end=version.last_date).stop if version and version.last_date else 0
        added = market.take(slice(start, market.rows(end=state.date).stop))
        checkpoint = Checkpoint(
            state,
            {**checkpoint.last_quoted, **_last_quoted(added)},
            universe_on(series, added.dates[-1].item()),
            inputs.digest(state.date),
            plan.rules.listings,
        )
        done = bool(state.date == market.dates[-1])
        with job.store.write() as session:
            version = version or versions.create_version(
                session, job.book_id, settings, book.calendar, reason, job.now, bool(routine)
            )
            version = versions.append_days(
                session, version, added, records, checkpoint.encode(), done
            )
            holdings.note_used(session, added.dates[-1].item())
            if on_batch:
                on_batch(session, Batch(version, len(records.tables["estimates"]), done))
        decisions.append(records.tables["decisions"])
        exclusions.append(records.tables["exclusions"])
        days += len(records.tables["estimates"])
        job.progress(
            f"{job.name}: computing",
            days,
            days + market.rows().stop - market.rows(end=state.date).stop,
        )
    assert version is not None
    with job.store.read() as session:
        since = None if reason else stored_until
        suspects = open_suspects(session, job.book_id, since, version.last_date)
    decided, excluded = stack("decisions", decisions), stack("exclusions", exclusions)
    follows = decided["strategy"].isin(list(inputs.holdings))
    notes = result_notes(decided[~follows], excluded)
    past = (*result_notes(decided[follows], excluded[:0]), *holdings.notes())
    if reason:
        notes += [*membership_notes(inputs, series), *market_notes(fresh, settings)]
    warnings = (*plan.notes, *_warnings(job, version, market), *notes, *filter(None, [suspects]))
    return Advanced(version, days, reason, waiting, warnings, tuple(holdings.refusals()), past)


def _last_quoted(days: Market) -> dict[str, str]:
    latest = days.dates[::-1][days.quoted[::-1].argmax(axis=0)].astype(str)
    seen = np.count_nonzero(days.quoted, axis=0)
    return {
        s: str(day)
        for s, day, any_price in zip(days.symbols, latest, seen, strict=True)
        if any_price
    }


def _final_days(
    job: Job,
    prices: pd.DataFrame,
    rules: MarketRules,
    series: Mapping[str, StoredSeries],
    stored_until: dt.date | None,
) -> tuple[pd.DataFrame, str]:
    """Cut `prices` before the first day that is still waiting for some, and say what it lacks."""
    arrived = job.local_day(max(one.changed for one in series.values()))
    # A run for a past day pretends to be on that day, whenever its prices really came.
    grace = Grace(job.book.grace_days, job.today, dt.date.min if job.as_of else arrived, rules)
    usable = rules.usable(prices)
    closes = rules.closes(usable, rules.days(usable))
    waiting = grace.first_waiting(closes, stored_until, job.final_day)
    if waiting is None:
        return prices, ""
    day, lacking = waiting
    if day > (newest := closes.index[-1].date()):
        return prices, f"There are no prices after {newest} yet, although {day} has closed."
    unknown = any(one.calendar is None for one in rules.of(lacking))
    return prices[prices.index < pd.Timestamp(day)], (
        f"{day} is waiting for the prices of {some(lacking)}. "
        f"It goes ahead without them after grace_days ({grace.days})."
        + (" If their market was closed, name it under `calendars`." if unknown else "")
    )


def _warnings(job: Job, version: Version, market: Market) -> tuple[str, ...]:
    quoted, last = version.checkpoint["last_quoted"], market.days(slice(-1, None))
    stale = [f"{s} (since {quoted[s]})" for s in np.array(last.symbols)[last.stale[0]]]
    warnings = [version.outdated, stale and f"Stale, valued at the last price: {some(stale)}."]
    if job.book.calendar is not None:
        warnings.append(sessions(job.book.calendar, market.dates[0].item(), job.today).warning)
    return tuple(str(warning) for warning in warnings if warning)
