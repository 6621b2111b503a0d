"""Each position's own filtered tail, and what the tails add up to when none offsets another.

A tail is a row of equally likely losses for tomorrow, ascending from the VaR. The filter treats
losses and gains differently, so a symbol has two: one for each side, long and short.
"""

from collections.abc import Iterator

import numpy as np

from taildiv.core.arrays import FloatArray, IntArray
from taildiv.core.market.history import History
from taildiv.core.risk.forecasts import from_var_up, largest_shocks, shock_ranks
from taildiv.core.risk.moving_shocks import MovingShocks
from taildiv.core.risk.profit import unit_profits
from taildiv.core.risk.rearrangement import best_smallest_sums

_FEW_CLOSES = 4
_CLOSES_TOGETHER = 64
_VALUES_WAITING = 2_000_000

# Tails whose mean excess over their VaRs is this many times the widest one's range can be made
# all but level. Not a whole number, which equal positions would hit exactly.
_WELL_SPREAD = 2.93
_DUST = 1e-9
_SEARCH_EFFORT = 512


def own_tails(history: History, row: int, sides: IntArray, level: float) -> FloatArray:
    """Return the tail of a unit of each of `sides` at a close. The last few closes are kept."""
    rank, count = shock_ranks(history.days, level)
    kept = history.memo.setdefault(own_tails, {})
    if (tails := kept.get((row, level))) is None:
        if len(kept) >= _FEW_CLOSES:
            kept.clear()
        tails = kept[row, level] = np.full((2 * len(history.market.symbols), count), np.nan)
    if len(new := sides[np.isnan(tails[sides]).any(axis=1)]):
        losses = _losses(history, history.span(row), new)
        tails[new] = from_var_up(largest_shocks(losses, count), rank)
    found: FloatArray = tails[sides]
    return found


def sides_of(weights: FloatArray, columns: IntArray) -> IntArray:
    """Return the side of each of `columns`: twice the column if long, and one more if short."""
    sides: IntArray = 2 * columns + (weights[columns] < 0)
    return sides


def standalone_and_worst(
    history: History, rows: IntArray, weights: FloatArray, level: float
) -> tuple[FloatArray, FloatArray]:
    """Return each portfolio's summed standalone VaRs, and the worst VaR found for its tails."""
    standalone, worst = np.zeros((2, len(rows)))
    held = np.column_stack([(weights > 0).any(axis=0), (weights < 0).any(axis=0)])
    if not len(sides := np.flatnonzero(held)):
        return standalone, worst
    waiting: dict[int, FloatArray] = {}
    for closes, tails in _tails_by_close(history, np.unique(rows), sides, level):
        numbers = np.flatnonzero((rows >= closes.start) & (rows < closes.stop))
        at = rows[numbers] - closes.start
        sizes = np.maximum(weights[numbers][:, sides // 2] * _signs(sides), 0.0)
        var, means = tails[..., 0].T[at], (tails @ np.ones(tails.shape[2])).T[at] / tails.shape[2]
        standalone[numbers], level_sums = np.vecdot(sizes, var), np.vecdot(sizes, means)
        ranges = sizes * (tails[..., -1].T[at] - var)
        widest = ranges.max(axis=1)
        spread = level_sums - standalone[numbers] >= _WELL_SPREAD * widest
        # What rounding leaves of a closed position must not change the shape of the search.
        searched = ranges > _DUST * widest[:, None]
        spread |= ~searched.any(axis=1)
        worst[numbers] = np.where(spread, level_sums, np.vecdot(sizes * ~searched, var))
        for n in np.flatnonzero(~spread).tolist():
            own = searched[n].nonzero()[0]
            waiting[numbers[n]] = _padded(tails[own, at[n]] * sizes[n, own, None])
        if sum(problem.size for problem in waiting.values()) > _VALUES_WAITING:
            _search(waiting, worst)
    _search(waiting, worst)
    return standalone, worst


def _search(waiting: dict[int, FloatArray], worst: FloatArray) -> None:
    worst[list(waiting)] += best_smallest_sums(list(waiting.values()), _SEARCH_EFFORT)
    waiting.clear()


def _padded(tails: FloatArray) -> FloatArray:
    """Add riskless rows up to one of a few sizes, so that many portfolios are searched at once."""
    step = 1 << max(len(tails).bit_length() - 3, 0)
    padded = np.zeros((-(-len(tails) // step) * step, tails.shape[1]))
    padded[: len(tails)] = tails
    return padded


def _tails_by_close(
    history: History, rows: IntArray, sides: IntArray, level: float
) -> Iterator[tuple[range, FloatArray]]:
    """Yield runs of closes that cover the ascending `rows`, with sides × closes of tails."""
    rank, count = shock_ranks(history.days, level)
    together = min(_CLOSES_TOGETHER, (history.days - count) // 4)
    if min(len(rows), together) <= _FEW_CLOSES:
        for row in rows.tolist():
            yield range(row, row + 1), own_tails(history, row, sides, level)[:, None]
        return
    first, stop = int(rows[0]), int(rows[-1]) + 1
    moving = MovingShocks(
        _losses(history, slice(first + 1 - history.days, stop), sides), history.days
    )
    for run in np.unique((rows - first) // together).tolist():
        starts = range(run * together, min((run + 1) * together, stop - first))
        top = moving.largest(starts, count)
        tails = from_var_up(top.reshape(-1, count), rank).reshape(top.shape)
        yield range(first + starts.start, first + starts.stop), tails


def _losses(history: History, rows: slice, sides: IntArray) -> FloatArray:
    losses: FloatArray = np.ascontiguousarray(unit_profits(history.returns[rows]).T[sides // 2])
    losses *= -_signs(sides)[:, None]
    return losses


def _signs(sides: IntArray) -> FloatArray:
    return np.where(sides % 2, -1.0, 1.0)
