"""A book's alert limits."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from taildiv.core.analysis.limits import LIMIT_FIGURES, LIMITED, Cap, Limits, LimitUse
from taildiv.core.backtest.mandate import mandate_caps, range_cap
from taildiv.core.backtest.settings import (
    BookSettings,
    CurrencyCode,
    Names,
    Range,
    Share,
    StrategySettings,
)
from taildiv.core.validation import Model, Name, listed, off
from taildiv.service.config.reading import among

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

Rule = Literal[
    "var_breach",
    "traffic_light",
    "dr_high",
    "dr_rising",
    "var_high",
    "worst_var_high",
    "horizon_var_high",
    "relative_var_high",
    "exposure",
    "var_jump",
    "dr_jump",
    "drawdown",
    "insolvent",
    "alpha_low",
    "alpha_critical",
    "unequal_tails",
    "trades_due",
    "way_back",
    "mandate",
    "fallback",
    "forced_trade",
    "pending_risk",
    "limit_lowered",
    "unwatched",
    "holdings_refused",
    "holdings_doubt",
    "old_holdings",
    "uncovered",
    "mixed_currencies",
    "stale_prices",
    "suspect_price",
    "price_jump",
    "late_prices",
    "corrected_prices",
    "run_failed",
    "run_missed",
    "delivery_failed",
]

# The rules that hold a figure against a key of `alerts`.
LIMIT_KEYS: Mapping[Rule, str] = {
    "dr_high": "dr_limit",
    "dr_rising": "dr_rise",
    "dr_jump": "dr_jump",
    "var_high": "var_limit",
    "worst_var_high": "worst_var_limit",
    "horizon_var_high": "horizon_var_limit",
    "relative_var_high": "relative_var_limit",
    "var_jump": "var_jump",
    "drawdown": "drawdown_limit",
}
# The keys that decide which alerts a day has. A past day keeps the values that they then had.
JUDGING = ("strategies", *LIMIT_KEYS.values(), "alpha_floor", "equal_tails_p", "stale_days")
RECORDED = (*JUDGING, "caps", "mandates", "changed_by", "note")
VAR_CEILINGS = frozenset(rule for rule, key in LIMIT_KEYS.items() if key in LIMITED)
# The limits that a trade can mend, and the rules that tell of them before a close has judged them.
TRADED: frozenset[Rule] = VAR_CEILINGS | {"exposure"}
EARLY: frozenset[Rule] = frozenset(["pending_risk", "limit_lowered"])
# At FAR times the limit these raise a second, critical alert, whose topic is FAR_TOPIC.
ESCALATING: frozenset[Rule] = VAR_CEILINGS | {"drawdown"}
FAR, FAR_TOPIC = 1.5, "far"
# Limits on a level, not on a change.
CEILINGS: frozenset[Rule] = ESCALATING | {"dr_high"}
# Doubts of these kinds are risk that is known to be missing, so no acknowledgement settles them.
# Each has a rule of its name. Every other kind is a suspicion, under `holdings_doubt`.
GAPS: frozenset[Rule] = frozenset(
    ["holdings_refused", "unwatched", "old_holdings", "uncovered", "mixed_currencies"]
)
_RELEASE: Mapping[Rule, float] = {
    "dr_high": 0.95,
    "dr_rising": 0.5,
    "dr_jump": 0.5,
    "var_jump": 0.75,
    "drawdown": 0.75,
}


def release(rule: Rule, threshold: float) -> float:
    """Return what a figure must stay under for its alert to resolve."""
    return _RELEASE.get(rule, 0.8) * threshold


def limit_in(topic: str, threshold: float) -> float:
    """Return the limit that was in force when an alert passed `threshold`."""
    return round(threshold / FAR, 12) if topic == FAR_TOPIC else threshold


def gravity(use: LimitUse) -> Severity:
    """Say how gravely a limit is broken, if it is."""
    is_far = use.use > FAR and use.key != "dr_limit"
    return "critical" if is_far else "warning" if use.over else "info"


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("should be above 0, or `off` for no limit.")
    return value


def _rules(value: Any) -> Any:
    if isinstance(names := listed(value), list):
        among(map(str, names), get_args(Rule), "rule")
    return names


def _by_value(given: Any) -> Any:
    """Read a bare limit as that of every value, and a number as the most allowed."""
    is_one = not isinstance(given, Mapping) or given.keys() <= {"min", "max"}
    ranges = ({"*": given} if is_one else given).items()
    return {k: x if isinstance(x, Mapping | list | Range) else {"max": x} for k, x in ranges}


_ByValue = Annotated[dict[Name, Range], BeforeValidator(_by_value)]
_Fraction = Annotated[Annotated[Share, AfterValidator(_positive)] | None, BeforeValidator(off)]
_Number = Annotated[Annotated[float, AfterValidator(_positive)] | None, BeforeValidator(off)]


class AlertsConfig(Model):
    """Limits that raise alerts, and which alerts are sent. A limit that is `off` is None."""

    strategies: Names | None = None
    dr_limit: _Fraction = 0.8
    dr_rise: _Fraction = 0.1
    dr_jump: _Fraction = 0.15
    var_limit: _Fraction = 0.05
    worst_var_limit: _Fraction = 0.1
    horizon_var_limit: _Fraction = None
    relative_var_limit: _Number = None
    leverage_limit: _Number = None
    currency_limits: dict[CurrencyCode, Annotated[float, Field(ge=0, le=10)]] = Field(
        default_factory=dict
    )
    group_limits: dict[Name, _ByValue] = Field(default_factory=dict)
    limit_buffer: float = Field(default=0.1, ge=0, le=0.25)
    var_jump: Annotated[Annotated[float, Field(gt=1)] | None, BeforeValidator(off)] = 2.0
    drawdown_limit: _Fraction = 0.2
    alpha_floor: _Number = 2.0
    equal_tails_p: _Fraction = 0.01
    stale_days: int = Field(default=2, ge=1, le=20)
    min_severity: Severity = "warning"
    mute: Annotated[tuple[Rule, ...], BeforeValidator(_rules)] = ()
    changed_by: str | None = None
    note: str | None = None

    def with_mandates(self, settings: BookSettings) -> "BookLimits":
        """Return these limits together with the mandates of a book's own portfolios."""
        own = (one for one in settings.resolved_strategies() if one.name in settings.own)
        mandates = {one.name: mandate_caps(one) for one in own}
        caps = tuple(one for one in self._caps() if (one.min, one.max) != (None, None))
        return BookLimits.model_construct(
            self.model_fields_set, **dict(self), caps=caps, mandates=mandates
        )

    def _caps(self) -> Iterator[Cap]:
        yield Cap("leverage_limit", max=self.leverage_limit)
        yield from (Cap("currency_limits", code, max=x) for code, x in self.currency_limits.items())
        for column, ranges in self.group_limits.items():
            for value, allowed in ranges.items():
                others = tuple(one for one in ranges if one != value == "*")
                cap = range_cap("group_limits", value, allowed)
                yield cap._replace(column=column, symbols=others)

    @property
    def worst_var_is_default(self) -> bool:
        """Whether the user has left `worst_var_limit` unset."""
        return "worst_var_limit" not in self.model_fields_set

    def limit(self, rule: Rule) -> float | None:
        """Return the limit of a rule of LIMIT_KEYS; None for any other."""
        return getattr(self, LIMIT_KEYS[rule]) if rule in LIMIT_KEYS else None

    def watched(self, settings: BookSettings) -> list[StrategySettings]:
        """Return the strategies that the limits apply to: by default the first, and own ones."""
        strategies = [one for one in settings.strategies if one.name != settings.benchmark]
        if self.strategies is not None:
            return [one for one in strategies if one.name in self.strategies]
        return [one for one in strategies if one is strategies[0] or one.name in settings.own]

    def sends(self, rule: str, severity: Severity) -> bool:
        """Say whether such an alert is sent, or only recorded."""
        # A limit that calls for a trade is headed critical, however small the excess.
        severity = "critical" if rule in TRADED | EARLY else severity
        # The way back is no warning, but whoever was told to sell must hear of it.
        rank = SEVERITIES.index("warning" if rule == "way_back" else severity)
        return rank >= SEVERITIES.index(self.min_severity) and rule not in self.mute


class BookLimits(AlertsConfig):
    """All that judges a day. `caps` and `mandates` are as in `Limits`."""

    caps: tuple[Cap, ...] = ()
    mandates: Mapping[str, tuple[Cap, ...]] = Field(default_factory=dict)

    def limits(self, settings: BookSettings) -> Limits:
        """Return the limits on a book's portfolios."""
        return Limits(
            **{key: getattr(self, key) for key in LIMIT_FIGURES},
            watched=tuple(one.name for one in self.watched(settings)),
            worst_var_is_default=self.worst_var_is_default,
            buffer=self.limit_buffer,
            caps=self.caps,
            mandates=self.mandates,
        )

    @property
    def written(self) -> dict[str, str]:
        """Each key of JUDGING and each cap, with its value as the audit has it."""
        found = {key: _number(getattr(self, key)) for key in JUDGING[1:]}
        # Only this default means less than the same number does when it is set.
        found["worst_var_limit"] += " (default)" * self.worst_var_is_default
        named = "default" if self.strategies is None else ", ".join(sorted(self.strategies))
        caps = {one.name: one for one in self.caps}
        caps |= {f"{x.name} of {name}": x for name, own in self.mandates.items() for x in own}
        return {"strategies": named or "none", **found, **{k: _range(x) for k, x in caps.items()}}

    def changes_from(self, old: "BookLimits") -> dict[str, tuple[str, str]]:
        """Return the value before and after, for each limit that differs."""
        before, after = old.written, self.written
        both = {key: (before.get(key, "off"), after.get(key, "off")) for key in after | before}
        return {key: pair for key, pair in both.items() if pair[0] != pair[1]}


def _number(value: float | None) -> str:
    return "off" if value is None else f"{value:.12g}"


def _range(cap: Cap) -> str:
    least, most = _number(cap.min), _number(cap.max)
    between = f"at least {least}" if cap.max is None else f"{least} to {most}"
    ends = most if cap.min is None else between
    named = f"{' but' * bool(cap.column)} for {', '.join(sorted(cap.symbols))}"
    return ends + named * bool(cap.symbols)
