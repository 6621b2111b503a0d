"""Alerts in groups, each of which a reader takes for one thing that is wrong."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from taildiv.core.analysis.limits import LimitUse
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.results import formats as fmt
from taildiv.core.results.close import close_of
from taildiv.core.wording import some
from taildiv.service.config.alerts import (
    CEILINGS,
    EARLY,
    LIMIT_KEYS,
    SEVERITIES,
    TRADED,
    AlertsConfig,
    Rule,
    Severity,
    gravity,
    limit_in,
    release,
)
from taildiv.service.presentation.rules import (
    RULES,
    Kind,
    exposure_name,
    exposure_sentence,
    in_short,
    rule_of,
    sentence,
)
from taildiv.service.query.readings import Reading, Readings, readings
from taildiv.service.query.request import Request
from taildiv.service.store.alerts import Alert

# What several rules are called together, and what to do if one of them is critical.
_KINDS: dict[Kind, tuple[str, str]] = {
    "loss": ("heavy losses", "Check the prices behind the loss of {}, and decide on cutting risk"),
    "risk": ("risk over its limits", "Trade {} back to its limits"),
    "diversification": ("diversification is vanishing", ""),
    "forecast": ("", "Allow for more risk in {} than VaR shows"),
    "trading": ("trading is hindered", "Loosen the mandate of {}"),
    "holdings": ("holdings to check", ""),
    "data": ("prices to check", ""),
    "tails": ("heavy tails", "Check the prices for a false crash"),
    "service": ("the service needs attention", "Mend what made the run fail"),
    "unproven": ("not shown to be back within its limits", ""),
    "eased": ("figures that have eased", ""),
    "relaxed": ("a limit has changed", ""),
}
_WITHHELD = "Measure what the VaR of {} leaves out, before any trade"
_LIMITED: frozenset[Rule] = CEILINGS | {"dr_rising"}
_ORDER = list(RULES)
_MOST_OF_A_RULE = 4


@dataclass(frozen=True)
class Cause:
    """Alerts of one `kind` on one `strategy`, which is empty for the whole book.

    `lines` say how things stand on the day, gravest first. `alerts` are their numbers; a figure
    may be over its limit before any is raised. `since` is the day on which the condition
    began, and `new` says that this is the day; an older one is `renewed` if it has gained an alert.
    Alerts that are still open though their figures are back are "eased", and only inform.
    So do those that are "relaxed": it is the limit that has moved.
    Advice to trade is `withheld` while something that may be a hedge is left out.
    Where many limits are broken, `gist` says so in one line.
    """

    kind: Kind
    phrase: str
    severity: Severity
    strategy: str
    alerts: tuple[int, ...]
    since: dt.date
    new: bool
    renewed: bool
    acknowledged: bool
    lines: tuple[str, ...]
    withheld: bool = False
    gist: str = ""

    @property
    def is_back(self) -> bool:
        """Whether its alerts only wait to resolve."""
        return self.kind in {"eased", "relaxed"}

    @property
    def title(self) -> str:
        """The phrase, to stand alone."""
        return fmt.capital(self.phrase)

    @property
    def action(self) -> str:
        """What to do about it, if it is critical."""
        step = _WITHHELD if self.withheld else _KINDS[self.kind][1]
        return step.format(fmt.clip(self.strategy))

    @property
    def text(self) -> str:
        """The lines as a paragraph."""
        return " ".join(self.lines)

    @property
    def when(self) -> str:
        """Such as "new" or "new alert today, since 9 Mar 2020"."""
        since = f"{'new alert today, ' * self.renewed}since {fmt.day(self.since)}"
        return "new" if self.new else since

    @property
    def label(self) -> str:
        """Such as "Critical, since 9 Mar 2020, acknowledged"."""
        if self.is_back:
            return "For information"
        return f"{self.severity.capitalize()}, {self.when}{', acknowledged' * self.acknowledged}"


@dataclass(frozen=True)
class AlertsOfDay:
    """Some `alerts` of a book beside the figures of the request's day."""

    request: Request
    alerts: Sequence[Alert]

    @property
    def day(self) -> dt.date:
        """The close."""
        return self.request.day

    @property
    def settings(self) -> BookSettings:
        """The settings of the results."""
        return self.request.results.settings

    @cached_property
    def _limits(self) -> AlertsConfig | None:
        """Those that judge the day, unless the book has left the configuration."""
        return self.request.limits if self.request.config else None

    @cached_property
    def _watched(self) -> Collection[str]:
        return [one.name for one in self._limits.watched(self.settings)] if self._limits else ()

    def _in_force(self, rule: Rule, strategy: str) -> float | None:
        """Return the limit of a rule of LIMIT_KEYS, if it applies to the strategy on the day."""
        if self._limits is None or strategy not in self._watched:
            return None
        if rule == "worst_var_high":
            return close_of(self.request.query, strategy).in_force.worst_var_limit
        return self._limits.limit(rule)

    @cached_property
    def _readings(self) -> Readings:
        return readings(self.request.query, [*self._watched, *(a.strategy for a in self.alerts)])

    def reading(self, alert: Alert) -> Reading | None:
        """Return the day's figure, if the alert is open and has one."""
        return None if alert.resolved else self._readings.get((alert.rule, alert.strategy))

    def use(self, alert: Alert) -> LimitUse | None:
        """Return the day's use of the limit, if the alert is an open one on exposure."""
        if alert.rule != "exposure" or alert.resolved:
            return None
        return close_of(self.request.query, alert.strategy).limits.get(alert.topic)

    def limit(self, alert: Alert) -> float:
        """Return the limit that judges the day, or else the one that the alert passed."""
        return self._in_force(alert.rule, alert.strategy) or _passed(alert)

    def _is_relaxed(self, alert: Alert) -> bool:
        """Say whether an open alert's limit is gone, or has moved beyond the figure."""
        if alert.rule == "exposure" and not alert.resolved and self._limits:
            use = self.use(alert)
            return use is None or not (use.over or use.bound == alert.threshold)
        if alert.resolved or alert.rule not in LIMIT_KEYS or self._limits is None:
            return False
        limit, reading = self._in_force(alert.rule, alert.strategy), self.reading(alert)
        return limit is None or bool(reading and _passed(alert) < reading.value <= limit)

    def causes(self, muted: Collection[Rule] = ()) -> list[Cause]:
        """Group the alerts, gravest first, with figures that are over a limit that is not muted."""
        groups: dict[tuple[Kind, str], list[Alert]] = defaultdict(list)
        unraised = [alert for alert in self._unraised() if alert.rule not in muted]
        alerts = sorted([*self.alerts, *unraised], key=self._urgency)
        pressing = {(alert.limit, alert.strategy) for alert in alerts if not self.has_eased(alert)}
        for alert in alerts:
            kind = _kind(alert) if (alert.limit, alert.strategy) in pressing else "eased"
            kind = "relaxed" if self._is_relaxed(alert) else kind
            is_on_level = alert.rule in CEILINGS | TRADED
            if kind == "eased" and is_on_level and self._has_jump(alert.strategy):
                kind = "unproven"
            groups[kind, alert.strategy].append(alert)
        causes = [self._cause(kind, strategy, own) for (kind, strategy), own in groups.items()]
        return sorted(causes, key=lambda cause: -SEVERITIES.index(cause.severity))

    def _has_jump(self, strategy: str) -> bool:
        doubts = close_of(self.request.query, strategy).doubts
        return any(one.kind == "jump" and not one.acknowledged for one in doubts)

    def _unraised(self) -> Iterator[Alert]:
        """Stand in for the alerts that newer holdings, or a lowered limit, have not raised yet."""
        lasting = [alert for alert in self.alerts if not alert.resolved]
        for close in (close_of(self.request.query, name) for name in self._watched):
            for use in (one for one in close.limits.values() if one.over):
                rule, name, severity = rule_of(use), close.strategy, gravity(use)
                day = self.day if use.past else close.pending or self.day
                limit = use.key if use.on_exposure else rule
                raised = {a.severity for a in lasting if (a.limit, a.strategy) == (limit, name)}
                # Only a figure of risk has a second alert once it is far over.
                if not (raised if use.on_exposure else raised & {severity, "critical"}):
                    yield Alert(day, rule, severity, "", name, use.key, threshold=use.bound)

    def _urgency(self, alert: Alert) -> tuple[int, int, int]:
        rank = SEVERITIES.index(alert.severity)
        return _ORDER.index(alert.rule), -rank, -alert.date.toordinal()

    def has_eased(self, alert: Alert) -> bool:
        """Say whether the figure of an open alert is back; it takes some calm days to resolve."""
        if self._is_relaxed(alert):
            return True
        if use := self.use(alert):
            return not use.over
        if (reading := self.reading(alert)) is None:
            return False
        value, limit = reading.value, self.limit(alert)
        if alert.rule in {"var_jump", "dr_jump"}:
            # What has jumped is not back when it is just short of the jump.
            return value < release(alert.rule, limit)
        if alert.rule in {"alpha_low", "alpha_critical"}:
            return value > limit
        return value < limit if alert.rule == "traffic_light" else value <= limit

    def _severity(self, alert: Alert) -> Severity:
        # Such a limit that is passed today calls for a trade, however small the excess.
        is_over = alert.rule in TRADED and (self.reading(alert) or self.use(alert))
        return "critical" if is_over else alert.severity

    def _began(self, alert: Alert) -> dt.date:
        """Return the day since which the condition has held; an alert outlasts a dip."""
        reading = self.reading(alert) if alert.rule in _LIMITED else None
        if reading is None or (start := reading.over_since(self.limit(alert))) is None:
            return alert.date
        if reading.holdings and start == self.day != alert.date:
            return reading.holdings
        # A first alert is later than the spell only if the limit was not in force before.
        return start if alert.again else max(start, alert.date)

    def _cause(self, kind: Kind, strategy: str, alerts: Sequence[Alert]) -> Cause:
        pressing = [alert for alert in alerts if not self.has_eased(alert)]
        rules = {alert.rule for alert in pressing}
        rules = rules - {"limit_lowered"} or rules
        lasting = [alert for alert in pressing if not alert.resolved]
        # A jump in VaR may come days before any limit is passed.
        dated = [alert for alert in lasting if alert.rule in TRADED] or lasting or alerts
        since = min(map(self._began, dated))
        is_unproven = kind == "unproven"
        why = ["That is so only if the holdings are right, so the alert stays open."] * is_unproven
        least: Severity = "warning" if is_unproven else "info"
        return Cause(
            kind,
            RULES[min(rules)].phrase if len(rules) == 1 else _KINDS[kind][0],
            max(map(self._severity, pressing), key=SEVERITIES.index, default=least),
            strategy,
            tuple(sorted(alert.id for alert in alerts if alert.id)),
            since,
            since == self.day,
            since < self.day and any(alert.date == self.day for alert in pressing),
            all(alert.acknowledged for alert in alerts),
            (*self._lines(sorted(alerts, key=self.has_eased)), *why, *_answers(alerts)),
            kind == "risk" and bool(close_of(self.request.query, strategy).unmeasured),
            self._gist(strategy, alerts) if kind == "risk" else "",
        )

    def _gist(self, strategy: str, alerts: Sequence[Alert]) -> str:
        uses = close_of(self.request.query, strategy).limits.values()
        broken = sorted((x for x in uses if x.over and not x.past), key=lambda one: -one.use)
        if len(broken) < _MOST_OF_A_RULE or not any(one.on_exposure for one in broken):
            return ""
        most = "; ".join(in_short(one, self.settings.horizon) for one in broken[:3])
        told = f"{len(broken)} limits are broken. The furthest: {most}."
        return " ".join([told, *_answers(alerts)])

    def _lines(self, alerts: Sequence[Alert]) -> Iterator[str]:
        rules = dict.fromkeys(alert.rule for alert in alerts)
        for rule in rules:
            own = [alert for alert in alerts if alert.rule == rule]
            is_old_jump = rule == "var_jump" and own[0].date != self.day
            # The figures over a limit say it already.
            if (is_old_jump or rule in EARLY) and rules.keys() & (CEILINGS | TRADED):
                continue
            if uses := [use for alert in own if (use := self.use(alert))]:
                yield from self._exposures(uses, own)
                continue
            if all(map(self._is_relaxed, own)):
                yield self._relaxed(own[0])
                continue
            if lasting := [alert for alert in own if self.reading(alert)]:
                yield self._figure(lasting)
                continue
            lines = list(dict.fromkeys(map(self._as_raised, own)))
            yield from lines[:_MOST_OF_A_RULE]
            if more := len(lines[_MOST_OF_A_RULE:]):
                yield f"And {more} more like these."

    def _exposures(self, uses: Sequence[LimitUse], alerts: Sequence[Alert]) -> Iterator[str]:
        """Give the figures of the limits that are used most, and name the others."""
        ranked = sorted(uses, key=lambda one: -one.use)
        first, rest = ranked[:_MOST_OF_A_RULE], ranked[_MOST_OF_A_RULE:]
        pending = close_of(self.request.query, alerts[0].strategy).pending
        yield from (exposure_sentence(use, holdings=pending) for use in first)
        if rest:
            state = "outside" if rest[0].over else "within"
            yield f"Also {state} a limit: {some(map(exposure_name, rest), 8)}."

    def _relaxed(self, alert: Alert) -> str:
        if alert.rule == "exposure":
            return f"The alert of {fmt.day(alert.date)} stays on record, but {alert.topic} is gone."
        limit = self._in_force(alert.rule, alert.strategy)
        now = "no longer applies" if limit is None else f"is {limit:g} now"
        return (
            f"The alert of {fmt.day(alert.date)} stays on record, but its "
            f"{LIMIT_KEYS[alert.rule]} of {_passed(alert):g} {now}."
        )

    def _figure(self, alerts: Sequence[Alert]) -> str:
        alert, reading = alerts[0], self.reading(alerts[0])
        assert reading is not None
        again = any(one.date == self.day and one.again for one in alerts)
        text = sentence(alert.rule, reading, self.limit(alert), self.settings)
        return f"{text[:-1]} again." if again else text

    def _as_raised(self, alert: Alert) -> str:
        """Date a fact unless it is the day's, or is kept up to date as the service's are."""
        is_current = alert.date == self.day or not alert.of_results
        return alert.fact if is_current else f"{fmt.day(alert.date)}: {alert.fact}"


def _kind(alert: Alert) -> Kind:
    """Return its rule's kind. That of a changed limit is the kind of the limit."""
    if alert.rule != "limit_lowered":
        return RULES[alert.rule].kind
    past = [rule for rule in _ORDER if rule in alert.subjects and rule not in TRADED]
    return RULES[past[0]].kind if alert.subjects <= {*past, *SEVERITIES} else "risk"


def _passed(alert: Alert) -> float:
    return limit_in(alert.topic, alert.threshold or 0.0)


def _answers(alerts: Sequence[Alert]) -> list[str]:
    """Say who has acknowledged the alerts and why, the newest alert first."""
    newest = sorted(alerts, key=lambda alert: alert.date, reverse=True)
    answers = dict.fromkeys((a.acknowledged_by, a.note) for a in newest if a.acknowledged_by)
    return [f"Acknowledged by {who}{f': “{note}”' if note else ''}." for who, note in answers]
