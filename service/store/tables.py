"""The tables of books, prices and results. Any change here needs a migration."""

import datetime as dt
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

metadata = MetaData()

# Byte order, so that both databases sort names alike.
NAME = Text().with_variant(Text(collation="C"), "postgresql")


class Moment(TypeDecorator[dt.datetime]):
    """An aware time, stored as UTC: SQLite would drop the offset without converting."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: dt.datetime | None, dialect: Dialect) -> dt.datetime | None:
        """Convert to naive UTC."""
        return value and value.astimezone(dt.UTC).replace(tzinfo=None)

    def process_result_value(self, value: Any, dialect: Dialect) -> dt.datetime | None:
        """Mark as UTC."""
        return None if value is None else value.replace(tzinfo=dt.UTC)


def _key(name: str, kind: Any = NAME) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _figures(names: str) -> list[Column[Any]]:
    return [Column(name, Double) for name in names.split()]


def _result(name: str, *columns: Column[Any], compact: bool = True) -> Table:
    # Bulk tables have no foreign key: PostgreSQL would check it row by row. Nothing is deleted.
    keys = _key("version_id", Integer), _key("date", Date)
    return Table(name, metadata, *keys, *columns, sqlite_with_rowid=not compact)


books = Table(
    "books",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", NAME, nullable=False, unique=True),
    # The earliest price that has changed since the quality checks last ran.
    Column("inspect_from", Date),
    # The id of a version whose prices have since changed a little, and the first such price.
    Column("corrected_version", Integer),
    Column("corrected", Text),
)

# `raw` is what the source gave; `price` is what is used, after the user's fixes.
prices = Table(
    "prices",
    metadata,
    _key("book_id", Integer),
    _key("date", Date),
    _key("symbol"),
    *_figures("price raw"),
    sqlite_with_rowid=False,
)

series = Table(
    "series",
    metadata,
    Column("book_id", ForeignKey("books.id"), primary_key=True),
    _key("symbol"),
    Column("origin", Text, nullable=False),
    Column("first", Date, nullable=False),
    Column("last", Date, nullable=False),
    Column("digest", Text, nullable=False),
    Column("currency", Text),
    Column("dividends", Boolean),
    Column("null_bars", JSON, nullable=False),
    Column("loaded", Moment, nullable=False),
    Column("changed", Moment, nullable=False),
    Column("calendar", Text),
)

# Closes adjusted for nothing: a compressed float64 for each day of the year, 0 where there is none.
as_traded = Table(
    "as_traded",
    metadata,
    _key("book_id", Integer),
    _key("symbol"),
    _key("year", Integer),
    Column("closes", LargeBinary, nullable=False),
)

# What providers have said lately, for all books.
replies = Table(
    "replies",
    metadata,
    _key("key"),
    Column("stamp", Text, nullable=False),
    Column("claimed", Moment),
    Column("asked", Moment),
    Column("expires", Moment, nullable=False),
    Column("body", LargeBinary),
)

fixes = Table(
    "fixes",
    metadata,
    Column("book_id", ForeignKey("books.id"), primary_key=True),
    _key("date", Date),
    _key("symbol"),
    Column("action", Text, nullable=False),
    Column("ratio", Double),
    Column("created", Moment, nullable=False),
)

findings = Table(
    "findings",
    metadata,
    Column("book_id", ForeignKey("books.id"), primary_key=True),
    _key("date", Date),
    _key("symbol"),
    _key("kind"),
    Column("detail", Text, nullable=False),
    Column("known", Date, nullable=False),
    Column("suspect", Boolean, nullable=False),
    # How many a gap or a stale run has lasted.
    Column("days", Integer, nullable=False),
)

versions = Table(
    "versions",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("book_id", ForeignKey("books.id"), nullable=False),
    Column("number", Integer, nullable=False),
    Column("created", Moment, nullable=False),
    Column("reason", Text, nullable=False),
    Column("release", Text, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("calendar", Text),
    Column("complete", Boolean, nullable=False),
    Column("outdated", Text),
    Column("last_date", Date),
    Column("symbols", JSON, nullable=False),
    Column("checkpoint", JSON, nullable=False),
    Column("method", Integer, nullable=False),
    # Made only to take in small corrections to prices.
    Column("routine", Boolean, nullable=False),
    UniqueConstraint("book_id", "number"),
)

# The returns that a version saw, so that later changes to prices cannot alter its figures.
market_days = _result(
    "market_days",
    *(Column(name, LargeBinary, nullable=False) for name in ("returns", "quoted", "member")),
    *(Column(name, LargeBinary) for name in ("closed", "missed")),
    compact=False,
)

holdings = Table(
    "holdings",
    metadata,
    _key("version_id", Integer),
    _key("strategy"),
    _key("date", Date),
    Column("positions", LargeBinary, nullable=False),
    Column("weights", LargeBinary, nullable=False),
)

RESULTS = {
    table.name: table
    for table in (
        _result(
            "estimates",
            Column("assets", Integer),
            *_figures("alpha alpha_low alpha_high"),
            Column("k", Integer),
            *_figures("equal_tails_p"),
            Column("note", Text),
        ),
        _result(
            "decisions",
            _key("strategy"),
            *(Column(name, Text) for name in ("action", "cause", "note")),
            *_figures("objective certificate"),
        ),
        _result("weights", _key("strategy"), _key("symbol"), *_figures("weight")),
        _result("exclusions", _key("strategy"), _key("symbol"), Column("reason", Text)),
        _result(
            "daily",
            _key("strategy"),
            *_figures("return nav turnover cost loss dr var es var_historical var_evt"),
            Column("breach", Boolean),
            *_figures("drawdown var_next es_next effective_assets stale_weight"),
            *_figures("value cash uncovered_weight"),
            *_figures("var_standalone_next dr_next var_worst_next var_horizon_next"),
        ),
        _result(
            "risk",
            _key("strategy"),
            *_figures("dr_limit dr_limit_low dr_limit_high dr_worst_limit var_best var_window"),
            *_figures("var_comonotonic var_worst es_window es_worst var_model es_model"),
            *_figures("eta eta_low eta_high dr_best_limit dr_mrv_low dr_mrv_high"),
            Column("assets", Integer),
            *_figures("distance_from_dr alpha"),
        ),
    )
}

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("book_id", ForeignKey("books.id"), nullable=False, index=True),
    Column("started", Moment, nullable=False),
    Column("finished", Moment),
    Column("status", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("last_date", Date),
)
