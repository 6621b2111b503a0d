"""What a portfolio's daily figures would have been before its record began."""

import numpy as np
import pandas as pd

from taildiv.core.analysis.risk import analyse
from taildiv.core.market.history import History
from taildiv.core.positions import Positions
from taildiv.core.results.interface import Results


def backcast(results: Results, held: Positions, end: object, days: int) -> pd.DataFrame:
    """Return the risk and the losses of constant weights, as in `daily`, on some days up to `end`.

    There are fewer than `days` where the prices do not reach back a whole window before them.
    """
    settings = results.settings
    history = History(results.market(end=end, last=settings.window + days + 1), settings.window)
    rows = np.arange(history.first_row, len(history.market.dates))
    risk = analyse(history, rows.tolist(), [held] * len(rows), settings.level)
    table = pd.DataFrame({"date": history.market.dates[rows], **risk.next_day(settings.horizon)})
    table["loss"] = history.market.losses_of(held.weights, slice(history.first_row, None))
    table["var"] = table["var_next"].shift()
    return table.assign(breach=table["loss"] > table["var"]).tail(days)
