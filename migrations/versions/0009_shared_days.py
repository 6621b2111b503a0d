"""Versions share their days and alerts, can be pruned, and take in a new symbol's history."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    """Leave every version its own rows."""
    op.add_column("versions", sa.Column("parts", sa.JSON, nullable=False, server_default="[]"))
    op.add_column("versions", sa.Column("corrected_from", sa.Date))
    op.add_column(
        "versions", sa.Column("pruned", sa.Boolean, nullable=False, server_default=sa.false())
    )
    # Nothing says from which day their prices have changed.
    op.execute(
        "UPDATE versions SET corrected_from = '0001-01-01' "
        "WHERE outdated IS NOT NULL OR id IN (SELECT corrected_version FROM books)"
    )
    op.add_column("alerts", sa.Column("shared_from", sa.Integer))
    op.create_table(
        "states",
        sa.Column("book_id", sa.Integer, sa.ForeignKey("books.id"), primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("checkpoint", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "histories",
        sa.Column("book_id", sa.Integer, sa.ForeignKey("books.id"), primary_key=True),
        sa.Column("digest", _NAME, primary_key=True),
        sa.Column("until", sa.Date, nullable=False),
        sa.Column("days", sa.LargeBinary, nullable=False),
    )
