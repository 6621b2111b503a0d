import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taildiv.core.errors import InputError
from taildiv.core.risk.measures import (
    empirical_dr,
    quantile_rank,
    row_shortfall,
    tail_count,
    value_at_risk,
)


@given(st.integers(1, 999), st.integers(1, 5000))
def test_ranks_agree_with_integer_arithmetic(thousandths, n):
    assert quantile_rank(thousandths / 1000, n) == -(-thousandths * n // 1000)
    assert tail_count(thousandths / 1000, n) == thousandths * n // 1000


def test_ranks_where_float_products_go_wrong():
    assert quantile_rank(0.95, 1260) == 1197
    assert quantile_rank(0.55, 100) == 55  # the product is 55.00000000000001
    assert tail_count(0.29, 100) == 29  # the product is 28.999999999999996


def test_var_and_es_of_one_to_ten():
    losses = np.array([3.0, 10, 1, 7, 9, 2, 8, 4, 6, 5])
    assert value_at_risk(losses, 0.8) == 8
    assert row_shortfall(losses[None], 0.8) == pytest.approx(9.5)
    assert value_at_risk(losses, 0.75) == 8
    assert row_shortfall(losses[None], 0.75) == pytest.approx((0.5 * 8 + 9 + 10) / 2.5)
    assert row_shortfall(losses[None], 0.99) == 10


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=40), st.integers(1, 99))
def test_es_is_the_mean_of_the_quantile_function(values, percent):
    quantiles = np.repeat(sorted(values), 100)[percent * len(values) :]
    shortfall = row_shortfall(np.array([values]), percent / 100)
    assert shortfall == pytest.approx(quantiles.mean(), abs=1e-12)


def test_a_missing_loss_spoils_only_its_own_series():
    losses = np.random.default_rng(0).normal(size=(200, 2))
    losses[3, 0] = np.nan
    expected = [np.nan, value_at_risk(losses[:, 1], 0.9)]
    np.testing.assert_allclose(value_at_risk(losses, 0.9), expected)
    np.testing.assert_allclose(value_at_risk(losses.T, 0.9, axis=1), expected)


def test_dr_is_one_for_comonotonic_assets_and_undefined_without_risk():
    x = np.random.default_rng(0).normal(size=100)
    weights = np.array([0.3, 0.7])
    assert empirical_dr(np.column_stack([x, x**3]), weights, 0.9) == pytest.approx(1)
    assert empirical_dr(np.column_stack([7 * x, -3 * x]), weights, 0.9) == pytest.approx(0)
    assert math.isnan(empirical_dr(np.zeros((100, 2)), weights, 0.9))


@pytest.mark.parametrize("level", [0, 1, 99, math.nan])
def test_bad_levels_are_refused(level):
    with pytest.raises(InputError, match="between 0 and 1"):
        value_at_risk(np.ones(5), level)


def test_an_empty_sample_is_refused():
    with pytest.raises(InputError, match="empty"):
        value_at_risk(np.array([]), 0.99)
