"""The tables of users' holdings. Any change here needs a migration."""

from sqlalchemy import JSON, Boolean, Column, Date, ForeignKey, Table, Text

from taildiv.service.store.tables import NAME, Moment, metadata

# `watched` is the digest of what the strategy's file last said for the day, and `used` that of
# the statement which the newest version was computed from.
statements = Table(
    "statements",
    metadata,
    Column("book_id", ForeignKey("books.id"), primary_key=True),
    Column("strategy", NAME, primary_key=True),
    Column("date", Date, primary_key=True),
    Column("received", Moment, nullable=False),
    Column("refreshed", Date, nullable=False),
    Column("origin", Text, nullable=False),
    Column("watched", Text),
    Column("used", Text),
    Column("priced", Date),
    Column("final", Boolean, nullable=False),
    Column("holdings", JSON, nullable=False),
    Column("marks", JSON, nullable=False),
    Column("valued", JSON, nullable=False),
    # Those about the reading of its file. `valued` has those about its value.
    Column("doubts", JSON, nullable=False),
)

watches = Table(
    "watches",
    metadata,
    Column("book_id", ForeignKey("books.id"), primary_key=True),
    Column("strategy", NAME, primary_key=True),
    Column("undated", Text),
    Column("saved", Moment),
    Column("trouble", Text, nullable=False),
)

unknown_symbols = Table(
    "unknown_symbols",
    metadata,
    Column("book_id", ForeignKey("books.id"), primary_key=True),
    Column("source", NAME, primary_key=True),
    Column("symbol", NAME, primary_key=True),
    Column("asked", Date, nullable=False),
)
