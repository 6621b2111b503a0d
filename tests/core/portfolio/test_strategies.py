from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from taildiv.core.errors import EstimationError, InputError
from taildiv.core.portfolio.classical import equal, gmv, mdp
from taildiv.core.portfolio.constraints import Constraints, LinearLimit, TurnoverLimit
from taildiv.core.portfolio.dr import allocate as dr
from taildiv.core.portfolio.dr_search import allocate as dr_search
from taildiv.core.portfolio.eri import allocate as eri
from taildiv.core.portfolio.problem import Window
from taildiv.core.risk.measures import empirical_dr
from taildiv.core.tail.index import TailIndex
from taildiv.core.tail.model import TailModel
from taildiv.core.tail.settings import TailSettings
from tests.support.markets import simulated_prices
from tests.support.needs import shared_file, shared_prices

FREE = Constraints()
OPTIMISED = [dr, eri, mdp, gmv, dr_search]


def log_losses(prices):
    return -np.diff(np.log(prices.to_numpy()), axis=0)


def simulated(assets=6, days=400, seed=0):
    return log_losses(simulated_prices(days + 1, assets, seed))


def window(losses, gains="clip"):
    losses = losses.view()
    losses.flags.writeable = False
    return Window(losses, TailSettings(gains=gains))


def with_tail(alpha, angles):
    """A window whose tail model is given rather than estimated."""
    given = window(np.array(angles))
    index = TailIndex(alpha, 0.1, 10, 1.0)
    vars(given)["tail"] = TailModel(index, given.losses, np.arange(len(angles)), len(angles))
    return given


def test_reference_weights_on_the_ten_stocks_of_cui_et_al():
    # Solved independently with cvxpy and Clarabel.
    table = pd.read_csv(shared_file("expected/us10-weights.csv"), parse_dates=["date"])
    prices = shared_prices("us10")
    strategies = {"dr": dr, "eri": eri, "mdp": mdp, "gmv": gmv, "equal": equal}
    assert set(table.strategy) == set(strategies)
    for (date, name), rows in table.groupby(["date", "strategy"]):
        found = strategies[name](window(log_losses(prices[:date])[-1260:]), FREE, None)
        expected = rows.set_index("symbol").weight.reindex(prices.columns, fill_value=0)
        assert found.weights == pytest.approx(expected.to_numpy(), abs=1e-4)


def test_two_assets_have_the_closed_forms():
    # Merton's minimum variance; inverse volatility for the MDP (Choueifaty and Coignard).
    losses = simulated(2) + 0.001
    (first, both), (_, second) = np.cov(losses.T)
    share = (second - both) / (first + second - 2 * both)
    least = gmv(window(losses), FREE, None)
    assert least.weights == pytest.approx([share, 1 - share], abs=1e-10)
    assert least.objective == pytest.approx((losses @ least.weights).std(ddof=1), rel=1e-12)
    inverse = 1 / losses.std(axis=0)
    assert mdp(window(losses), FREE, None).weights == pytest.approx(
        inverse / inverse.sum(), abs=1e-10
    )


@pytest.mark.parametrize("strategy", [gmv, mdp])
@pytest.mark.parametrize(("days", "assets"), [(300, 20), (120, 70), (60, 90)])
@pytest.mark.parametrize("cap", [1.0, 0.06])
def test_variance_strategies_agree_with_cvxpy(strategy, days, assets, cap):
    losses = simulated(assets, days)
    centred = 100 * (losses - losses.mean(axis=0)) / np.sqrt(days - 1)
    scales = 100 * (losses.std(axis=0, ddof=1) if strategy is mdp else np.ones(assets))
    x = cp.Variable(assets, nonneg=True)
    rules = [scales @ x == 100, x <= cap * cp.sum(x)]
    best = cp.Problem(cp.Minimize(cp.norm(centred @ x)), rules).solve(cp.CLARABEL) / 100
    result = strategy(window(losses), Constraints(cap), None)
    assert result.certificate <= 1e-9
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.weights == pytest.approx(x.value / x.value.sum(), abs=2e-4)


@pytest.mark.parametrize("strategy", [dr, eri, mdp, gmv])
def test_a_symbol_listed_twice_gets_the_same_weight_twice(strategy):
    losses = np.tile(simulated(3), 2)
    weights = strategy(window(losses), FREE, np.eye(6)[0]).weights
    assert weights[:3] == pytest.approx(weights[3:], abs=1e-12)


@pytest.mark.parametrize("strategy", [*OPTIMISED, equal])
def test_one_asset_is_held_in_full(strategy):
    assert strategy(window(simulated(1)), FREE, None).weights.tolist() == [1.0]


def test_equal_ignores_an_impossible_mandate():
    assert equal(window(simulated(4)), Constraints(0.1), None).weights == pytest.approx(0.25)


@pytest.mark.parametrize("strategy", OPTIMISED)
def test_every_optimised_strategy_keeps_to_the_mandate(strategy):
    losses, current = simulated(8), np.full(8, 0.125)
    means, first_three = -losses.mean(axis=0), 1.0 * (np.arange(8) < 3)
    limits = (LinearLimit("g", first_three, 0.3, 0.32), LinearLimit("r", means, means @ current))
    mandate = Constraints(0.2, np.full(8, 0.05), None, limits, TurnoverLimit(0.25, current))
    weights = strategy(window(losses), mandate, np.eye(8)[0]).weights
    assert mandate.violations(weights) == ()
    assert abs(weights - current).sum() <= 0.25 + 1e-9
    assert weights.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("accrual", [0.0, -1e-4])
class TestAnAssetThatNeverLoses:
    def losses(self, accrual):
        cash = pd.DataFrame(100 * np.exp(-accrual * np.arange(401)))
        return np.column_stack([simulated(4), log_losses(cash)])

    @pytest.mark.parametrize("strategy", [dr, eri, mdp, dr_search])
    def test_is_left_out(self, accrual, strategy):
        result = strategy(window(self.losses(accrual)), FREE, np.eye(5)[4])
        assert result.weights[4] == 0
        assert [column for column, _ in result.excluded] == [4]

    @pytest.mark.parametrize("strategy", [dr, eri, mdp])
    def test_is_held_at_a_lower_bound(self, accrual, strategy):
        given = window(self.losses(accrual))
        floor = Constraints(lower=0.2 * np.eye(5)[4], symbols=("A", "B", "C", "D", "CASH"))
        result = strategy(given, floor, None)
        free = strategy(given, FREE, None).weights
        assert result.weights == pytest.approx(0.8 * free + floor.lower, abs=1e-8)
        assert result.excluded == ()
        assert "CASH is held at its lower bound" in result.note

    @pytest.mark.parametrize("start", [None, np.full(5, 0.2)])
    def test_has_the_least_variance(self, accrual, start):
        result = gmv(window(self.losses(accrual)), FREE, start)
        assert result.weights == pytest.approx(np.eye(5)[4], abs=1e-15)
        assert np.count_nonzero(result.weights) == 1
        assert result.objective == 0


def test_nothing_to_hold_and_missing_losses_are_explained():
    with pytest.raises(EstimationError, match="Every asset has no volatility"):
        mdp(window(np.zeros((50, 2))), FREE, None)
    with pytest.raises(InputError, match="missing or infinite loss"):
        gmv(window(np.full((50, 2), np.nan)), FREE, None)


class TestAlphaAtMostOne:
    # At α = 1, c = (0.45, 0.1, 0.45, 0). On one scale the second asset leads in the first atom,
    # the third in the next two and the first in the last: dominance is 2 : 4 : 3.11.
    ANGLES = ((0.3, 0.4, 0.3, 0), (0.3, 0, 0.7, 0), (0.3, 0, 0.7, 0), (0.9, 0, 0.1, 0))

    def test_eri_holds_the_asset_of_least_scale(self):
        result = eri(with_tail(1.0, self.ANGLES), FREE, None)
        assert result.weights.tolist() == [0, 1, 0, 0]
        assert result.objective == pytest.approx(0.1)
        assert [column for column, _ in result.excluded] == [3]
        assert "α is 1" in result.note

    def test_dr_holds_the_least_dominant_asset_that_is_allowed(self):
        given = with_tail(1.0, self.ANGLES)
        assert dr(given, FREE, None).weights.tolist() == [1, 0, 0, 0]
        capped = Constraints(upper=np.array([0.5, 1, 1, 1]))
        assert dr(given, capped, None).weights.tolist() == [0, 0, 1, 0]

    @pytest.mark.parametrize("strategy", [dr, eri])
    def test_no_answer_is_made_up(self, strategy):
        with pytest.raises(EstimationError, match="single asset, which max_weight rules out"):
            strategy(with_tail(0.8, self.ANGLES), Constraints(0.5), None)
        with pytest.raises(EstimationError, match="could not be estimated"):
            strategy(with_tail(np.nan, self.ANGLES), FREE, None)


class TestSearch:
    @pytest.mark.parametrize("seed", range(4))
    def test_is_no_worse_than_its_starts(self, seed):
        losses = simulated(8, seed=seed)
        start = dr_search(window(losses), FREE, None).weights
        result = dr_search(window(losses), FREE, start)
        assert result.objective == pytest.approx(empirical_dr(losses, result.weights, 0.95))
        assert np.isnan(result.certificate)
        assert result.objective <= empirical_dr(losses, start, 0.95) + 1e-12
        for weights in np.full(8, 0.125), dr(window(losses), FREE, None).weights:
            assert result.objective < empirical_dr(losses, weights, 0.95)

    @pytest.mark.parametrize("seed", range(4))
    def test_comes_close_to_the_grid_of_cui_et_al(self, seed):
        losses = simulated(3, seed=seed)
        grid = [np.array([i, j, 20 - i - j]) / 20 for i in range(21) for j in range(21 - i)]
        best = min(empirical_dr(losses, weights, 0.95) for weights in grid)
        assert dr_search(window(losses), FREE, None).objective <= 1.01 * best

    @pytest.mark.parametrize("limits", [FREE, Constraints(0.1)])
    @pytest.mark.parametrize("seed", range(3))
    def test_rounding_does_not_change_the_result(self, seed, limits):
        losses = np.tile(simulated(10, seed=seed), 2)[:, :14]
        shaken = losses * (1 + 1e-15 * np.random.default_rng(seed).normal(size=losses.shape))
        plain, other = (dr_search(window(x), limits, None) for x in (losses, shaken))
        assert other.weights == pytest.approx(plain.weights, abs=1e-9)

    def test_needs_no_tail_index(self):
        losses = simulated(4)
        unfit = replace(window(losses), settings=TailSettings(alpha_fraction=0.001))
        result = dr_search(unfit, FREE, None)
        assert result.objective < empirical_dr(losses, np.full(4, 0.25), 0.95)
