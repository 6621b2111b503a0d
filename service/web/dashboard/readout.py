"""The figures that the legend of a chart over time reads out."""

from typing import Any

import numpy as np
import pandas as pd

from taildiv.core.results import formats
from taildiv.service.presentation.chart import Chart


def readout(chart: Chart, digits: int) -> dict[str, Any]:
    """Return the `ends` of the days shown, each mark's `latest` figure, and `data` for charts.js.

    `digits` counts the decimals shown, after any scaling to per cent.
    """
    days = np.unique(np.concatenate([m.x[np.isfinite(m.y)] for m in chart.marks]))
    marks = [pd.DataFrame(np.transpose([m.y, m.to] if m.filled else m.y), m.x) for m in chart.marks]
    marks = [table.where(np.isfinite).reindex(days) for table in marks]
    write, scale = (formats.percent, 100) if chart.y.percent else (formats.number, 1)
    # Figures go in units of their last digit, which keeps the page small.
    units = [np.rint(table.to_numpy().T * scale * 10**digits).tolist() for table in marks]
    return {
        "ends": pd.to_datetime(days[[0, -1]], unit="D"),
        "latest": [" to ".join(write(v, digits) for v in table.iloc[-1]) for table in marks],
        "data": {
            "days": days.astype(int).tolist(),
            "x": [chart.x.low, chart.x.high],
            "y": [float(chart.y.low), float(chart.y.high), chart.y.log],
            "digits": digits,
            "percent": chart.y.percent,
            "series": [[[None if u != u else int(u) for u in end] for end in m] for m in units],
        },
    }
