"""From a book's configuration, and a backtest's files, to what its tables need of them."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from taildiv.core.backtest.inputs import Statement
from taildiv.core.market.market import as_day
from taildiv.core.results.context import BookContext
from taildiv.service.config.book import BookConfig, Study
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.market.holdings.names import Names
from taildiv.service.market.holdings.valuation import Valuer
from taildiv.service.market.study import StudyInputs, file_quotes


def present_of(study: Study | None) -> BookContext:
    """Return what the configuration alone says; nothing for a book that has left it."""
    if study is None:
        return BookContext()
    present = BookContext(study.capital, scenarios=study.scenarios)
    if isinstance(study, BookConfig):
        return replace(present, limits=study.alerts.limits)
    return present


def study_present(
    study: Study, inputs: StudyInputs, delivered: PriceSet, last: object
) -> BookContext:
    """Return the present of a backtest whose `last` day is given."""
    pending = {
        name: own[-1]
        for name, own in inputs.dated.holdings.items()
        if own and pd.Timestamp(own[-1].date) > pd.Timestamp(str(last))
    }

    def statement(strategy: str, day: dt.date) -> Statement | None:
        own = inputs.dated.holdings.get(strategy, ())
        return next((one for one in reversed(own) if one.date <= as_day(day)), None)

    def share_prices(day: dt.date) -> dict[str, float]:
        quotes = file_quotes(delivered, inputs.rates, inputs.plan)
        return Valuer(Names(study, ()), inputs.plan, quotes).share_prices(day)

    return replace(
        present_of(study),
        pending=lambda: pending,
        statement=statement,
        share_prices=share_prices,
        other_prices=lambda names, day: delivered.frame.reindex(columns=[*names]).loc[: str(day)],
    )
