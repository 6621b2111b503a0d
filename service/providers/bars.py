"""One symbol's closes as a provider sent them, and the `PriceSet` that they make."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from taildiv.service.domain.priceset import PriceSet, SeriesInfo

EARLIEST = dt.date(1900, 1, 1)


@dataclass(frozen=True)
class DailyCloses:
    """Adjusted closes by day, of which those after `final` may still change."""

    closes: dict[dt.date, float]
    final: dt.date
    info: SeriesInfo
    as_traded: dict[dt.date, float] | None = None
    warnings: tuple[str, ...] = ()

    def price_set(self, symbol: str, start: dt.date | None, end: dt.date = dt.date.max) -> PriceSet:
        """Return the final closes from `start` to `end`. One that is not finite is a null bar."""
        first, last = start or EARLIEST, min(end, self.final)
        days = sorted(day for day in self.closes if first <= day <= last)
        index = pd.DatetimeIndex(days, name="date").as_unit("us")
        priced = np.isfinite([self.closes[day] for day in days])

        def frame(closes: dict[dt.date, float]) -> pd.DataFrame:
            values = np.array([closes.get(day, np.nan) for day in days], dtype=np.float64)
            return pd.DataFrame({symbol: values[priced]}, index[priced])

        info = replace(
            self.info,
            null_bars=tuple(index[~priced].date),
            actions=tuple(sorted({day for day in self.info.actions if first <= day <= last})),
            findings=tuple(one for one in self.info.findings if first <= one.date <= last),
        )
        traded = None if self.as_traded is None else frame(self.as_traded)
        return PriceSet(frame(self.closes), {symbol: info}, (), self.warnings, as_traded=traded)
