"""The out-of-sample DR over each day's last ROLLING_DAYS."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from taildiv.core.arrays import FloatArray, select
from taildiv.core.backtest.state import ROLLING_DAYS
from taildiv.core.market.market import Market
from taildiv.core.risk.profit import unit_profits
from taildiv.core.risk.rolling import rolling_dr, rolling_var

ROLLING_LEVEL = 0.95


@dataclass
class RollingDr:
    """Serves every strategy of the step over `rows`."""

    market: Market
    rows: range

    def of(self, closes: FloatArray, new: int) -> FloatArray:
        """Return the DR at the last `new` of `closes`, which end with the step's last day."""
        ratios = np.full(new, np.nan)
        count = min(new, len(closes) - ROLLING_DAYS)
        if count <= 0:
            return ratios
        # A day's loss comes from the close before it.
        held = closes[-count - ROLLING_DAYS : -1]
        days = slice(self.rows.stop - len(held), self.rows.stop)
        long, short = (np.flatnonzero(side.any(axis=0)) for side in (held > 0, held < 0))
        returns = self.market.returns[days]
        losses, sizes = -unit_profits(returns, long), select(held, long)
        if len(short):
            losses = np.hstack([losses, unit_profits(returns, short)])
            sizes = np.maximum(np.hstack([sizes, -held[:, short]]), 0.0)
        if self.market.missed[days].any():
            losses[np.isnan(self.market.losses_of(held, days))] = np.nan
        if len(short) or np.isnan(losses).all(axis=1).any():
            margins = rolling_var(losses, ROLLING_DAYS, ROLLING_LEVEL)
        else:
            margins = select(self._long_margins[-count:], long)
        ratios[-count:] = rolling_dr(losses, sizes, margins, ROLLING_LEVEL)
        return ratios

    @cached_property
    def _long_margins(self) -> FloatArray:
        """Each symbol's own VaR over the span that ends on each of the step's last days."""
        days = slice(max(self.rows.start + 1 - ROLLING_DAYS, 0), self.rows.stop)
        return rolling_var(-unit_profits(self.market.returns[days]), ROLLING_DAYS, ROLLING_LEVEL)
