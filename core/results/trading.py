"""From a user's changes to new positions, and from those to trades in money and shares."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from taildiv.core.arrays import BoolArray, FloatArray
from taildiv.core.errors import InputError
from taildiv.core.market.currencies import cash_currency, cash_symbol
from taildiv.core.market.market import as_day
from taildiv.core.positions import ROUNDING, Positions
from taildiv.core.results.selection import NotFoundError, cash_name, check_known
from taildiv.core.validation import suggestion

if TYPE_CHECKING:
    from taildiv.core.results.close import Close

# A mapping by symbol, or texts like AAPL=0.1.
BySymbol = Mapping[str, float | str] | Iterable[str] | str | None

_LARGEST_WEIGHT = 5.0
_LARGEST_PERCENT = 10_000.0
_EXAMPLES = {"weight": "AAPL=0.1 or AAPL=10%", "trade": "AAPL=-25000 to sell for 25,000"}
_LARGE_UNIT = 0.01  # of net value
_MOST_TIMES_VALUE = 100
_SPLIT = 1.15  # more than dividends, or a broker's own prices and rates, would explain


@dataclass(frozen=True)
class Changes:
    """What to try, in this order; the difference goes to cash.

    `toward` takes that strategy's latest target. `weights` are new fractions of net value, and
    `trades` amounts to buy in the book's currency. `to_limit` then sells the least of the other
    symbols that meets the VaR limits.
    """

    toward: str | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    trades: Mapping[str, float] = field(default_factory=dict)
    to_limit: bool = False

    @classmethod
    def parse(
        cls,
        weights: BySymbol = None,
        trades: BySymbol = None,
        to_limit: bool = False,
        toward: str | None = None,
    ) -> Self:
        """Read a user's arguments."""
        changes = cls(toward, _read("weight", weights), _read("trade", trades), to_limit)
        for symbol in changes.weights.keys() & changes.trades.keys():
            raise InputError(f"{symbol} has both a weight and a trade. Keep one.")
        return changes


def _read(what: str, given: BySymbol) -> dict[str, float]:
    if given is None:
        return {}
    if hasattr(given, "items"):  # a pandas series too
        pairs = [(str(symbol), str(number)) for symbol, number in given.items()]
    else:
        # Yahoo's EURUSD=X has the sign in its name.
        texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [str(text).rpartition("=")[::2] for text in texts]
    found: dict[str, float] = {}
    for name, text in pairs:
        if not (symbol := name.strip()):
            raise InputError(f"The {what} '{text}' names no symbol. Write {_EXAMPLES[what]}.")
        if symbol in found:
            raise InputError(f"The {what} of {symbol} is given twice. Keep one.")
        found[symbol] = _number(what, symbol, text.strip())
    return found


def _number(what: str, symbol: str, text: str) -> float:
    percent = what == "weight" and text.endswith("%")
    try:
        number = float(text.removesuffix("%" * percent).replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"The {what} of {symbol}, '{text}', is not a number. "
            f"Write {_EXAMPLES[what]}, without commas."
        )
    if what == "weight" and abs(number) >= (_LARGEST_PERCENT if percent else _LARGEST_WEIGHT):
        raise InputError(
            f"A weight of {text} for {symbol} is many times the net value. "
            f"Write a fraction or a percentage, as in {_EXAMPLES[what]}."
        )
    return number / 100 if percent else number


@dataclass(frozen=True)
class Trader:
    """Trades on the `current` positions of a `close`."""

    close: "Close"
    current: Positions

    @property
    def value(self) -> float:
        """The net value."""
        return self.close.value

    @property
    def _symbols(self) -> tuple[str, ...]:
        return self.close.book.history.market.symbols

    @property
    def _cash(self) -> str:
        return cash_name(self.close.book.results)

    def changed(self, changes: Changes) -> Positions:
        """Return the positions after all the changes but the sales to the limits."""
        weights = self._target(changes.toward) if changes.toward else self.current.weights.copy()
        own_cash = {self._cash, cash_symbol(self.close.settings.currency or "")}
        if own_cash & changes.trades.keys():
            raise InputError(
                f"Cash takes the difference of the other trades. To raise some from every "
                f"position alike, give it a weight, as in {self._cash}=0.2."
            )
        if changes.trades and math.isnan(self.value):
            raise InputError(
                "A trade needs the portfolio's value, and only its weights are known. "
                "Set the book's `capital`, or give a weight instead."
            )
        named = np.zeros(len(weights), bool)
        for symbol, amount in changes.trades.items():
            if abs(amount) >= _MOST_TIMES_VALUE * self.value:
                raise InputError(
                    f"The trade of {symbol} is many times the net value, {self.value:,.0f}. "
                    "Check the amount."
                )
            weights[column := self._column(symbol)] += amount / self.value
            named[column] = True
        for symbol in (symbol for symbol in changes.weights if symbol not in own_cash):
            weights[column := self._column(symbol)] = changes.weights[symbol]
            named[column] = True
        for symbol in own_cash & changes.weights.keys():
            weights[~named] *= self._scale(weights, named, changes.weights[symbol])
        return self.current.traded(np.where(named & (np.abs(weights) < ROUNDING), 0.0, weights))

    def _scale(self, weights: FloatArray, named: BoolArray, cash: float) -> float:
        """Return the multiple of the positions that are not `named` that leaves this much cash."""
        rest = float(weights[~named].sum())
        wanted = rest + self.current.traded(weights).cash - cash
        if abs(wanted - rest) <= ROUNDING:
            return 1.0
        if abs(rest) <= ROUNDING or wanted / rest < -ROUNDING:
            raise InputError(
                f"No scaling of the other positions leaves {cash:.1%} in cash. "
                "Leave cash out, and it takes the difference."
            )
        return wanted / rest if abs(wanted) > ROUNDING else 0.0

    def _column(self, symbol: str) -> int:
        listed = self.close.book.history.listed(self.close.book.row)
        if symbol in self._symbols and listed[column := self._symbols.index(symbol)]:
            return column
        known = [name for name, priced in zip(self._symbols, listed, strict=True) if priced]
        if code := cash_currency(symbol):
            raise NotFoundError(
                f"The book has no exchange rate for {code} on {self.close.day}. "
                "It has them only for currencies in which something is priced or held."
            )
        raise NotFoundError(
            f"The book has no price for '{symbol}' by {self.close.day}. "
            f"{suggestion(symbol, [*known, self._cash])} To try a new symbol, add it to the "
            "book's `symbols`; `universe` keeps it out of the models."
        )

    def _target(self, strategy: str) -> FloatArray:
        """Return a strategy's latest target, for the part of the value that has prices."""
        results, day = self.close.book.results, self.close.day
        check_known("The book", "strategy", strategy, results.strategies)
        decided = results.table("risk", end=day, strategies=[strategy], columns=["date"])["date"]
        if decided.empty:
            raise NotFoundError(f"'{strategy}' has no target by {day}. Choose a later day.")
        rows = results.table("weights", decided.iloc[-1], decided.iloc[-1], strategies=[strategy])
        target = rows.set_index("symbol")["weight"].reindex(self._symbols, fill_value=0.0)
        return np.array(target * (1 - self.current.unpriced), float)

    @cached_property
    def _prices(self) -> FloatArray:
        """Each share's price. One that is held is its part of the position, so none is oversold."""
        known = {} if math.isnan(self.value) else self.close.context.share_prices(self.close.day)
        prices = np.array([known.get(symbol, np.nan) for symbol in self._symbols], float)
        prices[prices <= 0] = np.nan
        if (said := self.close.statement) is None:
            return prices
        shares = np.array([said.quantities.get(symbol, np.nan) for symbol in self._symbols], float)
        each = self.current.weights * self.value / shares
        unsplit = (each < _SPLIT * prices) & (prices < _SPLIT * each)
        return np.where(
            (each > 0) & (unsplit | (said.date >= as_day(self.close.day))), each, prices
        )

    @cached_property
    def lots(self) -> FloatArray:
        """Each symbol's weight of one share; 0 where it has no price, or trades in fractions.

        Money does, and so does a large unit of which a fraction is held, such as a coin.
        """
        lots = self._prices / self.value
        shares = self.current.weights / lots
        coins = (lots > _LARGE_UNIT) & (np.abs(shares - shares.round()) > 0.01)
        return np.where(
            coins | self.close.book.history.market.having("cash"), 0.0, np.nan_to_num(lots)
        )

    def _shares(self, target: Positions) -> FloatArray:
        """Return the nearest whole shares to a trade, without selling more than is held."""
        now, then = self.current.weights, target.weights
        exact = (then - now) * self.value / self._prices
        held = np.floor(np.abs(now) * self.value / self._prices + 1e-6)
        reduces = (now * then >= 0) & (np.abs(then) < np.abs(now))
        whole = np.where(reduces, np.clip(exact.round(), -held, held), exact.round())
        return np.where(self.lots > 0, whole, exact) + 0.0

    def in_whole_shares(self, target: Positions) -> Positions:
        """Return what the trades to `target` give once they are rounded."""
        rounded = self.current.weights + self._shares(target) * self.lots
        rounded[np.abs(rounded) < ROUNDING] = 0.0
        return self.current.traded(np.where(self.lots > 0, rounded, target.weights))

    def trades(self, target: Positions, whole: bool = True) -> pd.DataFrame:
        """Return the trades to `target`, the largest first."""
        change = target.weights - self.current.weights
        columns = {
            "symbol": self._symbols,
            "current": self.current.weights,
            "target": target.weights,
            "change": change,
            "amount": change * self.value,
            "quantity": self._shares(target) if whole else change * self.value / self._prices,
            "price": self._prices,
        }
        order = np.argsort(-np.abs(change), kind="stable")
        traded = order[np.abs(change[order]) > 1e-12]
        return pd.DataFrame(columns).iloc[traded].reset_index(drop=True)
