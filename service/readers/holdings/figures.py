"""Read the figures of all lines together, so that they share what shows the decimal mark."""

import re
from dataclasses import replace

import numpy as np

from taildiv.service.readers.cells.numbers import Column, Numbers, read_numbers
from taildiv.service.readers.holdings.headings import FIGURES, SIZES, Role
from taildiv.service.readers.holdings.labels import is_debt
from taildiv.service.readers.holdings.lines import Line
from taildiv.service.readers.holdings.margins import OutsideAmount
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import is_amount, is_ticker, plain_amount

_FIELDS = {
    Role.QUANTITY: "quantity",
    Role.VALUE: "value",
    Role.AMOUNT: "value",
    Role.WEIGHT: "weight",
    Role.PRICE: "price",
    Role.LOCAL_VALUE: "local",
    Role.MULTIPLIER: "multiplier",
}
_UNITS = {
    Role.VALUE: "currency",
    Role.AMOUNT: "currency",
    Role.PRICE: "price_currency",
    Role.LOCAL_VALUE: "local_currency",
}
_SHORT_SIDES = {Role.SHORT_QUANTITY: "quantity", Role.SHORT_VALUE: "value"}
_MARKS = {
    ".": re.compile(r"[$£][\d,]*\d,\d{3}\b.*|[-+(]?[\d,' ]*\d\.(\d{1,2}|\d{4,})[ %)]*"),
    ",": re.compile(r"[-+(]?[\d.\s]*\d,(\d{1,2}|\d{4,})[\s%€)]*"),
}
_LARGEST = 1e18


def read_figures(sheet: Sheet, lines: list[Line], stated: list[OutsideAmount]) -> set[Line]:
    """Fill in the figures and their currency signs. Return the lines with a weight in percent."""
    tables = list({id(line.table): line.table for line in lines}.values())
    roles = [role for role in FIGURES if any(table.has(role) for table in tables)]
    places = [line.row for line in lines] + [amount.row for amount in stated]
    texts = [[_text(line, role) for line in lines] + [None] * len(stated) for role in roles]
    texts.append([None] * len(lines) + [plain_amount(amount.text) for amount in stated])
    stored = np.zeros((len(places), len(texts)), dtype=bool)
    if sheet.grid.stored is not None:
        for column, role in enumerate(roles):
            stored[: len(lines), column] = [_is_stored(sheet, line, role) for line in lines]
        stored[len(lines) :, -1] = [sheet.is_stored(amount.row, amount.column) for amount in stated]
        stored &= np.array([[text is not None for text in column] for column in texts]).T
    grid = sheet.extract(places, texts, stored)
    titles = [next(table.title(role) for table in tables if table.has(role)) for role in roles]
    every = np.arange(len(places))
    columns = [Column(place, every, title) for place, title in enumerate([*titles, "total"])]
    *read, outside = read_numbers(
        replace(sheet, grid=grid, assume=lambda *_: _usual_mark(sheet)), columns
    )
    for numbers in (*read, outside):
        if (huge := np.abs(numbers.values) > _LARGEST).any():
            raise sheet.fault(
                places[huge.argmax()], "has a figure that is far too large. Correct it."
            )
    in_percent: set[Line] = set()
    for role, numbers in zip(roles, read, strict=True):
        _fill(sheet, lines, role, numbers, in_percent)
    for line in lines:
        if (line.value, line.quantity, line.weight) == (None, None, None):
            raise sheet.fault(
                line.row, "has no figure that can be read. Write 0 if it is not held."
            )
    units = _units(outside)
    for place, amount in enumerate(stated, start=len(lines)):
        amount.value = float(outside.values[place])
        amount.value = -abs(amount.value) if is_debt(amount.label) else amount.value
        amount.currency = amount.currency or units[place]
    return in_percent


def _is_stored(sheet: Sheet, line: Line, role: Role) -> bool:
    if (column := line.table.columns.get(role)) is None:
        return False
    moved = line.cells[column] != sheet.rows[line.row][column]
    return sheet.is_stored(
        line.row, sheet.rows[line.row].index(line.cells[column]) if moved else column
    )


def _text(line: Line, role: Role) -> str | None:
    """Return a cell to be read. Words are an error only in the size of a security."""
    text = line.cell(role)
    if is_amount(text):
        return plain_amount(text)
    if not text or role not in SIZES or text.lower() == "nan":
        return None
    others = any(is_amount(line.cell(other)) for other in SIZES if other is not role)
    if others and (role is Role.WEIGHT or not (is_ticker(line.ticker) or re.search(r"\d", text))):
        return None
    return text


def _usual_mark(sheet: Sheet) -> str | None:
    """Return the decimal mark of the sheet's other cells, else that of the prices."""
    cells = [cell for row in sheet.rows[:500] for cell in row if 2 < len(cell) < 30]
    marks = [mark for mark, form in _MARKS.items() if any(map(form.fullmatch, cells))]
    if not marks and sheet.grid.separator == "," and re.search("[$£]", "".join(cells)):
        return "."
    return marks[0] if len(marks) == 1 else sheet.options.prices.decimal


def _units(numbers: Numbers) -> list[str | None]:
    if numbers.currencies is None:
        return [None] * len(numbers.values)
    return list(numbers.currencies.to_pylist())


def _fill(
    sheet: Sheet, lines: list[Line], role: Role, numbers: Numbers, in_percent: set[Line]
) -> None:
    percent = np.zeros(len(numbers.values), bool) if numbers.percent is None else numbers.percent
    cells = zip(lines, numbers.values.tolist(), percent.tolist(), _units(numbers), strict=False)
    for line, number, is_percent, unit in cells:
        if number != number:
            continue
        if role in (Role.VALUE, Role.AMOUNT, Role.LOCAL_VALUE, Role.SHORT_VALUE):
            number *= line.table.meaning(role).scale
        if is_percent and role is Role.PRICE:
            line.reason, number = "bond", number * 100
        elif is_percent and role in SIZES and (role is Role.WEIGHT or _is_only_size(line, role)):
            line.weight = number
            in_percent.add(line)
            continue
        elif is_percent and role in SIZES:
            raise sheet.fault(line.row, f"has a percentage as its {role}. Correct the cell.")
        if role in _SHORT_SIDES:
            field = _SHORT_SIDES[role]
            setattr(line, field, (getattr(line, field) or 0.0) - abs(number))
        else:
            setattr(line, _FIELDS[role], number)
        if unit and role in _UNITS:
            setattr(line, _UNITS[role], unit)


def _is_only_size(line: Line, role: Role) -> bool:
    return not any(line.table.has(other) for other in SIZES if other is not role)
