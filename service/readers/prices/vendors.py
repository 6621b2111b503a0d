"""Recognise a vendor's layout, and with it whether the prices include dividends."""

from collections.abc import Sequence

from taildiv.service.readers.cells.symbols import is_stooq_name
from taildiv.service.readers.files.grid import Scan
from taildiv.service.readers.prices.headings import (
    ADJUSTED,
    BAR_PARTS,
    CLOSES,
    SPLIT_ADJUSTED,
    UNADJUSTED,
    key,
)

_YFINANCE_ORDER = ["close", "high", "low", "open", "volume"]


def includes_dividends(
    scan: Scan, fields: Sequence[str], price: str, stamp: str, stacked: bool = False
) -> bool | None:
    """Tell whether column `price` includes dividends, or None if the layout does not show it.

    `fields` are the symbol's headings, `stamp` is one of its date cells, and `stacked` says that
    the symbols have a row of headings to themselves.
    """
    keys = [key(field) for field in fields if field]
    vendor, dividends = _vendor(scan, keys, stamp, stacked)
    if vendor:
        scan.note(f"{vendor} layout")
    scan.note(f"price from '{price}'")
    if key(price) in ADJUSTED:
        return True
    if key(price) in SPLIT_ADJUSTED + UNADJUSTED or not set(keys).isdisjoint(ADJUSTED):
        return False
    return dividends if key(price) in CLOSES else None


def _vendor(
    scan: Scan, keys: list[str], stamp: str, stacked: bool
) -> tuple[str | None, bool | None]:
    names = set(keys)
    if "pxlast" in names or any(name.startswith("totreturnindex") for name in names):
        return "Bloomberg", None
    if "closelast" in names:
        return "Nasdaq.com", False
    if "zuletzt" in names or {"price", "open", "change"} <= names:
        return "Investing.com", False
    if "zamkniecie" in names or {"per", "openint"} <= names or is_stooq_name(scan.grid.title):
        return "Stooq", True
    if "stocksplits" in names or keys == _YFINANCE_ORDER or (stacked and names >= {*BAR_PARTS}):
        return "yfinance", True
    if names == {*BAR_PARTS, "close", "adjclose"}:
        return "Yahoo", None
    closing_time = stamp[-9:].startswith(" ") and stamp.endswith(":00") and "00:00:00" not in stamp
    if closing_time and "close" in names and names <= {*BAR_PARTS, "close"}:
        return "Google Sheets", False
    return None, None
