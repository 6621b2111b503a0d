"""The tables of alerts and of messages to send. Any change here needs a migration."""

from sqlalchemy import JSON, Boolean, Column, Date, Double, ForeignKey, Index, Integer, Table, Text

from taildiv.service.store.tables import Moment, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("book_id", ForeignKey("books.id"), nullable=False),
    # Empty for an alert about the service, which outlives versions.
    Column("version_id", ForeignKey("versions.id")),
    Column("date", Date, nullable=False),
    Column("rule", Text, nullable=False),
    Column("strategy", Text, nullable=False),
    # Tells apart alerts of one rule and strategy that may be open together.
    Column("topic", Text, nullable=False),
    Column("severity", Text, nullable=False),
    # The `fact` as it was told, with advice.
    Column("message", Text, nullable=False),
    Column("value", Double),
    Column("threshold", Double),
    Column("resolved", Date),
    Column("acknowledged", Moment),
    # The book's last day at that moment, so that earlier days' reports do not show it.
    Column("acknowledged_after", Date),
    # Still to be put in a digest.
    Column("news", Boolean, nullable=False),
    # The number that users know it by, if an earlier version had it; otherwise `id` is.
    Column("inherited", Integer),
    # Has been put in a digest.
    Column("told", Boolean, nullable=False),
    Column("fact", Text, nullable=False),
    # Takes the place of an open alert, as its limit was crossed anew.
    Column("again", Boolean, nullable=False),
    # The kind of doubt, if it tells of one.
    Column("doubt", Text),
    Index("ix_alerts_book_version", "book_id", "version_id"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("book_id", ForeignKey("books.id"), nullable=False),
    Column("created", Moment, nullable=False),
    Column("date", Date, nullable=False),
    Column("kind", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("message_id", Text, nullable=False, unique=True),
    Column("subject", Text, nullable=False),
    # A report has no text here: it is made from this version's results when it is sent.
    Column("version", Integer),
    Column("text", Text, nullable=False),
    Column("html", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("delivered", JSON, nullable=False),
    Column("refused", JSON, nullable=False),
    Column("error", Text, nullable=False),
    Column("sent", Moment),
    Index("ix_outbox_book_state", "book_id", "state"),
)
