"""What code had to read out of sentences gets columns, and holdings keep their doubts."""

import re

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_AGAIN = "The limit is crossed anew. "
# How the advice in a message began. A VaR alert's had the trades of its day.
_ADVICE = (
    "Largest shares of VaR:",
    "To get back within the limits,",
    "No sale is enough:",
    "taildiv whatif --to-limit finds the least",
    "Count on less offset between positions;",
    "Look at the Hill plot, and for a false crash",
    "Check it, and record your decision with",
    "The stress replays show how much",
    "The report shows which positions drive it.",
    "Check before you trade.",
    "The report lists the trades.",
    "Export them again.",
    "Add prices or an alias where you can.",
    "Check the source; taildiv check",
    "Check the source.",
    "Look at each symbol's α.",
    "Check whether the service was down.",
)
_DOUBTS = "'holdings_refused', 'unwatched', 'old_holdings', 'uncovered', 'mixed_currencies'"


def upgrade() -> None:
    """Add the columns and fill them. Every message keeps its text."""
    no = sa.false()
    op.add_column("alerts", sa.Column("fact", sa.Text, nullable=False, server_default=""))
    op.add_column("alerts", sa.Column("again", sa.Boolean, nullable=False, server_default=no))
    op.add_column("alerts", sa.Column("doubt", sa.Text))
    op.add_column("statements", sa.Column("doubts", sa.JSON, nullable=False, server_default="[]"))
    op.add_column("versions", sa.Column("routine", sa.Boolean, nullable=False, server_default=no))
    op.execute("UPDATE versions SET routine = TRUE WHERE reason LIKE 'small corrections to %'")
    op.execute(f"UPDATE alerts SET doubt = rule WHERE rule IN ({_DOUBTS})")
    op.add_column("findings", sa.Column("days", sa.Integer, nullable=False, server_default="1"))
    store = op.get_bind()
    runs = sa.text("SELECT book_id, date, symbol, kind, detail FROM findings")
    for row in store.execute(runs).mappings().all():
        if (days := _days(row["detail"])) > 1:
            key = " AND ".join(
                f"{name} = :{name}" for name in ("book_id", "date", "symbol", "kind")
            )
            store.execute(sa.text(f"UPDATE findings SET days = {days} WHERE {key}"), dict(row))
    rows = [
        {"id": number, "fact": _fact(rule, text), "again": text.startswith(_AGAIN)}
        for number, rule, text in store.execute(sa.text("SELECT id, rule, message FROM alerts"))
    ]
    if rows:
        fill = "UPDATE alerts SET fact = :fact, again = :again WHERE id = :id"
        store.execute(sa.text(fill), rows)


def _days(detail: str) -> int:
    told = re.search(r"on (\d+) days from", detail)
    return 92 if "for more than three months" in detail else int(told[1]) if told else 1


def _fact(rule: str, message: str) -> str:
    fact = message.replace("`", "").removeprefix(_AGAIN)
    # These had no advice, and quote an error that may hold any words.
    for advice in _ADVICE if rule not in {"run_failed", "delivery_failed"} else ():
        fact = fact.partition(f" {advice}")[0]
    return fact
