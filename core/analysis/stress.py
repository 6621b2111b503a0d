"""What positions would lose in a past span, or under shocks."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from taildiv.core.analysis.scenarios import EPISODES, FEWEST_DAYS, ScenarioSettings, carry
from taildiv.core.arrays import BoolArray, FloatArray, IntArray
from taildiv.core.market.currencies import CASH, cash_symbol
from taildiv.core.market.history import History
from taildiv.core.market.market import Market, as_day, compounded
from taildiv.core.positions import Positions
from taildiv.core.risk.profit import profits, total_profits
from taildiv.core.validation import suggestion
from taildiv.core.wording import some

Kind = Literal["worst_day", "worst_span", "drawdown", "episode", "span", "shock"]

NO_MOVE = "no move"
_SEARCHES: tuple[tuple[str, Kind, int], ...] = (
    ("Worst day", "worst_day", 1),
    ("Worst ten days", "worst_span", 10),
)
_WORST_SHOWN = 5
_LONG_GAP = 5  # sessions without a price


@dataclass(frozen=True)
class Stress:
    """One scenario on one portfolio. Losses are fractions of net value, and a gain is negative.

    `start` and `end` are the first and last of the `days` whose moves count. `losses` has each
    holding's part, the largest first, and sums to `loss`. `stand_ins` names the holdings that had
    no history and what stood in; `unpriced` is their share of all the holdings. Where `loss` is
    NaN, `note` says why.
    """

    name: str
    kind: Kind
    loss: float = math.nan
    days: int | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    losses: Mapping[str, float] = field(default_factory=dict)
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    unpriced: float = math.nan
    note: str = ""


@dataclass(frozen=True)
class _Moves:
    """A scenario before it meets a portfolio: the return of every symbol, NaN if unknown."""

    stress: Stress
    returns: FloatArray | None = None
    stand_ins: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class StressTest:
    """Scenarios at the last close of `market`, which holds the whole history up to it.

    Shocks are carried as in the last `window` days. `other_prices` has the closes of shocked
    symbols that are not in the market.
    """

    market: Market
    window: int
    scenarios: Mapping[str, ScenarioSettings] = field(default_factory=dict)
    other_prices: pd.DataFrame = field(default_factory=pd.DataFrame)

    def of(self, positions: Positions) -> list[Stress]:
        """Return the worst days and ten-day spans, the worst fall, then the scenarios by name."""
        named = [self._applied(moves, positions) for moves in self._named]
        return [*self._worst(positions), *self._drawdown(positions), *named]

    def _worst(self, positions: Positions) -> Iterator[Stress]:
        for name, kind, days in _SEARCHES:
            losses = -total_profits(positions.weights, self._runs[days])
            for rank, last in enumerate(_worst_runs(losses, days), 1):
                rows = slice(last + 2 - days, last + 2)
                span = self.market.returns[rows]
                absent = np.flatnonzero(np.isnan(span).any(axis=0))
                moves = _Moves(
                    self._dated(Stress(f"{name} {rank}", kind), rows),
                    np.nanprod(1 + span, axis=0) - 1,
                    {self.market.symbols[column]: NO_MOVE for column in absent},
                )
                yield self._applied(moves, positions)

    @cached_property
    def _runs(self) -> dict[int, FloatArray]:
        """For each search, the returns over its days up to each row but the first."""
        moves = self.market.moves(slice(1, None))
        return {days: compounded(moves, days) for _, _, days in _SEARCHES}

    def _drawdown(self, positions: Positions) -> Iterator[Stress]:
        """Replay constant weights: left to drift for years, they would be another portfolio."""
        held = positions.held
        gains = profits(positions.weights, self._whole[1:])[:, held]
        growth = 1 + gains.sum(axis=1)
        if (ruined := np.flatnonzero(growth <= 0)).size:
            growth = growth[: ruined[0] + 1]
        values = np.append(1.0, growth.cumprod())
        trough = int((values / np.maximum.accumulate(values)).argmin())
        if not trough:
            return
        peak = trough - int(values[trough::-1].argmax())
        losses = np.zeros(len(positions.weights))
        losses[held] = -(values[peak:trough] / values[peak]) @ gains[peak:trough]
        rows = slice(peak + 1, trough + 1)
        blank = Stress("Peak to trough", "drawdown", note="The weights are restored every day.")
        stand_ins = _stand_ins(self.market.days(rows))
        yield self._filled(self._dated(blank, rows), losses, stand_ins, positions)

    @cached_property
    def _whole(self) -> FloatArray:
        return _with_stand_ins(self.market)

    @cached_property
    def _named(self) -> list[_Moves]:
        first, last = self.market.dates[[0, -1]].tolist()
        found = [
            self._span(Stress(name, "episode"), start, end)
            for name, (start, end) in EPISODES.items()
            if first < end <= last and name not in self.scenarios
        ]
        for name, one in self.scenarios.items():
            if one.start and one.end:
                found.append(self._span(Stress(name, "span"), one.start, one.end))
            else:
                found.append(self._shock(Stress(name, "shock"), one.shocks or {}))
        return found

    def _span(self, blank: Stress, start: dt.date, end: dt.date) -> _Moves:
        """Buy at the close of `start` and hold; a span of one date is that day's move."""
        market, dates = self.market, self.market.dates
        rows = market.rows(start + dt.timedelta(days=start < end), end)
        if as_day(end) > dates[-1]:
            why = f"It ends on {end}, after this day."
        elif rows.start == 0:
            why = f"It starts on {start}, but the book's prices begin on {dates[0]}."
        elif rows.start == rows.stop:
            why = f"The book has no move from {start} to {end}. Choose trading days."
        else:
            part = market.days(rows)
            part = replace(part, returns=np.where(_cut_by_gaps(market, rows), np.nan, part.returns))
            returns = (1 + _with_stand_ins(part)).prod(axis=0) - 1
            return _Moves(self._dated(blank, rows), returns, _stand_ins(part))
        return _Moves(replace(blank, note=why))

    def _shock(self, blank: Stress, shocks: Mapping[str, float]) -> _Moves:
        recent = self.market.days(slice(-self.window, None))
        returns = History(recent, self.window).returns
        columns = {symbol: column for column, symbol in enumerate(recent.symbols)}
        priced = [*columns, *self.other_prices.dropna(axis=1, how="all").columns]
        for symbol in (symbol for symbol in shocks if symbol not in priced):
            hint = "Shock a foreign currency, such as CASH.USD." if symbol == CASH else ""
            why = f"The book has no prices for '{symbol}'. {hint or suggestion(symbol, priced)}"
            return _Moves(replace(blank, note=why))
        real = np.where(np.isnan(recent.returns), np.nan, returns)
        past = {s: real[:, columns[s]] if s in columns else self._other_returns(s) for s in shocks}
        moves = {symbol: self._converted(symbol, shocks) for symbol in shocks}
        drivers = _with_shared_days(past)
        found, notes = np.full(len(columns), np.nan), []
        if drivers:
            shocked = np.column_stack([past[symbol] for symbol in drivers])
            found, days, shifted = carry(shocked, np.array([moves[s] for s in drivers]), returns)
            notes.append(f"The rest move as they did on {days} bad days.")
            if shifted.any():
                notes.append("Markets that close at other hours count the day before or after too.")
        if short := [symbol for symbol in shocks if symbol not in drivers]:
            notes.append(f"There are too few recent prices of {some(short)} to carry that shock.")
        for symbol in shocks.keys() & columns.keys():
            found[columns[symbol]] = moves[symbol]
        stand_ins = {s: stand_in for s, stand_in in _stand_ins(recent).items() if s not in shocks}
        return _Moves(replace(blank, note=" ".join(notes)), found, stand_ins)

    def _converted(self, symbol: str, shocks: Mapping[str, float]) -> float:
        """Return a shock to a price in the book's currency, where its own is shocked too."""
        listing = self.market.listing(symbol)
        if listing.role == "cash" or not listing.currency:
            return shocks[symbol]
        rate = shocks.get(cash_symbol(listing.currency), 0.0)
        return shocks[symbol] + rate + shocks[symbol] * rate

    def _other_returns(self, symbol: str) -> FloatArray:
        prices = self.other_prices[symbol]
        prices = prices[prices > 0].sort_index()
        days = pd.DatetimeIndex(self.market.dates[-self.window - 1 :])
        closes = prices.reindex(days, method="ffill", tolerance=pd.Timedelta(days=_LONG_GAP))
        returns: FloatArray = (closes / closes.shift()).to_numpy(float)[-self.window :] - 1
        return returns

    def _dated(self, stress: Stress, rows: slice) -> Stress:
        days = self.market.dates[rows]
        return replace(stress, days=len(days), start=days[0].item(), end=days[-1].item())

    def _applied(self, moves: _Moves, positions: Positions) -> Stress:
        if moves.returns is None or np.isnan(moves.returns[positions.held]).any():
            return moves.stress
        losses = -profits(positions.weights, np.nan_to_num(moves.returns))
        return self._filled(moves.stress, losses, moves.stand_ins, positions)

    def _filled(
        self, stress: Stress, losses: FloatArray, stand_ins: Mapping[str, str], held: Positions
    ) -> Stress:
        symbols, loss = self.market.symbols, float(losses.sum()) + 0.0
        order: IntArray = held.held[np.argsort(-losses[held.held], kind="stable")]
        absent = [column for column in order if symbols[column] in stand_ins]
        ruin = " The whole net value is lost." if loss >= 1 else ""
        return replace(
            stress,
            loss=loss,
            losses={symbols[column]: float(losses[column]) + 0.0 for column in order},
            stand_ins={symbols[column]: stand_ins[symbols[column]] for column in absent},
            unpriced=float(np.abs(held.weights[absent]).sum()) / (held.gross or 1.0),
            note=(stress.note + ruin).strip(),
        )


def _worst_runs(losses: FloatArray, days: int) -> list[int]:
    """Return the last rows of a few losing runs that do not overlap, the worst first.

    `losses` are those of the `days` rows that end with each. Ties go to the earlier run.
    """
    losses, found = np.nan_to_num(losses), list[int]()
    while len(found) < _WORST_SHOWN and losses.max(initial=0) > 0:
        found.append(last := int(losses.argmax()))
        losses[max(last - days + 1, 0) : last + days] = 0
    return found


def _with_stand_ins(market: Market) -> FloatArray:
    """Return the returns with none missing. A move across a gap stays whole: spans compound."""
    return History(replace(market, missed=np.zeros_like(market.missed)), 1).returns


def _stand_ins(market: Market) -> dict[str, str]:
    """Name what stands in for each symbol that lacks a return on any of the market's days."""
    lacking = np.isnan(market.returns).any(axis=0)
    as_one_day = replace(market, returns=np.where(lacking, np.nan, 0.0)[None])
    currencies = {market.symbols[c]: NO_MOVE for c in np.flatnonzero(lacking)}
    return currencies | History(as_one_day, 1).stand_ins(0, np.arange(len(market.symbols)))


def _cut_by_gaps(market: Market, rows: slice) -> BoolArray:
    """Mark the returns of a span that belong to a long gap in prices across one of its ends.

    There a symbol would seem to stand still, or bring in a move from before the span.
    """
    marked = np.zeros(market.returns.shape, bool)
    for edge in (rows.start - 1, rows.stop - 1):
        for column in np.flatnonzero(market.days(slice(edge, edge + 1)).stale[0]):
            quoted = np.flatnonzero(market.quoted[:, column])
            before = quoted[quoted < edge].max(initial=0)
            after = quoted[quoted > edge].min(initial=len(marked))
            if (~market.closed[before + 1 : after, column]).sum() >= _LONG_GAP:
                marked[before + 1 : after + 1, column] = True
    return marked[rows]


def _with_shared_days(returns: Mapping[str, FloatArray]) -> list[str]:
    """Return the symbols that have moved on enough of the same days, the oldest first."""
    chosen: list[str] = []
    shared: BoolArray | bool = True
    for symbol in sorted(returns, key=lambda symbol: int(np.isnan(returns[symbol]).sum())):
        both = shared & np.isfinite(returns[symbol])
        if np.count_nonzero(returns[symbol][both]) >= FEWEST_DAYS:
            chosen, shared = [*chosen, symbol], both
    return chosen
