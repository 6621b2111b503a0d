"""Settle what the figures measure: weights, quantities or values, and on which side."""

import math
from collections.abc import Sequence
from itertools import groupby
from statistics import median

from taildiv.service.readers.files.grid import shown
from taildiv.service.readers.holdings.columns import NO, YES, is_short_flag
from taildiv.service.readers.holdings.headings import LOOSE, SIZES, Role
from taildiv.service.readers.holdings.kinds import classify
from taildiv.service.readers.holdings.labels import heads_shorts, is_debt
from taildiv.service.readers.holdings.lines import Line
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import is_missing, vocabulary, words
from taildiv.service.readers.holdings.totals import size

MOST_GROSS_WEIGHT = 10
_SHORT = vocabulary("short s sh sell sold verkauf vente court courte corto corta kort krotka")
_LONG = vocabulary("long l buy b bought kauf achat longue largo larga lungo lang dluga")
_NEAR_WHOLE = 0.02


def apply_side(sheet: Sheet, line: Line) -> None:
    """Make every figure of a short position negative, whichever cell says that it is one."""
    side = line.cell(Role.SIDE)
    if is_short_flag(line.table.title(Role.SIDE)) and side.lower() in YES | NO:
        side = "short" if side.lower() in YES else "long"
    said = set(words(side))
    if line.kind != "cash" and not is_missing(side) and not said & (_SHORT | _LONG):
        raise sheet.fault(
            line.row, f"{shown(side)} is neither long nor short. Write one of the two."
        )
    short = bool(said & _SHORT) or any(heads_shorts(line.cells[c]) for c in line.table.classes)
    short = short or (line.kind != "cash" and line.under_shorts)
    short = short or (line.kind == "cash" and is_debt(line.name or line.ticker))
    if line.kind == "security":
        short = short or (line.quantity or 0) < 0 or (line.value or 0) < 0
    for field in ("quantity", "value", "local", "weight") if short else ():
        if number := getattr(line, field):
            setattr(line, field, -abs(number))


def name_amounts(sheet: Sheet, days: Sequence[list[Line]]) -> None:
    """Decide what a lone column such as "value", "position" or "amount" holds."""
    table = days[0][0].table
    role, *others = (role for role in SIZES if table.has(role))
    if others or (role is Role.QUANTITY and table.ranks[role] < 3):
        return
    for day in days:
        # A weight of TOTAL that makes up the whole with the others is that of a security.
        for line in day if abs(math.fsum(map(size, day)) - 1) < 0.001 else ():
            line.kind = "security" if line.ticker == "TOTAL" else line.kind
    if role is Role.WEIGHT:
        return
    held = [[line for line in day if line.kind != "total"] for day in days]
    lines = [line for day in held for line in day]
    title = shown(table.title(role))
    money = table.meaning(role).currency or any(line.currency for line in lines)
    whole = all(abs(math.fsum(map(size, day)) - 1) <= _NEAR_WHOLE for day in held)
    if (whole and not money) or all(line.weight is not None for line in lines):
        sheet.note(f"{title} holds weights")
        _turn_into_weights([line for day in days for line in day], role)
    elif role is Role.AMOUNT and not money:
        raise sheet.fault(
            table.head, f"cannot tell what {title} holds. Head it 'weight', 'quantity' or 'value'."
        )
    elif any(line.weight is not None for line in lines):
        raise sheet.fault(None, "mixes percentages with other figures. Write them all in one way.")


def _turn_into_weights(lines: list[Line], role: Role) -> None:
    for line in lines:
        line.weight, line.value, line.quantity = size(line), None, None
        if line.table.has(role):
            line.table.columns[Role.WEIGHT] = line.table.columns.pop(role)
    # What is cash depends on what the figures are.
    for _, group in groupby(lines, key=lambda line: line.table):
        if held := [line for line in group if line.kind != "total" and line.ticker != "TOTAL"]:
            for line in held:
                line.kind, line.reason, line.fund = "security", "", False
            classify(held)


def scale_weights(sheet: Sheet, days: Sequence[list[Line]]) -> None:
    """Turn percentages without a sign into fractions."""
    plain = [[line for line in day if line.weight and not line.in_percent] for day in days]
    plain = [day for day in plain if day]
    gross = [sum(abs(line.weight or 0) for line in day if line.kind != "total") for day in plain]
    if not gross or max(gross) <= MOST_GROSS_WEIGHT:
        return
    table = plain[0][0].table
    alone = not table.has(Role.VALUE, Role.QUANTITY)
    marked = table.meaning(Role.WEIGHT).percent
    for day, total in zip(plain, gross, strict=True):
        net = sum(line.weight or 0 for line in day if line.kind != "total" and not line.may_be_sum)
        accounts = len({line.account for line in day})
        odd = total <= MOST_GROSS_WEIGHT or (not marked and net > 110 * accounts)
        if alone and (odd or median(gross) > 100 * MOST_GROSS_WEIGHT):
            raise sheet.fault(
                day[0].row,
                f"the weights from here add up to {net:g}. Write them all as fractions (0.25) or "
                "as percentages (25%), or head the column 'quantity' or 'value'.",
            )
        for line in day:
            line.weight = (line.weight or 0) / 100
    sheet.note("weights in percent")


def check_weights(sheet: Sheet, lines: list[Line]) -> None:
    """Keep weights only where they are shares of the whole, and doubt a list that falls short."""
    weighted = [line for line in lines if line.weight is not None]
    if not weighted:
        return
    total = math.fsum(line.weight or 0 for line in weighted)
    sized = all(line.value is not None or line.quantity is not None for line in lines)
    whole = abs(total - round(total)) <= _NEAR_WHOLE * max(1, round(total)) and total > 0.5
    if not sized:
        if whole and total > 1.5 and len({line.account for line in lines}) > 1:
            raise sheet.fault(
                None,
                "gives weights within each of several accounts, which cannot be added up. Add a "
                "column 'value', or keep one account.",
            )
        return
    complete = len(weighted) == len(lines)
    sure = lines[0].table.ranks.get(Role.WEIGHT, LOOSE) < LOOSE
    gross = math.fsum(abs(line.weight or 0) for line in weighted)
    if (
        complete
        and sure
        and not whole
        and abs(gross - 1) > _NEAR_WHOLE
        and len({line.account for line in lines}) == 1
    ):
        sheet.doubt(
            "weights_not_whole",
            f"its weights add up to {total:.1%}, so it may not list the whole portfolio.",
        )
    if not (complete and whole and round(total) == 1):
        for line in weighted:
            line.weight = None
