"""What the tables of a stored book need of its store, beside its results."""

import datetime as dt
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache

from taildiv.core.backtest.inputs import Statement
from taildiv.core.errors import InputError
from taildiv.core.results.context import BookContext
from taildiv.service.config.book import Study
from taildiv.service.market.holdings.names import Names
from taildiv.service.market.holdings.stored import stored_quotes
from taildiv.service.market.holdings.valuation import Valuer
from taildiv.service.market.plan import plan_market
from taildiv.service.query.present import present_of
from taildiv.service.store.database import Session
from taildiv.service.store.prices import load_prices, load_series
from taildiv.service.store.statements import latest_valued
from taildiv.service.store.versions import Version, newest_version


def stored_present(study: Study | None, session: Session, version: Version) -> BookContext:
    """Return the present of a stored book. Nothing is read until it is asked for."""
    if study is None:
        return BookContext()
    book, after = version.book_id, (version.last_date or dt.date.min) + dt.timedelta(days=1)
    # Amounts of today's currency would be out of place in a version that had another.
    same_money = study.currency == version.settings.currency

    @cache
    def is_current() -> bool:
        # An older version may rest on holdings that have been corrected or followed since.
        newest = newest_version(session, book)
        return same_money and newest is not None and newest.id == version.id

    def statement(strategy: str, day: dt.date) -> Statement | None:
        found = latest_valued(session, book, strategy, end=day) if is_current() else None
        return found.statement if found else None

    @cache
    def pending() -> dict[str, Statement]:
        if not is_current():
            return {}
        found = {s.name: latest_valued(session, book, s.name, after) for s in study.with_holdings}
        return {name: one.statement for name, one in found.items() if one and one.statement}

    @cache
    def share_prices(day: dt.date) -> dict[str, float]:
        stored = load_series(session, book)
        # The configuration may have changed to one that the stored prices cannot serve yet.
        with suppress(InputError):
            plan = plan_market(study, version.symbols, stored)
            newest = {symbol: one.last for symbol, one in stored.items()}
            quotes = stored_quotes(lambda: nullcontext(session), book, plan, newest, day)
            return Valuer(Names(study, ()), plan, quotes).share_prices(day) if same_money else {}
        return {}

    return replace(
        present_of(study),
        pending=pending,
        statement=statement,
        share_prices=share_prices,
        other_prices=lambda symbols, day: load_prices(session, book, symbols, end=day),
    )
