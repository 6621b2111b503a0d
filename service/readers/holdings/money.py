"""Work out which currency each value and price is in."""

import math
import re

from taildiv.core.market.currencies import SHARE_UNITS
from taildiv.service.readers.cells.numbers import currency
from taildiv.service.readers.holdings.headings import UNITS, Role, heading
from taildiv.service.readers.holdings.kinds import ticker_currency
from taildiv.service.readers.holdings.labels import currency_named
from taildiv.service.readers.holdings.lines import Line
from taildiv.service.readers.holdings.sheet import Sheet, Table
from taildiv.service.readers.holdings.text import currency_in, vocabulary, whole_unit
from taildiv.service.readers.holdings.totals import shares_one_currency

# Signs that several currencies share.
_SHARED = {
    "USD": vocabulary("CAD AUD NZD HKD SGD MXN TWD"),
    "JPY": vocabulary("CNY CNH"),
    "kr": vocabulary("SEK NOK DKK ISK"),
}
_DOLLARS = {"AUD": r"Sydney [Tt]ime|\b(AE[SD]T|SMSF)\b", "CAD": r"\b(TFSA|RRSP|RRIF|CELI|REER)\b"}
_NEAR_PAR = vocabulary("USD EUR CHF CAD AUD")


def settle_currencies(sheet: Sheet, lines: list[Line], reported: str | None) -> None:
    """Set the currencies of one table's lines for one day."""
    signs = reported or _home_sign(sheet, lines[0].table)
    quoted = {line: _quoted(line, signs) for line in lines}
    for line in lines:
        line.currency = _stated(line, quoted[line], signs)
    held = [line for line in lines if line.kind != "total"]
    unstated = [line for line in held if line.currency is None and line.value is not None]
    if unstated:
        converted, unit = _converted(sheet, lines, held, quoted, reported, signs)
        for line in lines:
            if line.currency is None and line.value is not None:
                own = quoted[line] or (_named(line) if _is_own_amount(line) else None)
                line.currency = unit if converted else own or unit
                if whole_unit(line.currency)[1] < 1 and not _near(_ratio(line), 1):
                    _doubt_pence(sheet, line, converted)
    for line in lines:
        written = line.currency
        line.currency, worth = whole_unit(written)
        if line.kind == "cash":
            _settle_cash(line, quoted[line], worth)
        elif line.kind != "total":
            _settle_price(sheet, line, quoted[line], written)
        if line.value is not None and line.kind != "cash":
            line.value *= worth


def _home_sign(sheet: Sheet, table: Table) -> str | None:
    """Return the title's dollar or the book's currency, and warn if a bare $ is not the US's."""
    text = " ".join(cell for row in sheet.rows[table.head : table.head + 5] for cell in row)
    if table.has(*UNITS) or not re.search(r"(?<![A-Z])\$", text):
        return sheet.home
    title = " ".join(cell for row in sheet.rows[: table.head][:20] for cell in row)
    home = next((code for code, sign in _DOLLARS.items() if re.search(sign, title)), sheet.home)
    if home in _SHARED["USD"]:
        sheet.doubt(
            "dollar_assumed", f"took $ as {home}. If it is USD, add a first line 'Currency: USD'."
        )
    return home


def _doubt_pence(sheet: Sheet, line: Line, converted: bool) -> None:
    """Take a value beside a price in pence as pounds, unless the file leaves no doubt."""
    if line.table.has(Role.PRICE) or converted:
        line.currency = whole_unit(line.currency)[0]
    else:
        sheet.doubt(
            "pence_assumed",
            f"took the values marked {line.currency} as hundredths of the currency.",
            line.label,
        )


def _column(line: Line, role: Role) -> str | None:
    return currency(line.cell(role)) if line.table.has(role) else None


def _beside(line: Line, role: Role) -> str | None:
    column = line.table.units.get(role)
    return None if column is None else currency(line.cells[column])


def _narrowed(code: str | None, text: str, *others: str | None) -> str | None:
    """Read a sign such as $ or kr as the currency that the file names elsewhere."""
    if code in _SHARED and not re.search("US|JPY", text):
        code = next((other for other in others if other == code or other in _SHARED[code]), code)
    return None if code == "kr" else code


def _quoted(line: Line, signs: str | None) -> str | None:
    """Return the currency in which the holding itself is priced."""
    table = line.table
    listed = _column(line, Role.LOCAL_CURRENCY) or (
        None if table.units else _column(line, Role.CURRENCY)
    )
    local = _beside(line, Role.LOCAL_VALUE) or line.local_currency
    listed = _beside(line, Role.PRICE) or listed
    own = line.price_currency or table.meaning(Role.PRICE).currency
    if line.kind == "cash":
        return listed or _narrowed(local, "US")
    return (
        _narrowed(
            own, line.cell(Role.PRICE) + table.title(Role.PRICE), listed, None if listed else signs
        )
        or listed
        or _narrowed(local, "US")
    )


def _stated(line: Line, quoted: str | None, reported: str | None) -> str | None:
    """Return the currency of the value, where its cell, its neighbour or its heading says it."""
    table = line.table
    role = Role.VALUE if table.has(Role.VALUE) else Role.AMOUNT
    if line.value is None:
        return None
    named = _beside(line, role) or _column(line, Role.VALUE_CURRENCY)
    if table.has(Role.LOCAL_CURRENCY) and not table.units:
        named = named or _column(line, Role.CURRENCY)
    if table.columns.get(role) == table.columns.get(Role.LOCAL_VALUE):
        return _narrowed(line.currency, line.cell(role), quoted) or quoted
    above = _narrowed(table.meaning(role).currency, table.title(role), named, reported)
    own = quoted if _near(_ratio(line), 1) or not line.price else None
    return _narrowed(line.currency, line.cell(role), named, above, own, reported) or above or named


def _ratio(line: Line, value: float | None = None) -> float | None:
    """Return the value over quantity times price, which is 1 for shares in one currency."""
    value = line.value if value is None else value
    if not (line.quantity and line.price and value) or abs(value) < 1:
        return None
    return abs(value / line.quantity / line.price) if abs(line.price) > 1e-9 else None


def _near(ratio: float | None, expected: float) -> bool:
    return ratio is not None and math.isclose(ratio, expected, rel_tol=0.01)


def _converted(
    sheet: Sheet,
    lines: list[Line],
    held: list[Line],
    quoted: dict[Line, str | None],
    reported: str | None,
    signs: str | None,
) -> tuple[bool, str | None]:
    """Tell whether the values are all in one currency rather than each in its own, and which."""
    table = held[0].table
    others = [text for text in table.headings if heading(text).other]
    named = {_narrowed(heading(text).currency, text, signs) for text in others}
    named |= {line.currency for line in lines}
    named = {whole_unit(code)[0] for code in named} - {None}
    unit = reported or (named.pop() if len(named) == 1 else None)
    units = {whole_unit(quoted[line])[0] for line in held}
    if units == {None}:
        return False, unit
    shares = [x for x in held if x.kind == "security" and _ratio(x) is not None]
    at_home = [x for x in shares if _near(_ratio(x), 1) or _near(_ratio(x), 0.01)]
    homes = {whole_unit(quoted[line])[0] for line in at_home}
    cash = {_named(line) or quoted[line] for line in held if _is_own_amount(line)}
    abroad = {whole_unit(quoted[line])[0] for line in shares} - homes
    home = homes.pop() if len(homes) == 1 else None
    if abroad or table.meaning(Role.VALUE).reporting or table.has(Role.LOCAL_VALUE):
        return True, home or unit
    if len(units - {None}) > 1 and shares_one_currency(lines, held):
        return True, unit or home or (cash.pop() if len(cash) == 1 else None)
    if shares:
        return False, unit
    beside = abs(table.columns.get(Role.CURRENCY, -9) - table.columns.get(Role.VALUE, 0)) == 1
    plain = sum(map(bool, table.headings)) <= 5
    if table.has(Role.CURRENCY) and (beside or plain or table.only_cash or units <= {unit, None}):
        return False, unit
    converted = unit is not None or not table.has(Role.CURRENCY)
    if converted and units <= {unit, None}:
        return True, unit
    said = (
        f"all in {unit or 'the currency of the book'}"
        if converted
        else "each in its row's currency"
    )
    sheet.doubt(
        "currency_assumed",
        f"does not say which currency its values are in, and they were taken as {said}. Say it "
        "in the heading, as in 'value (EUR)' or 'local value'.",
    )
    return converted, unit


def _settle_price(sheet: Sheet, line: Line, quoted: str | None, written: str | None) -> None:
    """Name the price's currency, and keep the price only if it explains the value."""
    line.price_currency, line.held_in = quoted, whole_unit(quoted)[0]
    local = line.local is not None and quoted is not None
    ratio = _ratio(line, line.local if local else None)
    if ratio is None or line.kind != "security":
        return
    whole = whole_unit(quoted)[0]
    unit = whole if local else line.currency
    same = whole is None or unit is None or whole == unit
    if _near(ratio, 1):
        line.price_currency = quoted if local else written
    elif _near(ratio, 0.01) and same and (minor := SHARE_UNITS.get(unit or whole or "")):
        line.price_currency = currency(minor)
    elif _near(ratio, 0.01) and same and (unit or whole or not line.ticker) and whole != "JPY":
        line.kind, line.reason = "other", "bond"
    elif _near(ratio, 100) and same and (whole or unit) in _NEAR_PAR:
        line.kind, line.reason = "other", "option"
    elif whole is not None and whole != unit:
        if whole == "GBP" and ratio < 0.03:
            line.price_currency = "GBp"
        elif whole in _NEAR_PAR and unit in _NEAR_PAR | {"GBP"} and ratio < 0.02:
            line.kind, line.reason = "other", "bond"
    elif any(math.isclose(ratio, slip, rel_tol=1e-3) for slip in (1e3, 1e-3)):
        raise sheet.fault(
            line.row,
            "quantity times price differs from the value by a factor of 1,000. Check the "
            "decimal marks, or head the values 'value (000s)' if they are thousands.",
        )
    else:
        line.price = line.price_currency = None
        if whole is not None and abs(ratio - 1) > 0.05:
            sheet.doubt(
                "value_unlike_price",
                "has rows whose value is not quantity times price. The values were used.",
                line.label,
            )


def _named(line: Line) -> str | None:
    found = ticker_currency(line) or currency_named(line.ticker) or currency_named(line.name)
    return found or currency_in(line.ticker.strip("$")) or currency_in(line.name)


def _is_own_amount(line: Line) -> bool:
    """Tell whether the value of cash is just its amount, and so not converted."""
    if line.kind != "cash" or not (line.quantity and line.value):
        return False
    return math.isclose(line.quantity, line.value, rel_tol=1e-3)


def _settle_cash(line: Line, quoted: str | None, worth: float) -> None:
    named = (quoted or _named(line)) if line.fund else (_named(line) or quoted)
    line.held_in = whole_unit(named)[0] or line.currency
    amount = line.local
    if amount is None and line.quantity is not None:
        # A price beside cash is a rate of exchange, unless it is that of a fund's unit.
        by_unit = line.price is not None and (line.fund or line.quantity == 1)
        amount = line.quantity * (line.price or 0) if by_unit else line.quantity
    line.quantity = line.price = line.price_currency = None
    if line.value is None:
        pence = whole_unit(quoted)[1]
        line.value = None if amount is None else amount * pence
        line.currency = line.held_in if amount is not None else None
        return
    line.value *= worth
    if line.held_in != line.currency and amount not in (None, 1, line.value):
        line.quantity = amount
