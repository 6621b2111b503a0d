"""Alerts on doubts, and on holdings that wait for their close.

They belong to no version, so a late or corrected holdings file cannot repeat them.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from taildiv.core.results.close import close_of
from taildiv.core.results.context import Doubt
from taildiv.service.config.alerts import GAPS, LIMIT_KEYS, SEVERITIES, VAR_CEILINGS, Rule, Severity
from taildiv.service.job import Job
from taildiv.service.presentation.rules import sentence, worded
from taildiv.service.query.doubts import book_doubts
from taildiv.service.query.readings import readings
from taildiv.service.query.request import Request
from taildiv.service.store import alerts
from taildiv.service.store.alerts import Alert
from taildiv.service.store.database import Session


def book_conditions(request: Request, job: Job) -> list[Alert]:
    """Return an alert, not yet stored, for each such condition that holds now."""
    alike: dict[tuple[str, str], list[Doubt]] = defaultdict(list)
    for strategy, doubt in book_doubts(request):
        alike[strategy, doubt.kind].append(doubt)
    found = list(_pending(request, job))
    for (strategy, kind), own in alike.items():
        rule: Rule = next((gap for gap in GAPS if gap == kind), "holdings_doubt")
        subjects = {subject for doubt in own for subject in doubt.subjects}
        alert = _alert(job, rule, "warning", strategy, [doubt.text for doubt in own], subjects)
        found.append(replace(alert, doubt=kind))
    return found


def _alert(
    job: Job, rule: Rule, severity: Severity, name: str, texts: list[str], subjects: set[str]
) -> Alert:
    topic, words = json.dumps(sorted(subjects)), worded(rule, " ".join(texts))
    return Alert(job.today, rule, severity, strategy=name, topic=topic, **words)


def _pending(request: Request, job: Job) -> Iterator[Alert]:
    """Tell of the limits that holdings dated after the close pass further than the close's did."""
    query, limits = request.query, job.book.alerts
    for name in query.context.watched or ():
        if not (close := close_of(query, name)).pending:
            continue
        recorded, texts, subjects = query.context.limits.uses(close.recorded), [], {"warning"}
        for (rule, _), reading in readings(query, [name]).items():
            if rule in VAR_CEILINGS and (severity := limits.passed(rule, reading.value)):
                before = (one := recorded.get(LIMIT_KEYS[rule])) and limits.passed(rule, one.value)
                if SEVERITIES.index(severity) > SEVERITIES.index(before or "info"):
                    limit = limits.limit(rule) or 0
                    texts.append(sentence(rule, reading, limit, close.settings, name))
                    subjects |= {rule, severity}
        if texts:
            gravest: Severity = "critical" if "critical" in subjects else "warning"
            yield _alert(job, "pending_risk", gravest, name, texts, subjects)


def record_conditions(
    session: Session, job: Job, found: Sequence[Alert], backfill: bool, slips: Collection[str]
) -> None:
    """Raise, bring up to date and resolve these alerts. A first run sends none.

    One is news again when it gains a subject. Trouble with a file fails the run, whose mail tells
    of it, except for the strategies whose files only had `slips`.
    """
    waiting = {
        (alert.strategy, alert.doubt): alert
        for alert in alerts.open_alerts(session, job.book_id, None)
        if alert.doubt or alert.rule == "pending_risk"
    }
    for alert in found:
        key = alert.strategy, alert.doubt
        if key in waiting and alert.subjects <= waiting[key].subjects:
            words = {"fact": alert.fact, "message": alert.message}
            alerts.change_alerts(session, [waiting.pop(key)], **words)
            continue
        quiet = backfill or (alert.rule == "holdings_refused" and alert.strategy not in slips)
        alert.news = not quiet and job.book.alerts.sends(alert.rule, alert.severity)
        alerts.add_alerts(session, job.book_id, None, [alert])
    for alert in waiting.values():
        alerts.change_alerts(session, [alert], resolved=max(job.today, alert.date))
