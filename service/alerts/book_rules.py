"""Alerts on the whole book: on doubts, on limits that wait for a close, and on its runs.

They belong to no version, so a late or corrected file cannot repeat them.
"""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from taildiv.core.analysis.limits import LIMITED, LimitUse
from taildiv.core.results.close import Close, close_of
from taildiv.core.results.context import Doubt
from taildiv.core.results.limit_table import limit_days
from taildiv.core.results.selection import Query
from taildiv.core.wording import count
from taildiv.service.alerts.signals import Notice
from taildiv.service.config.alerts import (
    EARLY,
    GAPS,
    SEVERITIES,
    TRADED,
    AlertsConfig,
    Rule,
    Severity,
    gravity,
)
from taildiv.service.config.book import BookConfig
from taildiv.service.domain.calendars import listed_until, sessions
from taildiv.service.job import Job
from taildiv.service.presentation.remedy import orders_in_words
from taildiv.service.presentation.rules import exposure_sentence, rule_of, sentence, worded
from taildiv.service.query.doubts import book_doubts
from taildiv.service.query.readings import readings
from taildiv.service.query.request import Request
from taildiv.service.store import alerts, runs, statements
from taildiv.service.store.alerts import Alert
from taildiv.service.store.database import Session
from taildiv.service.store.versions import Version, find_version

_LATE_RUN = dt.timedelta(hours=1)
# Without a calendar, Easter or Christmas would pass for missing prices.
_HOLIDAYS = 2
_STILL_ROOM = 0.8
_HISTORY = dt.timedelta(days=30)


def book_conditions(request: Request, job: Job) -> list[Alert]:
    """Return an alert, not yet stored, for each such condition that holds now."""
    alike: dict[tuple[str, str, str], list[Doubt]] = defaultdict(list)
    for strategy, doubt in book_doubts(request):
        alike[strategy, doubt.account, doubt.kind].append(doubt)
    found = [*_early(request, job), *_way_back(request, job)]
    for (strategy, account, kind), own in alike.items():
        rule: Rule = next((gap for gap in GAPS if gap == kind), "holdings_doubt")
        subjects = {subject for doubt in own for subject in doubt.subjects}
        alert = _alert(job, rule, "warning", strategy, [doubt.text for doubt in own], subjects)
        found.append(replace(alert, doubt=kind, account=account))
    return found


def _alert(
    job: Job, rule: Rule, severity: Severity, name: str, texts: list[str], subjects: set[str]
) -> Alert:
    topic, words = json.dumps(sorted(subjects)), worded(rule, " ".join(texts))
    return Alert(job.today, rule, severity, strategy=name, topic=topic, **words)


def _early(request: Request, job: Job) -> Iterator[Alert]:
    """Tell of the limits that are passed now, and that the last close did not judge so.

    Either the holdings are dated after that close, or the limit has changed since.
    """
    query, context, day = request.query, request.query.context, request.day
    for name in context.watched or ():
        close = close_of(query, name)
        if not (broken := list(_broken(query, close, job.book.alerts))):
            continue
        days = limit_days(query.results, name, day, day, context.limits_on, context.labels)
        judged = dict(days).get(day, {})
        found: dict[Rule, list[tuple[str, Severity, str]]] = defaultdict(list)
        for rule, subject, use, text in broken:
            then, severity = judged.get(use.key), gravity(use)
            is_same = then is not None and then.bound == use.bound
            before = gravity(then) if then and is_same else "info"
            if SEVERITIES.index(severity) > SEVERITIES.index(before):
                is_new = close.pending and rule in TRADED and (is_same or not then)
                early: Rule = "pending_risk" if is_new else "limit_lowered"
                found[early].append((subject, severity, text))
        for rule, own in found.items():
            subjects = {"warning", *(word for one in own for word in one[:2])}
            gravest: Severity = "critical" if "critical" in subjects else "warning"
            yield _alert(job, rule, gravest, name, [text for *_, text in own], subjects)


def _broken(
    query: Query, close: Close, limits: AlertsConfig
) -> Iterator[tuple[Rule, str, LimitUse, str]]:
    """Yield each broken limit that is not muted: its rule, its subject, its use, and in words."""
    name = close.strategy
    for key, use in close.limits.items():
        if not use.over or (rule := rule_of(use)) in limits.mute:
            continue
        if use.on_exposure:
            yield rule, key, use, exposure_sentence(use, name, close.pending)
        elif reading := readings(query, [name]).get((rule, name)):
            yield rule, rule, use, sentence(rule, reading, use.bound, close.settings, name)


def _way_back(request: Request, job: Job) -> Iterator[Alert]:
    """Tell once of room to buy back. The alert lasts while the use hovers, so as not to repeat."""
    told = alerts.open_alerts(request.session, job.book_id, None)
    for name in request.query.context.watched or ():
        close = close_of(request.query, name)
        if trial := close.offers.way_back:
            said = f"{trial.headline}: {orders_in_words(trial, '--restore')}."
            yield _alert(job, "way_back", "info", name, [said, trial.explanation], set())
        elif close.cuts and all(
            close.limits[k].use < _STILL_ROOM for k in LIMITED if k in close.limits
        ):
            yield from (one for one in told if (one.rule, one.strategy) == ("way_back", name))


def record_conditions(
    session: Session, job: Job, found: Sequence[Alert], backfill: bool, slips: Collection[str]
) -> None:
    """Raise, bring up to date and resolve these alerts. A first run sends none.

    One is news again when it gains a subject. Trouble with a file fails the run, whose mail tells
    of it, except for the strategies whose files only had `slips`.
    """
    waiting = {
        (alert.rule, alert.strategy, alert.account, alert.doubt): alert
        for alert in alerts.open_alerts(session, job.book_id, None)
        if alert.doubt or alert.rule in {*EARLY, "way_back"}
    }
    for alert in found:
        key = alert.rule, alert.strategy, alert.account, alert.doubt
        if key in waiting and alert.subjects <= waiting[key].subjects:
            words = {"fact": alert.fact, "message": alert.message}
            alerts.change_alerts(session, [waiting.pop(key)], **words)
            continue
        quiet = backfill or (alert.rule == "holdings_refused" and alert.strategy not in slips)
        alert.news = not quiet and job.book.alerts.sends(alert.rule, alert.severity)
        alerts.add_alerts(session, job.book_id, None, [alert])
    for alert in waiting.values():
        alerts.change_alerts(session, [alert], resolved=max(job.today, alert.date))


def find_open(session: Session, job: Job, rule: Rule) -> Alert | None:
    """Return the rule's open alert."""
    return next((a for a in alerts.open_alerts(session, job.book_id, None) if a.rule == rule), None)


def open_once(
    session: Session, job: Job, rule: Rule, notice: Notice, topic: str = "", news: bool = True
) -> bool:
    """Raise an alert unless the rule has an open one, and say whether that happened."""
    if find_open(session, job, rule):
        return False
    news = news and job.book.alerts.sends(rule, notice.severity)
    alert = Alert(job.today, rule, topic=topic, news=news, **notice.fields(rule))
    alerts.add_alerts(session, job.book_id, None, [alert])
    return True


def resolve(session: Session, job: Job, rule: Rule) -> Alert | None:
    """Resolve the rule's open alert, if it has one, and return it."""
    if alert := find_open(session, job, rule):
        alerts.change_alerts(session, [alert], resolved=max(job.today, alert.date))
    return alert


def is_history(session: Session, job: Job) -> bool:
    """Say whether the book is on a file whose prices had ended long before its first run.

    Holdings that go on after the prices show that it is no study of the past.
    """
    source, version = job.book.source, find_version(session, job.book_id)
    if (source.kind != "file" and source.path is None) or not (version and version.last_date):
        return False
    began = runs.first_start(session, job.book_id) or job.now
    held = statements.last_dated(session, job.book_id) or version.last_date
    return held - _HISTORY <= version.last_date < job.local_day(began) - _HISTORY


def check_punctuality(session: Session, job: Job, scheduled: bool) -> None:
    """Raise `run_missed` if this run comes late, and resolve it at the next punctual one.

    A run from cron or by hand may keep other hours than `schedule`, so it is late only if two
    scheduled times have passed since the last.
    """
    last = runs.last_run(session, job.book_id, "ok", "incomplete", "failed")
    if last is None or job.as_of is not None or is_history(session, job):
        return
    schedule = job.config.schedule_of(job.name)
    due = schedule.next_after(last.started)
    if job.now - due > _LATE_RUN and (scheduled or schedule.next_after(due) <= job.now):
        message = (
            f"The run due on {schedule.local(due)} did not take place or did not finish; the next "
            f"began on {schedule.local(job.now)} and catches up."
        )
        open_once(session, job, "run_missed", Notice("warning", message))
    elif due <= job.now:
        resolve(session, job, "run_missed")


def lateness(book: BookConfig, last: dt.date, closed: dt.date) -> Notice | None:
    """Say how far prices that end on `last` are behind the day `closed`, if that is too far."""
    missing = len(sessions(book.calendar or "24/5", last + dt.timedelta(days=1), closed).days)
    is_listed = book.calendar and closed <= listed_until(book.calendar)
    limit = book.alerts.stale_days + (0 if is_listed else _HOLIDAYS)
    if missing < limit:
        return None
    message = (
        f"No new prices since {last}: the results are "
        f"{count(missing, 'trading day' if book.calendar else 'weekday')} behind, and no new "
        "report can be made."
    )
    return Notice("warning", message, missing, limit)


def _late_prices(session: Session, job: Job, notice: Notice, last: str, backfill: bool) -> None:
    """Raise the alert. A first run sends none, so what it finds is told on a later day."""
    open_once(session, job, "late_prices", notice, last, news=not backfill)
    late = find_open(session, job, "late_prices")
    assert late is not None
    is_due = not late.told and job.today > late.date
    news = late.news or (is_due and job.book.alerts.sends(late.rule, late.severity))
    alerts.change_alerts(session, [late], news=news, **notice.fields(late.rule))


def check_prices(session: Session, job: Job, version: Version, backfill: bool) -> None:
    """Raise or resolve the alerts on prices that have not come, and on ones that have changed."""
    assert version.last_date is not None
    if job.as_of is None and is_history(session, job):
        resolve(session, job, "late_prices")
    elif notice := lateness(job.book, version.last_date, job.final_day):
        # A replay may well begin on a day after its prices end.
        if not (backfill and job.as_of):
            _late_prices(session, job, notice, str(version.last_date), backfill)
    # A run for a past day also finds nothing missing.
    elif (late := find_open(session, job, "late_prices")) and late.topic < str(version.last_date):
        resolve(session, job, "late_prices")
    if version.outdated:
        open_once(session, job, "corrected_prices", Notice("warning", version.outdated))
    else:
        resolve(session, job, "corrected_prices")
