"""Tables as plain rows, for sentences and templates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

Row = dict[str, Any]


def records(table: pd.DataFrame) -> list[Row]:
    """Return the rows of `table`."""
    names = list(table.columns)
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy(object).tolist()]


def of(table: pd.DataFrame, strategy: str) -> pd.DataFrame:
    """Return one strategy's rows."""
    return table[table["strategy"] == strategy]


def last(table: pd.DataFrame, back: int = 0) -> Row:
    """Return the last row, or the one `back` rows before it; all NaN if there is none."""
    if len(table) <= back:
        return dict.fromkeys(table.columns, np.nan)
    return records(table.iloc[[-1 - back]])[0]


def nested(rows: Iterable[Row], outer: str, inner: str) -> dict[str, dict[str, Row]]:
    """Return the rows by two of their columns."""
    found: dict[str, dict[str, Row]] = {}
    for row in rows:
        found.setdefault(row[outer], {})[row[inner]] = row
    return found
