"""Runs every quality check on a set of prices."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from taildiv.core.market.currencies import main_unit
from taildiv.core.market.listings import Listing, ListingRules
from taildiv.core.market.prepare import MarketRules
from taildiv.service.domain.finding import Finding
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.ingest.quality.holes import hole_findings, non_positive_findings
from taildiv.service.ingest.quality.lags import Venue, lag_findings
from taildiv.service.ingest.quality.moves import move_findings
from taildiv.service.ingest.quality.panel import Panel
from taildiv.service.ingest.quality.repeats import repeat_findings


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
    stated = {symbol: one.currency for symbol, one in prices.info.items() if one.currency}
    quoted = replace(quoted or ListingRules(), stated_currencies=stated)
    frame = prices.frame.dropna(how="all")
    is_rate = np.array([one.role == "cash" for one in rules.of(frame.columns)], bool)
    panel = Panel.of(frame.loc[:, ~is_rate])
    if not panel.days:
        return []
    frame = frame.loc[pd.Timestamp(panel.days[0]) : pd.Timestamp(panel.days[-1])]
    priced = ~np.isnan(panel.prices)
    firsts = enumerate(priced.argmax(axis=0))
    starts = {
        panel.symbols[column]: panel.days[row] for column, row in firsts if priced[row, column]
    }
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
