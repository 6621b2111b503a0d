"""Statements belong to accounts and are reconciled, and looked-up codes are kept."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    """Give every stored statement to the account without a label."""
    op.add_column("alerts", sa.Column("account", sa.Text, nullable=False, server_default=""))
    op.add_column("statements", sa.Column("jump", sa.JSON))
    op.add_column("statements", sa.Column("shape", sa.Text))
    op.add_column("statements", sa.Column("meaning", sa.Text))
    op.add_column("watches", sa.Column("files", sa.JSON))
    op.add_column("watches", sa.Column("ended", sa.Date))
    op.add_column("watches", sa.Column("jump", sa.JSON))
    for name, rest in (("statements", ["date"]), ("watches", [])):
        op.add_column(name, sa.Column("account", _NAME, nullable=False, server_default=""))
        # SQLite's keys have no names, so they are given PostgreSQL's.
        with op.batch_alter_table(name, naming_convention={"pk": "%(table_name)s_pkey"}) as table:
            table.drop_constraint(f"{name}_pkey", type_="primary")
            table.create_primary_key(f"{name}_pkey", ["book_id", "strategy", "account", *rest])
    op.create_table(
        "identifiers",
        sa.Column("book_id", sa.Integer, sa.ForeignKey("books.id"), primary_key=True),
        sa.Column("source", _NAME, primary_key=True),
        sa.Column("code", _NAME, primary_key=True),
        sa.Column("asked", sa.Date, nullable=False),
        sa.Column("answer", sa.JSON, nullable=False),
    )
