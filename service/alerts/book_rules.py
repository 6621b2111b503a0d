"""Alerts on what the figures miss, and on holdings that wait for their close.

They belong to no version, so a late or corrected holdings file cannot repeat them.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

from taildiv.service.config.alerts import SEVERITIES, VAR_CEILINGS, Rule, Severity
from taildiv.service.job import Job
from taildiv.service.presentation.rules import advised, sentence
from taildiv.service.query.concerns import CONCERN_RULES, Concern, book_concerns
from taildiv.service.query.readings import readings
from taildiv.service.query.request import Request
from taildiv.service.runtime.secrets import redact
from taildiv.service.store import alerts
from taildiv.service.store.alerts import Alert


def check_book(request: Request, job: Job, backfill: bool, problems: Collection[str]) -> None:
    """Raise, bring up to date and resolve these alerts. A first run sends none.

    Trouble with a file fails the run, whose mail tells of it, unless it is among the `problems`.
    """
    session = request.session
    found: dict[tuple[Rule, str], list[Concern]] = defaultdict(list)
    for concern in (*book_concerns(request), *_pending(request, job)):
        found[concern.rule, concern.strategy].append(concern)
    waiting = {
        (alert.rule, alert.strategy): alert
        for alert in alerts.open_alerts(session, job.book_id, None)
        if alert.rule in {*CONCERN_RULES, "pending_risk"}
    }
    for (rule, strategy), own in found.items():
        subjects = {subject for concern in own for subject in concern.subjects}
        message = redact(advised(rule, " ".join(concern.text for concern in own)))
        if (old := waiting.get((rule, strategy))) and subjects <= set(json.loads(old.topic)):
            alerts.change_alerts(session, [waiting.pop((rule, strategy))], message=message)
            continue
        is_far = rule == "pending_risk" and "critical" in subjects
        severity: Severity = "critical" if is_far else "warning"
        quiet = backfill or (rule == "holdings_refused" and own[0].text not in problems)
        news = not quiet and job.book.alerts.sends(rule, severity)
        topic = json.dumps(sorted(subjects))
        alert = Alert(job.today, rule, severity, message, strategy, topic, news=news)
        alerts.add_alerts(session, job.book_id, None, [alert])
    for alert in waiting.values():
        alerts.change_alerts(session, [alert], resolved=max(job.today, alert.date))


def _pending(request: Request, job: Job) -> Iterator[Concern]:
    """Yield each limit that holdings dated after the close pass further than the close's did."""
    query, limits, settings = request.query, job.book.alerts, request.results.settings
    if not (names := [one.name for one in limits.watched(settings) if query.pending(one.name)]):
        return
    stored = readings(replace(query, context=replace(query.context, pending=dict)), names)
    for (rule, name), reading in readings(query, names).items():
        if rule in VAR_CEILINGS and (severity := limits.passed(rule, reading.value)):
            before = (one := stored.get((rule, name))) and limits.passed(rule, one.value)
            if SEVERITIES.index(severity) > SEVERITIES.index(before or "info"):
                text = sentence(rule, reading, limits.limit(rule) or 0, settings, name)
                yield Concern("pending_risk", name, text, frozenset([rule, "warning", severity]))
