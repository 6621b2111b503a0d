"""Rewrite a statement whose rows start with their section and kind, as a plain table.

Interactive Brokers and its resellers save these: "Open Positions,Data,Summary,Stocks,USD,AAA,...".
"""

import re

from taildiv.service.readers.cells.currencies import currency
from taildiv.service.readers.holdings.headings import Role, heading
from taildiv.service.readers.holdings.labels import is_cash_label, is_total_label
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import is_amount, words

_KINDS = ("header", "data", "total", "subtotal", "notes")
_POSITIONS = re.compile(r"posi[ctz]|pozyc")
_ONE_SIDE = re.compile(r"long|short")
_CLOSING_CASH = re.compile(
    r"endingcash|end(bar)?(saldo|bestand|kassenbestand)|schluss(bar)?saldo|eind(saldo|kas)\w*"
    r"|(tresorerie|solde|liquidites?|efectivo|saldo|liquidita|caixa)(de)?(final|finale|cloture|fin)s?"
)
_FACTS = re.compile(
    r"period\w*|zeitraum|basecurrency|basiswahrung|devisedebase|divisabase|.*valuta"
)


def flatten_statement(sheet: Sheet) -> None:
    """Keep the positions, the closing cash, the period and the net value; empty the other rows."""
    rows = [row for row in sheet.rows if any(row)]
    # It may have been pasted into a sheet at some other column than the first.
    lead = next(column for column, cell in enumerate(rows[0]) if cell) if rows else 0
    width = len(rows[0]) - lead if rows else 0
    if width < 5 or 2 * sum(row[lead + 1].lower() in _KINDS for row in rows) <= len(rows):
        return
    sheet.note("a statement in sections")
    rows = [[row[lead], row[lead + 1].lower(), *row[lead + 2 :]] for row in sheet.rows]
    sections = _position_sections(rows)
    kept: dict[int, list[str]] = {}
    closing: dict[int, list[str]] = {}
    summary: dict[int, list[str]] = {}
    head: list[str] = []
    for index, row in enumerate(rows):
        head = row if row[1] == "header" else head
        label = "".join(words(row[2]))
        if row[0] in sections and row[1] != "notes":
            kept[index] = ["Total" if "total" in row[1] else "", "", *row[2:]]
        elif row[1] != "data":
            continue
        elif _FACTS.fullmatch(label) and not any(map(is_amount, row[4:])):
            kept[index] = [f"{row[2]}:", row[3]]
        elif _CLOSING_CASH.fullmatch(label) and (sums := list(filter(is_amount, row[4:]))):
            closing[index] = ["Cash:", row[3] if currency(row[3]) else "", sums[0]]
        elif (amount := _net_value(head, row)) and is_cash_label(row[2]) and len(words(row[2])) < 3:
            summary.setdefault(index, ["Cash:", "", amount])
        elif amount and is_total_label(row[2]):
            kept[index] = ["Total value:", "", amount]
    # Cash is given by currency, and again as one sum in the base currency.
    by_currency = {index: row for index, row in closing.items() if row[1]}
    cash = by_currency or closing or dict(list(summary.items())[:1])
    if not cash:
        sheet.doubt(
            "no_closing_cash", "found no closing cash in the statement. Include its cash report."
        )
    kept |= cash
    sheet.rows = [[""] * lead + (kept.get(i, []) + [""] * width)[:width] for i in range(len(rows))]


def _position_sections(rows: list[list[str]]) -> set[str]:
    found = set()
    for row in rows:
        roles = {role for cell in row[2:] for role in heading(cell).roles if row[1] == "header"}
        if {Role.TICKER, Role.QUANTITY, Role.VALUE} <= roles and _POSITIONS.search(row[0].lower()):
            found.add(row[0])
    return {name for name in found if not _ONE_SIDE.search(name.lower())} or found


def _net_value(head: list[str], row: list[str]) -> str:
    """Return the closing figure of a row in the section that sums up long and short by class."""
    sides = [c for c, text in enumerate(head) if "short" in words(text)]
    if not sides or sides[0] + 1 >= len(row) or Role.CLASS not in heading(head[2]).roles:
        return ""
    return row[sides[0] + 1] if is_amount(row[sides[0] + 1]) else ""
