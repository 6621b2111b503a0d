"""Running every quality check on a set of prices, and telling what was found."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from taildiv.core.market.currencies import main_unit
from taildiv.core.market.listings import Listing, ListingRules
from taildiv.core.market.prepare import MarketRules
from taildiv.core.wording import count, some
from taildiv.service.config.book import Study
from taildiv.service.domain.finding import DIVIDEND, JUMP, MISDATED, Finding
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.domain.rates import market_symbol
from taildiv.service.ingest.quality.holes import hole_findings, non_positive_findings
from taildiv.service.ingest.quality.lags import Venue, lag_findings
from taildiv.service.ingest.quality.levels import UNITS, level_findings
from taildiv.service.ingest.quality.moves import move_findings
from taildiv.service.ingest.quality.panel import Panel
from taildiv.service.ingest.quality.repeats import repeat_findings
from taildiv.service.market.plan import Plan, Priced, plan_market

_IN_FULL = 3
# Kinds that change figures without being suspect.
_LESSER = ("gap", "null_bar", "stale", "filled_holiday", "off_calendar", "no_dividends", DIVIDEND)


def inspect_prices(
    prices: PriceSet, rules: MarketRules | None = None, quoted: ListingRules | None = None
) -> list[Finding]:
    """Return what looks wrong in `prices`, by date, symbol and kind. Nothing is changed.

    `rules` give the book's days and each symbol's holidays, and `quoted` the currencies that its
    settings name. The prices up to a day give exactly the findings that are `known` by that day,
    though the detail of a run says how long it has lasted. No rule looks further back than the
    market's own do. Findings about a whole series are dated by its first price in the frame.
    """
    rules = rules or MarketRules()
    quoted = replace(quoted or ListingRules(), stated_currencies=prices.currencies)
    frame = prices.frame.dropna(how="all")
    is_rate = np.array([one.role == "cash" for one in rules.of(frame.columns)], bool)
    panel = Panel.of(frame.loc[:, ~is_rate])
    if not panel.days:
        return []
    frame = frame.loc[pd.Timestamp(panel.days[0]) : pd.Timestamp(panel.days[-1])]
    columns = zip(panel.symbols, ~np.isnan(panel.prices.T), strict=True)
    starts = {symbol: panel.days[priced.argmax()] for symbol, priced in columns if priced.any()}
    # The figures leave out days that are not the book's, so a bad price there does no harm.
    in_book = rules.days(frame)
    used = panel if in_book.all() else Panel.of(frame.loc[in_book, ~is_rate])
    listings = zip(panel.symbols, rules.of(panel.symbols), strict=True)
    found = [
        *move_findings(used),
        *non_positive_findings(used),
        *repeat_findings(panel, rules),
        *_rate_findings(frame.loc[:, is_rate], rules),
        *hole_findings(replace(prices, frame=frame), rules),
        *lag_findings(panel, [_venue(one, quoted.quoted_in(symbol)) for symbol, one in listings]),
        *_no_dividends(prices, starts),
        *_mixed_currencies(quoted, starts),
    ]
    return sorted(found, key=lambda finding: (finding.date, finding.symbol, finding.kind))


def _rate_findings(rates: pd.DataFrame, rules: MarketRules) -> list[Finding]:
    """Check exchange rates among themselves: they are no part of the stock market's move."""
    panel = Panel.of(rates)
    if not panel.days:
        return []
    stale = [f for f in repeat_findings(panel, replace(rules, calendar=None)) if f.symbol]
    return [*move_findings(panel), *non_positive_findings(panel), *stale]


def _venue(listing: Listing, code: str | None) -> Venue:
    return Venue(listing.calendar, code and main_unit(code)[0], bool(listing.own_calendar))


def _no_dividends(prices: PriceSet, starts: Mapping[str, dt.date]) -> Iterator[Finding]:
    plain = {symbol for symbol, info in prices.info.items() if info.dividends is False}
    effect = "so returns are too low and each payout counts as a loss. Use adjusted closes."
    if len(starts) > 1 and plain >= starts.keys():
        day = min(starts.values())
        detail = f"No symbol's prices include dividends, {effect}"
        yield Finding(day, "", "no_dividends", detail, day, suspect=False)
        return
    for symbol in plain & starts.keys():
        detail = f"The prices leave out dividends, {effect}"
        yield Finding(starts[symbol], symbol, "no_dividends", detail, starts[symbol], suspect=False)


def _mixed_currencies(quoted: ListingRules, starts: Mapping[str, dt.date]) -> Iterator[Finding]:
    """Yield the note on a mixed book that is not converted, on the day that it became mixed."""
    if quoted.currency is None and (notes := quoted.notes(starts)):
        days = sorted(set(starts.values()))

        def is_mixed(day: dt.date) -> bool:
            return bool(quoted.notes([symbol for symbol in starts if starts[symbol] <= day]))

        day = days[bisect_left(days, True, key=is_mixed)]
        yield Finding(day, "", "mixed_currencies", notes[0], day, suspect=False)


def inspect_planned(delivered: PriceSet, study: Study, plan: Plan) -> list[Finding]:
    """Return the findings on the plan's prices and rates, under the names that they are kept by."""
    names = {market_symbol(name): name for name in plan.priced}
    info = {column: delivered.info[n] for column, n in names.items() if n in delivered.info}
    quoted = ListingRules(study.currency, study.currencies)
    found = inspect_prices(PriceSet(plan.prices(delivered.frame), info), plan.rules, quoted)
    found = [replace(f, symbol=names.get(f.symbol, f.symbol)) for f in found]
    found += level_findings(delivered.frame, plan.factors)
    return sorted(found, key=lambda finding: finding.date)


def inspect_files(delivered: PriceSet, study: Study | None = None) -> list[Finding]:
    """Return the findings on all the prices of some files, with no exchange rates at hand."""
    study = (study or Study()).model_copy(update={"symbols": tuple(delivered.frame.columns)})
    return inspect_planned(delivered, study, plan_without_rates(study, delivered.described))


def plan_without_rates(study: Study, priced: Priced) -> Plan:
    """Plan the study's own symbols as they are quoted, which is enough to check them."""
    credit = {key: one for key, one in study.credit.items() if not one.fund}
    plain = study.model_copy(update={"currency": None, "fx": None, "credit": credit})
    return plan_market(plain, (), priced)


def findings_table(found: Sequence[Finding]) -> pd.DataFrame:
    """Return findings as rows."""
    return pd.DataFrame(map(astuple, found), columns=list(Finding.__dataclass_fields__))


def describe_findings(found: pd.DataFrame, suspects_in_full: int = 0) -> list[str]:
    """Return sentences on rows of findings, the gravest first. Each kind names its worst."""
    if found.empty:
        return []
    found = found.sort_values(["date", "suspect"], ascending=False, kind="stable")
    misdated = found[found["kind"] == MISDATED].drop_duplicates("symbol")
    lines = _in_full(found[found["kind"] == UNITS][:_IN_FULL]) + _in_full(misdated[:_IN_FULL])
    if len(misdated) > _IN_FULL:
        lines.append(f"Also stamped a day off: {some(list(misdated['symbol'][_IN_FULL:]), 10)}.")
    # A price that halves for a day is both a split and a spike; the later verdict is the better.
    moves = found[(found["suspect"].astype(bool) | (found["kind"] == JUMP))]
    moves = moves[~moves["kind"].isin([MISDATED, UNITS])].sort_values(
        ["date", "suspect", "known"], ascending=False, kind="stable"
    )
    moves = moves.drop_duplicates(["date", "symbol"])
    suspects = moves[moves["suspect"].astype(bool)]
    lines += _in_full(suspects[:suspects_in_full])
    # Only its detail says how to book the loss of a holding that has become worthless.
    untold = suspects[suspects_in_full:]
    lines += _in_full(untold[untold["kind"] == "non_positive"][:1])
    counted = [
        _counted(suspects, "suspect price") if len(untold) else "",
        _counted(moves[moves["kind"] == JUMP], "jump", " that may be real or a bad adjustment"),
    ]
    lines += [" and ".join(filter(None, counted)) + "."] if any(counted) else []
    for kind in _LESSER:
        rows = found[(found["kind"] == kind) & ~found["suspect"].astype(bool)]
        rows = rows.sort_values("days", ascending=False, kind="stable")
        lines += _in_full(rows[:1])
        if len(rows) > 1:
            lines[-1] += f" Of the same kind: {_named(rows[1:])}."
    return lines


def _in_full(rows: pd.DataFrame) -> list[str]:
    return [
        f"{symbol} on {day:%Y-%m-%d}: {detail}" if symbol else f"{day:%Y-%m-%d}: {detail}"
        for symbol, day, detail in zip(rows["symbol"], rows["date"], rows["detail"], strict=True)
    ]


def _named(rows: pd.DataFrame) -> str:
    pairs = zip(rows["symbol"], rows["date"], strict=True)
    return some([f"{symbol}{symbol and ' on '}{day:%Y-%m-%d}" for symbol, day in pairs], 3)


def _counted(rows: pd.DataFrame, noun: str, remark: str = "") -> str:
    return f"{count(len(rows), noun)}{remark} ({_named(rows)})" if len(rows) else ""
