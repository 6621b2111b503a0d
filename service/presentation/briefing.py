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

from taildiv.core.instruments.stakes import Stake
from taildiv.core.results import formats as fmt
from taildiv.core.results.close import Close, close_of
from taildiv.core.results.selection import Query
from taildiv.core.results.tables import RESULT_TABLES
from taildiv.core.results.trading import Trader
from taildiv.core.wording import some
from taildiv.service.presentation import instruments, timelines
from taildiv.service.presentation.chart import Chart
from taildiv.service.presentation.remedy import Remedy, remedy_of
from taildiv.service.presentation.rows import Row, last, records
from taildiv.service.presentation.status import Tone
from taildiv.service.presentation.tiles import BEFORE, Tile, exposure_rows, risk_tiles, var_change
from taildiv.service.query.readings import opening_value

_RECENT_DAYS = 100


@dataclass(frozen=True)
class Part:
    """A position's part of a figure: as a `fraction` of net value, an `amount` and a `share`.

    `amount` is NaN where only weights are known, and `share` where the whole is zero.
    `exposure` is a share's weight, and `stake` the instrument if it is one.
    """

    symbol: str
    exposure: float
    fraction: float
    amount: float
    share: float
    stake: Stake | None = None

    @property
    def short(self) -> bool:
        """Whether it was sold. A put that was bought is not, though its exposure is negative."""
        return (self.stake.size if self.stake else self.exposure) < 0


@dataclass(frozen=True)
class Happened:
    """The day's `result` after costs, its `amount` or nothing, and a sentence on it.

    `movers` has each position's gain, those that went the way of the day first. `verb` is "lost",
    "gained", or empty on a day without a result. `so_far` gives the month and the year.
    `gross` is the result before costs, which the movers sum to, and `profit` that in money.
    """

    result: float
    amount: str
    text: str
    verb: str = ""
    breach: bool = False
    movers: Sequence[Part] = ()
    so_far: str = ""
    gross: float = math.nan
    profit: float = math.nan

    @property
    def tone(self) -> Tone:
        """Whether the loss passed the VaR."""
        return "critical" if self.breach else "plain"


def leading(query: Query) -> list[str]:
    """Return the strategies that page one is about: the user's own, else the first model.

    Of the user's own, those that are over a limit come first.
    """
    settings = query.results.settings
    if own := [name for name in settings.own if close_of(query, name).positions]:
        return sorted(own, key=lambda name: not close_of(query, name).must_trade)
    decided = set(query.results.table("risk", end=query.day, columns=["strategy"])["strategy"])
    names = query.results.strategies
    return [min(names, key=lambda n: (n not in decided, n == settings.benchmark))]


def closing_rows(query: Query, strategies: Sequence[str]) -> list[Row]:
    """Return some strategies' figures at the query's close, with the number of trades `due`."""
    due = RESULT_TABLES["trades"].rows(query.narrowed(strategies=()))["strategy"].value_counts()
    return [
        one.figures
        | {"strategy": one.strategy, "value": one.value, "return": one.result}
        | {"return_amount": one.result * _opening_value(one) if one.is_valued else math.nan}
        | {"breach": one.breach, "due": int(due.get(one.strategy, 0))}
        for one in (close_of(query, name) for name in strategies)
    ]


def _opening_value(close: Close) -> float:
    before = close.recent["value"].shift().iloc[-1]
    return opening_value(before, close.result, close.context.capital)


def _stakes(close: Close) -> dict[str, Stake]:
    return {one.name: one for one in (close.held.stakes if close.held else ())}


def leaders(parts: Sequence[Part], most: int) -> list[Part]:
    """Return the largest parts in their order, and always the last if it works against them."""
    if not parts:
        return []
    hedge = parts[-1] if parts[-1].fraction * parts[0].fraction < 0 else None
    kept = sorted(parts, key=lambda part: (part is not hedge, -abs(part.fraction)))[:most]
    return [part for part in parts if part in kept]


@dataclass(frozen=True)
class Briefing:
    """One `strategy` on the query's day. Each part is read when it is first asked for."""

    query: Query
    strategy: str

    @cached_property
    def close(self) -> Close:
        """The figures that it tells of."""
        return close_of(self.query, self.strategy)

    def _read(self, table: str, **filters: Any) -> pd.DataFrame:
        own = {"strategies": (self.strategy,), "end": self.query.day, "start": None, "by": None}
        return RESULT_TABLES[table].rows(self.query.narrowed(symbol=None, **own | filters))

    def read(self) -> Self:
        """Read every part now, so that it can be shown after the store is closed."""
        for name, part in vars(Briefing).items():
            if isinstance(part, cached_property):
                getattr(self, name)
        return self

    @property
    def role(self) -> str:
        """What the strategy is to the reader."""
        if self.strategy == self.close.settings.benchmark:
            return "benchmark"
        return "your portfolio" if self.strategy in self.close.settings.own else "model portfolio"

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The recent rows of `daily`."""
        return self.close.recent.tail(_RECENT_DAYS).dropna(subset="nav").reset_index()

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """Its rows of `contributions`."""
        return self._read("contributions")

    @cached_property
    def instruments(self) -> dict[str, Stake]:
        """The bonds and derivatives that are held, by name, with those that are left out."""
        return {n: one for n, one in _stakes(self.close).items() if one.terms.kind != "security"}

    @cached_property
    def quantities(self) -> "pd.Series[float]":
        """The shares, contracts or nominal of each position, if there are any instruments."""
        if not self.instruments or (held := self.close.positions) is None:
            return pd.Series(dtype=float)
        closing = Trader(self.close, held).trades(held.traded(0 * held.weights), whole=False)
        return -closing.set_index("symbol")["quantity"]

    @cached_property
    def exposures(self) -> list[Row]:
        """What each factor means to it."""
        return instruments.exposures(self.close)

    @cached_property
    def target(self) -> "pd.Series[float]":
        """Its latest target weights; none if it follows holdings, which nobody trades toward."""
        decided = self._read("risk")["date"]
        if self.close.own_settings.holdings is not None or decided.empty:
            return pd.Series(dtype=float)
        return self._read("weights", start=decided.iloc[-1].date()).set_index("symbol")["weight"]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """Its rows of `var_change`."""
        return self._read("var_change")

    @cached_property
    def happened(self) -> Happened:
        """The day's result against the VaR, and the holdings that made it."""
        close, now = self.close, self.close.recorded
        if not fmt.known(result := close.result):
            return Happened(math.nan, "", self._no_result())
        start, eve = _opening_value(close), close.recent.index[-2].date()
        stakes = _stakes(close_of(self.query, self.strategy, eve))
        held = self.changes[self.changes[[*BEFORE, "loss"]].any(axis=1)]
        movers = _parts(held, "weight_before", -held["loss"], start, result >= 0, stakes)
        gross = result + max(1 + result, 0) * now["cost"] / (1 - now["cost"])
        return Happened(
            result,
            close.money.write(result * start, signed=True),
            (_against_var(now) + self._joining(eve) + self._against_benchmark(now)).strip(),
            "lost" if result < 0 else "gained",
            close.breach,
            movers,
            self._so_far(),
            gross,
            gross * start,
        )

    def _no_result(self) -> str:
        if len(self.daily) > 1:
            return "It has no net value left, so it has no return."
        if len(self.daily):
            cost = self.close.recorded["cost"]
            paid = f", at a cost of {fmt.percent(cost)}" * bool(cost)
            return f"Its record begins at this close{paid}. It has no result yet."
        if pending := self.close.pending:
            return f"Its first holdings are dated {fmt.day(pending)}, after this close."
        note = last(self._read("decisions"))["note"]
        return f"It holds nothing yet. {note if isinstance(note, str) else ''}".strip()

    def _joining(self, eve: dt.date) -> str:
        """Name the accounts that are in the net value, but not yet in the result."""
        close = self.close
        if len(close.known.accounts) < 2:
            return ""
        before, now = (
            {one.account for one in close.context.holdings(self.strategy, day).accounts}
            for day in (eve, close.day)
        )
        if "" in before or not (new := some(map(fmt.clip, sorted(now - before)), 3)):
            return ""
        return f" The result leaves out {new}, whose record begins at this close."

    def _against_benchmark(self, now: Row) -> str:
        if not fmt.known(result := now["benchmark_return"]):
            return ""
        name = fmt.clip(self.close.settings.benchmark or "")
        verb = "lost" if result < 0 else "gained"
        return f" The benchmark, {name}, {verb} {fmt.percent(abs(result))}."

    def _so_far(self) -> str:
        day = self.query.day
        spans = {f"{day:%B}": day.replace(day=1), str(day.year): day.replace(month=1, day=1)}
        found = {n: last(self._read("summary", start=d))["total_return"] for n, d in spans.items()}
        return ", ".join(f"{fmt.percent(r, 1, signed=True)} in {n}" for n, r in found.items())

    @cached_property
    def tiles(self) -> list[Tile]:
        """Today's risk against each limit."""
        return risk_tiles(self.close)

    @cached_property
    def held_limits(self) -> list[Row]:
        """Each limit on what it holds, the most used first, and `after` the remedy's trades."""
        trial = self.remedy.trial
        return exposure_rows(self.close, records(trial.limits) if trial else [])

    @cached_property
    def parts(self) -> list[Part]:
        """Each position's part of the VaR, the largest first. A hedge is negative."""
        held, value = self.contributions, self.close.money.value
        return _parts(held, "weight", held["var_contribution"], value, True, self.instruments)

    @property
    def drivers(self) -> list[Part]:
        """Those parts, once they are known."""
        return self.parts if self.close.book.measured else []

    @cached_property
    def change(self) -> str:
        """Say how far the market and the trades have moved VaR since the close before."""
        return "" if self.close.ruined else var_change(self.changes)

    @cached_property
    def diversification(self) -> str:
        """Say how much diversification is left, and what the charts show."""
        if not fmt.known((now := self.close.figures)["dr_next"]):
            return ""
        then = last(self._charted, 21)["dr_next"]
        earlier = f", against {_removed(then)} a month ago" if fmt.known(then) else ""
        text = (
            f"The holdings’ own VaRs sum to {fmt.percent(now['var_standalone_next'])}. "
            f"Diversification removes {_removed(now['dr_next'])} of that{earlier}."
        )
        if len(self.contributions) == 1:
            text = "One position has no diversification."
        return f"{text} {self.charts_remark}".strip()

    @cached_property
    def notes(self) -> list[str]:
        """Say what today's figures rest on, other than this close's holdings and their prices."""
        young = self.contributions.dropna(subset=["stand_in"])
        young = young[~young["symbol"].isin(self.instruments)]  # those are notes on the method
        named = some(f"{row['symbol']} ({row['stand_in']})" for row in records(young))
        texts = (
            (pending := self.close.pending)
            and f"The risk shown is that of the holdings of {fmt.day(pending)}, "
            f"at the prices of {fmt.day(self.query.day)}.",
            self.close.window_note,
            named and f"Too little history, so today’s risk uses a stand-in for {named}.",
            *(f"Acknowledged: {one.text}" for one in self.close.doubts if one.acknowledged),
        )
        return [str(text) for text in texts if text]

    @cached_property
    def remedy(self) -> Remedy:
        """The trades back to the VaR limits, else any trades due."""
        return remedy_of(self.close, self._read("trades"), self.tiles)

    @cached_property
    def _charted(self) -> pd.DataFrame:
        """The recent days. Where an own record is shorter, its first holdings fill in the rest.

        A model's first weights were fitted on those days, and would look too good.
        """
        daily, day = self.daily, self.query.day
        first = daily["date"].iloc[0].date() if len(daily) else day
        is_short = len(daily) < _RECENT_DAYS and self.strategy in self.close.settings.own
        if not is_short or not (began := close_of(self.query, self.strategy, first)).positions:
            return daily
        if began.book.shortfall:
            return daily
        earlier = began.backcast(_RECENT_DAYS - len(daily[1:]))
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

    @property
    def var_limit(self) -> float | None:
        """The limit on its VaR, if it is watched."""
        return self.close.in_force.var_limit if self.close.watched else None

    @cached_property
    def risk_chart(self) -> Chart | None:
        """VaR, the standalone sum and the worst case over recent months, with the VaR limit."""
        return timelines.risk_over_time(self._charted, self.var_limit)

    @cached_property
    def loss_chart(self) -> Chart | None:
        """The daily losses of the same months, under their VaR."""
        return timelines.losses_against_var(self._charted)


def _parts(
    table: pd.DataFrame,
    weight: str,
    fractions: "pd.Series[float]",
    value: float,
    falling: bool,
    stakes: Mapping[str, Stake],
) -> list[Part]:
    whole = float(fractions.sum()) or math.nan
    parts = [
        Part(symbol, one.exposure if one else held, part, part * value, part / whole, one)
        for symbol, held, part in zip(table["symbol"], table[weight], fractions, strict=True)
        for one in [stakes.get(symbol)]
    ]
    return sorted(parts, key=lambda part: part.fraction, reverse=falling)


def _against_var(now: Row) -> str:
    """Compare the day's loss with its VaR. A gain needs no comparison."""
    loss, var = now["loss"], now["var"]
    if pd.isna(now["breach"]):
        return "The day has no VaR to compare with."
    forecast = f"the VaR of {fmt.percent(var)} set the day before"
    subject = f"Before costs, the loss of {fmt.percent(loss)}" if now["cost"] else "The loss"
    if now["breach"]:
        times = fmt.tenths(loss / var) if var > 0 else "1.0"
        return f"{subject} was {'just over' if times == '1.0' else f'{times} times'} {forecast}."
    return f"{subject} was within {forecast}." if loss > 0 else ""


def _removed(dr: float) -> str:
    return "none" if dr >= 0.995 else fmt.percent(min(1 - dr, 1), 0)
