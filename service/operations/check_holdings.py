"""What `taildiv check` says about one portfolio's holdings."""

import datetime as dt
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal

from taildiv.core.backtest.settings import IMPORTED
from taildiv.core.errors import InputError
from taildiv.core.results.selection import NotFoundError, Selection
from taildiv.core.wording import count, some
from taildiv.service.config.book import StrategyConfig
from taildiv.service.config.model import Config
from taildiv.service.market.holdings.files import read_strategy
from taildiv.service.market.holdings.names import Names, provider_symbol
from taildiv.service.market.holdings.portfolios import refusal
from taildiv.service.market.holdings.trial import stored_book, try_holdings
from taildiv.service.query.doubts import book_doubts
from taildiv.service.query.request import Request
from taildiv.service.store.statements import load_receipts

Findings = Iterator[tuple[Literal["ok", "warning"], str]]


def check_holdings(
    config: Config, name: str, strategy: StrategyConfig, now: dt.datetime
) -> Findings:
    """Read and value the strategy's files as a run would, and tell of stored holdings' age."""
    days, doubts = 0, []
    with stored_book(config, name) as found:
        if found is not None:
            days = len(load_receipts(*found, strategy.name))
            with suppress(NotFoundError):  # it has no results yet
                request = Request(found[0], name, Selection(), config=config.books[name])
                doubts = [one for whose, one in book_doubts(request) if whose == strategy.name]
    if strategy.holdings != IMPORTED:
        yield from _files(config, name, strategy, now.date())
        yield from (("warning", one.text) for one in doubts if one.kind == "old_holdings")
    elif days:
        yield "ok", f"{count(days, 'date')}, from `taildiv import --holdings`"
        yield from (("warning", one.text) for one in doubts if not one.acknowledged)
    else:
        raise InputError("There are none yet. Name a file, or use `taildiv import --holdings`.")


def _files(config: Config, name: str, strategy: StrategyConfig, today: dt.date) -> Findings:
    book = config.books[name]
    files = read_strategy(book, strategy, config.folder, book.source)
    files.check()
    valuations, priced = try_holdings(files, config, name, today)
    last = valuations[-1]
    if priced and (why := refusal(strategy.name, last.snapshot)):
        raise InputError(why)
    statement, currency = last.snapshot.valued.statement, last.snapshot.valued.currency
    when = "without a date" if None in files.days else f"on {last.snapshot.date}"
    worth = ""
    if statement and not statement.unvalued and not math.isnan(statement.value):
        worth = f", worth {statement.value:,.2f} {currency or ''}".rstrip()
    yield "ok", f"{count(len(last.lines), 'position')} {when}{worth}"
    warnings = [*files.warnings[:3], *(one.text for one in last.snapshot.valued.doubts if priced)]
    if others := [line.symbol for line in last.lines if line.holding.kind == "other"]:
        warnings.append(f"The risk of {some(others)} is left out: they are not shares.")
    if not priced and book.source.kind != "file":
        names = Names(book, book.listed or ())
        lost = [
            line.symbol
            for line in last.lines
            if line.holding.kind == "security"
            and names.of(line.holding) not in names.known
            and not (names.alias(line.holding) or provider_symbol(line.holding, book.source.kind))
        ]
        if lost:
            warnings.append(f"Say under `aliases` which symbols these are: {some(lost)}.")
    yield from (("warning", text) for text in warnings)
