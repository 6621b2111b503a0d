"""Everything that a report says, read from the results as it was known on one day."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from taildiv.core.market.closing_hours import closing_hours
from taildiv.core.market.market import Market
from taildiv.core.results import notes
from taildiv.core.results.context import Doubt
from taildiv.core.results.diagnostics import book_day
from taildiv.core.results.selection import Query
from taildiv.core.results.tables import RESULT_TABLES
from taildiv.service.config.book import BookConfig
from taildiv.service.domain.rates import is_factor
from taildiv.service.presentation.briefing import Briefing, closing_rows, leading
from taildiv.service.presentation.chart import strategy_colours
from taildiv.service.presentation.rows import records
from taildiv.service.presentation.status import BACKTEST, Status
from taildiv.service.presentation.trust import yardstick
from taildiv.service.query.request import Request
from taildiv.service.store import findings

# The stored text of a run of bad days says when it ended, which a past report cannot know.
_RUNS = {
    "stale": "The price stopped changing.",
    "gap": "Prices are missing from this day.",
    "null_bar": "The source lists days without a price.",
    "non_positive": "The price is zero or negative, which gives no return.",
}
# The kinds that put a false move into the tail, if they are false.
_MOVES = ("jump", "correction", "late_price")
_HISTORY = ("date", "strategy", "nav", "drawdown", "dr")


@dataclass(frozen=True)
class PriceState:
    """The members of a book at one close.

    `stale` maps each one without a price that day to the day of its last. `findings` has the
    most urgent first; its column `matters` marks undecided moves inside the estimation window.
    """

    symbols: int
    stale: dict[str, pd.Timestamp]
    window_start: pd.Timestamp
    findings: pd.DataFrame

    @property
    def doubts(self) -> pd.DataFrame:
        """A finding for each price that may be falsifying today's estimates."""
        return self.findings[self.findings["matters"]].drop_duplicates(["date", "symbol"])


def price_state(
    market: Market, window: int, found: pd.DataFrame, underlyings: Collection[str]
) -> PriceState:
    """Return the state at the last close of `market`, which holds the whole history.

    `found` is the `findings` table, with what had been decided by that day. The `underlyings` of
    what is held count like members.
    """
    needed = np.isin(market.symbols, list(underlyings)) & ~market.having("cash")
    listed = market.quoted.any(axis=0) & (market.member[-1] | needed)
    latest = market.dates[::-1][market.quoted[::-1].argmax(axis=0)]
    missing = np.flatnonzero(listed & market.days(slice(-1, None)).stale[0])
    stale = sorted(((pd.Timestamp(latest[c]), market.symbols[c]) for c in missing), reverse=True)
    start = pd.Timestamp(market.dates[-window:][0])
    day = market.dates[-1]
    known = (found["date"] <= day) & (found["known"] <= day)
    factors = [name for name in found["symbol"].unique() if is_factor(name, market.symbols)]
    ranked = _ranked(found[known & found["symbol"].isin([*market.symbols, *factors, ""])], start)
    return PriceState(int(listed.sum()), {symbol: last for last, symbol in stale}, start, ranked)


def stored_findings(request: Request) -> pd.DataFrame:
    """Return a book's findings, each in the state that it had on the request's day."""
    day, version = request.day, request.results.version
    found = findings.list_findings(request.session, request.book_id, end=day)
    if day != version.last_date:
        # A later decision was not known then, unless the version itself rests on it.
        fixes = findings.list_fixes(request.session, request.book_id, None, day)
        known_until = max(pd.Timestamp(day, tz="UTC") + pd.Timedelta(days=1), version.created)
        for date, symbol, created in fixes[["date", "symbol", "created"]].itertuples(index=False):
            if created > known_until:
                found.loc[(found["date"] == date) & (found["symbol"] == symbol), "state"] = "open"
    return found


def open_findings(found: pd.DataFrame) -> pd.DataFrame:
    """Return a backtest's findings as the `findings` table. None has been decided."""
    found = found.astype({"date": "datetime64[s]", "known": "datetime64[s]"}).assign(state="open")
    key = ["date", "symbol", "kind"]
    return found.drop_duplicates(key, keep="last").sort_values(key)


def _ranked(found: pd.DataFrame, window_start: pd.Timestamp) -> pd.DataFrame:
    found = found.astype({"suspect": bool})
    found["detail"] = found["kind"].map(_RUNS).fillna(found["detail"])
    found["move"] = found["suspect"] | found["kind"].isin(_MOVES)
    found["matters"] = (found["state"] == "open") & (found["date"] >= window_start) & found["move"]
    found["urgent"] = found["matters"] & found["suspect"]
    found["lasting"] = found["kind"].isin(["no_dividends", "mixed_currencies", "reload_held"])
    order = ["lasting", "urgent", "matters", "suspect", "move", "date"]
    return found.sort_values(order, ascending=False, kind="stable")


@dataclass(frozen=True)
class Edition:
    """What made some results. A backtest has no version `number`."""

    number: int | None
    release: str
    calendar: str | None


class Facts:
    """The tables of `taildiv query` up to the last day that is `asked`, of a store or a backtest.

    All are read at once, since a mail is put together after the store is closed.
    `focus` has the strategies shown in depth, of which the first is the `lead`.
    `crowding` and `warnings` are sentences on what in the market makes a figure mislead.
    """

    def __init__(
        self,
        book: str,
        asked: Query,
        config: BookConfig,
        version: Edition,
        findings: pd.DataFrame,
        status: Status = BACKTEST,
        caveats: Sequence[str] = (),
    ) -> None:
        day, settings = asked.day, asked.results.settings
        query, market = asked.narrowed(end=day), asked.results.market(end=day)
        self.book, self.config, self.version, self.caveats = book, config, version, caveats
        self.day, self.settings, self.status = pd.Timestamp(day), settings, status
        self.colours = strategy_colours(one.name for one in settings.strategies)
        self.strategies = sorted(self.colours, key=lambda name: name not in settings.own)

        def read(table: str, *strategies: str, **filters: Any) -> pd.DataFrame:
            return RESULT_TABLES[table].rows(query.narrowed(strategies=strategies, **filters))

        focus = leading(query)
        self.lead = lead = focus[0]
        self.focus = [Briefing(query, name).read() for name in focus]
        self.today = closing_rows(query, self.strategies)
        self.groups = read("group_risk", *focus)

        stakes = [one for b in self.focus for one in b.instruments.values() if one.covered]
        underlyings = {one.terms.underlying or "" for one in stakes}
        self.prices = price_state(market, settings.window, findings, underlyings)
        self.hours = closing_hours(market)
        self.crowding = " ".join(notes.crowding_notes(market, settings))
        self.warnings = [*notes.rate_notes(market), *notes.roll_notes(market)]
        self.warnings += notes.risk_free_notes(market, settings)
        if version.number is None:
            mixed = self.prices.findings.query("kind == 'mixed_currencies'")["detail"]
            doubts = [doubt for one in self.focus for doubt in one.close.doubts]
            doubts += (Doubt("mixed_currencies", text) for text in mixed)
            self.status = replace(status, doubts=tuple(doubts))

        self.daily = read("daily", lead)
        self.months = read("summary", lead, by="month")
        self.spans = {n: read("summary", lead, start=d) for n, d in _spans(self.daily, day).items()}
        self.attribution = read("attribution", lead, start=day.replace(month=1, day=1))
        self.dr_by_k = read("dr_by_k", lead)

        self.history = asked.results.table("daily", end=day, columns=_HISTORY)
        self.summary = read("summary")
        self.years = read("summary", by="year")
        self.comparison = read("comparison", benchmark=yardstick(settings, self.strategies))
        self.backtests = read("backtests")
        self.estimates = read("estimates")
        self.risk = read("risk")
        self.decisions = read("decisions")
        self.exclusions = read("exclusions")
        self.trades = read("trades")
        self.holdings = read("holdings", start=day)
        self.stress = read("stress")
        self.ranges = _ranges(self.risk, read("bounds"), self.strategies)
        self.extrapolation = read("extrapolation")
        self.margins = read("margins")
        self.hill_plot = read("hill_plot")
        self.spectral = book_day(query, day).spectral()

    @property
    def benchmark(self) -> str | None:
        """The benchmark, if it has results and does not lead itself."""
        name = self.settings.benchmark
        return name if name != self.lead and name in set(self.summary["strategy"]) else None

    @property
    def has_derivatives(self) -> bool:
        """Whether the figures of any portfolio include some."""
        return any(one.close.has_derivatives for one in self.focus)


def _ranges(risk: pd.DataFrame, bounds: pd.DataFrame, order: Sequence[str]) -> pd.DataFrame:
    """Return the bounds of each strategy's holdings, or of its target until it has bought any."""
    rows = {row["strategy"]: row for row in records(risk) + records(bounds)}
    ordered = [rows[name] for name in order if name in rows and pd.notna(rows[name]["var_window"])]
    return pd.DataFrame(ordered, columns=list(dict.fromkeys([*risk, *bounds])))


def _spans(daily: pd.DataFrame, day: dt.date) -> dict[str, dt.date]:
    """Return the first day of each period that the record covers, by the period's name."""
    if daily.empty:
        return {}
    first, tomorrow = daily["date"].iloc[0].date(), pd.Timestamp(day) + pd.Timedelta(days=1)
    starts = {
        f"{day:%B} so far": day.replace(day=1),
        f"{day.year} so far": day.replace(month=1, day=1),
        "One year": (tomorrow - pd.DateOffset(years=1)).date(),
        "Three years": (tomorrow - pd.DateOffset(years=3)).date(),
    }
    covered = {name: start for name, start in starts.items() if start > first}
    return covered | {f"Since {first.day} {first:%b %Y}": first}
