"""Why a portfolio's VaR differs from that of the close before."""

from dataclasses import dataclass

import numpy as np

from taildiv.core.analysis.risk import analyse
from taildiv.core.arrays import FloatArray
from taildiv.core.market.history import History
from taildiv.core.positions import ROUNDING, Positions
from taildiv.core.risk.profit import profits

_STEPS_OF_A_TRADE = 8


@dataclass(frozen=True)
class VarChange:
    """A figure for each symbol. Summed, `var_before` + `market` + `trades` is `var_after`.

    `traded` is the change of weight that prices do not explain, and `loss` the day's loss.
    """

    traded: FloatArray
    loss: FloatArray
    var_before: FloatArray
    market: FloatArray
    trades: FloatArray
    var_after: FloatArray


def var_change(
    history: History, row: int, before: Positions, after: Positions, level: float
) -> VarChange:
    """Split the change in VaR from `before`, held at the previous close, to `after` at `row`.

    The market's part is the change had nothing been traded. The rest goes to the symbols traded,
    by the VaR that each adds while all the trades are made in small, equal steps.
    """
    returns = history.market.moves(row)
    drifted = before.drifted(returns)
    traded = after.weights - drifted.weights
    traded[np.abs(traded) <= ROUNDING] = 0.0
    # Before the first purchase there may be no whole window, and cash needs none.
    rows = [row - 1 if before.gross else row, row, row]
    ends = analyse(history, rows, [before, drifted, after], level)
    start, untraded, end = ends.marginal_var * ends.weights + 0.0
    trades = np.zeros(len(traded))
    if traded.any():
        steps = (np.arange(_STEPS_OF_A_TRADE) + 0.5) / _STEPS_OF_A_TRADE
        path = [drifted.traded(drifted.weights + step * traded) for step in steps]
        trades += traded * analyse(history, [row] * len(path), path, level).marginal_var.mean(
            axis=0
        )
        # The steps miss a little of the whole change. Scaling by the sum instead would blow up
        # where a purchase and a sale nearly cancel.
        sizes = np.abs(trades if trades.any() else traded)
        trades += (end.sum() - untraded.sum() - trades.sum()) * sizes / sizes.sum()
    losses = 0.0 - profits(before.weights, returns)
    return VarChange(traded, losses, start, untraded - start, trades, end)
