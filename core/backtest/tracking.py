"""A strategy's daily rows: forecasts made at each close, and the rolling out-of-sample DR."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from taildiv.core.analysis.risk import analyse
from taildiv.core.arrays import FloatArray, select
from taildiv.core.backtest.accounting import Account
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.backtest.state import ROLLING_DAYS, Columns, Holdings, StrategyState
from taildiv.core.market.history import History
from taildiv.core.risk.profit import unit_profits
from taildiv.core.risk.rolling import rolling_dr, rolling_var

_DR_LEVEL = 0.95


@dataclass
class Tracker:
    """Completes those `accounts` of the step over `rows` that have closes."""

    history: History
    settings: BookSettings
    rows: range
    accounts: list[Account]

    def complete(self, account: Account) -> tuple[Columns, Holdings, StrategyState]:
        """Return the daily rows and holdings of an account that has some, and its new position."""
        market, new = self.history.market, len(account.closes)
        days = slice(self.rows.stop - new, self.rows.stop)
        closes = np.concatenate([account.start.holdings, [held.weights for held in account.closes]])
        ledger, peak = account.ledger(closes, market, days)
        daily = {
            "date": market.dates[days],
            "strategy": np.full(new, account.strategy.name, dtype=object),
            "dr": self._rolling_dr(closes, new),
            **ledger,
            **self._forecasts[account.strategy.name],
        }
        position = StrategyState(
            closes[-ROLLING_DAYS:],
            float(ledger["nav"][-1]),
            peak,
            account.orders,
            account.solution,
            account.value,
            account.uncovered,
        )
        return daily, Holdings(market.dates[days], closes[-new:]), position

    @cached_property
    def _forecasts(self) -> dict[str, dict[str, FloatArray]]:
        """Each strategy's forecasts, from one analysis, so that all share the symbols' tails."""
        closes = [[*filter(None, [a.start.held]), *a.closes] for a in self.accounts]
        rows = [row for own in closes for row in range(self.rows.stop - len(own), self.rows.stop)]
        risk = analyse(self.history, rows, list(chain(*closes)), self.settings.level)
        today, columns, stop = risk.next_day(self.settings.horizon), {}, 0
        for account, own in zip(self.accounts, closes, strict=True):
            start, stop, new = stop, stop + len(own), len(account.closes)
            found = {name: values[stop - new : stop] for name, values in today.items()}
            # Each row shows the forecast of the close before; the first trade day has none.
            for name in ("var", "es", "var_historical", "var_evt"):
                made = getattr(risk.forecasts, name)[start:stop]
                found[name] = np.append(np.nan, made)[-new - 1 : -1]
            columns[account.strategy.name] = found
        return columns

    def _rolling_dr(self, closes: FloatArray, new: int) -> FloatArray:
        """Return the out-of-sample DR at the last `new` of `closes`, the step's last days."""
        market, ratios = self.history.market, np.full(new, np.nan)
        count = min(new, len(closes) - ROLLING_DAYS)
        if count <= 0:
            return ratios
        # A day's loss comes from the close before it.
        held = closes[-count - ROLLING_DAYS : -1]
        days = slice(self.rows.stop - len(held), self.rows.stop)
        long, short = (np.flatnonzero(side.any(axis=0)) for side in (held > 0, held < 0))
        returns = market.returns[days]
        losses, sizes = -unit_profits(returns, long), select(held, long)
        if len(short):
            losses = np.hstack([losses, unit_profits(returns, short)])
            sizes = np.maximum(np.hstack([sizes, -held[:, short]]), 0.0)
        if market.missed[days].any():
            losses[np.isnan(market.losses_of(held, days))] = np.nan
        if len(short) or np.isnan(losses).all(axis=1).any():
            margins = rolling_var(losses, ROLLING_DAYS, _DR_LEVEL)
        else:
            margins = select(self._long_margins[-count:], long)
        ratios[-count:] = rolling_dr(losses, sizes, margins, _DR_LEVEL)
        return ratios

    @cached_property
    def _long_margins(self) -> FloatArray:
        """Each symbol's own VaR over the span that ends on each of the step's last days."""
        days = slice(max(self.rows.start + 1 - ROLLING_DAYS, 0), self.rows.stop)
        losses = -unit_profits(self.history.market.returns[days])
        return rolling_var(losses, ROLLING_DAYS, _DR_LEVEL)
