"""Set subtotals aside, add cash that is stated outside the table, and check the stated totals."""

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain, groupby

from taildiv.service.config.reading import Role
from taildiv.service.readers.holdings.labels import (
    currency_named,
    is_class_label,
    mentions_cash,
    mentions_total,
)
from taildiv.service.readers.holdings.lines import Line, agrees, grouped
from taildiv.service.readers.holdings.margins import OutsideAmount
from taildiv.service.readers.holdings.money import narrowed, spelled
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import is_amount, is_ticker, only, whole_unit, words

_SMALL = 0.005  # a total may hold accrued income that no row lists
_MOST_UNCLEAR = 2_000


def _sum(lines: Iterable[Line]) -> float:
    return math.fsum(line.size for line in lines)


def _totals(lines: list[Line], stated: list[OutsideAmount]) -> list[float]:
    inside = [line.size for line in lines if line.kind == "total"]
    return inside + [amount.value for amount in stated if amount.kind == "total"]


def _run(line: Line, neighbours: Iterable[Line], least: int) -> int:
    """Count the nearest neighbours that add up to `line`; 0 if none do."""
    total = 0.0
    for count, other in enumerate(neighbours, start=1):
        if line.kind == "cash" and not _is_bare(line) and not _may_head(line, other):
            break
        total += other.size
        if count >= least and agrees(line.size, total, count, line):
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
            if line.may_be_sum and line not in sums and line.size:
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
    whole = _sum(line for line in lines if line.kind != "total")
    for vague, group in groupby(lines, key=lambda x: x.may_be_sum and x.kind != "total"):
        run = list(group)
        part = _sum(run)
        again = vague and len(run) > 1 and agrees(part, whole - part, len(lines), run[0])
        again = again and all(
            currency_named(x.label) or is_class_label(x.label) or _is_bare(x) for x in run
        )
        if again and any(agrees(total, part, len(run), run[0]) for total in totals):
            sheet.note(f"left out subtotals: {sheet.place(*(line.row for line in run))}")
            return [line for line in lines if line not in run]
    return lines


def without_subtotals(sheet: Sheet, lines: list[Line], stated: list[OutsideAmount]) -> list[Line]:
    """Leave out the lines that only add up their neighbours, without saying so."""
    lines = _without_breakdown(sheet, lines)
    # A weight of TOTAL that makes up the whole with the others is that of a security.
    for line in lines if abs(_sum(lines) - 1) < 0.001 else ():
        line.kind = "security" if line.ticker == "TOTAL" and not line.said else line.kind
    held = [line for line in lines if line.kind != "total"]
    if sum(line.may_be_sum and line.kind != "cash" for line in held) > _MOST_UNCLEAR:
        raise sheet.fault(None, "has too many rows without a symbol. Give each holding one.")
    totals = _totals(lines, stated)
    weighed = all(line.value is None and line.weight is not None for line in held)
    whole = [1.0] if weighed else [max(totals, key=abs)] if totals else []

    def adds_up(sums: dict[Line, int], totals: list[float]) -> bool:
        found = _sum(line for line in held if line not in sums)
        return bool(held) and any(agrees(total, found, len(held), held[0]) for total in totals)

    # A row may equal its neighbour, or several, by chance. The total tells.
    sums = _sums(held, _is_no_company)
    if whole and not adds_up(sums, whole):
        # A total in each currency may be labelled with nothing but that currency.
        again = [x for x in held if x.may_be_sum and len(x.label) == 3 and x.size == whole[0]]
        others = [_sums(held, bool), _sums(held, lambda _: False), dict.fromkeys(again, 0), {}]
        sums = next((other for other in others if adds_up(other, whole)), sums)
    confirmed = adds_up(sums, totals + whole)
    confirmed |= any(count == len(held) - len(sums) > 1 for count in sums.values())
    unsure = [x.row for x, n in sums.items() if n == 1 and x.label and not is_class_label(x.label)]
    if unsure and not confirmed:
        text = f"took {sheet.place(*unsure)} for a subtotal, as it equals the next row."
        sheet.doubt("subtotal_assumed", f"{text} Say `total`, `cash` or `security` under `labels`.")
    rest = [line for line in held if line not in sums]
    for last in rest[-1:] if len(rest) > 2 and not confirmed else ():
        if not (last.said or last.price or is_ticker(last.label)) and _run(
            last, rest, len(rest) - 1
        ):
            text = f"took {sheet.place(last.row)} for a holding, though it adds up those above."
            sheet.doubt("total_as_holding", f"{text} Say `total` or `security` under `labels`.")
    if sums:
        sheet.note(f"left out subtotals: {sheet.place(*sorted(line.row for line in sums))}")
    _settle_unnamed(sheet, rest, confirmed)
    return [line for line in lines if line not in sums]


def _settle_unnamed(sheet: Sheet, held: list[Line], in_total: bool) -> None:
    unnamed = [line for line in held if line.kind == "unnamed" and line.size]
    for line in unnamed:
        if not line.label or not in_total:
            text = "has a figure, but no symbol, and does not add up the rows beside it."
            label = line.label or next((c for c in line.cells if c and not is_amount(c)), "")
            remedy = (
                f"If it is cash, and not to `skip`, {sheet.options.paste(labels={label: 'cash'})}"
            )
            raise sheet.fault(
                line.row, f"{text} {remedy if label else 'Fill it in, or write CASH.'}"
            )
        line.kind = "cash"
    if unnamed:
        sheet.doubt(
            "cash_assumed",
            f"took {sheet.place(*(line.row for line in unnamed))} as cash, having a value but no "
            "symbol, quantity or price. Say `cash` or `security` for it under `labels`.",
        )


def outside_cash(
    sheet: Sheet, lines: list[Line], stated: list[OutsideAmount], reported: str | None
) -> list[Line]:
    """Return lines for the cash that is stated outside the table and is not in it too."""
    held = [line for line in lines if line.kind != "total"]
    amounts = _distinct([amount for amount in stated if amount.kind == "cash"], held)
    spendable = [amount for amount in stated if amount.kind == "spendable" and amount.value]
    accrued = [amount for amount in stated if amount.kind == "accrued"]
    if not held or not (amounts or spendable or accrued):
        return []
    inside = [line for line in held if line.kind == "cash"]
    totals = _totals(lines, stated)
    listed = _sum(held)
    choices = [amounts, *([amount] for amount in amounts + spendable + accrued)]
    closing = (
        choice
        for choice in choices
        if any(a.value for a in choice)
        and any(agrees(t, listed + sum(a.value for a in choice), len(held) + 1) for t in totals)
    )
    chosen = next(closing, None)
    if chosen is None:
        cash = sum(amount.value for amount in amounts)
        repeated = agrees(cash, _sum(inside), len(inside) + 1) or any(
            agrees(cash, line.size, 1) for line in inside
        )
        weighed = all(line.value is None and line.quantity is None for line in held)
        chosen = [] if repeated or weighed or any(not x.fund for x in inside) else amounts
        left = [] if chosen or (amounts and repeated) else amounts or ([] if inside else spendable)
        if left:
            sheet.doubt(
                "cash_left_out",
                f"did not count the cash at {sheet.place(*(amount.row for amount in left))}. Add "
                "a row CASH to the table if it is held, or `skip` its label under `labels`.",
            )
    if chosen:
        sheet.note(f"cash from {sheet.place(*(amount.row for amount in chosen))}")
    return [_cash_line(sheet, held, amount, reported) for amount in chosen]


def _distinct(amounts: list[OutsideAmount], held: list[Line]) -> list[OutsideAmount]:
    """Keep one amount for each currency between two tables: a total of cash if there is one."""
    heads = sorted({line.table.head for line in held})
    groups = grouped(amounts, lambda a: (len(heads) > 1 and bisect(heads, a.row), a.currency))
    kept = []
    for group in groups.values():
        sums = [amount for amount in group if "total" in words(amount.label)]
        same = [amount for amount in group if amount.label == group[0].label]
        kept += sums[:1] or (same if len({a.value for a in same}) > 1 else same[:1])
    return kept


def _cash_line(sheet: Sheet, held: list[Line], amount: OutsideAmount, reported: str | None) -> Line:
    units = {line.currency for line in held} - {None}
    line = Line(amount.row, held[0].table, [], "", "", (), "", held[0].account, kind="cash")
    code = narrowed(amount.currency or reported or only(units), reported, only(units))
    unit, worth = whole_unit(spelled(sheet, line, code, units, used=True))
    line.value = amount.value * worth
    line.currency = line.held_in = unit if unit and len(unit) == 3 else None
    return line


def _group(line: Line) -> list[object]:
    """Return the ways in which a total may group a line with others."""
    cash = line.kind == "cash"
    plain = None, line.kind, line.account, line.currency, line.table, line.section, not line.cells
    return [
        *plain,
        cash,
        (line.table, cash),
        (line.size < 0, cash),
        line.kind == "skip",
        *line.classes,
    ]


def _runs(total: Line, held: list[Line]) -> Iterator[tuple[float, int]]:
    """Yield the sums of the rows next to a total, up to each gap or change of group."""
    above = [line for line in held if line.row < total.row and line.cells]
    below = [line for line in held if line.row > total.row and line.cells]
    for run in (above[::-1], below):
        for count, found in enumerate(accumulate(line.size for line in run), start=1):
            last, beyond = run[count - 1], run[min(count, len(run) - 1)]
            if abs(last.row - beyond.row) != 1 or last.classes != beyond.classes:
                yield found, count


def check_totals(sheet: Sheet, lines: list[Line], stated: list[OutsideAmount]) -> bool:
    """Refuse holdings that contradict a stated total. Tell whether the totals cover every row."""
    held = [line for line in lines if line.kind != "total"]
    roles = (
        role for role in (Role.VALUE, Role.WEIGHT) if any(line.table.has(role) for line in held)
    )
    field = next(roles, Role.QUANTITY).value
    inside = [x for x in lines if x.kind == "total" and getattr(x, field) is not None]
    outside = [amount for amount in stated if amount.kind == "total" and field == "value"]
    accrued = math.fsum(amount.value for amount in stated if amount.kind == "accrued")
    if not inside and not outside:
        return False
    groups = grouped(
        ((place, line) for line in held for place in enumerate(_group(line))), lambda x: x[0]
    )
    sums = [
        (math.fsum(form(line.size) for _, line in group) + extra, len(group))
        for group in groups.values()
        for form, extra in ((float, 0.0), (abs, 0.0), (float, accrued))
    ]
    units, whole = {line.currency for line in held} - {None}, _sum(held)
    met, missed = [], []
    for total, row, amount, unit in [
        *((line, line.row, line.size, line.currency) for line in inside[:_MOST_UNCLEAR]),
        *((None, amount.row, amount.value, amount.currency) for amount in outside[:100]),
    ]:
        if any(
            agrees(amount, *one, total) for one in chain(sums, _runs(total, held) if total else ())
        ):
            met.append(amount)
        elif amount and (
            len(units) > 1 or (units and narrowed(unit, *units) not in {None, *units})
        ):
            sheet.note(f"did not check the total at {sheet.place(row)}, which mixes currencies")
        elif amount:
            missed.append((total, row, amount))
    for total, row, amount in missed:
        above = [x for x in held if total is not None and x.table is total.table and x.row < row]
        found = min(whole, _sum(above) or whole, key=lambda x: abs(x - amount))
        form = ".2%" if field == "weight" else ",.2f"
        text = f"states a total of {amount:{form}}, but the rows add up to {found:{form}}."
        if abs(found - amount) > _SMALL * abs(amount) and (total is not None or not met):
            remedy = "Export the file again. If it is no total, say what it is under `labels`."
            raise sheet.fault(row, f"{text} A row is missing or counted twice. {remedy}")
        sheet.doubt("total_differs", f"{sheet.place(row)} {text} `labels` can `skip` that total.")
    if met and not missed:
        sheet.note("the rows add up to the stated total")
    return not missed and any(agrees(amount, whole, len(held), held[0]) for amount in met)
