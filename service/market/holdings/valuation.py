"""Valuing one day's holdings. Backtests, daily runs and dry runs all come through here."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median_high

from taildiv.core.backtest.inputs import Statement
from taildiv.core.backtest.settings import normalised
from taildiv.core.market.currencies import CASH, cash_currency, cash_symbol, main_unit
from taildiv.core.market.market import as_day
from taildiv.core.results.context import Doubt
from taildiv.core.wording import some
from taildiv.service.domain.holdings import Basis, Holding, Mark, Snapshot, Valued
from taildiv.service.domain.rates import rate_name
from taildiv.service.market.holdings.names import Names, is_cash
from taildiv.service.market.holdings.quotes import Quotes
from taildiv.service.market.plan import Plan

# What a file states for these is often the amount that they control, not what they are worth.
_NOTIONAL = {"future", "forward", "swap"}
_OLD_CLOSE = dt.timedelta(days=10)
_FAR = 1.25  # more than a file saved during the day differs from the close
_ROUNDED_WEIGHT = 0.001
_BASES = {"traded": "closes as traded", "newest": "closes as traded", "adjusted": "adjusted closes"}


@dataclass(frozen=True)
class ValuedHolding:
    """A holding under its name in the book, with its value in the book's currency if it has one."""

    holding: Holding
    symbol: str
    value: float | None = None
    basis: str = ""


@dataclass(frozen=True)
class Valuation:
    """A snapshot with its marks and result. An earlier run valued a `settled` one for good."""

    snapshot: Snapshot
    lines: list[ValuedHolding]
    settled: bool = False


@dataclass(frozen=True)
class Valuer:
    """A book's symbols and prices, for valuing its holdings."""

    names: Names
    plan: Plan
    quotes: Quotes

    @cached_property
    def priced(self) -> set[str]:
        """The prices and rates that the book can use."""
        return set(self.plan.series)

    def value(self, snapshot: Snapshot, until: dt.date, recheck: bool = False) -> Valuation:
        """Value `snapshot` on no close after `until`. To `recheck` follows corrected prices."""
        day = min(snapshot.priced or snapshot.date, until)
        work = _Work(self, snapshot, day, frozen=snapshot.final and not recheck)
        lines = [work.line(holding) for holding in snapshot.holdings]
        try:
            lines, valued = work.total(lines)
        except ValueError as error:
            valued = Valued(refusal=str(error))
        valued = replace(valued, doubts=work.doubts(lines, valued))
        done = replace(snapshot, marks=work.marks, final=snapshot.date <= until, valued=valued)
        return Valuation(done, lines, work.frozen)

    def meaning(self, holdings: Iterable[Holding]) -> list[object]:
        """Return all but prices that decides how `holdings` are valued, as JSON data."""
        base, listings = self.names.study.currency, self.plan.rules.listings
        found: list[object] = [base, CASH in self.priced]
        for one in holdings:
            quoted = self.plan.quoted.get(symbol := self.names.of(one))
            codes = quoted, one.currency, one.price_currency, cash_currency(symbol)
            rates = [rate_name(main_unit(code)[0], str(base)) for code in codes if code]
            known = symbol in listings, symbol in self.names.known
            found.append([symbol, quoted, *known, *(s in self.priced for s in (symbol, *rates))])
        return found

    def share_prices(self, day: dt.date) -> dict[str, float]:
        """Return what one share of each symbol cost in the book's currency, where that is known."""
        work = _Work(self, Snapshot(day, ()), day, frozen=False)
        prices = {}
        for symbol in self.priced & self.plan.rules.listings.keys():
            mark = work.mark(symbol)
            if mark and mark.basis != "adjusted" and day - mark.day <= _OLD_CLOSE:
                prices[symbol] = work.converted(mark.price, self.plan.quoted.get(symbol), symbol)
        return {symbol: price for symbol, price in prices.items() if price}


@dataclass
class _Work:
    valuer: Valuer
    snapshot: Snapshot
    day: dt.date
    frozen: bool
    marks: dict[str, Mark] = field(default_factory=dict)
    currencies: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    unrated: set[str] = field(default_factory=set)

    @property
    def base(self) -> str | None:
        return self.valuer.names.study.currency

    def mark(self, series: str) -> Mark | None:
        if series not in self.marks and series in self.valuer.priced:
            old = self.snapshot.marks.get(series)
            mark = old if old and self.frozen else self.valuer.quotes.mark(series, self.day, old)
            if mark is not None:
                self.marks[series] = mark
        return self.marks.get(series)

    def converted(self, amount: float, code: str | None, name: str) -> float | None:
        """Return an amount in the book's currency, which is also what no `code` means."""
        if code is None:
            return amount
        currency, unit = main_unit(code)
        self.currencies[currency].append(name)
        if self.base in {None, currency}:
            return amount * unit
        if rate := self.mark(rate_name(currency, str(self.base))):
            return amount * unit * rate.price
        self.unrated.add(currency)
        return None

    def line(self, one: Holding) -> ValuedHolding:
        symbol = self.valuer.names.of(one)
        if one.kind == "other" and (one.reason in _NOTIONAL or not one.value):
            return ValuedHolding(one, symbol)
        if one.value is not None:
            value = self.converted(one.value, one.currency, symbol)
            return ValuedHolding(one, symbol, value, "the file's values")
        if one.quantity is None:
            return ValuedHolding(one, symbol)
        if is_cash(symbol) and symbol not in self.valuer.priced:
            amount = one.quantity * (one.price or 1.0)
            value = self.converted(amount, cash_currency(symbol), symbol)
            return ValuedHolding(one, symbol, value, "the file's values")
        quoted = self.valuer.plan.quoted.get(symbol)
        if one.price is not None:
            code = one.price_currency or self._unit(one.price, quoted, symbol) or one.currency
            value = self.converted(one.quantity * one.price, code, symbol)
            return ValuedHolding(one, symbol, value, "the file's prices")
        if (mark := self.mark(symbol)) is None:
            return ValuedHolding(one, symbol)
        value = self.converted(one.quantity * mark.price, quoted, symbol)
        return ValuedHolding(one, symbol, value, _BASES[mark.basis])

    def _unit(self, price: float, quoted: str | None, symbol: str) -> str | None:
        """Return the unit of a price that names none. Some brokers give London's in pounds."""
        currency, unit = main_unit(quoted) if quoted else (None, 1.0)
        if unit != 1 and (mark := self.mark(symbol)) and price < mark.price * math.sqrt(unit):
            return currency
        return quoted

    def total(self, lines: list[ValuedHolding]) -> tuple[list[ValuedHolding], Valued]:
        """Return the lines, completed from their weights, and their sum; or raise ValueError."""
        if not lines:
            raise ValueError(
                f"nothing is held. For a portfolio that is all cash, add a {CASH} row."
            )
        if self.base is None and len(self.currencies) > 1:
            each = "; ".join(
                f"{code} ({some(names, 3)})" for code, names in self.currencies.items()
            )
            if any(line.holding.weight is None for line in lines):
                raise ValueError(
                    f"amounts in several currencies cannot be added up: {each}. Set the book's "
                    "`currency` and `fx`, as in currency: EUR and fx: {kind: ecb}."
                )
            lines = [ValuedHolding(line.holding, line.symbol) for line in lines]
        lines = _completed(_as_weighted(lines))
        by_weight = all(line.value is None for line in lines)
        cash = {cash_currency(line.symbol) for line in lines} - {None}
        currency = self.base or _only(set(self.currencies) or cash)
        amounts: dict[str, float] = defaultdict(float)
        unvalued = []
        for line in lines:
            amount = line.holding.weight if by_weight else line.value
            if amount is None:
                unvalued.append(line.symbol)
            elif amount:
                amounts[self._held_as(line, currency, by_weight)] += amount
        if not amounts and unvalued:
            raise ValueError(self._why_unvalued(unvalued))
        net = math.nan if by_weight else math.fsum(amounts.values())
        # One account among several may be a loan.
        if (abs(net) if self.snapshot.account else net) <= 1e-9 * sum(map(abs, amounts.values())):
            raise ValueError(self._insolvent(net, currency, unvalued))
        weights = (
            normalised(amounts) if by_weight else {n: a / net for n, a in amounts.items() if a}
        )
        priced = self.snapshot.priced
        statement = Statement(
            as_day(self.snapshot.date),
            weights,
            net,
            tuple(dict.fromkeys(unvalued)),
            None if priced is None else as_day(priced),
            _quantities(lines),
            self.snapshot.account,
        )
        covered = {CASH, cash_symbol(self.base or ""), *self.valuer.plan.rules.listings}
        uncovered = {name: weight for name, weight in weights.items() if name not in covered}
        bases = dict.fromkeys(line.basis for line in lines if line.value is not None)
        return lines, Valued(statement, "", uncovered, ", ".join(bases) or "weights", currency)

    def _held_as(self, line: ValuedHolding, currency: str | None, by_weight: bool) -> str:
        """Give cash in the book's currency one name, which is not that of the ticker CASH."""
        is_own = line.symbol == cash_symbol(currency or "") or (
            line.symbol == CASH and line.holding.kind == "cash" and not by_weight
        )
        if not is_own:
            return line.symbol
        return cash_symbol(self.base or "") if CASH in self.valuer.priced else CASH

    def _why_unvalued(self, names: list[str]) -> str:
        if self.unrated:
            return f"nothing can be valued. {self._no_rate()}"
        return (
            f"nothing can be valued, as there is no price for {some(names)} by that day. Add "
            "their prices, or say under `aliases` which symbols they are."
        )

    def _no_rate(self) -> str:
        return (
            f"There is no exchange rate from {some(sorted(self.unrated))} to {self.base} by "
            f"{self.day}. Say where rates come from, as in fx: {{kind: ecb}}, or add it there."
        )

    def _insolvent(self, net: float, currency: str | None, unvalued: list[str]) -> str:
        without = f" without {some(unvalued)}, which cannot be valued" if unvalued else ""
        return (
            f"the net value is {net:,.2f}{' ' + currency if currency else ''}{without}. Weights "
            f"and risk are fractions of it, so it must be above zero. If cash or collateral is "
            f"missing, such as the proceeds of a short sale, add a {CASH} row."
        )

    def doubts(self, lines: list[ValuedHolding], valued: Valued) -> tuple[Doubt, ...]:
        names, earlier = self.valuer.names, self.snapshot.valued.doubts
        if self.frozen:
            # What was in doubt may have been mended. The rest was checked on that day's prices.
            doubted = {symbol for doubt in earlier for symbol in doubt.subjects}
            lines = [line for line in lines if line.symbol in doubted]
        closes = {x.symbol: self.marks[x.symbol] for x in lines if x.basis in _BASES.values()}
        compared = {x.symbol: pair for x in lines if (pair := self._against_close(x))}
        far = {s: one for s, one in compared.items() if not 1 / _FAR < one[0] / one[1] < _FAR}
        # An adjusted close may be far for a later split: it upholds a doubt, but raises none.
        upheld = {s for doubt in earlier if doubt.kind == "mismatch" for s in doubt.subjects}
        found = {
            "guessed_symbol": (
                {
                    x.symbol: f"{x.holding.name} as {x.symbol}"
                    for x in lines
                    if x.holding.name in names.guessed
                    and (x.symbol in far or x.symbol not in compared)
                },
                "Read {}. Name the symbol under `aliases`, whether that is right or wrong.",
            ),
            "adjusted_close": (
                {s: s for s, mark in closes.items() if mark.basis == "adjusted"},
                "The quantities of {} are valued at adjusted closes, which is wrong if a split or "
                "a dividend came later. Give the file a column of values or prices.",
            ),
            "old_close": (
                {s: f"{s} ({m.day})" for s, m in closes.items() if self.day - m.day > _OLD_CLOSE},
                "Valued at an old close: {}.",
            ),
            "mismatch": (
                {
                    s: f"{s} ({price:,.2f} against {close:,.2f})"
                    for s, (price, close, basis) in far.items()
                    if basis != "adjusted" or s in upheld
                },
                "The file's price is far from the book's close for {}. Check that it is the same "
                "security, in `aliases`, and in the same currency, in `currencies`.",
            ),
            "uncovered": (
                {
                    x.symbol: x.symbol
                    for x in lines
                    if x.holding.kind == "security"
                    and x.symbol not in names.known
                    and not is_cash(x.symbol)
                },
                "The book has no prices for {}. Add them, say under `aliases` which symbols they "
                "are, or name a stand-in under `proxies`.",
            ),
        }
        doubts = [
            Doubt(kind, text.format(some(named.values())), tuple(named))
            for kind, (named, text) in found.items()
            if named
        ]
        if self.unrated and valued.statement:
            doubts.append(Doubt("no_rate", self._no_rate(), tuple(sorted(self.unrated))))
        return tuple(doubts)

    def _against_close(self, line: ValuedHolding) -> tuple[float, float, Basis] | None:
        """Return the file's price of a holding, and its symbol's close with that close's basis."""
        quantity, symbol = line.holding.quantity, line.symbol
        if not (line.value and quantity) or line.basis in _BASES.values():
            return None
        # On the side, so that a check adds no mark to those that are kept.
        side = _Work(self.valuer, self.snapshot, self.day, frozen=False)
        if (mark := side.mark(symbol)) is None:
            return None
        close = side.converted(mark.price, self.valuer.plan.quoted.get(symbol), symbol)
        return (line.value / quantity, close, mark.basis) if close else None


def _only(codes: "set[str] | set[str | None]") -> str | None:
    return next(iter(codes)) if len(codes) == 1 else None


def _quantities(lines: list[ValuedHolding]) -> dict[str, float]:
    """Sum each symbol's shares, unless a line lacks them or was valued at an adjusted close."""
    shares: dict[str, float] = defaultdict(float)
    for line in lines:
        counted = line.holding.kind == "security" and line.basis != _BASES["adjusted"]
        shares[line.symbol] += (counted and line.value and line.holding.quantity) or math.nan
    return {symbol: held for symbol, held in shares.items() if held and not math.isnan(held)}


def _as_weighted(lines: list[ValuedHolding]) -> list[ValuedHolding]:
    """Let the file's weights overrule adjusted closes that contradict them, as after a split."""
    if not any(line.basis == _BASES["adjusted"] for line in lines):
        return lines
    if not all(line.holding.weight for line in lines):
        return lines
    wholes = [line.value / (line.holding.weight or 1) for line in lines if line.value]
    # Adjustments lower a close far more often than they raise it.
    whole = median_high(wholes or [0.0])
    off = (abs(x.value - whole * (x.holding.weight or 0)) for x in lines if x.value is not None)
    if whole <= 0 or max(off) <= _ROUNDED_WEIGHT * whole:
        return lines
    return [replace(x, value=whole * (x.holding.weight or 0), basis="weights") for x in lines]


def _completed(lines: list[ValuedHolding]) -> list[ValuedHolding]:
    """Value what has only a weight, by the holdings that have both. Failing that, use weights."""
    lacking = [
        line.value is None and bool(line.holding.weight) and line.holding.reason not in _NOTIONAL
        for line in lines
    ]
    if not any(lacking):
        return lines
    both = [(line.value, line.holding.weight) for line in lines if line.value]
    if not (weight := sum(abs(weight) for _, weight in both if weight)):
        return lines
    whole = sum(abs(value) for value, weight in both if weight) / weight
    return [
        replace(line, value=whole * (line.holding.weight or 0), basis="weights") if lacks else line
        for line, lacks in zip(lines, lacking, strict=True)
    ]
