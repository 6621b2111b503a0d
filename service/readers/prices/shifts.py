"""Move the prices of a series that is stamped early or late to the days on which they closed."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from taildiv.core.wording import count
from taildiv.service.readers.files.grid import Scan
from taildiv.service.readers.prices.headings import key
from taildiv.service.readers.prices.rows import Block
from taildiv.service.readers.prices.series import FileSeries
from taildiv.service.readers.prices.table import DatedTable


def shift_dates(
    scan: Scan, table: DatedTable, block: Block, all_series: Sequence[FileSeries]
) -> list[FileSeries]:
    """Apply `shift_days`. Without it, a snapshot at midnight is the close of the day before."""
    asked = {name.casefold(): days for name, days in (scan.options.shift_days or {}).items()}
    snapshots = _are_midnight_snapshots(scan, table, block)
    moved = []
    for series in all_series:
        if (days := asked.get(series.symbol.casefold())) is not None:
            way = f"moved {'back' if days < 0 else 'forward'} by {count(abs(days), 'day')}"
            scan.note(f"{series.symbol} {way if days else 'left on its dates'}")
            moved.append(_shifted(series, days) if days else series)
        elif snapshots:
            scan.note("snapshots at 00:00 UTC, each the close of the day before")
            moved.append(replace(series, days=series.days - 1))
        else:
            moved.append(series)
    return moved


def _are_midnight_snapshots(scan: Scan, table: DatedTable, block: Block) -> bool:
    """Recognise CoinGecko's export. Midnight alone settles nothing: Yahoo starts a bar with it."""
    if not table.headings or key(table.headings[block.date_column]) != "snappedat":
        return False
    stamps, _ = scan.grid.distinct(block.date_column, block.rows)
    # A spreadsheet may have shortened the time, or dropped it.
    clocks = (re.search(r"\d\d?:\d\d", stamp) for stamp in stamps)
    return all(clock is None or clock[0] in {"0:00", "00:00"} for clock in clocks)


def _shifted(series: FileSeries, by: int) -> FileSeries:
    """Move by calendar days if there are prices at weekends, else by the series' own days."""
    priced = np.flatnonzero(~np.isnan(series.values))
    if ((series.days[priced] + 3) % 7 >= 5).any():
        return replace(series, days=series.days + by)
    # The price at one end has no day to go to.
    source, target = (priced[-by:], priced[:by]) if by < 0 else (priced[:-by], priced[by:])
    traded = None if series.as_traded is None else series.as_traded[source]
    return replace(series, days=series.days[target], values=series.values[source], as_traded=traded)
