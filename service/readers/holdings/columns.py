"""Give each role its column, by the heading and by the cells below it."""

import re

from taildiv.service.readers.cells.datetext import looks_like_date
from taildiv.service.readers.cells.numbers import currency
from taildiv.service.readers.files.grid import NO_VALUE, shown
from taildiv.service.readers.holdings.headings import (
    FIGURES,
    LOOSE,
    NAMES,
    SIZES,
    UNITS,
    Role,
    heading,
)
from taildiv.service.readers.holdings.labels import is_class_label
from taildiv.service.readers.holdings.sheet import Sheet, Table
from taildiv.service.readers.holdings.text import (
    is_amount,
    is_missing,
    is_ticker,
    isin_in,
    vocabulary,
    words,
)

_WHOSE = {"fund", "etf", "index", "composite", "portfolio", "account", "fonds", "basket"}
YES, NO = vocabulary("y yes true x 1"), vocabulary("n no false 0")


def _fits(role: Role, text: str, cells: list[str]) -> bool:
    """Tell whether a column's cells can have the role that its heading suggests."""
    numbers = sum(is_amount(cell) or cell == NO_VALUE for cell in cells)
    sure = list(heading(text).roles) == [role] and heading(text).roles[role] < LOOSE
    if role in FIGURES:
        if words(text) == ("valor",) and all(re.fullmatch(r"\d{5,9}", cell) for cell in cells):
            return False  # the Swiss number of a security
        counts = cells[:3] == ["1", "2", "3"][: max(2, len(cells))]
        if counts and words(text)[:1] in (("pos",), ("position",)):
            return False
        return 2 * numbers >= len(cells) > 0 or (
            sure and role in SIZES and not _are_currencies(cells)
        )
    if role in UNITS:
        return _are_currencies(cells)
    if role in (Role.DATE, Role.PRICE_DATE):
        dates = sum(looks_like_date(cell, bare=True) for cell in cells)
        return dates > 0 or (bool(cells) and words(text) == ("date",))
    if role is Role.NAME:
        codes = all(map(str.isdigit, cells)) and words(text) != ("valor",)
        return bool(cells) and (2 * numbers < len(cells) or codes) and not _are_sides(cells)
    return bool(cells) or role is Role.TICKER


def assign_columns(sheet: Sheet, table: Table, sample: list[list[str]]) -> bool:
    """Give each role its best column, and tell whether that makes a table of holdings."""
    body = [row for row in sample if any(map(is_amount, row))] or sample
    cells = [[row[c] for row in body if not is_missing(row[c])] for c in range(len(body[0]))]
    headings = table.headings = list(table.headings)
    for column, text in enumerate(headings[:-1]):
        # One heading over two cells: the currency, then the amount.
        figure = any(role in FIGURES for role in heading(text).roles)
        if figure and not headings[column + 1] and _are_currencies(cells[column]):
            headings[column : column + 2] = "", text
    offers: dict[Role, list[tuple[int, int]]] = {}
    for column, text in enumerate(headings):
        roles = {r: n for r, n in heading(text).roles.items() if _fits(r, text, cells[column])}
        if any(role in FIGURES for role in roles) and column > 0:
            roles.pop(Role.NAME, None)
        elif Role.NAME in roles:
            roles = {Role.NAME: roles[Role.NAME]}
        for role, rank in roles.items():
            offers.setdefault(role, []).append((rank, column))
    _set_fund_ticker_aside(offers, headings, cells)
    for role, found in offers.items():
        found.sort(key=lambda offer: _order(role, offer[0], headings[offer[1]], cells[offer[1]]))
        table.ranks[role], table.columns[role] = found[0]
    table.codes, table.classes, table.accounts = (
        [column for _, column in offers.get(role, [])]
        for role in (Role.CODE, Role.CLASS, Role.ACCOUNT)
    )
    _set_fund_aside(table, offers.get(Role.NAME, []))
    _recognise_columns(table, cells, body)
    _complete(table, cells)
    _recognise_dates(table, cells)
    _pair_units(table, cells)
    if not (table.has(*SIZES) and (table.has(*NAMES) or table.only_cash)):
        return False
    for role in (Role.VALUE, Role.QUANTITY, Role.WEIGHT):
        _refuse_twins(sheet, table, role, offers.get(role, []), cells)
    return True


def _order(role: Role, rank: int, text: str, cells: list[str]) -> tuple[bool, bool, bool, int]:
    """Prefer a filled column and a sure heading, and a value in the report's own currency."""
    meaning = heading(text)
    converted = role is Role.VALUE and bool(meaning.currency or meaning.reporting)
    return not cells, rank >= LOOSE, not converted, rank


def _refuse_twins(
    sheet: Sheet, table: Table, role: Role, offers: list[tuple[int, int]], cells: list[list[str]]
) -> None:
    if len(offers) < 2 or (role is not Role.VALUE and table.has(Role.VALUE)):
        return
    (rank, first), (next_rank, second) = offers[:2]
    one, other = table.headings[first], table.headings[second]
    alike = rank == next_rank and (rank >= LOOSE or words(one) == words(other))
    same_unit = heading(one).currency == heading(other).currency
    if alike and same_unit and cells[second] and cells[first] != cells[second]:
        raise sheet.fault(
            table.head,
            f"{shown(one)} and {shown(other)} may both be the {role}. Head the right one "
            f"'{role}', and rename or delete the other.",
        )


def _set_fund_ticker_aside(
    offers: dict[Role, list[tuple[int, int]]], headings: list[str], cells: list[list[str]]
) -> None:
    """Take a ticker or code that stays the same while the holdings change for their fund's."""

    def varies(*roles: Role) -> bool:
        return any(len(set(cells[c])) > 1 for role in roles for _, c in offers.get(role, []))

    for role in (Role.TICKER, Role.CODE):
        for offer in list(offers.get(role, [])):
            own = cells[offer[1]]
            whose = _WHOSE.intersection(words(headings[offer[1]]))
            others = [c for r in NAMES[:2] for _, c in offers.get(r, []) if c != offer[1]]
            full = len(own) == max(map(len, cells))
            if len(set(own)) == 1 and full:
                aside = varies(role) or (whose and (others or varies(Role.NAME)))
            else:
                aside = whose and any(2 * len(set(own)) <= len(set(cells[c])) for c in others)
            if aside:
                offers[role].remove(offer)
                offers.setdefault(Role.ACCOUNT, []).append(offer)
        if not offers.get(role):
            offers.pop(role, None)


def _set_fund_aside(table: Table, names: list[tuple[int, int]]) -> None:
    """Beside another column of names, "fund" or "id" says whose the holdings are."""
    for rank, column in names:
        if rank == 3 and (table.has(Role.TICKER, Role.CODE) or table.ranks[Role.NAME] < 3):
            if "fund" in words(table.headings[column]):
                table.accounts.append(column)
            if table.columns.get(Role.NAME) == column:
                del table.columns[Role.NAME]


def _complete(table: Table, cells: list[list[str]]) -> None:
    """Fill the roles that no heading names, where only one column can be meant."""
    columns = table.columns
    if table.has(Role.LOCAL_VALUE) and not table.has(Role.VALUE):
        columns[Role.VALUE] = columns[Role.LOCAL_VALUE]
        table.ranks[Role.VALUE] = table.ranks[Role.LOCAL_VALUE]
    if table.has(Role.AMOUNT) and table.has(Role.QUANTITY) != table.has(Role.VALUE):
        role = Role.QUANTITY if table.has(Role.VALUE) else Role.VALUE
        if role is Role.VALUE or not table.meaning(Role.AMOUNT).currency:
            columns[role], table.ranks[role] = columns[Role.AMOUNT], LOOSE
    balance = table.has(Role.AMOUNT) and table.ranks[Role.AMOUNT] < 2
    if table.has(Role.QUANTITY, Role.VALUE, Role.WEIGHT):
        columns.pop(Role.AMOUNT, None)
    if table.ranks.get(Role.WEIGHT, 0) > LOOSE and table.has(Role.QUANTITY, Role.VALUE):
        del columns[Role.WEIGHT]
    if table.ranks.get(Role.PRICE, 0) >= LOOSE and not table.has(Role.VALUE):
        del columns[Role.PRICE]  # nothing shows that it is today's
    free = [c for c, text in enumerate(table.headings) if cells[c] and c not in columns.values()]
    free = [c for c in free if not heading(table.headings[c]).other and c not in table.accounts]
    if not table.has(*NAMES) and table.has(Role.CURRENCY) and balance:
        table.only_cash = not table.has(Role.PRICE, Role.DATE, Role.CLASS)
        if table.has(Role.AMOUNT):
            columns[Role.VALUE] = columns.pop(Role.AMOUNT)
    elif not table.has(*NAMES):
        texts = [c for c in free if not _are_dates(cells[c], bare=True)]
        texts = [c for c in texts if not all(map(is_amount, cells[c]))]
        dated = table.has(Role.DATE) or _are_dates(cells[0], bare=True)
        tickers = [c for c in texts if all(map(is_ticker, cells[c][:5]))] or texts[:dated]
        if len(tickers) == 1 and not _are_currencies(cells[tickers[0]]):
            columns[Role.TICKER] = tickers[0]
    elif not table.has(*SIZES, Role.PRICE):
        numbers = [c for c in free if table.headings[c] and is_amount(cells[c][0])]
        if len(numbers) == 1 and table.has(Role.TICKER):
            columns[Role.AMOUNT] = numbers[0]


def _pair_units(table: Table, cells: list[list[str]]) -> None:
    """Give a figure the currencies beside it, where they are unnamed or one column of several."""
    meanings = [heading(text).roles for text in table.headings]
    plain = [c for c, roles in enumerate(meanings) if Role.CURRENCY in roles]
    spare = [c for c, text in enumerate(table.headings) if not text and _are_currencies(cells[c])]
    free = set(spare + (plain if len(plain) > 1 else []))
    # They all stand after their figures, or all before.
    after = all(c > 0 and any(map(is_amount, cells[c - 1][:3])) for c in free)
    before = all(c + 1 < len(cells) and any(map(is_amount, cells[c + 1][:3])) for c in free)
    step = -1 if before and (not after or min(free, default=0) in spare) else 1
    if before and after and spare and not any(table.headings[c - 1] == "" for c in spare):
        step = 1 if table.columns.get(Role.LOCAL_VALUE, -9) - 1 not in spare else -1
    for role in (Role.VALUE, Role.LOCAL_VALUE, Role.PRICE):
        if table.has(role) and (column := table.columns[role] + step) in free:
            table.units[role] = column


def _are_currencies(cells: list[str]) -> bool:
    """Tell whether most cells are codes or signs of currencies."""
    return 2 * sum(currency(cell) is not None for cell in cells) > len(cells)


def _are_sides(cells: list[str]) -> bool:
    """Tell whether the cells say long or short."""
    said = {cell.lower() for cell in cells}
    return bool(said) and (said <= {"long", "short"} or said in ({"l", "s"}, {"buy", "sell"}))


def is_short_flag(text: str) -> bool:
    """Tell whether a heading asks if the position is short."""
    return set(words(text)) - {"is", "flag", "ind", "indicator", "position", "sale"} == {"short"}


def _recognise_columns(table: Table, cells: list[list[str]], rows: list[list[str]]) -> None:
    """Fill the roles that are still open. `cells` are each column's filled cells in `rows`."""
    used = {*table.columns.values(), *table.codes, *table.accounts}
    named = table.columns.get(Role.NAME) if table.has(Role.TICKER) else None
    if named is not None and all(map(is_class_label, cells[named])):
        used.discard(table.columns.pop(Role.NAME))  # "Product" says share, CFD or forward
    used -= {column for column in table.classes if _are_sides(cells[column])}
    for column, text in enumerate(table.headings) if table.has(*SIZES) else ():
        if column in used or not cells[column] or heading(text).other:
            continue
        role = _role(table, text, cells[column], rows, column)
        if role is Role.CLASS and column not in table.classes:
            table.classes.append(column)
        if role is not None and not table.has(role):
            table.columns[role], table.ranks[role] = column, LOOSE
            table.codes += [column] * (role is Role.CODE)


def _recognise_dates(table: Table, cells: list[list[str]]) -> None:
    """Find the dates under a strange heading: first in a table of weights, or in a narrow one."""
    filled = [column for column, texts in enumerate(cells) if texts]
    counted = table.ranks.get(Role.QUANTITY, LOOSE) < 3
    for column in filled if len(filled) <= 3 else filled[: not counted]:
        text = table.headings[column]
        bought = heading(text).other and (counted or re.search("(?i)purchas|acqui|bought", text))
        free = column not in table.columns.values() and not table.has(Role.DATE)
        if free and not bought and _are_dates(cells[column], bare=column == filled[0]):
            table.columns[Role.DATE], table.ranks[Role.DATE] = column, LOOSE


def _are_dates(cells: list[str], bare: bool = False) -> bool:
    """Tell whether the cells are dates. Spreadsheets' counts of days need `bare`."""
    counts = bare and all(re.fullmatch(r"4\d{4}", cell) for cell in cells)
    return bool(cells) and (counts or all(map(looks_like_date, cells[:8])))


def _role(
    table: Table, text: str, cells: list[str], rows: list[list[str]], column: int
) -> Role | None:
    if _are_sides(cells):
        # A lot is held for the long or the short term, and an analyst says buy or sell.
        advice = cells[0].lower() in ("buy", "sell") and Role.CLASS not in heading(text).roles
        held_for = re.search("(?i)term|tax|period|duration|horizon", text)
        return None if held_for or advice else Role.SIDE
    if is_short_flag(text) and {cell.lower() for cell in cells} <= YES | NO:
        return Role.SIDE
    if {"summary", "lot"} <= {cell.lower() for cell in cells}:
        return Role.LEVEL
    if all(isin_in(cell) == cell for cell in cells):
        return Role.CODE
    lacks_currency = table.has(Role.NAME, Role.TICKER) and not table.has(*UNITS)
    if text and lacks_currency and _are_currencies(cells):
        return Role.CURRENCY if all(len(cell) == 3 for cell in cells) else None
    if 2 * sum(map(is_class_label, cells)) > len(cells) and not re.search("(?i)se[ck]tor", text):
        return Role.CLASS if table.has(*NAMES) else None
    if table.has(Role.QUANTITY, Role.PRICE) and not table.has(Role.AMOUNT, Role.LOCAL_VALUE):
        trios = [
            (table.cell(row, Role.QUANTITY), table.cell(row, Role.PRICE), row[column])
            for row in rows
        ]
        matches = [_is_product(*trio) for trio in trios if all(map(is_amount, trio))]
        return Role.VALUE if text and 2 * sum(matches) > len(matches) else None
    return None


def _is_product(*texts: str) -> bool:
    """Tell whether the third number starts with the digits of the product of the other two."""
    first, second, third = (re.sub(r"\D", "", text).lstrip("0") or "0" for text in texts)
    product = str(int(first) * int(second))
    apart = {first.rstrip("0"), second.rstrip("0")} != {third.rstrip("0")}
    return (
        apart
        and len(third) > 2
        and abs(int(product.ljust(4, "0")[:4]) - int(third.ljust(4, "0")[:4])) <= 1
    )
