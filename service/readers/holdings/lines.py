"""Tell a table's rows of figures from its labels and remarks."""

import re
from dataclasses import dataclass
from typing import Literal

from taildiv.service.readers.cells.datetext import looks_like_date
from taildiv.service.readers.files.grid import MEND_LONG, NO_VALUE, TOO_SHORT, shown
from taildiv.service.readers.holdings.headings import SIZES, Role, heading
from taildiv.service.readers.holdings.labels import (
    heads_shorts,
    is_cash_label,
    is_class_label,
    is_total_label,
    mentions_cash,
    mentions_total,
)
from taildiv.service.readers.holdings.sheet import Sheet, Table
from taildiv.service.readers.holdings.text import (
    is_amount,
    is_code,
    is_date,
    is_missing,
    is_ticker,
    isin_in,
    vocabulary,
    words,
)

Kind = Literal["security", "cash", "other", "total", "unnamed"]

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
    kind: Kind = "security"
    reason: str = ""
    may_be_sum: bool = False  # `kind` holds only if it does not add up its neighbours
    under_shorts: bool = False  # a label above it says that it is short
    fund: bool = False  # cash that is held in a money fund
    in_percent: bool = False  # its weight had a percent sign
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

    def cell(self, role: Role) -> str:
        """Return its text for a role."""
        return self.table.cell(self.cells, role)


def gather_lines(sheet: Sheet, table: Table) -> list[Line]:
    """Return the table's rows of figures."""
    sizes = [table.columns[role] for role in SIZES if table.has(role)]
    sides = [table.columns[r] for r in (Role.SHORT_QUANTITY, Role.SHORT_VALUE) if table.has(r)]
    named = max((c + 1 for c, text in enumerate(table.headings) if text), default=0)
    section = title = _title(sheet, table)
    lines: list[Line] = []
    shorts, nested, above = heads_shorts(title), False, 0
    for row in table.rows:
        cells = sheet.rows[row]
        filled = [cell for cell in cells if cell]
        if not filled:
            continue
        line = _line(table, row, cells, section, title)
        line.under_shorts = shorts
        nested = nested and not _ENDS_SHORTS.search(filled[0])
        if any(is_amount(cells[c]) or cells[c] == NO_VALUE for c in sizes + sides):
            if not _is_remark(sheet, line, filled):
                _check_width(sheet, line, named)
                lines.append(line)
        elif _has_stray_cash(line, filled):
            lines.append(line)
        elif _is_position(sheet, line, filled):
            if all(is_missing(cells[column]) for column in sizes):
                role = next(role for role in SIZES if table.has(role))
                raise sheet.fault(
                    row, f"{shown(line.label)} has no {role}. Write 0 if it is not held."
                )
            lines.append(line)  # to be refused with its cell, once the numbers are read
        elif len(filled) <= 2 and not any(map(is_amount, filled)):
            section = filled[0]
            # Right under "Short positions", labels only divide them up.
            nested = nested or (shorts and len(lines) == above and "long" not in words(section))
            shorts, above = nested or heads_shorts(section), len(lines)
    return lines


def _title(sheet: Sheet, table: Table) -> str:
    for row in reversed(sheet.rows[max(0, table.head - 2) : table.head]):
        if filled := [cell for cell in row if cell]:
            return filled[0] if len(filled) == 1 else ""
    return ""


def _clean(text: str) -> str:
    if not text or (text[0].isalnum() and "/" not in text and "." not in text and len(text) < 10):
        return text
    text = _IBAN.sub(BANK_ACCOUNT, text)
    return "" if _NO_NAME.fullmatch(text) else re.sub(r'^="(.*)"$', r"\1", text)


def _line(table: Table, row: int, cells: list[str], section: str, title: str) -> Line:
    ticker, name = _clean(table.cell(cells, Role.TICKER)), _clean(table.cell(cells, Role.NAME))
    ids = [text for column in table.codes if (text := _clean(cells[column]))]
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
    account = (title, *(cells[column] for column in table.accounts))
    return Line(row, table, cells, ticker, name, tuple(dict.fromkeys(codes)), section, account)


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
    if len(filled) == 2 and Role.ACCOUNT in heading(label).roles and not line.cell(main):
        return True
    # A sentence with commas, in a file that does not quote it.
    widths = sheet.grid.widths
    ragged = widths is not None and widths[line.row] != widths[table.head]
    return ragged and sheet.follows_gap(line.row) and len(label.split()) > 3 and len(filled) <= 4


def _has_stray_cash(line: Line, filled: list[str]) -> bool:
    """Move the only amount of a row of cash to the column of values, where it has missed it."""
    amounts = {cell for cell in filled if is_amount(cell) and not cell.endswith("%")}
    amounts -= {line.cells[column] for column in line.table.accounts}
    label = line.ticker or line.name
    if len(amounts) != 1 or not line.table.has(Role.VALUE) or not is_cash_label(label):
        return False
    if label.endswith(":") or "total" in label.lower():
        return False
    line.cells = [cell if cell not in amounts else "" for cell in line.cells]
    line.cells[line.table.columns[Role.VALUE]] = amounts.pop()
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
        sheet.doubt(
            "row_without_figures",
            f"took {sheet.place(line.row)} for a label, as it has no figures.",
        )
        return False
    return True


def _check_width(sheet: Sheet, line: Line, named: int) -> None:
    """Refuse a line whose figures may have slipped into other columns, or lost their end."""
    grid, table = sheet.grid, line.table
    if grid.widths is None:
        return
    width, wanted = grid.widths[line.row], max(named, grid.widths[table.head])
    if any(line.cells[wanted:]) or (width > wanted and any(map(is_amount, line.cells[named:]))):
        raise sheet.fault(line.row, f"has more fields than there are headings. {MEND_LONG}")
    if width >= named:
        return
    if grid.open_end and line.row == len(sheet.rows) - 1:
        raise sheet.fault(line.row, "the last line is cut off. Download or copy the file again.")
    if is_ticker(line.ticker) and not (is_cash_label(line.ticker) or is_total_label(line.ticker)):
        figures = [c for c, text in enumerate(table.headings) if heading(text).other]
        figures += [table.columns[role] for role in (*SIZES, Role.PRICE) if table.has(role)]
        if width <= max(figures):
            raise sheet.fault(line.row, TOO_SHORT)
