"""Settle what the figures measure: weights, quantities or values, and on which side."""

import math
from collections.abc import Sequence
from statistics import median

from taildiv.service.config.reading import Role
from taildiv.service.readers.files.grid import shown
from taildiv.service.readers.holdings.checks import NEAR_WHOLE
from taildiv.service.readers.holdings.columns import NO, YES, is_short_flag
from taildiv.service.readers.holdings.headings import SIZES
from taildiv.service.readers.holdings.labels import heads_shorts, is_debt
from taildiv.service.readers.holdings.lines import Line
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.stated import written
from taildiv.service.readers.holdings.tables import TRADES
from taildiv.service.readers.holdings.text import is_missing, vocabulary, words

MOST_GROSS_WEIGHT = 10
_SHORT = vocabulary("short s sh sell sold verkauf vente court courte corto corta kort krotka")
_LONG = vocabulary("long l buy b bought kauf achat longue largo larga lungo lang dluga")


def apply_sides(sheet: Sheet, lines: list[Line]) -> None:
    """Make every figure of a short position negative, whichever cell says that it is one."""
    # What is bought is paid for, so a trade's quantity and amount have opposite signs.
    paid = [x for x in lines if (x.quantity or 0) > 0 > (x.value or 0) and x.kind == "security"]
    if 2 * len(paid) >= len(lines) > 1 and not any(
        x.under_shorts or x.cell(Role.SIDE) for x in paid
    ):
        raise sheet.fault(paid[0].row, TRADES)
    for line in lines:
        side = sheet.options.meaning(line.cell(Role.SIDE)) or line.cell(Role.SIDE)
        if is_short_flag(line.table.title(Role.SIDE)) and side.lower() in YES | NO:
            side = "short" if side.lower() in YES else "long"
        said = set(words(side))
        if line.kind not in ("cash", "skip") and not (is_missing(side) or said & (_SHORT | _LONG)):
            remedy = sheet.options.paste(labels={side: "long"})
            raise sheet.fault(
                line.row, f"{shown(side)} is neither long nor short. If long, {remedy}"
            )
        short = said & _SHORT or line.said == "short" or any(map(heads_shorts, line.classes))
        short = short or (
            is_debt(line.name or line.ticker) if line.kind == "cash" else line.under_shorts
        )
        short = short or (line.kind == "security" and min(line.quantity or 0, line.value or 0) < 0)
        for field in ("quantity", "value", "local", "weight") if short else ():
            if number := getattr(line, field):
                setattr(line, field, -abs(number))


def name_amounts(sheet: Sheet, lines: list[Line], days: Sequence[list[Line]]) -> None:
    """Decide what a lone column such as "value", "position" or "amount" holds."""
    table = next((x.table for x in lines if not x.table.only_cash), lines[0].table)
    role, *others = (role for role in SIZES if table.has(role))
    for other in {x.table for x in lines if x.table.has(Role.AMOUNT) and role is not Role.AMOUNT}:
        other.columns[Role.VALUE] = other.columns.pop(Role.AMOUNT)
    if others or role is Role.WEIGHT or (role is Role.QUANTITY and table.ranks[role] < 3):
        return
    title = shown(table.title(role))
    money = table.meaning(role).currency or any(line.currency for line in lines)
    sums = [
        [math.fsum(x.size for x in d if x.kind != "total"), sum(x.size for x in d)] for d in days
    ]
    whole = all(min(abs(total - 1) for total in pair) <= NEAR_WHOLE for pair in sums)
    marked = [line.weight is not None for line in lines if line.kind != "total"]
    meant: Role = Role.VALUE if role is Role.AMOUNT else role
    if all(marked) or (whole and not money and not sheet.options.layout.columns):
        sheet.note(f"{title} holds weights")
        meant = Role.WEIGHT
        for line in lines:
            line.weight, line.value, line.quantity = line.size, None, None
    elif role is Role.AMOUNT and not money:
        remedy = sheet.options.paste(columns=written(table, {Role.QUANTITY: table.places(role)}))
        text = f"cannot tell what {title} holds: a quantity, a value or a weight."
        raise sheet.fault(table.head, f"{text} For a quantity, {remedy}")
    elif any(marked):
        raise sheet.fault(None, "mixes percentages with other figures. Write them all in one way.")
    for table in {line.table for line in lines if line.table.has(role)}:
        table.columns[meant] = table.columns.pop(role)


def scale_weights(sheet: Sheet, days: Sequence[list[Line]]) -> None:
    """Turn percentages without a sign into fractions."""
    plain = [found for day in days if (found := [x for x in day if x.weight and not x.in_percent])]
    gross = [sum(abs(line.weight or 0) for line in day if line.kind != "total") for day in plain]
    if not gross:
        return
    table = plain[0][0].table
    alone, marked = not table.has(Role.VALUE, Role.QUANTITY), table.meaning(Role.WEIGHT).percent
    if max(gross) <= MOST_GROSS_WEIGHT:
        return
    for day, total in zip(plain, gross, strict=True):
        net = sum(line.weight or 0 for line in day if line.kind != "total" and not line.may_be_sum)
        accounts = len({line.account for line in day})
        odd = total <= MOST_GROSS_WEIGHT or (not marked and net > 110 * accounts)
        if alone and (odd or median(gross) > 100 * MOST_GROSS_WEIGHT):
            raise sheet.fault(
                day[0].row,
                f"the weights from here add up to {net:g}. Write them all as fractions (0.25) or "
                "as percentages (25%), or say what they are with `scale` or `columns`.",
            )
        for line in day:
            line.weight = (line.weight or 0) / 100
    sheet.note("weights in percent")
