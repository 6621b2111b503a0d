import math
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genpareto

from taildiv.core.errors import EstimationError, InputError
from taildiv.core.tail.index import (
    descending,
    estimate_index,
    hill,
    maximum_likelihood,
    moment,
    pickands,
    tail_size,
)
from taildiv.core.tail.settings import Estimator, TailSettings
from tests.core.tail.samples import pareto, pareto_quantiles, student

every_estimator = pytest.mark.parametrize("name", get_args(Estimator))
AUTO = TailSettings(alpha_fraction="auto")


def test_hill_by_hand_uses_the_next_value_as_threshold():
    # The logs over the third largest value are 3 and 1.
    index = hill(np.exp([0.0, 4.0, 1.0, 2.0, -1.0]), 2)
    assert (index.alpha, index.threshold) == pytest.approx((0.5, math.e))
    assert (index.low, index.high) == pytest.approx((0, 0.5 + 1.959964 * 0.5 / math.sqrt(2)))


@every_estimator
@pytest.mark.parametrize("alpha", [0.7, 3.0])
def test_estimators_recover_a_pareto_index(name, alpha):
    index = estimate_index(pareto_quantiles(alpha, 50_000), TailSettings(estimator=name))
    assert index.alpha == pytest.approx(alpha, rel=0.01)
    assert index.low < alpha < index.high


@every_estimator
def test_standard_error_matches_the_spread_of_estimates(name):
    settings = TailSettings(estimator=name, alpha_fraction=0.05)
    found = [estimate_index(sample, settings) for sample in pareto(1.5, (300, 5000))]
    spread = np.std([1 / index.alpha for index in found])
    # Variances average, not errors: the bias-reduced one grows where its ρ is near 0.
    stated = np.sqrt(np.mean([(index.standard_error / index.alpha**2) ** 2 for index in found]))
    assert stated == pytest.approx(spread, rel=0.15)
    assert 0.90 < np.mean([index.low < 1.5 < index.high for index in found]) < 0.99


def test_moment_and_pickands_by_hand():
    # Logs 3 and 1 have moments 2 and 5, so γ = 2 + 1 − 1/(2(1 − 4/5)).
    assert moment(np.exp([3.0, 1.0, 0.0]), 2)[0] == pytest.approx(0.5)
    # (11 − 3)/(3 − 1) = 2².
    assert pickands(np.array([11.0, 3.0, 2.0, 1.0]), 1)[0] == pytest.approx(2)


@pytest.mark.parametrize("alpha", [0.3, 1.0, 2.5])
def test_maximum_likelihood_agrees_with_scipy(alpha):
    top = descending(pareto(alpha, 2000))
    shape, _, _ = genpareto.fit(top[:200] - top[200], 1 / alpha, floc=0, scale=top[200] / alpha)
    assert maximum_likelihood(top, 200)[0] == pytest.approx(shape, abs=1e-3)


def test_bias_reduction_removes_most_of_the_bias_on_a_burr_tail():
    # P(X > x) = 1/(1 + x²) has α = 2, ρ = −1 and β = 1.
    sample = np.sqrt(pareto_quantiles(1, 20_000) - 1)
    plain, reduced = (
        estimate_index(sample, TailSettings(estimator=name, alpha_fraction=0.15)).alpha
        for name in ("hill", "hill_bias_reduced")
    )
    assert abs(reduced - 2) < abs(plain - 2) / 2


@pytest.mark.parametrize("name", ["moment", "pickands", "mle"])
def test_a_bounded_sample_is_not_heavy_tailed(name):
    index = estimate_index(np.linspace(0, 1, 2000), TailSettings(estimator=name))
    assert np.isnan([index.alpha, index.low, index.high]).all()
    assert "not heavy" in index.note


@pytest.mark.parametrize("name", ["hill", "hill_bias_reduced"])
def test_an_index_above_fifty_is_not_heavy_tailed(name):
    index = estimate_index(pareto_quantiles(80, 2000), TailSettings(estimator=name))
    assert math.isnan(index.alpha)
    assert "above 50" in index.note


def test_an_interval_that_cannot_rule_out_a_light_tail_ends_at_fifty():
    index = estimate_index(pareto_quantiles(4, 1260), TailSettings(estimator="moment"))
    assert 1.5 < index.low < 2.5
    assert index.high == 50


@pytest.mark.parametrize("sample", [np.zeros(500), np.ones(500), -np.ones(500), np.arange(9.0)])
def test_too_few_distinct_losses_name_the_remedy(sample):
    with pytest.raises(EstimationError, match="alpha_fraction"):
        estimate_index(sample, TailSettings())


@every_estimator
@given(
    values=st.lists(st.integers(-3, 12), min_size=2, max_size=80),
    fraction=st.sampled_from([0.04, 0.3, 0.9, "auto"]),
)
def test_short_tied_samples_give_an_estimate_or_a_reason(name, values, fraction):
    settings = TailSettings(estimator=name, alpha_fraction=fraction)
    try:
        index = estimate_index(np.array(values, dtype=float), settings)
    except EstimationError:
        return
    assert bool(index.note) == math.isnan(index.alpha)
    assert index.note or 0 <= index.low <= index.alpha <= index.high < math.inf


@every_estimator
@given(seed=st.integers(0, 1000), unit=st.floats(1e-4, 1e4))
def test_units_order_and_rounding_noise_change_nothing(name, seed, unit):
    rng, sample = np.random.default_rng(seed), student(2, 800, seed)
    other = rng.permutation(sample) * unit * (1 + 1e-15 * rng.standard_normal(800))
    settings = TailSettings(estimator=name, alpha_fraction="auto")
    first, second = estimate_index(sample, settings), estimate_index(other, settings)
    assert first.k == second.k
    assert first.alpha == pytest.approx(second.alpha, rel=1e-7, nan_ok=True)


def test_auto_finds_the_best_k_of_a_known_model():
    # log X = −γ·log p − b·p has scaled spacings γ + b·i/n, so the best k is (2γ²n²/b²)^(1/3).
    n, gamma, b = 10_000, 0.5, 0.4
    p = np.arange(1, n + 1) / n
    best = (2 * gamma**2 * n**2 / b**2) ** (1 / 3)
    assert tail_size(p**-gamma * np.exp(-b * p), AUTO) == pytest.approx(best, rel=0.02)


def test_auto_uses_all_it_may_of_an_exact_power_law():
    assert tail_size(pareto_quantiles(3, 2000), AUTO) == 300


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("Hill", "hill"),
        ("bias_reduced", "hill_bias_reduced"),
        ("bias-reduced Hill", "hill_bias_reduced"),
        ("ml", "mle"),
        ("maximum_likelihood", "mle"),
    ],
)
def test_other_spellings_become_the_canonical_name(spelling, name):
    assert TailSettings.parse({"estimator": spelling}).estimator == name


def test_a_mistyped_estimator_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'pickands'"):
        TailSettings.parse({"estimator": "pikands"})
