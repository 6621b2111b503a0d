"""One portfolio's day, for page one of the report, its mail and the dashboard.

It says what happened, how much risk there is now, and what would mend it.
"""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from taildiv.core.analysis.limits import LIMITED
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.results.backcast import backcast
from taildiv.core.results.selection import Query, Uncovered
from taildiv.core.results.tables import RESULT_TABLES
from taildiv.core.wording import some
from taildiv.service.config.book import BookConfig
from taildiv.service.presentation import formats as fmt
from taildiv.service.presentation import sentences, timelines
from taildiv.service.presentation.chart import Chart
from taildiv.service.presentation.money import Money
from taildiv.service.presentation.palette import VAR
from taildiv.service.presentation.remedy import Remedy, as_planned, to_limits
from taildiv.service.presentation.rows import Row, last, records
from taildiv.service.presentation.status import Tone
from taildiv.service.presentation.tiles import Tile, risk_tiles

_RECENT_DAYS = 100


@dataclass(frozen=True)
class Part:
    """A position's part of a figure: as a `fraction` of net value, an `amount` and a `share`.

    `amount` is NaN where only weights are known, and `share` where the whole is zero.
    """

    symbol: str
    weight: float
    fraction: float
    amount: float
    share: float


@dataclass(frozen=True)
class Happened:
    """The day's `result` after costs, its `amount` or nothing, and a sentence on it.

    `movers` has each position's gain, those that went the way of the day first. `verb` is "lost",
    "gained", or empty on a day without a result. `so_far` gives the month and the year.
    """

    result: float
    amount: str
    text: str
    verb: str = ""
    breach: bool = False
    movers: Sequence[Part] = ()
    so_far: str = ""

    @property
    def tone(self) -> Tone:
        """Whether the loss passed the VaR."""
        return "critical" if self.breach else "plain"


def leading(query: Query) -> list[str]:
    """Return the strategies that page one is about: the user's own, else the first model.

    Of the user's own, those that are over a VaR limit come first.
    """
    settings = query.results.settings
    if own := [name for name in settings.own if query.positions(name) is not None]:
        today = records(query.results.table("daily", query.day, query.day, strategies=own))
        ceilings = query.context.limits.ceilings()
        over = {row["strategy"] for row in today if _is_over(row, ceilings)}
        return sorted(own, key=lambda name: name not in over)
    decided = set(query.results.table("risk", end=query.day, columns=["strategy"])["strategy"])
    names = query.results.strategies
    return [min(names, key=lambda n: (n not in decided, n == settings.benchmark))]


def leaders(parts: Sequence[Part], most: int) -> list[Part]:
    """Return the largest parts in their order, and always the last if it works against them."""
    if not parts:
        return []
    hedge = parts[-1] if parts[-1].fraction * parts[0].fraction < 0 else None
    kept = sorted(parts, key=lambda part: (part is not hedge, -abs(part.fraction)))[:most]
    return [part for part in parts if part in kept]


@dataclass(frozen=True)
class Briefing:
    """One `strategy` on the query's day. Each part is read when it is first asked for.

    `config` gives the limits. It is None where there are none, as in a backtest.
    """

    query: Query
    config: BookConfig | None
    strategy: str

    @cached_property
    def _own(self) -> Query:
        return self.query.narrowed(
            strategies=(self.strategy,), start=None, end=self.query.day, symbol=None, by=None
        )

    @property
    def _settings(self) -> BookSettings:
        return self.query.results.settings

    def _read(self, table: str, **filters: Any) -> pd.DataFrame:
        return RESULT_TABLES[table].rows(self._own.narrowed(**filters))

    def read(self) -> Self:
        """Read every part now, so that it can be shown after the store is closed."""
        for name, part in vars(Briefing).items():
            if isinstance(part, cached_property):
                getattr(self, name)
        return self

    @property
    def role(self) -> str:
        """What the strategy is to the reader."""
        if self.strategy == self._settings.benchmark:
            return "benchmark"
        return "your portfolio" if self.strategy in self._settings.own else "model portfolio"

    @property
    def watched(self) -> bool:
        """Whether the limits apply to it."""
        chosen = self.config.alerts.watched(self._settings) if self.config else []
        return any(one.name == self.strategy for one in chosen)

    @cached_property
    def pending(self) -> dt.date | None:
        """The date of holdings newer than the close, whose risk is shown instead."""
        newer = self._own.pending(self.strategy)
        return pd.Timestamp(newer.date).date() if newer else None

    @cached_property
    def money(self) -> Money:
        """The net value behind the amounts of risk and of trades."""
        newer = self._own.pending(self.strategy)
        real = newer.value if newer else last(self.daily)["value"]
        return Money(self._own.value(self.strategy), self._settings.currency, not fmt.known(real))

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The recent rows of `daily`, with the VaR as a multiple of the benchmark's."""
        results, benchmark = self.query.results, self._settings.benchmark
        days = results.days(end=self.query.day, last=_RECENT_DAYS)
        own = results.table("daily", days[0], days[-1], strategies=[self.strategy])
        own = own.assign(benchmark_var=math.nan, benchmark_return=math.nan)
        if benchmark and benchmark != self.strategy:
            other = results.table("daily", days[0], days[-1], strategies=[benchmark])
            other = other.set_index("date").reindex(own["date"])
            own["benchmark_var"] = other["var_next"].where(other["var_next"] > 0).to_numpy(float)
            own["benchmark_return"] = other["return"].to_numpy(float)
        return own.assign(relative_var=own["var_next"] / own["benchmark_var"])

    @cached_property
    def now(self) -> Row:
        """The close's row of `daily`; its risk is that of any `pending` holdings."""
        row = last(self.daily)
        # Versions of an earlier release stored only some of the figures.
        if self.pending or (len(self.daily) and not fmt.known(row["var_worst_next"])):
            fresh = last(self._read("bounds"))
            row |= {key: value for key, value in fresh.items() if key.endswith("_next")}
            row["relative_var"] = row["var_next"] / row["benchmark_var"]
        return row

    @cached_property
    def ruined(self) -> bool:
        """Whether losses have used up the net value."""
        return self.query.ruined(self.strategy)

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """Its rows of `contributions`."""
        return self._read("contributions")

    @cached_property
    def uncovered(self) -> Uncovered:
        """What it holds without prices."""
        return self._own.uncovered(self.strategy)

    @cached_property
    def cash(self) -> float:
        """The fraction of net value that is cash in the book's currency."""
        held = self._own.positions(self.strategy)
        return math.nan if held is None else held.cash - self.uncovered.net

    @cached_property
    def target(self) -> "pd.Series[float]":
        """Its latest target weights; none if it follows holdings, which nobody trades toward."""
        own = next(one for one in self._settings.strategies if one.name == self.strategy)
        decided = self._read("risk")["date"]
        if own.holdings is not None or decided.empty:
            return pd.Series(dtype=float)
        return self._read("weights", start=decided.iloc[-1].date()).set_index("symbol")["weight"]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """Its rows of `var_change`."""
        return self._read("var_change")

    @cached_property
    def happened(self) -> Happened:
        """The day's result against the VaR, and the holdings that made it."""
        now, before = last(self.daily), last(self.daily, 1)
        if not fmt.known(now["return"]):
            return Happened(math.nan, "", self._not_begun())
        if len(self.daily) == 1:
            cost = f", at a cost of {fmt.percent(now['cost'])}" * bool(now["cost"])
            return Happened(
                math.nan, "", f"Its record begins at this close{cost}. It has no result yet."
            )
        if before["nav"] <= 0:
            return Happened(math.nan, "", "It has no net value left, so it has no return.")
        # A return stops at −100%, but borrowing or a short can lose more.
        result, start = now["return"] if now["nav"] > 0 else -now["loss"], before["value"]
        if not fmt.known(start) and result > -1:
            # The capital is the value at this close, so the day began with another.
            start = (self.query.context.capital or math.nan) / (1 + result)
        held = self.changes[self.changes["weight_before"] != 0]
        movers = _parts(held, "weight_before", -held["loss"], start, result >= 0)
        return Happened(
            result,
            self.money.write(result * start, signed=True),
            (sentences.against_var(now) + self._against_benchmark(now)).strip(),
            "lost" if result < 0 else "gained",
            not pd.isna(now["breach"]) and bool(now["breach"]),
            movers,
            self._so_far(),
        )

    def _not_begun(self) -> str:
        if self.pending:
            return f"Its first holdings are dated {fmt.day(self.pending)}, after this close."
        note = last(self._read("decisions"))["note"]
        return f"It holds nothing yet. {note if isinstance(note, str) else ''}".strip()

    def _against_benchmark(self, now: Row) -> str:
        if not fmt.known(result := now["benchmark_return"]):
            return ""
        name, verb = fmt.clip(self._settings.benchmark or ""), "lost" if result < 0 else "gained"
        return f" The benchmark, {name}, {verb} {fmt.percent(abs(result))}."

    def _so_far(self) -> str:
        day = self.query.day
        spans = {f"{day:%B}": day.replace(day=1), str(day.year): day.replace(month=1, day=1)}
        found = {n: last(self._read("summary", start=d))["total_return"] for n, d in spans.items()}
        return ", ".join(f"{fmt.percent(r, 1, signed=True)} in {n}" for n, r in found.items())

    @cached_property
    def tiles(self) -> list[Tile]:
        """Today's risk against each limit; none if nothing is held, or nothing is left."""
        if not fmt.known(self.now["var_next"]) or self.ruined:
            return []
        limits = self.config.alerts if self.config and self.watched else None
        return risk_tiles(self.now, last(self.daily, 1), self._settings, limits, self.money)

    @cached_property
    def drivers(self) -> list[Part]:
        """Each position's part of the VaR, the largest first. A hedge is negative."""
        held = self.contributions
        return _parts(held, "weight", held["var_contribution"], self.money.value, True)

    @cached_property
    def change(self) -> str:
        """Say how far the market and the trades have moved VaR since the close before."""
        return "" if self.ruined else sentences.var_change(self.changes)

    @cached_property
    def diversification(self) -> str:
        """Say how much diversification is left, and what the charts show."""
        if not fmt.known(self.now["dr_next"]):
            return ""
        text = sentences.diversification(self.now, last(self._charted, 21)["dr_next"])
        if len(self.contributions) == 1:
            text = "One position has no diversification."
        return f"{text} {self.charts_remark}".strip()

    @cached_property
    def notes(self) -> list[str]:
        """Say what today's figures rest on, other than this close's holdings and their prices."""
        young = self.contributions.dropna(subset=["stand_in"])
        named = some(f"{row['symbol']} ({row['stand_in']})" for row in records(young))
        texts = (
            self.pending
            and f"The risk shown is that of the holdings of {fmt.day(self.pending)}, "
            f"at the prices of {fmt.day(self.query.day)}.",
            # A stored book's status says so.
            self.config is None
            and self.uncovered.gross
            and f"{fmt.share(self.uncovered.gross)} of the value has no prices, and is left out.",
            named and f"Too little history, so today’s risk uses a stand-in for {named}.",
        )
        return [str(text) for text in texts if text]

    @cached_property
    def remedy(self) -> Remedy:
        """The trades back to the VaR limits, else any trades due."""
        if self.ruined:
            text = "Losses have used up the net value, so no risk can be given as a part of it."
            return Remedy("critical", "No net value is left", text)
        due, limits = self._read("trades"), self.config and self.watched and self.config.alerts
        ceilings = limits.limits.ceilings(self.now["benchmark_var"]) if limits else {}
        if _is_over(self.now, ceilings):
            return to_limits(self._own, self.money, due, self.tiles)
        return as_planned(due, self.tiles, self.uncovered.gross > 0)

    @cached_property
    def _charted(self) -> pd.DataFrame:
        """The recent days. Where an own record is shorter, its first holdings fill in the rest.

        A model's first weights were fitted on those days, and would look too good.
        """
        daily, day = self.daily, self.query.day
        first = daily["date"].iloc[0].date() if len(daily) else day
        is_short = len(daily) < _RECENT_DAYS and self.strategy in self._settings.own
        if not is_short or (held := self._own.positions(self.strategy, first)) is None:
            return daily
        days = _RECENT_DAYS - len(daily[1:])
        earlier = backcast(self.query.results, held, first, days)
        return pd.concat([earlier, daily[1:][earlier.columns]]) if len(daily[1:]) else earlier

    @cached_property
    def charts_remark(self) -> str:
        """Say from when the charts show the real record, if that is not all along."""
        if len(self._charted) <= len(self.daily):
            return ""
        if len(self.daily) < 2:
            return "The past shown is that of these weights, held constant."
        first = fmt.day(self.daily["date"].iloc[0])
        return f"Before {first}, the first weights are shown held constant."

    @cached_property
    def risk_chart(self) -> Chart | None:
        """VaR, the standalone sum and the worst case over recent months, with the VaR limit."""
        limit = self.config.alerts.var_limit if self.config and self.watched else None
        return timelines.risk_over_time(self._charted, limit)

    @cached_property
    def loss_chart(self) -> Chart | None:
        """The daily losses of the same months, under their VaR."""
        return timelines.losses_against_var(self._charted, VAR, "VaR, set the day before")


def _is_over(figures: Row, ceilings: Mapping[str, float]) -> bool:
    return any(figures[LIMITED[key]] > ceiling for key, ceiling in ceilings.items())


def _parts(
    table: pd.DataFrame, weight: str, fractions: "pd.Series[float]", value: float, falling: bool
) -> list[Part]:
    whole = float(fractions.sum()) or math.nan
    parts = [
        Part(symbol, held, fraction, fraction * value, fraction / whole)
        for symbol, held, fraction in zip(table["symbol"], table[weight], fractions, strict=True)
    ]
    return sorted(parts, key=lambda part: part.fraction, reverse=falling)
