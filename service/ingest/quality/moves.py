"""Moves too large to take on trust: spikes, unit flips, splits and jumps.

A move is judged on its own day from the past alone, and that verdict is never withdrawn. If the
price then comes back, a spike is added on the same date and the way back gets no finding.

Dropping a real crash erases the tail, so a move that turbulent days can explain is never suspect.
If it is large it is still listed, as a jump.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from taildiv.core.arrays import BoolArray, FloatArray, IntArray
from taildiv.service.domain.finding import JUMP, Finding
from taildiv.service.ingest.quality.panel import Panel

# A 3-for-2 split, less the 5% that the price may move by itself on the day.
_SMALLEST_SPLIT = 1.5 / 1.05

# Sizes are absolute log ratios; scores are sizes in units of the symbol's usual daily move.
_SMALLEST = math.log(1.05)
_LOWEST_SCORE = 8.0
_HUGE = math.log(2.25)  # reported whatever the score
# Each pair is a least size with its least score.
_JUMPS = ((math.log(_SMALLEST_SPLIT), _LOWEST_SCORE), (math.log(1.3), 15.0), (math.log(1.1), 30.0))
_UNIT_FLIP = math.log(50)
_LARGEST_MARKET_MOVE = 0.25  # a whole book that moves by more has a fault of its own

_SPIKE_DAYS = 10
_SPIKE_SLACK = 0.2  # of the move: how near to its old level the price must come back
_LONG_SPIKE = math.log(1.2)  # real prices often undo a smaller move some days later

# To be suspect, a move must also be this many of the symbol's recent moves, and this many times as
# unusual as the moves of the other symbols.
_OVER_RECENT = 6.0
_OVER_MARKET = 3.0
_CRASH = 3.0  # of market stress
_SURE_SPIKE = math.log(1.4)  # undone the next day, it is suspect however wild the days are

# The yardsticks are all medians or quantiles, so that one false price does not excuse the next.
_HISTORY = 60
_FEWEST_MOVES = 10
_USUAL_WITHOUT_HISTORY = 0.025
_MAD_TO_SIGMA = 1.4826
_RECENT = (5, 15)  # moves; the two of a spike are a minority of either
_ONE_WITNESS = 6.0  # the most stress that a single symbol can show, as its price may be false too


@dataclass(frozen=True)
class _Move:
    row: int
    column: int
    change: float  # log ratio
    market: float  # the other symbols' median log ratio that day
    own: float  # the size that the market does not explain
    usual: float


def move_findings(panel: Panel) -> Iterator[Finding]:
    """Yield the spikes, unit flips, splits and jumps."""
    ways_back: set[tuple[int, int]] = set()
    for move in _unusual_moves(panel):
        if (move.row, move.column) in ways_back:
            continue
        day, symbol = panel.days[move.row], panel.symbols[move.column]
        if verdict := _verdict(panel, move):
            kind, detail = verdict
            yield Finding(day, symbol, kind, detail, day, suspect=kind != JUMP)
        if (back := _way_back(panel, move)) is None:
            continue
        ways_back.add((back, move.column))
        known = panel.days[back]
        moved = (
            f"The price {_worded(move.change)} and {_worded(panel.moves[back, move.column])} "
            f"on {known}, which about undoes it."
        )
        at_once = np.isnan(panel.moves[move.row + 1 : back, move.column]).all()
        if (at_once and move.own >= _SURE_SPIKE) or not _turbulent(panel, move, back):
            detail = f"{moved} It is probably wrong until that day. {_context(move)}"
            yield Finding(day, symbol, "spike", detail, known, suspect=True)
        elif not verdict and move.own >= _LONG_SPIKE:
            detail = f"{moved} The days were turbulent, so it may well be real. {_context(move)}"
            yield Finding(day, symbol, JUMP, detail, known, suspect=False)


def split_sized(ratio: FloatArray) -> BoolArray:
    """Say which one-day price ratios are about 3-for-2 or beyond, up or down. NaN is not."""
    ratio = np.asarray(ratio, dtype=np.float64)
    return (ratio >= _SMALLEST_SPLIT) | (ratio <= 1 / _SMALLEST_SPLIT)


def _unusual_moves(panel: Panel) -> list[_Move]:
    """Return, oldest first, the moves that are large for their symbol and for their day."""
    rows, columns = np.nonzero(np.abs(panel.moves) >= _SMALLEST)
    change = panel.moves[rows, columns]
    market = _others_median(panel.moves, rows, change)
    own = np.abs(change) - np.clip(market * np.sign(change), 0, _LARGEST_MARKET_MOVE)
    usual = _usual_move(panel.moves, rows, columns) * np.sqrt(panel.steps[rows, columns])
    keep = (own >= _HUGE) | ((own >= _SMALLEST) & (own >= _LOWEST_SCORE * usual))
    fields = (values[keep].tolist() for values in (rows, columns, change, market, own, usual))
    return [_Move(*move) for move in zip(*fields, strict=True)]


def _turbulent(panel: Panel, move: _Move, *later: int) -> bool:
    """Tell whether the symbol's last days, or the other symbols' moves, can explain a move.

    The day before counts too, as a market that closes earlier follows a crash a day late.
    """
    if move.own < _OVER_RECENT * _recent_move(panel.moves, move.row, move.column):
        return True
    rows = (move.row - 1, move.row, *later)
    stress = max(_market_stress(panel.moves, row, move.column) for row in rows)
    if stress >= _CRASH and move.own < _LONG_SPIKE:
        return True  # in a crash, even what is usually quiet can lurch, as bond funds did in 2008
    return move.own < _OVER_MARKET * stress * move.usual


def _verdict(panel: Panel, move: _Move) -> tuple[str, str] | None:
    """Return the kind and the detail of a move as it looks on its own day."""
    moved = f"The price {_worded(move.change)}"
    if abs(move.change) >= _UNIT_FLIP:
        doubt = "as after a change of unit, such as pence for pounds, or a gross misadjustment"
        return "unit_flip", f"{moved}, {doubt}."
    if split := _split(move):
        if _turbulent(panel, move):
            doubt = f"which may well be real on such turbulent days, although a {split} fits too"
            return JUMP, f"{moved}, {doubt}. {_context(move)}"
        doubt = f"as if a {split} had not been adjusted for. A real move can look the same"
        return "split", f"{moved}, {doubt}. {_context(move)}"
    extreme = any(move.own >= size and move.own >= score * move.usual for size, score in _JUMPS)
    if extreme or move.own >= _HUGE:
        doubt = "which is either real or a bad adjustment, such as for a spin-off"
        return JUMP, f"{moved}, {doubt}. {_context(move)}"
    return None


def _split(move: _Move) -> str | None:
    """Name the split that would leave an ordinary day's move, if there is one."""
    market = move.market if abs(move.market) <= _LARGEST_MARKET_MOVE else 0.0
    sizes = (abs(move.change), abs(move.change - market))
    factor = math.exp(sizes[0])
    more, fewer = (3, 2) if factor < 3**0.5 else (round(factor), 1)
    if fewer == 2:
        # Real crashes of a third are common, and 2-for-3 reverse splits are not.
        tolerance = 0.03 if move.change < 0 and move.own >= 15 * move.usual else 0.0
    else:
        tolerance = 0.08 if more >= 4 else min(max(3 * move.usual, 0.04), 0.06)
    if min(abs(size - math.log(more / fewer)) for size in sizes) >= tolerance:
        return None
    return f"{more}-for-{fewer} split" if move.change < 0 else f"1-for-{more} reverse split"


def _way_back(panel: Panel, move: _Move) -> int | None:
    """Return the row on which the price goes back in one step, having stayed away until then."""
    size = abs(move.change)
    level = panel.logs[move.row, move.column] - move.change
    for row in range(move.row + 1, min(move.row + 1 + _SPIKE_DAYS, len(panel.days))):
        step = panel.moves[row, move.column]
        if math.isnan(step) or step == 0:
            continue
        # What is left of the move, and how much of it this step undoes, as shares of it.
        left = (panel.logs[row, move.column] - level) / move.change
        undone = -step / move.change
        if abs(left) <= _SPIKE_SLACK and undone >= 1 - _SPIKE_SLACK:
            return row
        # On crash days the old level has itself moved, with the market.
        if row == move.row + 1 and move.own >= _LONG_SPIKE:
            (market,) = _others_median(panel.moves[[row]], np.zeros(1, np.intp), np.array([step]))
            net = move.change - move.market
            if net * move.change > 0 and abs(net + step - market) <= _SPIKE_SLACK * abs(net):
                return row
        if left < 0.5 or size < _LONG_SPIKE:
            break
    return None


def _worded(change: float) -> str:
    if abs(change) >= math.log(20):
        factor = f"{math.exp(min(abs(change), 700)):.4g}"
        return (
            f"rose to {factor} times its level"
            if change > 0
            else f"fell to 1/{factor} of its level"
        )
    return f"{'rose' if change > 0 else 'fell'} {abs(math.expm1(change)):.1%}"


def _context(move: _Move) -> str:
    usual = f"Its usual move is {move.usual:.1%}"
    if move.market == 0:
        return f"{usual}."
    return f"{usual}, and the median of the other symbols {_worded(move.market)}."


def _usual_move(moves: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """Return a robust standard deviation of the moves before each cell, repeats left out."""
    first = max(int(rows.min(initial=len(moves))) - _HISTORY, 0)
    needed = moves[first : rows.max(initial=0)]
    sizes = np.full((moves.shape[1], _HISTORY + len(needed)), np.nan, dtype=np.float32)
    sizes[:, _HISTORY:] = np.abs(needed.T)
    sizes[sizes == 0] = np.nan
    past = np.lib.stride_tricks.sliding_window_view(sizes, _HISTORY, axis=1)[columns, rows - first]
    past.sort(axis=1)
    count = np.count_nonzero(~np.isnan(past), axis=1)
    median = past[np.arange(len(past)), count // 2].astype(np.float64)
    return np.where(count >= _FEWEST_MOVES, _MAD_TO_SIGMA * median, _USUAL_WITHOUT_HISTORY)


def _recent_move(moves: FloatArray, row: int, column: int) -> float:
    """Return the median size of the symbol's last week or three of moves, whichever is more."""
    sizes = np.abs(moves[max(row - 2 * max(_RECENT), 0) : row, column])
    sizes = sizes[sizes > 0]
    return max((float(np.median(sizes[-n:])) for n in _RECENT if len(sizes) >= n), default=0.0)


def _market_stress(moves: FloatArray, row: int, column: int) -> float:
    """Return how many of their usual moves the wildest quarter of the other symbols made.

    It is about 1 on an ordinary day. Direction does not count: in a crash, bonds may leap.
    Moves the size of a split are in doubt themselves, and are left out.
    """
    others = np.flatnonzero(np.abs(moves[row]) < np.log(_SMALLEST_SPLIT))
    others = others[others != column]
    if not len(others):
        return 0.0
    scores = np.abs(moves[row, others]) / _usual_move(moves, np.full(len(others), row), others)
    second = np.sort(scores)[-2] if len(scores) > 1 else 0.0
    return float(min(np.quantile(scores, 0.75), max(second, _ONE_WITNESS)))


def _others_median(moves: FloatArray, rows: IntArray, change: FloatArray) -> FloatArray:
    """Return the median of each move's row without that move, or 0 if it is alone there."""
    ordered = np.sort(moves, axis=1)
    others = np.count_nonzero(~np.isnan(moves), axis=1)[rows] - 1
    total = np.zeros(len(rows))
    for rank in (np.maximum(others - 1, 0) // 2, others // 2):
        here, above = ordered[rows, rank], ordered[rows, np.minimum(rank + 1, others)]
        total += np.where(here < change, here, above)
    return np.where(others > 0, total / 2, 0.0)
