"""Stored holdings: what each file or import said, and how it was valued."""

import datetime as dt
import hashlib
import json
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, delete, select, update

from taildiv.core.backtest.inputs import Statement
from taildiv.core.market.market import as_day
from taildiv.core.results.context import Doubt
from taildiv.service.domain.holdings import Holding, Mark, Snapshot, Valued
from taildiv.service.store.database import Session
from taildiv.service.store.rows import storable, upsert, within
from taildiv.service.store.tables import statements, unknown_symbols, watches

Origin = Literal["file", "undated file", "import"]


@dataclass(frozen=True)
class Receipt:
    """How a day's holdings came. `refreshed` is the last close for which they were confirmed.

    `watched` and `used` are as in the table.
    """

    date: dt.date
    received: dt.datetime
    refreshed: dt.date
    origin: Origin
    watched: str | None = None
    used: str | None = None


@dataclass(frozen=True)
class WatchedFile:
    """The digest and time of the last file without a date, and what went wrong in the last run."""

    undated: str | None = None
    saved: dt.datetime | None = None
    trouble: str = ""


def _of(book: int, strategy: str, *days: dt.date) -> ColumnElement[bool]:
    own = (statements.c.book_id == book) & (statements.c.strategy == strategy)
    return own & statements.c.date.in_(days) if days else own


def holdings_digest(holdings: Iterable[Holding]) -> str:
    """Fingerprint holdings, whatever their order."""
    rows = sorted(json.dumps(_encoded(one), sort_keys=True) for one in holdings)
    return hashlib.sha256("\n".join(rows).encode()).hexdigest()[:32]


def load_receipts(session: Session, book: int, strategy: str) -> list[Receipt]:
    """Return a receipt for each day of the strategy's holdings, oldest first."""
    query = select(*(statements.c[name] for name in Receipt.__dataclass_fields__))
    rows = session.execute(query.where(_of(book, strategy)).order_by(statements.c.date))
    return [Receipt(*row) for row in rows]


def load_snapshots(
    session: Session, book: int, strategy: str, start: object = None, end: object = None
) -> list[Snapshot]:
    """Return the strategy's holdings from `start` to `end`, oldest first."""
    c = statements.c
    query = select(c.date, c.holdings, c.priced, c.marks, c.final, c.valued, c.doubts)
    query = within(query.where(_of(book, strategy)), c.date, start, end).order_by(c.date)
    return [
        Snapshot(
            row.date,
            tuple(Holding(**one | {"codes": tuple(one.get("codes", ()))}) for one in row.holdings),
            row.priced,
            {
                symbol: Mark(dt.date.fromisoformat(day), price, basis, tuple(closes))
                for symbol, (day, price, basis, closes) in row.marks.items()
            },
            row.final,
            _valued(row),
            _doubts(row.doubts),
        )
        for row in session.execute(query)
    ]


def load_snapshot(session: Session, book: int, strategy: str, day: dt.date) -> Snapshot | None:
    """Return the strategy's holdings of `day`."""
    return next(iter(load_snapshots(session, book, strategy, day, day)), None)


def load_valued(
    session: Session, book: int, start: object = None, end: object = None
) -> Iterator[tuple[str, Receipt, Valued]]:
    """Yield every strategy's stored days from `start` to `end`, by date and strategy."""
    c, names = statements.c, list(Receipt.__dataclass_fields__)
    query = select(*(c[name] for name in names), c.strategy, c.priced, c.valued)
    query = within(query.where(c.book_id == book), c.date, start, end)
    for row in session.execute(query.order_by(c.date, c.strategy)):
        yield row.strategy, Receipt(*row[: len(names)]), _valued(row)


def save_holdings(
    session: Session, book: int, strategy: str, snapshot: Snapshot, receipt: Receipt
) -> None:
    """Add or replace a day's holdings."""
    row = {"book_id": book, "strategy": strategy, **vars(receipt), **_valuation(snapshot)}
    held = [_encoded(one) for one in snapshot.holdings]
    upsert(session, statements, [row | {"holdings": held, "priced": snapshot.priced}])


def save_receipt(session: Session, book: int, strategy: str, receipt: Receipt) -> None:
    """Replace the receipt of a stored day."""
    query = update(statements).where(_of(book, strategy, receipt.date))
    session.execute(query.values(vars(receipt)))


def save_valuation(session: Session, book: int, strategy: str, snapshot: Snapshot) -> None:
    """Replace the marks, the result and the doubts of a stored day."""
    query = update(statements).where(_of(book, strategy, snapshot.date))
    session.execute(query.values(_valuation(snapshot)))


def forget_holdings(session: Session, book: int, strategy: str, days: Iterable[dt.date]) -> None:
    """Remove some days' holdings. The versions that were computed from them stay."""
    for day in days:
        session.execute(delete(statements).where(_of(book, strategy, day)))


def load_watch(session: Session, book: int, strategy: str) -> WatchedFile:
    """Return what is known of the strategy's file."""
    query = select(watches.c.undated, watches.c.saved, watches.c.trouble)
    query = query.where(watches.c.book_id == book, watches.c.strategy == strategy)
    return WatchedFile(*session.execute(query).first() or ())


def save_watch(session: Session, book: int, strategy: str, watch: WatchedFile) -> None:
    """Replace what is known of the strategy's file."""
    row = {"book_id": book, "strategy": strategy, **vars(watch), "trouble": storable(watch.trouble)}
    upsert(session, watches, [row])


def unknown_since(session: Session, book: int, source: str, day: dt.date) -> set[str]:
    """Return the symbols that `source` did not know when it was asked after `day`."""
    c = unknown_symbols.c
    query = select(c.symbol).where(c.book_id == book, c.source == source, c.asked > day)
    return set(session.scalars(query))


def note_unknown(
    session: Session, book: int, source: str, symbols: Collection[str], day: dt.date
) -> None:
    """Record that `source` did not know `symbols` on `day`."""
    rows = [{"book_id": book, "source": source, "symbol": s, "asked": day} for s in set(symbols)]
    upsert(session, unknown_symbols, rows)


def _encoded(holding: Holding) -> dict[str, Any]:
    return {key: value for key, value in vars(holding).items() if value not in (None, (), "")}


def _valuation(snapshot: Snapshot) -> dict[str, Any]:
    marks = {s: [str(m.day), m.price, m.basis, m.closes] for s, m in snapshot.marks.items()}
    valued = vars(snapshot.valued) | {"statement": None, "doubts": _rows(snapshot.valued.doubts)}
    if one := snapshot.valued.statement:
        valued["statement"] = [
            one.weights,
            None if math.isnan(one.value) else one.value,
            one.unvalued,
            one.quantities,
        ]
    doubts = _rows(snapshot.doubts)
    return {"marks": marks, "final": snapshot.final, "valued": valued, "doubts": doubts}


def _valued(row: Any) -> Valued:
    parts: Sequence[Any] | None = row.valued["statement"]
    statement = None
    if parts:
        weights, value, unvalued, shares = parts
        priced = None if row.priced is None else as_day(row.priced)
        net = math.nan if value is None else value
        statement = Statement(as_day(row.date), weights, net, tuple(unvalued), priced, shares)
    doubts = _doubts(row.valued.get("doubts", ()))
    return Valued(**row.valued | {"statement": statement, "doubts": doubts})


def _rows(doubts: Iterable[Doubt]) -> list[object]:
    return [[one.kind, storable(one.text), one.subjects] for one in doubts]


def _doubts(stored: Iterable[Any]) -> tuple[Doubt, ...]:
    return tuple(Doubt(kind, text, tuple(subjects)) for kind, text, subjects in stored)
