import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from taildiv.core.risk.measures import empirical_dr
from taildiv.core.risk.out_of_sample import Spans, rolling_dr, rolling_var
from taildiv.core.risk.profit import Held
from tests.support.naive import naive_dr

seeds, levels = st.integers(0, 10**6), st.sampled_from([0.8, 0.95, 0.99])
quick = settings(max_examples=40)


def market(rng, days, symbols=4):
    shocks = rng.standard_t(3, (days, symbols)) + rng.standard_t(3, (days, 1))
    return shocks * np.geomspace(0.001, 0.02, symbols)


def dr(weights, returns, level, sizes=None):
    return Spans(returns, np.array(sizes or [len(returns)]), [level]).dr(Held.of(weights))[0]


def awkward(rng, days):
    """Changing sides, days in cash, ties, a late listing, a gap and a fund that never falls."""
    returns = market(rng, days, 5).round(3)
    returns[:, 0] = rng.uniform(0, 2e-4, days)
    returns[: days // 3, 1] = returns[days // 2] = np.nan
    targets = rng.normal(0.2, 0.4, (days, 5)) * (rng.random((days, 5)) < 0.6)
    weights = targets[np.arange(days) // 7] * rng.uniform(0.95, 1.05, (days, 5))
    weights[rng.random(days) < 0.1] = 0
    return weights, returns


@quick
@given(seeds, st.integers(20, 300), levels)
def test_constant_weights_give_the_papers_ratio(seed, days, level):
    rng = np.random.default_rng(seed)
    returns, weights = market(rng, days), rng.normal(size=4)
    returns[:, 0] = rng.uniform(0, 1e-4, days)
    wanted = empirical_dr(-returns * np.sign(weights), np.abs(weights), level)
    found = dr(np.tile(weights, (days, 1)), returns, level)
    assert found == pytest.approx([wanted], nan_ok=True)


@quick
@given(seeds, st.integers(60, 300), levels)
def test_one_asset_at_a_time_gives_one(seed, days, level):
    rng = np.random.default_rng(seed)
    # Long or short, geared or partly in cash, and on some days all in cash.
    weights = np.eye(5, 4)[rng.integers(5, size=days)] * rng.normal(size=(days, 1))
    assert dr(weights, market(rng, days), level) == pytest.approx([1])


@quick
@given(seeds, st.lists(st.integers(1, 90), min_size=1, max_size=4), levels)
def test_each_span_equals_the_definition(seed, sizes, level):
    weights, returns = awkward(np.random.default_rng(seed), sum(sizes))
    parts = zip(*(np.split(a, np.cumsum(sizes)[:-1]) for a in (weights, returns)), strict=True)
    wanted = [naive_dr(*part, level) for part in parts]
    assert dr(weights, returns, level, sizes) == pytest.approx(wanted, nan_ok=True)


@settings(max_examples=15)
@given(seeds, st.integers(20, 60), levels)
def test_each_moving_window_equals_the_definition(seed, days, level):
    weights, returns = awkward(np.random.default_rng(seed), days + 40)
    losses, sizes = np.hstack([-returns, returns]), np.hstack([weights, -weights]).clip(0)
    wanted = [naive_dr(weights[i : i + days], returns[i : i + days], level) for i in range(41)]
    found = rolling_dr(losses, sizes, rolling_var(losses, days, level), level)
    assert found == pytest.approx(wanted, nan_ok=True)


def test_a_perfect_hedge_has_a_dr_of_zero_and_cash_has_none():
    returns = market(np.random.default_rng(0), 100, 1).repeat(2, axis=1)
    assert dr(np.tile([0.5, -0.5], (100, 1)), returns, 0.95) == [0]
    assert np.isnan(dr(np.zeros((100, 2)), returns, 0.95))
