import numpy as np
import pandas as pd
import pytest

from taildiv.core.analysis.stress import StressTest
from taildiv.core.market.prepare import prepare_market
from taildiv.core.positions import Positions
from tests.support.markets import simulated_prices

HALVES = [0.5, 0.5]


def market_of(returns):
    """Return a market whose rows after the first have these returns."""
    returns = np.array(returns, float)
    market = prepare_market(simulated_prices(len(returns) + 1, returns.shape[1]))
    market.returns[1:] = returns
    return market


def worst(kind, market, weights=HALVES):
    """Return each one's first and last move, counted from 0, its loss and its unpriced share."""
    found = StressTest(market, 2).of(Positions.funded(np.array(weights)))
    place = pd.DatetimeIndex(market.dates[1:]).get_loc
    return [
        (place(str(one.start)), place(str(one.end)), one.loss, one.unpriced)
        for one in found
        if one.kind == kind
    ]


def test_worst_days_are_losing_days_in_order_with_ties_to_the_earlier():
    market = market_of([[-0.25, 0], [0.5, 0.5], [-0.5, -0.25], [0, -0.25], [0, 0]])
    assert worst("worst_day", market) == [(2, 2, 0.375, 0), (0, 0, 0.125, 0), (3, 3, 0.125, 0)]


def test_spans_are_bought_and_held_and_never_overlap():
    prices = simulated_prices(300, 2)
    spans = worst("worst_span", prepare_market(prices))
    losses = 1 - (prices.to_numpy()[10:] / prices.to_numpy()[:-10]) @ HALVES
    assert len(spans) == 5
    free = set(range(len(losses)))
    for first, last, loss, _ in spans:
        assert last == first + 9
        assert first == max(free, key=losses.__getitem__)
        assert loss == pytest.approx(losses[first])
        free -= set(range(first - 9, first + 10))


def test_holdings_without_prices_are_reported():
    market = market_of([[-0.5, np.nan, np.nan], [-0.5, -0.5, np.nan], *[[0, 0, np.nan]] * 8])
    weights = [0.75, 0.25, 0]
    assert worst("worst_day", market, weights) == [(1, 1, 0.5, 0), (0, 0, 0.375, 0.25)]
    assert worst("worst_span", market, weights) == [(0, 9, 0.6875, 0.25)]


def test_a_total_loss_does_not_spoil_later_spans():
    returns = np.zeros((20, 2))
    returns[[0, 10], 0] = -1, -0.5
    assert [loss for _, _, loss, _ in worst("worst_span", market_of(returns))] == [0.5, 0.25]


def test_short_history_or_no_holdings_give_no_scenario():
    market = market_of(np.full((9, 2), -0.1))
    assert worst("worst_span", market) == worst("worst_day", market, [0.0, 0.0]) == []
