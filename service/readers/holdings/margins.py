"""What stands above and below the table: cash, totals, and the report's currency and scale."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from taildiv.service.readers.holdings.headings import scale_in
from taildiv.service.readers.holdings.labels import is_cash_label, is_total_label
from taildiv.service.readers.holdings.sheet import Sheet
from taildiv.service.readers.holdings.text import currency_in, is_amount, phrase, words

# Less than the cash where orders are open, and more where there is credit.
_SPENDABLE = re.compile(r"available|verfugbar|disponib|beschikbaar|vrije ruimte|tillganglig")
_ACCOUNT = re.compile(r"(?i)([ck]onto|account|rekening|cuenta)\W*$")
_NUMBERED = re.compile(r"[\d ]{5,}$")
_REPORTED_IN = re.compile(
    r"\b(base|reporting|reference|portfolio|account|valuation|fund) currency|^currency\b"
    r"|\b(basis|depot|referenz|berichts|fonds)wahrung|^wahrung|^devise|^divisa|^moneda|^moeda"
    r"|^(bas|basis)?valuta|^waluta"
    r"|\b(values?|amounts?|figures|valued|werte|betrage|angaben) (\w+ )?in\b"
)
_SCALED_IN = re.compile(r"^in\b|\b(values?|amounts?|figures|werte|betrage|angaben) (\w+ ){0,2}in\b")
Kind = Literal["cash", "spendable", "accrued", "total"]


@dataclass(slots=True, eq=False)
class OutsideAmount:
    """An amount with a label, outside the table."""

    row: int
    kind: Kind
    label: str
    text: str
    currency: str | None
    value: float = 0.0


def stated_amounts(sheet: Sheet, rows: list[int]) -> list[OutsideAmount]:
    """Find cash and totals: after their label, in one cell with it, or below it."""
    found, remarks = [], set(rows)
    for index in rows:
        row = sheet.rows[index]
        for column, cell in enumerate(row):
            label, _, rest = cell.partition(":")
            if (kind := _kind(sheet.options.meaning(label) or label)) is None:
                continue
            places = [(index, c) for c in range(column + 1, len(row)) if row[c]][:2]
            units = [currency_in(row[c]) if len(row[c]) <= 3 else None for _, c in places]
            unit = next(filter(None, units), None)
            if units and units[0] and not is_amount(row[places[0][1]]):
                places = places[1:]
            if index + 1 in remarks and not any(map(is_amount, row)) and not rest.strip():
                places = [(index + 1, column)]
                below = sheet.rows[index + 2][column] if index + 2 in remarks else ""
                kind = "spendable" if kind == "cash" and is_amount(below) else kind
            at, text = index, rest.strip()
            if not text and places:
                at, text = places[0][0], sheet.rows[places[0][0]][places[0][1]]
            numbered = _NUMBERED.match(text) and _ACCOUNT.search(label)
            if is_amount(text) and not text.endswith("%") and not numbered:
                found.append(OutsideAmount(at, kind, label, text, unit or currency_in(label)))
    return found


def _kind(label: str) -> Kind | None:
    if not 0 < len(label) <= 60:
        return None
    if re.search(r"(?i)\baccru", label):
        return "accrued"
    if is_cash_label(label) and not {"currency", "currencies"}.intersection(words(label)):
        return "cash"
    if is_total_label(label) or label == "NAV":
        return "total"
    unsure = _SPENDABLE.search(phrase(label)) or {"cash", "loan"} & set(words(label))
    return "spendable" if unsure else None


def reporting_currency(sheet: Sheet, rows: list[int]) -> str | None:
    """Return the currency in a line such as "Base currency: EUR" or "All values in EUR"."""
    for index in rows:
        cells = [cell for cell in sheet.rows[index] if cell]
        for place, cell in enumerate(cells):
            if len(cell) < 100 and _REPORTED_IN.search(phrase(cell)):
                after = cells[place + 1 : place + 2]
                code = currency_in(cell) or currency_in("".join(after)[:4])
                if code and code.isalpha() and not any(map(is_amount, cells[place + 1 :])):
                    return code
    return None


def stated_scale(row: Iterable[str]) -> float:
    """Return the scale in a line such as "All values in thousands", and else 1."""
    remark = " ".join(row)[:200]
    # "Fund size (in millions): 120" speaks only of its own figure.
    parts = () if re.search(r"[):]\W*[1-9]", remark) else re.split("[()]", remark)
    return max((scale_in(part) for part in parts if _SCALED_IN.search(phrase(part))), default=1.0)


def doubt_scale(sheet: Sheet, rows: Iterable[int]) -> None:
    """Doubt a stated scale, since it does not say what columns it means."""
    for index in () if sheet.options.layout.scale else rows:
        if (scale := stated_scale(sheet.rows[index])) > 1:
            text = f"speaks of scaled figures at {sheet.place(index)}, but none were scaled. "
            text += f"Settle it with `scale: {{value: {scale:.0f}}}`, or with 1."
            sheet.doubt("scale_assumed", text)
