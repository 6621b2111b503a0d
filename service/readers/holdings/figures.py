"""Read the figures of all lines together, so that they share what shows the decimal mark."""

import re
from dataclasses import replace

import numpy as np

from taildiv.service.config.reading import Role
from taildiv.service.readers.cells.numbers import Column, Numbers, read_numbers
from taildiv.service.readers.holdings.headings import FIGURES, SIZES
from taildiv.service.readers.holdings.labels import is_debt
from taildiv.service.readers.holdings.lines import Line
from taildiv.service.readers.holdings.margins import OutsideAmount
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import as_written, is_amount, is_ticker, plain_amount

# The fields of a line that take a role's figure and its currency sign.
_FIELDS = {
    Role.QUANTITY: ("quantity", "local_currency"),
    Role.VALUE: ("value", "currency"),
    Role.AMOUNT: ("value", "currency"),
    Role.WEIGHT: ("weight", ""),
    Role.PRICE: ("price", "price_currency"),
    Role.LOCAL_VALUE: ("local", "local_currency"),
    Role.MULTIPLIER: ("multiplier", ""),
    Role.SHORT_QUANTITY: ("quantity", ""),
    Role.SHORT_VALUE: ("value", ""),
}
_MARKS = {
    ".": re.compile(r"[$£][\d,]*\d,\d{3}\b.*|[-+(]?[\d,' ]*\d\.(\d{1,2}|\d{4,})[ %)]*"),
    ",": re.compile(r"[-+(]?[\d.\s]*\d,(\d{1,2}|\d{4,})[\s%€)]*"),
}
_LARGEST = 1e18


def read_figures(sheet: Sheet, lines: list[Line], stated: list[OutsideAmount]) -> None:
    """Fill in the figures and their currency signs."""
    tables = dict.fromkeys(line.table for line in lines)
    parts = [*{(r, n): t for t in tables for r in FIGURES for n in range(len(t.places(r)))}.items()]
    parts.sort(key=lambda part: FIGURES.index(part[0][0]))
    places = [line.row for line in lines] + [amount.row for amount in stated]
    texts = [[_text(line, *part) for line in lines] + [None] * len(stated) for part, _ in parts]
    texts.append([None] * len(lines) + [plain_amount(amount.text) for amount in stated])
    grid = sheet.extract(places, texts)
    titles = [table.headings[table.places(role)[nth]] for (role, nth), table in parts]
    every = np.arange(len(places))
    columns = [Column(place, every, title) for place, title in enumerate([*titles, "total"])]
    *read, outside = read_numbers(
        replace(sheet, grid=grid, assume=lambda *_: _usual_mark(sheet)), columns
    )
    for numbers in (*read, outside):
        if (huge := np.abs(numbers.values) > _LARGEST).any():
            raise sheet.fault(places[huge.argmax()], "has a figure far too large. Correct it.")
    for ((role, _), _), numbers in zip(parts, read, strict=True):
        _fill(sheet, lines, role, numbers)
    for line in lines:
        if (line.value, line.quantity, line.weight) == (None, None, None):
            raise sheet.fault(line.row, "has no figure that can be read. Write 0 if not held.")
    units = _units(outside)
    for place, amount in enumerate(stated, start=len(lines)):
        amount.value = float(outside.values[place])
        amount.value = -abs(amount.value) if is_debt(amount.label) else amount.value
        amount.currency = amount.currency or as_written(units[place], amount.text)


def _text(line: Line, role: Role, nth: int) -> str | None:
    """Return a cell to be read. Words are an error only in the size of a security."""
    text = next((line.cells[column] for column in line.table.places(role)[nth:]), "")
    if is_amount(text):
        return plain_amount(text)
    if not text or role not in SIZES or text.lower() == "nan" or line.said == "skip":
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


def _fill(sheet: Sheet, lines: list[Line], role: Role, numbers: Numbers) -> None:
    (field, unit_field), scale = _FIELDS[role], sheet.options.layout.scale or {}
    percent = np.zeros(len(numbers.values), bool) if numbers.percent is None else numbers.percent
    cells = zip(lines, numbers.values.tolist(), percent.tolist(), _units(numbers), strict=False)
    for line, number, is_percent, unit in cells:
        if number != number:
            continue
        key = "value" if field == "local" else field
        if not is_percent:
            number *= scale.get(key) or (line.table.meaning(role).scale if key == "value" else 1)
            line.in_percent |= role is Role.WEIGHT and key in scale
        if is_percent and role is Role.PRICE:
            line.reason, number = "bond", number * 100
        elif is_percent and role in SIZES:
            if role is not Role.WEIGHT and line.table.has(*set(SIZES) - {role}):
                raise sheet.fault(line.row, f"has a percentage as its {role}. Correct the cell.")
            line.weight, line.in_percent = number, True
            continue
        short = role in (Role.SHORT_QUANTITY, Role.SHORT_VALUE)
        setattr(line, field, (getattr(line, field) or 0.0) + (-abs(number) if short else number))
        if unit and unit_field:
            setattr(line, unit_field, as_written(unit, line.cell(role)))
