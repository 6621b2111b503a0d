"""`import --holdings`."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import typer

from taildiv.core.errors import InputError
from taildiv.core.validation import suggestion
from taildiv.core.wording import count, some
from taildiv.service.cli import options
from taildiv.service.cli.books import locked
from taildiv.service.cli.console import note, say, warn
from taildiv.service.cli.tables import as_text
from taildiv.service.config.book import StrategyConfig
from taildiv.service.config.model import Config
from taildiv.service.ingest.holdings import HoldingsIntake, value_pending
from taildiv.service.market.holdings.files import Delivered, read_files
from taildiv.service.market.holdings.portfolios import refusal, valuation_notes
from taildiv.service.market.holdings.trial import try_holdings
from taildiv.service.market.holdings.valuation import Valuation
from taildiv.service.store.versions import newest_version


@dataclass(frozen=True)
class HoldingsImport:
    """Some files of holdings for a book's strategy. A dry run may have neither."""

    config: Config | None
    book: str
    strategy: str | None
    paths: list[str]
    date: dt.date | None
    context: typer.Context

    def show(self) -> None:
        """Print what was understood of the newest day, and store nothing."""
        files = self._read(self._owner if self.strategy or len(self._owners) == 1 else None)
        today = dt.datetime.now(dt.UTC).date()
        valuations, priced = try_holdings(files, self.config, self.book, today)
        last = valuations[-1]
        warn(files.warnings)
        when = "without a date" if None in files.days else f"of {last.snapshot.date}"
        several = f", the last of {len(valuations)} dates" * (len(valuations) > 1)
        say(f"Holdings {when}{several}:\n{as_text(_table(last))}")
        statement, currency = last.snapshot.valued.statement, last.snapshot.valued.currency
        if statement and not math.isnan(statement.value):
            without = f", without {some(statement.unvalued)}" * bool(statement.unvalued)
            say(f"Net value: {statement.value:,.2f}{f' {currency}' if currency else ''}{without}.")
        if priced:
            warn(doubt.text for doubt in last.snapshot.valued.doubts)
            self._refuse(valuations)
        elif all(line.value is not None for line in last.lines):
            warn(filter(None, [refusal(self.strategy or "the file", last.snapshot)]))
        else:
            say("There are no prices at hand, so only what the file itself values is valued.")
        say("Dry run: nothing was stored.")

    def store(self, replacing: bool) -> None:
        """Store the holdings. The next run computes with them."""
        assert self.config is not None
        name, files = self._owner.name, self._read(self._owner)
        with locked(self.config, self.book) as job:
            with job.store.write() as session:
                taken = HoldingsIntake(job, session, name).take(files, replacing)
                if taken.errors:
                    raise InputError(f"{taken.errors[0]} Nothing was stored.")
                version = newest_version(session, job.book_id)
            until = (version and version.last_date) or dt.date.min
            valued = [
                v for v in value_pending(job).get(name, ()) if v.snapshot.date in taken.stored
            ]
        for text in taken.notes:
            note(text)
        warn(valuation_notes({name: valued}) or files.warnings)
        warn(filter(None, (refusal(name, one.snapshot) for one in valued)))
        if taken.stored:
            say(f"Stored the holdings of '{name}' for {some(map(str, taken.stored), 3)}.")
        else:
            say(f"The store already has these holdings of '{name}'.")
        if taken.forgotten:
            say(f"Forgot those of {count(len(taken.forgotten), 'other day')}.")
        if min([*taken.stored, *taken.forgotten], default=dt.date.max) <= until:
            say(f"Results are stored up to {until}, so the next run makes a new version.")

    @cached_property
    def _owners(self) -> dict[str, StrategyConfig]:
        own = self.config.books[self.book].with_holdings if self.config else ()
        return {strategy.name: strategy for strategy in own}

    @cached_property
    def _owner(self) -> StrategyConfig:
        owners, name = self._owners, self.strategy
        if self.config is None:
            return StrategyConfig.parse({"name": name, "kind": "fixed"}, "--strategy")
        if not owners:
            raise InputError(
                f"No strategy of book '{self.book}' follows holdings. Add one under `strategies`, "
                f"as in {{name: {name or 'mine'}, kind: fixed, holdings: import}}."
            )
        if name is None and len(owners) > 1:
            raise InputError(f"Say whose holdings these are with --strategy: {some(owners)}.")
        if name is not None and name not in owners:
            raise InputError(
                f"Book '{self.book}' has no strategy '{name}' that follows holdings. "
                + suggestion(name, list(owners))
            )
        return owners[name or next(iter(owners))]

    def _read(self, owner: StrategyConfig | None) -> Delivered:
        book = self.config.books[self.book] if self.config else None
        reading = options.layout_options(self.context, owner)
        source, currency = (book.source, book.currency) if book else (None, None)
        files = read_files(self.paths, reading, source, self.date, currency)
        files.check()
        if self.date and len(files.files) > 1:
            raise InputError("--date is for one file. Import each with its own date.")
        if files.notes:
            say(f"Understood: {'; '.join(files.notes)}.")
        return files

    def _refuse(self, valuations: list[Valuation]) -> None:
        name = self.strategy or some(self._owners, 1)
        for one in valuations:
            if why := refusal(name, one.snapshot):
                raise InputError(why)


def _table(valuation: Valuation) -> pd.DataFrame:
    statement = valuation.snapshot.valued.statement
    net, rows = statement.value if statement else math.nan, []
    for line in valuation.lines:
        one = line.holding
        weight = one.weight if line.value is None or math.isnan(net) else line.value / net
        price = _amount(one.price, ",.10g")
        rows.append(
            {
                "name": one.name,
                "symbol": line.symbol if one.kind != "other" and line.symbol != one.name else "",
                "kind": one.reason or one.kind,
                "quantity": _amount(one.quantity, ",.12g"),
                "price": price and f"{price} {one.price_currency or ''}".strip(),
                "value": _amount(line.value, ",.2f")
                or (one.value and f"{one.value:,.2f} {one.currency or ''}".strip())
                or "",
                "weight": _amount(weight, ".2%"),
                "from": "" if line.value is None else line.basis,
            }
        )
    table = pd.DataFrame(rows)
    table = table.loc[:, (table != "").any()]
    for name in table.columns.intersection(["quantity", "price", "value", "weight"]):
        table[name] = table[name].str.rjust(max(len(name), *map(len, table[name])))
    return table


def _amount(number: float | None, form: str) -> str:
    return "" if number is None else format(number, form)
