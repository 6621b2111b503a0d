"""Find the tables of holdings among a file's rows."""

import re

from taildiv.service.readers.cells.datetext import looks_like_date
from taildiv.service.readers.cells.numbers import currency
from taildiv.service.readers.holdings.columns import assign_columns
from taildiv.service.readers.holdings.headings import FIGURES, NAMES, SIZES, Role, heading
from taildiv.service.readers.holdings.sheet import Sheet, Table
from taildiv.service.readers.holdings.text import is_amount, is_date, is_missing, is_ticker, words

_SAMPLE_ROWS = 200
_TRADE = re.compile(
    r"(?i)(market |limit )?(buy|sell|bought|sold|dividend|deposit|kauf|verkauf|achat|vente|koop"
    r"|verkoop|acquisto|vendita|compra|venta|venda|köp|sälj|kjøpt?|salg|køb|kupno|sprzedaż)"
)


def find_tables(sheet: Sheet) -> list[Table]:
    """Return the tables of holdings. Tables of trades and of anything else are passed over."""
    heads = {row: found for row in range(len(sheet.rows)) if (found := _headings(sheet, row))}
    heads = {row: found for row, found in heads.items() if not _is_upper(sheet, row, heads)}
    tables: list[Table] = []
    trades = []
    for head, end in zip(heads, [*list(heads)[1:], len(sheet.rows)], strict=False):
        table = Table(head, heads[head], range(head + 1, end))
        sample = [row for row in sheet.rows[head + 1 : end][:_SAMPLE_ROWS] if _is_filled(row)]
        if sample and _lists_trades(table, sample):
            trades.append(head)
            for row in table.rows:  # their dates and amounts must not pass for the portfolio's
                sheet.rows[row] = [""] * len(table.headings)
        elif sample and assign_columns(sheet, table, sample):
            tables.append(table)
        elif tables and sample and any(map(is_amount, sample[0])):
            sheet.doubt(
                "unread_table",
                f"left out the table at {sheet.place(head)}, whose headings name no holdings.",
            )
    if trades and not tables:
        raise sheet.fault(
            trades[0], "lists transactions, not holdings. Export the positions instead."
        )
    if trades:
        sheet.note(f"left out the transactions from {sheet.place(*trades)}")
    return tables


def _is_filled(row: list[str]) -> bool:
    return len(row) - row.count("") > 1


def _is_words(row: list[str]) -> bool:
    return _is_filled(row) and not any(is_amount(cell) or is_date(cell) for cell in row if cell)


def _names_holdings(row: list[str]) -> bool:
    roles = [heading(cell).roles for cell in row]
    names = {c for c, found in enumerate(roles) if any(r in found for r in (*NAMES, Role.CURRENCY))}
    sizes = {c for c, found in enumerate(roles) if any(r in found for r in SIZES)}
    return bool(names and sizes and len(names | sizes) > 1)


def _headings(sheet: Sheet, index: int) -> list[str] | None:
    """Return the row's headings if it starts a table, joined to those above if it has two rows."""
    row = sheet.rows[index]
    if not _is_words(row):
        return None
    filled = [cell for cell in row if cell]
    above = sheet.rows[index - 1] if not sheet.follows_gap(index) else []
    figures = [cell for cell in filled if any(role in FIGURES for role in heading(cell).roles)]
    if _is_words(above) and above != row and (figures or _names_holdings(above)):
        repeats = len(set(figures)) < len(figures)
        joined = _joined(above, row, spread=repeats)
        costs = any(heading(a).other and b in figures for a, b in zip(above, row, strict=True))
        units = all(currency(cell.strip("()")) or cell in ("%", "(%)") for cell in filled)
        if _names_holdings(joined) and (
            repeats or costs or units or (figures and not _names_holdings(row))
        ):
            return joined
    if _names_holdings(row):
        # In "date,ART,PAR" they are tickers.
        below = sheet.rows[index + 1] if index + 1 < len(sheet.rows) else []
        rest = [cell for cell in below[1:] if not is_missing(cell)]
        wide = bool(rest) and looks_like_date(below[0]) and all(map(is_amount, rest))
        surely = any(heading(cell).roles.get(role) == 0 for cell in row for role in NAMES)
        return None if wide and not surely and any(map(str.isupper, filled[1:])) else row
    # Any other table ends the one above it.
    apart = not _is_filled(above) and not any(map(is_missing, filled))
    known = sum(bool(heading(cell).roles) or heading(cell).other for cell in filled)
    below = sheet.rows[index + 1] if index + 1 < len(sheet.rows) else []
    stands_over = any(a and is_amount(b) for a, b in zip(row, below, strict=False))
    if not apart or not stands_over or (filled[0].endswith(":") and len(filled) == 2):
        return None
    return row if known or (len(filled) > 2 and not any(map(is_ticker, filled))) else None


def _joined(above: list[str], row: list[str], spread: bool) -> list[str]:
    joined, last = [], ""
    for upper, lower in zip(above, row, strict=True):
        last = upper or (last if spread and lower else "")
        joined.append(f"{last} {lower}".strip())
    return joined


def _is_upper(sheet: Sheet, row: int, heads: dict[int, list[str]]) -> bool:
    return row + 1 in heads and heads[row + 1] != sheet.rows[row + 1]


def _lists_trades(table: Table, sample: list[list[str]]) -> bool:
    meanings = [heading(text) for text in table.headings]
    if not any(role in meaning.roles for meaning in meanings for role in SIZES):
        return False
    dated = any(is_date(cell) for row in sample[:5] for cell in row)
    valued = any(m.roles.get(Role.VALUE) == 0 or Role.WEIGHT in m.roles for m in meanings)
    marks = sum(meaning.trades for meaning in meanings)
    for column, meaning in enumerate(meanings):
        said = sum(_TRADE.fullmatch(row[column]) is not None for row in sample)
        opinion = re.search("(?i)rating|recomm|analyst|consensus|signal", table.headings[column])
        if said and dated and not opinion and 2 * said >= len(sample):
            marks += 1 if Role.SIDE in meaning.roles and valued else 2
    quoted = any({"current", "last"}.intersection(words(text)) for text in table.headings)
    if quoted and not any(cell.lower() in ("sell", "sold") for row in sample for cell in row):
        return False  # lots, with the day and price at which they were bought
    return dated and marks >= (3 if valued else 2)
