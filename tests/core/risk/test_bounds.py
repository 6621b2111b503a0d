from dataclasses import astuple
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from taildiv.core.errors import InputError
from taildiv.core.risk.bounds import var_bounds
from taildiv.core.risk.measures import row_shortfall, value_at_risk
from taildiv.core.risk.rearrangement import best_smallest_sum
from tests.support.markets import simulated_prices
from tests.support.needs import shared_prices


def losses_of(prices):
    prices = np.asarray(prices)
    return 1 - prices[1:] / prices[:-1]


@settings(max_examples=100)
@given(st.data(), st.integers(1, 40), st.integers(1, 6), st.sampled_from([0.5, 0.9, 0.99]))
def test_bounds_are_always_ordered(data, days, assets, level):
    values = st.floats(-5, 1) | st.sampled_from([0.0, 0.01, -0.01])
    losses = data.draw(arrays(float, (days, assets), elements=values))
    weights = data.draw(arrays(float, assets, elements=st.floats(0, 1)))
    bounds = var_bounds(losses, weights, level)
    assert bounds.best <= bounds.window <= bounds.worst <= bounds.es_worst
    assert bounds.best <= bounds.comonotonic <= bounds.worst
    assert bounds.window <= bounds.es_window <= bounds.es_worst
    # Checked apart from es_worst, which is never allowed below worst.
    assert bounds.worst <= row_shortfall(losses.T, level) @ weights + 1e-12


def test_known_dependences_match_their_definitions():
    losses, weights = losses_of(simulated_prices(400, 4)), np.array([0.1, 0.2, 0.3, 0.4])
    bounds = var_bounds(losses, weights, 0.95)
    assert bounds.window == pytest.approx(value_at_risk(losses @ weights, 0.95))
    assert bounds.comonotonic == pytest.approx(value_at_risk(losses, 0.95) @ weights)
    assert bounds.es_window == pytest.approx(row_shortfall((losses @ weights)[None], 0.95))
    assert bounds.es_worst == pytest.approx(row_shortfall(losses.T, 0.95) @ weights)


@pytest.mark.parametrize("level", [0.3, 0.6, 0.8, 0.99])
def test_two_assets_match_every_reordering(level):
    losses = np.random.default_rng(1).standard_t(3, (7, 2))
    sums = 0.3 * losses[:, 0] + 0.7 * np.array(list(permutations(losses[:, 1])))
    every = value_at_risk(sums, level, axis=1)
    bounds = var_bounds(losses, np.array([0.3, 0.7]), level)
    assert (bounds.best, bounds.worst) == pytest.approx((every.min(), every.max()))


def test_uniform_margins_can_be_made_level():
    # Uniform laws are completely mixable, so the bounds are the means on each side of the VaR.
    losses = np.tile(np.arange(1.0, 202)[:, None], 3)
    bounds = var_bounds(losses, np.full(3, 1 / 3), 0.9)
    assert (bounds.comonotonic, bounds.worst) == pytest.approx((181, 191), abs=0.34)
    assert bounds.best == pytest.approx(91, abs=0.67)


def test_one_asset_has_one_var():
    bounds = var_bounds(losses_of(simulated_prices(300, 1)), np.ones(1), 0.99)
    assert bounds.best == bounds.window == bounds.comonotonic == bounds.worst > 0


@pytest.mark.parametrize("largest", [0.03, 0.15, 0.9])
def test_the_best_case_of_many_assets_is_all_but_attained(largest):
    losses = losses_of(simulated_prices(1261, 30))
    weights = np.append(largest, np.full(29, (1 - largest) / 29))
    bounds = var_bounds(losses, weights, 0.99)
    attained = -best_smallest_sum(np.sort(-losses.T * weights[:, None])[:, 12:])
    assert -1e-12 <= attained - bounds.best <= 2e-4 * bounds.comonotonic


@pytest.mark.parametrize("assets", [8, 56])
def test_skewed_margins_meet_the_pareto_2_closed_form(assets):
    # With eight assets, one's own VaR is more than the others could ever offset.
    losses = np.tile((1 - np.arange(1, 5001) / 5000.001)[:, None] ** -0.5 - 1, assets)
    best = var_bounds(losses, np.ones(assets), 0.99).best
    assert best == pytest.approx(max(9, assets * 0.81 / 0.99), rel=0.002)


def assert_stable(prices):
    rng = np.random.default_rng(0)
    for assets in (3, 5, 10):
        for weights in (np.full(assets, 1 / assets), rng.dirichlet(np.ones(assets))):
            held = prices[:, :assets]
            noisy = losses_of(held * (1 + 1e-15 * rng.normal(size=held.shape)))
            moved = var_bounds(noisy, weights * (1 + 1e-12 * rng.normal(size=assets)), 0.99)
            expected = astuple(var_bounds(losses_of(held), weights, 0.99))
            assert astuple(moved) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("decimals", [0, 2])
def test_float_noise_on_rounded_prices_changes_nothing(decimals):
    assert_stable(simulated_prices(1261, 10).round(decimals).to_numpy())


def test_float_noise_on_real_prices_changes_nothing():
    assert_stable(shared_prices("us10").to_numpy()[:1261])


def test_the_order_of_assets_and_days_does_not_matter():
    losses, weights = losses_of(simulated_prices(500, 5)), np.arange(1, 6) / 15
    losses.flags.writeable = False
    expected = astuple(var_bounds(losses, weights, 0.95))
    assert astuple(var_bounds(losses[::-1, ::-1], weights[::-1], 0.95)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("losses", "weights"),
    [
        (np.ones((9, 2)), np.ones(3)),
        (np.ones((9, 0)), np.ones(0)),
        (np.ones((0, 2)), np.ones(2)),
        (np.array([[0.1, np.nan], [0.2, 0.1]]), np.ones(2)),
    ],
)
def test_bad_input_is_refused(losses, weights):
    with pytest.raises(InputError):
        var_bounds(losses, weights, 0.99)
