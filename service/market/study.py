"""A backtest straight from price files, without a store."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from taildiv.core.backtest.inputs import DatedInputs
from taildiv.core.backtest.symbols import check_symbols
from taildiv.core.errors import InputError
from taildiv.core.market.market import Market
from taildiv.core.market.prepare import prepare_market
from taildiv.service.config.book import Study
from taildiv.service.config.reading import ReadOptions
from taildiv.service.domain.holdings import Snapshot
from taildiv.service.domain.priceset import PriceSet, SeriesInfo, choose_symbols
from taildiv.service.market.holdings.files import Delivered, read_watched
from taildiv.service.market.holdings.names import Names
from taildiv.service.market.holdings.portfolios import (
    Snapshots,
    every_holding,
    refusal,
    statements_of,
    valuation_notes,
    value_all,
    with_jumps,
)
from taildiv.service.market.holdings.quotes import Quotes
from taildiv.service.market.holdings.valuation import Valuer
from taildiv.service.market.plan import Plan, foreign_currencies, plan_market, read_members
from taildiv.service.market.rates import read_rates


@dataclass(frozen=True)
class StudyInputs:
    """All that a study needs beside its settings and prices. It names no file."""

    dated: DatedInputs
    rates: pd.DataFrame
    plan: Plan

    def with_rates(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Return `prices` with the exchange rates beside them."""
        return _beside(prices, self.rates)

    def market(self, prices: pd.DataFrame) -> Market:
        """Return the returns of the study's symbols on its days."""
        return prepare_market(self.plan.columns(self.with_rates(prices)), self.plan.rules)


def _beside(prices: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([prices, rates], axis=1, sort=True) if rates.size else prices


def read_study_inputs(delivered: PriceSet, study: Study, reading: ReadOptions) -> StudyInputs:
    """Read the study's holdings, membership and exchange rates, and plan its market."""
    files, offered = read_watched(study, Path(), reading), list(delivered.frame.columns)
    if unnamed := [s.name for s in study.with_holdings if s.name not in files]:
        raise InputError(
            f"'{unnamed[0]}' needs one of weights and holdings, as in "
            "{kind: fixed, weights: {AAPL: 0.6, JPM: 0.4}} or {kind: fixed, holdings: my.csv}."
        )
    last, notes = last_day(delivered), []
    for name, own in files.items():
        own.check()
        if None in own.days:
            notes.append(f"The holdings of '{name}' have no date, so count from the last close.")
    snapshots = {name: snapshots_of(own, last) for name, own in files.items()}
    members = read_members(study, Path(), reading)
    own_symbols = choose_symbols(study.listed, offered)
    check_symbols(study, DatedInputs(membership=members), own_symbols, offered)
    valuer, rates = plan_study(delivered, study, snapshots, Path(), members)
    valuations = with_jumps(value_all(valuer, snapshots, last))
    statements = statements_of(valuations)
    for name, valued in valuations.items():
        # Holdings from before the first price can do no harm.
        first = delivered.frame.index[0].date() if statements[name] else dt.date.min
        for snapshot in (one.snapshot for one in valued if one.snapshot.date >= first):
            if why := refusal(name, snapshot):
                raise InputError(why)
    valuer.plan.notes.extend([*notes, *valuation_notes(valuations)])
    return StudyInputs(DatedInputs(statements, members), rates, valuer.plan)


def last_day(delivered: PriceSet) -> dt.date:
    """Return the day of the last price."""
    day: dt.date = delivered.frame.index[-1].date()
    return day


def snapshots_of(files: Delivered, today: dt.date) -> list[Snapshot]:
    """Return the files' days, oldest first. One without a date is `today`'s."""
    days = {day: found for day, found in files.days.items() if day}
    days |= {today: files.days[None]} if None in files.days else {}
    return [days[day].on(day) for day in sorted(days)]


def plan_study(
    delivered: PriceSet,
    study: Study,
    snapshots: Snapshots,
    folder: Path,
    members: pd.DataFrame | None = None,
) -> tuple[Valuer, pd.DataFrame]:
    """Plan a market on `delivered` prices; return its valuer and its exchange rates."""
    priced = {
        symbol: delivered.info.get(symbol, SeriesInfo()) for symbol in delivered.frame.columns
    }
    held = Names(study, priced).needed(every_holding(snapshots))
    currencies = foreign_currencies(study, held, priced)
    rates = read_rates(study, currencies, folder, dt.datetime.now(dt.UTC))
    priced |= dict.fromkeys(rates.frame.columns, SeriesInfo())
    plan = plan_market(study, held, priced, members)
    plan.notes.extend(rates.warnings)
    return file_valuer(study, plan, delivered, rates.frame), rates.frame


def file_valuer(study: Study, plan: Plan, delivered: PriceSet, rates: pd.DataFrame) -> Valuer:
    """Return a valuer on a price file and its exchange rates."""
    traded = delivered.frame.iloc[:, :0] if delivered.as_traded is None else delivered.as_traded

    def load(symbols: Sequence[str], since: dt.date | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        return _beside(delivered.frame, rates).loc[since and pd.Timestamp(since) :, symbols], traded

    lasts = delivered.frame[::-1].notna().idxmax() if delivered.frame.size else pd.Series()
    newest = {str(symbol): pd.Timestamp(day).date() for symbol, day in lasts.items()}
    return Valuer(Names(study, delivered.frame.columns), plan, Quotes(plan.series, load, newest))
