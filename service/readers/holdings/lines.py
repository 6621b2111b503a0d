"""Tell a table's rows of figures from its labels and remarks."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Literal, TypeVar

from taildiv.service.config.reading import LABELS, Role
from taildiv.service.readers.cells.datetext import looks_like_date
from taildiv.service.readers.files.grid import MEND_LONG, NO_VALUE, TOO_SHORT, shown
from taildiv.service.readers.holdings.headings import NAMES, SIZES, heading
from taildiv.service.readers.holdings.labels import (
    contract_named,
    heads_shorts,
    is_cash_label,
    is_class_label,
    is_total_label,
    mentions_cash,
    mentions_total,
)
from taildiv.service.readers.holdings.sheet import Sheet, Table
from taildiv.service.readers.holdings.text import (
    currency_in,
    is_amount,
    is_code,
    is_date,
    is_missing,
    is_ticker,
    isin_in,
    vocabulary,
    words,
)

Kind = Literal["security", "cash", "other", "total", "unnamed", "skip"]
T = TypeVar("T")

_NO_NAME = re.compile(r"[-–—.?]*|n/a|n\.a\.|#n/a.*|--?none--?|unassigned", re.IGNORECASE)
_REMARK = re.compile(
    r"(?i)[#*]+ |(source|copyright|generated|printed|exported|downloaded|created|notes?|page|quelle"
    r"|number of|count|anzahl|as of|prices?|stand|seite|(account|client|customer) (n[uoa]\w*|id))"
    r"(:| |$)|©"
)
_ENDS_SHORTS = re.compile(r"(?i)^long\b|total.*\b(short|sold)|short.*total")
BANK_ACCOUNT = "bank account"
_IBAN = re.compile(r"\b[A-Z]{2}\d\d ?[A-Z\d]{4}( ?\d{4}){2,6}( ?[A-Z\d]{1,4})?\b")
_LABELS = vocabulary("CHESS END EOF NOTE NOTES LONG SHORT IRA ISA SIPP PEA ISK TFSA RRSP")


@dataclass(slots=True, eq=False)
class Line:
    """A row that has figures. It is filled in step by step, as the reader learns what it is."""

    row: int
    table: Table
    cells: list[str]
    ticker: str
    name: str
    codes: tuple[str, ...]
    section: str  # the label above its group of rows
    account: tuple[str, ...]  # only ever compared
    said: str = ""  # what `labels` says that it is
    kind: Kind = "security"
    reason: str = ""
    may_be_sum: bool = False  # `kind` holds only if it does not add up its neighbours
    under_shorts: bool = False  # a label above it says that it is short
    fund: bool = False  # cash that is held in a money fund
    in_percent: bool = False  # its weight had a percent sign, or a stated scale
    unexplained: bool = False  # its value is not quantity times price, as they stand
    quantity: float | None = None
    price: float | None = None
    value: float | None = None
    local: float | None = None
    weight: float | None = None
    multiplier: float | None = None
    currency: str | None = None  # of the value
    price_currency: str | None = None
    local_currency: str | None = None
    held_in: str | None = None  # the currency of cash, or of a security's market

    @property
    def label(self) -> str:
        """The surest of its names."""
        return self.ticker or "".join(self.codes[:1]) or self.name

    @property
    def size(self) -> float:
        """The figure by which it is added up."""
        return next((x for x in (self.value, self.weight, self.quantity) if x is not None), 0.0)

    @property
    def classes(self) -> list[str]:
        """Its cells that say what kind of thing it is."""
        return [self.cells[column] for column in self.table.places(Role.CLASS) if self.cells]

    def ratio(self, local: bool = False) -> float | None:
        """Return the value over quantity times price, which is 1 for shares in one currency."""
        value, product = (
            self.local if local else self.value,
            (self.quantity or 0) * (self.price or 0),
        )
        return abs(value / product) if value and abs(value) >= 1 and abs(product) > 1e-9 else None

    def near(self, ratio: float, local: bool = False) -> bool:
        """Tell whether the value is quantity times price times `ratio`."""
        return math.isclose(self.ratio(local) or 0, ratio, rel_tol=0.01)

    def cell(self, role: Role) -> str:
        """Return its text for a role."""
        return self.table.cell(self.cells, role) if self.cells else ""


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> dict[Hashable, list[T]]:
    """Gather the items that have the same key, in their order."""
    groups: dict[Hashable, list[T]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def agrees(total: float, found: float, count: int, line: Line | None = None) -> bool:
    """Compare sums, allowing for `count` figures like `line`'s having been rounded or cut."""
    if line is not None and line.value is None:
        step = 0.0001 if line.weight is not None else 1e-6
    else:
        step = 0.5 if total == round(total) and found == round(found) and count > 1 else 0.01
    return abs(total - found) <= step * count + 1e-9 * abs(total)


def gather_lines(sheet: Sheet, table: Table) -> list[Line]:
    """Return the table's rows of figures."""
    sizes = table.places(*SIZES, Role.SHORT_QUANTITY, Role.SHORT_VALUE)
    named = max((c + 1 for c, text in enumerate(table.headings) if text), default=0)
    title = _title(sheet, table)
    section, group = "".join(title) if len(title) == 1 else "", ""
    lines: list[Line] = []
    shorts, nested, above = _heads_shorts(sheet, section), False, 0
    for row in table.rows:
        cells = sheet.rows[row]
        if not (filled := [cell for cell in cells if cell]):
            continue
        line = _line(sheet, table, row, section, " ".join(title))
        line.under_shorts = shorts
        nested = nested and not _ENDS_SHORTS.search(filled[0])
        if _heads_group(sheet, line, filled):
            group = line.ticker
        elif any(is_amount(cells[c]) or cells[c] == NO_VALUE for c in sizes):
            group = group if " " in line.label else ""
            if group and contract_named(line.label):
                line.ticker, line.name = "", f"{group} {line.label}"
            elif group and group in sheet.rows[row - 1]:
                line.ticker, line.name = group, line.label
            if line.said or not _is_remark(sheet, line, filled):
                _check_width(sheet, line, named)
                lines.append(line)
        elif line.said in ("skip", "total"):
            continue
        elif _has_stray_cash(line, filled):
            lines.append(line)
        elif _is_position(sheet, line, filled):
            if all(is_missing(cells[column]) for column in sizes):
                role = next(role for role in SIZES if table.has(role))
                remedy = sheet.options.paste(labels={line.label: "skip"})
                raise sheet.fault(
                    row, f"{shown(line.label)} has no {role}. If it is not held, {remedy}"
                )
            lines.append(line)  # to be refused with its cell, once the numbers are read
        elif len(filled) <= 2 and not any(map(is_amount, filled)):
            section = filled[0]
            # Right under "Short positions", labels only divide them up.
            long = "long" in words(sheet.options.meaning(section) or section)
            nested = not long and (nested or (shorts and len(lines) == above))
            shorts, above = nested or _heads_shorts(sheet, section), len(lines)
    return lines


def _heads_shorts(sheet: Sheet, label: str) -> bool:
    return heads_shorts(sheet.options.meaning(label) or label)


def _heads_group(sheet: Sheet, line: Line, filled: list[str]) -> bool:
    """Tell a row that has the ticker of the shares and contracts that are described below it."""
    table = line.table
    if table.has(Role.TICKER) or not line.ticker or line.row + 1 not in table.rows:
        return False
    below = sheet.rows[line.row + 1]
    name, quantity, price = (table.cell(below, r) for r in (Role.NAME, Role.QUANTITY, Role.PRICE))
    own = line.cell(Role.QUANTITY)
    again = own == quantity and line.ticker.startswith("/") and line.ticker in name
    bare = not own and len(filled) > 2 and not line.cell(Role.PRICE) + line.cell(Role.VALUE)
    return (again or bare) and " " in name and is_amount(quantity) and is_amount(price)


def _title(sheet: Sheet, table: Table) -> list[str]:
    for row in reversed(sheet.rows[max(0, table.head - 2) : max(0, table.head)]):
        if filled := [cell for cell in row if cell]:
            return filled if len(filled) <= 2 else []
    return []


def _clean(text: str) -> str:
    if not text or (text[0].isalnum() and "/" not in text and "." not in text and len(text) < 10):
        return text
    text = _IBAN.sub(BANK_ACCOUNT, text)
    return "" if _NO_NAME.fullmatch(text) else re.sub(r'^="(.*)"$', r"\1", text)


def _line(sheet: Sheet, table: Table, row: int, section: str, title: str) -> Line:
    cells = sheet.rows[row]
    ticker, name = _clean(table.cell(cells, Role.TICKER)), _clean(table.cell(cells, Role.NAME))
    ids = [text for column in table.places(Role.CODE) if (text := _clean(cells[column]))]
    codes = [code for text in ids for code in re.split(r"\s*/\s*", text) if is_code(code)]
    if len(name) > 12 and (isin := isin_in(name)):
        codes.append(isin)
    codes.sort(key=lambda code: len(code) != 12)
    plain = [text for text in ids if re.fullmatch(r"\$?[A-Z]{1,5}([./-][A-Z]{1,2})?", text)]
    if plain and not table.has(Role.TICKER):
        ticker = plain[0]
    elif ids and not codes and not ticker:
        ticker = ids[0]  # a ticker under "Identifier", or a label such as "Total" under "ISIN"
    elif name and not ticker and not table.has(Role.TICKER) and not codes and is_ticker(name):
        ticker, name = name, ""
    account = (title, *(cells[column] for column in table.places(Role.ACCOUNT)))
    labels = [cells[column] for column in table.places(*NAMES, Role.CLASS)]
    said = sheet.options.meaning(
        ticker, name, *codes, *(labels if ticker or name or ids else cells)
    )
    said = said if said in LABELS else ""
    return Line(row, table, cells, ticker, name, (*dict.fromkeys(codes),), section, account, said)


def _is_remark(sheet: Sheet, line: Line, filled: list[str]) -> bool:
    """Tell a footer whose number happens to stand in a column of figures."""
    table, label = line.table, filled[0]
    main = next(role for role in SIZES if table.has(role))
    if label == "NAV" and len(filled) == 2 and not line.cell(main):
        return True
    if is_ticker(line.ticker) or line.codes or is_amount(line.cell(Role.PRICE)):
        return False
    if mentions_total(label) or is_total_label(label) or mentions_cash(label):
        return not line.cell(main) and len(filled) <= 3 and is_total_label(label)
    if label.endswith(":") or (_REMARK.match(label) and len(filled) <= 4):
        return True
    unsized = Role.ACCOUNT in heading(label).roles and not line.cell(main)
    if len(filled) == 2 and (unsized or currency_in(line.cell(Role.QUANTITY))):
        return True
    # A sentence with commas, in a file that does not quote it.
    widths = sheet.grid.widths
    ragged = widths is not None and widths[line.row] != widths[table.head]
    return ragged and sheet.follows_gap(line.row) and len(label.split()) > 3 and len(filled) <= 4


def _has_stray_cash(line: Line, filled: list[str]) -> bool:
    """Move the only amount of a row of cash to the column of values, where it has missed it."""
    amounts = {cell for cell in filled if is_amount(cell) and not cell.endswith("%")}
    amounts -= {line.cells[column] for column in line.table.places(Role.ACCOUNT)}
    label = line.ticker or line.name
    if len(amounts) != 1 or not line.table.has(Role.VALUE) or not is_cash_label(line.said or label):
        return False
    if label.endswith(":") or "total" in label.lower():
        return False
    line.cells = [cell if cell not in amounts else "" for cell in line.cells]
    line.cells[line.table.places(Role.VALUE)[0]] = amounts.pop()
    return True


def _is_position(sheet: Sheet, line: Line, filled: list[str]) -> bool:
    """Tell whether a row without a size names a security, which must then not be passed over."""
    label, ticker = line.label, line.ticker
    if is_total_label(label) or is_cash_label(label) or is_class_label(label) or is_date(label):
        return False
    if len(filled) <= 3 and filled[0] not in (ticker, line.name, *line.codes, line.cell(Role.DATE)):
        return False
    if any(len(code) == 12 for code in line.codes) or (
        label and len(filled) > 2 and is_amount(line.cell(Role.PRICE))
    ):
        return True
    if label and looks_like_date(line.cell(Role.DATE)):
        return True
    if not is_ticker(ticker) or ticker in _LABELS:
        return False
    if len(filled) > 1:
        return not _REMARK.match(filled[0]) and not filled[0].endswith(":")
    heads_table = line.row >= line.table.rows.stop - 2 and line.table.rows.stop < len(sheet.rows)
    if len(ticker) > 7 or heads_table or sheet.follows_gap(line.row):
        return False
    if sum(map(bool, line.table.headings)) > 4:
        text = f"took {sheet.place(line.row)} for a label, as it has no figures."
        sheet.doubt("row_without_figures", f"{text} If it is one, set `labels: {{LABEL: skip}}`.")
        return False
    return True


def _check_width(sheet: Sheet, line: Line, named: int) -> None:
    """Refuse a line whose figures may have slipped into other columns, or lost their end."""
    grid, table = sheet.grid, line.table
    if grid.widths is None:
        return
    width, wanted = grid.widths[line.row], max(named, grid.widths[max(0, table.head)])
    if any(line.cells[wanted:]) or (width > wanted and any(map(is_amount, line.cells[named:]))):
        raise sheet.fault(line.row, f"has more fields than there are headings. {MEND_LONG}")
    if width >= named:
        return
    if grid.open_end and line.row == len(sheet.rows) - 1:
        raise sheet.fault(line.row, "the last line is cut off. Download or copy the file again.")
    if is_ticker(line.ticker) and not (is_cash_label(line.ticker) or is_total_label(line.ticker)):
        figures = [c for c, text in enumerate(table.headings) if heading(text).other]
        figures += table.places(*SIZES, Role.PRICE)
        if width <= max(figures):
            raise sheet.fault(line.row, TOO_SHORT)
