"""Set subtotals aside, add cash that is stated outside the table, and check the stated totals."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, groupby

from taildiv.service.readers.holdings.headings import Role
from taildiv.service.readers.holdings.labels import (
    currency_named,
    is_class_label,
    mentions_cash,
    mentions_total,
)
from taildiv.service.readers.holdings.lines import Line
from taildiv.service.readers.holdings.margins import OutsideAmount
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import words

_SMALL = 0.005  # a total may hold accrued income that no row lists
_MOST_UNCLEAR = 2_000


def size(line: Line) -> float:
    """Return the figure by which a line is added up."""
    return next((x for x in (line.value, line.weight, line.quantity) if x is not None), 0.0)


def _totals(lines: list[Line], stated: list[OutsideAmount]) -> list[float]:
    inside = [size(line) for line in lines if line.kind == "total"]
    return inside + [amount.value for amount in stated if amount.kind == "total"]


def _agrees(total: float, found: float, count: int, line: Line | None = None) -> bool:
    """Allow for each of `count` figures having been rounded or cut."""
    if line is not None and line.value is None:
        step = 0.0001 if line.weight is not None else 1e-6
    else:
        step = 0.5 if total == round(total) and found == round(found) and count > 1 else 0.01
    return abs(total - found) <= step * count + 1e-9 * abs(total)


def _run(line: Line, neighbours: Iterable[Line], least: int) -> int:
    """Count the nearest neighbours that add up to `line`; 0 if none do."""
    total = 0.0
    for count, other in enumerate(neighbours, start=1):
        if line.kind == "cash" and not _is_bare(line) and not _may_head(line, other):
            break
        total += size(other)
        if count >= least and _agrees(size(line), total, count, line):
            return count
    return 0


def _is_bare(cash: Line) -> bool:
    """Tell whether nothing but a currency made a line cash, which a subtotal has too."""
    named = cash.label or any(map(mentions_cash, (*cash.cells, cash.section)))
    return cash.value is not None and not named


def _may_head(cash: Line, other: Line) -> bool:
    unowned = not any(cash.account[1:]) and mentions_total(cash.label)
    alike = (unowned or other.account == cash.account) and other.table is cash.table
    return other.kind in ("cash", "unnamed") and alike and other.label != cash.label


def _sums(lines: list[Line], of_one: Callable[[Line], bool]) -> dict[Line, int]:
    """Find the lines that add up those below or above them, and how many they add.

    `of_one` tells whether a line may be the sum of a single other.
    """
    sums: dict[Line, int] = {}
    for order in (lines[::-1], lines):
        passed: list[Line] = []
        for line in order:
            if line.may_be_sum and line not in sums and size(line):
                count = _run(line, reversed(passed), 1 if of_one(line) else 2)
                ticker = line.ticker.isupper() and not is_class_label(line.ticker)
                if count and (not ticker or count == len(lines) - 1 > 1):
                    sums[line] = count
            if line not in sums:
                passed.append(line)
    return sums


def _is_no_company(line: Line) -> bool:
    return line.kind != "security" or is_class_label(line.label)


def _without_breakdown(sheet: Sheet, lines: list[Line]) -> list[Line]:
    """Leave out a block that gives the stated total again, by currency or by class."""
    totals = _totals(lines, [])
    whole = math.fsum(size(line) for line in lines if line.kind != "total")
    for vague, group in groupby(lines, key=lambda x: x.may_be_sum and x.kind != "total"):
        run = list(group)
        part = math.fsum(map(size, run))
        again = vague and len(run) > 1 and _agrees(part, whole - part, len(lines), run[0])
        again = again and all(
            currency_named(x.label) or is_class_label(x.label) or _is_bare(x) for x in run
        )
        if again and any(_agrees(total, part, len(run), run[0]) for total in totals):
            sheet.note(f"left out subtotals: {sheet.place(*(line.row for line in run))}")
            return [line for line in lines if line not in run]
    return lines


def without_subtotals(sheet: Sheet, lines: list[Line], stated: list[OutsideAmount]) -> list[Line]:
    """Leave out the lines that only add up their neighbours, without saying so."""
    lines = _without_breakdown(sheet, lines)
    held = [line for line in lines if line.kind != "total"]
    if sum(line.may_be_sum and line.kind != "cash" for line in held) > _MOST_UNCLEAR:
        raise sheet.fault(None, "has too many rows without a symbol. Give each holding one.")
    totals = _totals(lines, stated)
    weighed = all(line.value is None and line.weight is not None for line in held)
    whole = [1.0] if weighed else [max(totals, key=abs)] if totals else []

    def adds_up(sums: dict[Line, int], totals: list[float]) -> bool:
        found = math.fsum(size(line) for line in held if line not in sums)
        return bool(held) and any(_agrees(total, found, len(held), held[0]) for total in totals)

    # A row may equal its neighbour, or several, by chance. The total tells.
    sums = _sums(held, _is_no_company)
    if whole and not adds_up(sums, whole):
        # A total in each currency may be labelled with nothing but that currency.
        again = [x for x in held if x.may_be_sum and len(x.label) == 3 and size(x) == whole[0]]
        others = [_sums(held, bool), _sums(held, lambda _: False), dict.fromkeys(again, 0), {}]
        sums = next((other for other in others if adds_up(other, whole)), sums)
    confirmed = adds_up(sums, totals + whole)
    confirmed |= any(count == len(held) - len(sums) > 1 for count in sums.values())
    unsure = [x.row for x, n in sums.items() if n == 1 and x.label and not is_class_label(x.label)]
    if unsure and not confirmed:
        sheet.doubt(
            "subtotal_assumed",
            f"took {sheet.place(*unsure)} for a subtotal, as it equals the next row.",
        )
    if sums:
        sheet.note(f"left out subtotals: {sheet.place(*sorted(line.row for line in sums))}")
    _settle_unnamed(sheet, [line for line in held if line not in sums], confirmed)
    return [line for line in lines if line not in sums]


def _settle_unnamed(sheet: Sheet, held: list[Line], in_total: bool) -> None:
    unnamed = [line for line in held if line.kind == "unnamed" and size(line)]
    for line in unnamed:
        if not line.label or not in_total:
            raise sheet.fault(
                line.row,
                "has a figure, but no symbol, and does not add up the rows beside it. Fill in "
                "the symbol, or CASH for cash; or delete the row.",
            )
        line.kind = "cash"
    if unnamed:
        sheet.doubt(
            "cash_assumed",
            f"took {sheet.place(*(line.row for line in unnamed))} as cash, having a value but no "
            "symbol, quantity or price. Give it a symbol if it is not.",
        )


def outside_cash(
    sheet: Sheet, lines: list[Line], stated: list[OutsideAmount], reported: str | None
) -> list[Line]:
    """Return lines for the cash that is stated outside the table and is not in it too."""
    held = [line for line in lines if line.kind != "total"]
    amounts = _distinct([amount for amount in stated if amount.kind == "cash"], held)
    spendable = [amount for amount in stated if amount.kind == "spendable" and amount.value]
    if not held or not (amounts or spendable):
        return []
    inside = [line for line in held if line.kind == "cash"]
    totals = _totals(lines, stated)
    listed = math.fsum(map(size, held))
    choices = [amounts, *([amount] for amount in amounts + spendable)]
    closing = (
        choice
        for choice in choices
        if any(a.value for a in choice)
        and any(_agrees(t, listed + sum(a.value for a in choice), len(held) + 1) for t in totals)
    )
    chosen = next(closing, None)
    if chosen is None:
        cash = sum(amount.value for amount in amounts)
        repeated = _agrees(cash, sum(map(size, inside)), len(inside) + 1) or any(
            _agrees(cash, size(line), 1) for line in inside
        )
        weighed = all(line.value is None and line.quantity is None for line in held)
        chosen = [] if repeated or weighed or any(not x.fund for x in inside) else amounts
        left = [] if chosen or (amounts and repeated) else amounts or ([] if inside else spendable)
        if left:
            sheet.doubt(
                "cash_left_out",
                f"did not count the cash at {sheet.place(*(amount.row for amount in left))}. Add "
                "a row CASH to the table if it is part of the portfolio.",
            )
    if chosen:
        sheet.note(f"cash from {sheet.place(*(amount.row for amount in chosen))}")
    return [_cash_line(held, amount, reported) for amount in chosen]


def _distinct(amounts: list[OutsideAmount], held: list[Line]) -> list[OutsideAmount]:
    """Keep one amount for each currency between two tables: a total of cash if there is one."""
    heads = sorted({line.table.head for line in held})
    groups: dict[tuple[int, str | None], list[OutsideAmount]] = defaultdict(list)
    for amount in amounts:
        place = sum(head < amount.row for head in heads) if len(heads) > 1 else 0
        groups[place, amount.currency].append(amount)
    kept = []
    for group in groups.values():
        sums = [amount for amount in group if "total" in words(amount.label)]
        same = [amount for amount in group if amount.label == group[0].label]
        kept += sums[:1] or (same if len({a.value for a in same}) > 1 else same[:1])
    return kept


def _cash_line(held: list[Line], amount: OutsideAmount, reported: str | None) -> Line:
    units = {line.currency for line in held}
    signed = amount.currency == "kr" or re.search(r"(?<![A-Z])\$", amount.text + amount.label)
    unit = None if signed and (reported or len(units - {None}) == 1) else amount.currency
    unit = (unit != "kr" and unit) or reported or (units.pop() if len(units) == 1 else None)
    line = Line(amount.row, held[0].table, [], "", "", (), "", held[0].account, "cash")
    line.value, line.currency, line.held_in = amount.value, unit, unit
    return line


def _candidates(total: Line | None, lines: list[Line]) -> Iterator[tuple[float, int]]:
    """Yield each sum that a total may stand for, with the count of its terms."""
    held = [line for line in lines if line.kind != "total"]
    if total is not None:
        before = [line for line in held if line.row < total.row and line.cells]
        after = [line for line in held if line.row > total.row and line.cells]
        for run in (before[::-1], after):
            yield from zip(accumulate(map(size, run)), range(1, len(run) + 1), strict=True)
    groups: dict[object, list[float]] = defaultdict(list)
    for line in held:
        keys: list[object] = [None, line.kind, line.account, line.currency, line.table]
        keys += [
            (line.kind == "cash",),
            (line.table, line.kind == "cash"),
            (bool(line.cells), 0),
        ]
        keys += [("side", size(line) < 0, line.kind == "cash"), ("section", line.section)]
        keys += [(column, line.cells[column]) for column in line.table.classes if line.cells]
        for place, key in enumerate(keys):
            groups[place, key].append(size(line))
    for sizes in groups.values():
        yield math.fsum(sizes), len(sizes)
        yield math.fsum(map(abs, sizes)), len(sizes)


def check_totals(sheet: Sheet, lines: list[Line], stated: list[OutsideAmount]) -> bool:
    """Refuse holdings that contradict a stated total. Tell whether any total was confirmed."""
    held = [line for line in lines if line.kind != "total"]
    valued = any(line.value is not None for line in held)
    inside = [
        line
        for line in lines
        if line.kind == "total" and (line.value if valued else line.weight) is not None
    ]
    outside = [amount for amount in stated if amount.kind == "total" and valued]
    units = {line.currency for line in held} - {None}
    checked, missed = False, []
    for total, row, amount, unit in [
        *((line, line.row, size(line), line.currency) for line in inside[:_MOST_UNCLEAR]),
        *((None, amount.row, amount.value, amount.currency) for amount in outside[:100]),
    ]:
        if any(_agrees(amount, *found, total) for found in _candidates(total, lines)):
            checked = True
        elif amount and (len(units) > 1 or (units and unit and unit not in units)):
            sheet.note(f"did not check the total at {sheet.place(row)}, which mixes currencies")
        elif amount:
            missed.append((total, row, amount))
    for total, row, amount in missed:
        whole = math.fsum(map(size, held))
        above = [x for x in held if total is not None and x.table is total.table and x.row < row]
        found = min(whole, math.fsum(map(size, above)) or whole, key=lambda x: abs(x - amount))
        form = ",.2f" if valued else ".2%"
        text = f"states a total of {amount:{form}}, but the rows add up to {found:{form}}"
        if abs(found - amount) > _SMALL * abs(amount) and (total is not None or not checked):
            raise sheet.fault(
                row,
                f"{text}. A row is missing or counted twice. Export the file again, or delete "
                "the total if you have changed the rows.",
            )
        sheet.doubt("total_differs", f"{sheet.place(row)} {text}.")
    return checked and not missed


def shares_one_currency(lines: list[Line], held: list[Line]) -> bool:
    """Tell whether a total or the weights show that the values can be added as they stand."""
    whole = math.fsum(line.value or 0 for line in held)
    if any(_agrees(x.value or 0, whole, len(held)) for x in lines if x.kind == "total"):
        return True
    large = [line for line in held if line.value and line.weight]
    if len(large) < len(held) / 2 or not held[0].table.has(Role.WEIGHT):
        return False
    weights = math.fsum(line.weight or 0 for line in large)
    values = math.fsum(line.value or 0 for line in large)
    return bool(values and weights) and all(
        abs((line.value or 0) / values - (line.weight or 0) / weights) < 0.001 for line in large
    )
