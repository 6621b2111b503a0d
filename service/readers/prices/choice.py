"""Choose the price among a symbol's columns, and say what the choice leaves out."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from taildiv.core.errors import InputError
from taildiv.core.validation import suggestion
from taildiv.core.wording import count, some
from taildiv.service.readers.cells.numbers import MISSING, Column
from taildiv.service.readers.files.grid import Flags, Floats, Ints, Scan, shown
from taildiv.service.readers.prices.headings import (
    ADJUSTED,
    RETURNS,
    SPLIT_ADJUSTED,
    adjustment,
    find,
    key,
    ranked_prices,
)
from taildiv.service.readers.prices.series import NOT_RETURNS

# Vendors' factors and total return series that do not say "adjusted", as `key` spells them.
_FACTORS = re.compile(
    r"ajex|trfd|cfacpr|cumfac|split(factor|coeff|ratio)|tot(al)?ret|^(tri|fclose)$"
)
_ADJUSTED = frozenset(ADJUSTED + SPLIT_ADJUSTED)


@dataclass(frozen=True)
class Choice:
    """The column to read, and the lesser prices beside it."""

    price: Column
    others: Sequence[Column] = ()


def choose_price(scan: Scan, columns: Sequence[Column]) -> Choice:
    """Choose the best price column that is not empty."""
    headings, named = [column.heading for column in columns], scan.options.price_column
    ranked = [columns[place] for place in ranked_prices(headings, named)]
    if not ranked:
        raise no_price_column(scan, headings)
    filled = (column for column in ranked if len(ranked) == 1 or _has_values(scan, column))
    price = next(filled, ranked[0])
    _refuse_twins(scan, [c.heading for c in ranked if key(c.heading) == key(price.heading)])
    if price is not ranked[0]:
        scan.warn(f"{shown(ranked[0].heading)} is empty, so {shown(price.heading)} is used.")
    elif named is None and key(price.heading) not in _ADJUSTED:
        _warn_of_adjustments(scan, price.heading, headings)
    return Choice(price, [column for column in ranked if column is not price])


def no_price_column(scan: Scan, headings: list[str]) -> InputError:
    """Describe a table in which the price column cannot be found."""
    name, chosen = scan.grid.name, scan.options.price_column
    known = [heading for heading in headings if heading]
    if chosen is not None:
        return InputError(
            f"{name}: has no column {shown(chosen)}. {suggestion(chosen, known)} "
            f"Change or leave out {scan.options.spell('price_column')}."
        )
    if find(known, RETURNS) is not None:
        return InputError(f"{name}: has a column of returns but none of prices. {NOT_RETURNS}")
    return InputError(
        f"{name}: cannot tell which column holds the closing price among "
        f"{some([shown(heading) for heading in known], 12) or 'none'}. "
        f"Name it with {scan.options.spell('price_column')}."
    )


def warn_of_gaps(scan: Scan, read: Iterable[tuple[Choice, Floats]]) -> None:
    """Warn where the chosen columns, with these values, lack a price that another column has."""
    gaps = []
    for choice, values in read:
        for other in choice.others:
            empty = choice.price.rows[np.isnan(values)]
            if len(empty) and len(rows := empty[_present(scan, other.index, empty)]):
                gaps.append((choice.price.heading, other.heading, rows))
                break
    if gaps:
        used, spare, rows = gaps[0]
        scan.warn(
            f"left out {count(sum(len(gap[2]) for gap in gaps), 'price')} where {shown(used)} is "
            f"empty but {shown(spare)} is not, first on {scan.grid.place(rows[0])}. Fill "
            f"them in, or use {scan.options.spell('price_column', spare)}."
        )


def _present(scan: Scan, column: int, rows: Ints) -> Flags:
    return ~scan.grid.matches(column, rows, MISSING)


def _has_values(scan: Scan, column: Column) -> bool:
    last = scan.grid.cell(column.rows[-1], column.index) if len(column.rows) else ""
    return last[:1].isdigit() or bool(_present(scan, column.index, column.rows).any())


def _refuse_twins(scan: Scan, headings: list[str]) -> None:
    if len(headings) == 1:
        return
    name, listed = scan.grid.name, some([shown(heading) for heading in headings])
    if len({heading.casefold() for heading in headings}) < len(headings):
        raise InputError(
            f"{name}: has duplicate columns among {listed}. Head each with its symbol, or delete "
            "all but one."
        )
    raise InputError(
        f"{name}: cannot tell which of {listed} is the price. "
        f"Name it with {scan.options.spell('price_column')}."
    )


def _warn_of_adjustments(scan: Scan, used: str, headings: list[str]) -> None:
    unused = [
        shown(heading)
        for heading in headings
        if heading != used
        and (adjustment(heading) not in (None, "unadj") or _FACTORS.search(key(heading)))
    ]
    if unused:
        scan.warn(
            f"{shown(used)} is used as it stands, but {some(unused)} may adjust it for splits or "
            "dividends. Apply any factor first, or name the column of adjusted closes with "
            f"{scan.options.spell('price_column')}."
        )
