import math

import numpy as np
import pytest

from taildiv.core.errors import InputError
from taildiv.core.risk.measures import row_shortfall, row_var
from taildiv.core.tail.model import fit_tail
from taildiv.core.tail.portfolio_risk import (
    contributions,
    model_es,
    model_spectral_risk,
    model_var,
    spectral_risk_ratio,
)
from taildiv.core.tail.settings import TailSettings
from tests.core.tail.samples import model_of, pareto, student

HALVES = np.array([0.5, 0.5])


def test_var_and_es_by_hand():
    # η = 1/4, and the radius's 99.9% quantile is 2·(0.1/0.001)^(1/2) = 20.
    model = model_of([[1, 0], [0, 1]], 2.0)
    assert model_var(model, HALVES, 0.999) == pytest.approx(10)
    assert model_es(model, HALVES, 0.999) == pytest.approx(20)


def test_var_and_es_match_a_large_sample():
    losses = pareto(3, (300_000, 1)) * np.random.default_rng(1).dirichlet([1, 2], 300_000)
    model, weights = fit_tail(losses, TailSettings()), np.array([0.8, 0.2])
    for found, empirical in ((model_var, row_var), (model_es, row_shortfall)):
        expected = empirical((losses @ weights)[None], 0.995)[0]
        assert found(model, weights, 0.995) == pytest.approx(expected, rel=0.04)


def test_there_is_no_es_without_a_mean():
    assert math.isnan(model_es(model_of([[1, 0], [0, 1]], 0.9), HALVES, 0.99))
    assert math.isnan(spectral_risk_ratio(1.0, lambda p: 1.0))


def test_a_level_in_percent_is_refused():
    with pytest.raises(InputError, match="between 0 and 1"):
        model_var(model_of([[1, 0]], 2.0), HALVES, 99)


@pytest.mark.parametrize("alpha", [1.05, 2.0, 5.0])
def test_spectral_risk_ratios_in_closed_form(alpha):
    es = alpha / (alpha - 1)  # Mainik and Rüschendorf eq. 31
    assert spectral_risk_ratio(alpha, lambda p: 1.0) == pytest.approx(es)
    # 2p gives 2·B(2, 1 − 1/α); a step at 1/2 gives the ES beyond a level half as likely.
    assert spectral_risk_ratio(alpha, lambda p: 2 * p) == pytest.approx(2 * es / (2 - 1 / alpha))
    assert spectral_risk_ratio(alpha, lambda p: 2.0 * (p > 0.5)) == pytest.approx(
        es * 2 ** (1 / alpha)
    )


def test_a_spectrum_must_integrate_to_one():
    with pytest.raises(InputError, match="integrate to 1"):
        spectral_risk_ratio(3.0, lambda p: p)


@pytest.mark.parametrize("gains", ["clip", "offset"])
@pytest.mark.parametrize("degrees", [0.8, 3])
def test_contributions_are_the_elasticities_of_var(gains, degrees):
    model = fit_tail(student(degrees, (1000, 4)), TailSettings(gains=gains))
    weights = np.array([0.5, 0.3, 0.0, 0.2])
    bumped = np.array([model_var(model, weights * (1 + 1e-7 * unit), 0.99) for unit in np.eye(4)])
    shares = contributions(model, weights)
    assert shares == pytest.approx((bumped / model_var(model, weights, 0.99) - 1) / 1e-7, abs=1e-5)
    assert shares.sum() == pytest.approx(1)


def test_a_hedge_contributes_less_than_nothing():
    assert contributions(model_of([[0.75, -0.25]], 3.0), HALVES) == pytest.approx([1.5, -0.5])


def test_spectral_risk_is_the_mean_of_the_worse_of_two_losses_beyond_var():
    model = model_of([[1, 0], [0, 1]], 3.0)
    ratio = model_spectral_risk(model, HALVES, 0.999) / model_var(model, HALVES, 0.999)
    assert ratio == pytest.approx(pareto(3, (200_000, 2)).max(axis=1).mean(), rel=0.005)
    assert ratio == pytest.approx(spectral_risk_ratio(3.0, lambda p: 2 * p))
    assert math.isnan(model_spectral_risk(model_of([[1, 0], [0, 1]], 0.5), HALVES, 0.999))
