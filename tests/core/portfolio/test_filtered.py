import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from taildiv.core.api import backtest
from taildiv.core.errors import EstimationError, InfeasibleError, InputError
from taildiv.core.portfolio.constraints import Constraints, LinearLimit, TurnoverLimit
from taildiv.core.portfolio.filtering import dr_filtered, mdp_filtered
from taildiv.core.portfolio.problem import Window
from taildiv.core.tail.settings import TailSettings
from tests.support.markets import simulated_prices

NAMES = ("A", "B", "C", "D", "E", "F")
FREE = Constraints(symbols=NAMES)
both = pytest.mark.parametrize("strategy", [dr_filtered, mdp_filtered], ids=["dr", "mdp"])


def simulated(days=400, assets=6, seed=0):
    return -np.diff(np.log(simulated_prices(days + 1, assets, seed).to_numpy()), axis=0)


def independent(days=1260, assets=6):
    return np.random.default_rng(0).normal(0, 0.01, (days, assets))


def fit(strategy, losses, constraints=FREE, start=None):
    losses = losses.view()
    losses.flags.writeable = False
    return strategy(Window(losses, TailSettings()), constraints, start)


def documented(losses):
    """The shocks, recency weights and volatilities of docs/strategies.md, by pandas' averages."""
    squares = pd.DataFrame(losses**2)
    seeded = pd.concat([squares.mean().to_frame().T, squares])
    local = seeded.ewm(halflife=10, adjust=False).mean().iloc[1:] + 1e-3 * squares.mean()
    today = (squares * np.where(losses > 0, 1.5, 0.5)).ewm(halflife=60).mean().iloc[-1]
    recency = 0.5 ** (np.arange(len(losses))[::-1] / 500)
    return losses / np.sqrt(local.to_numpy()), recency, np.sqrt(today.to_numpy())


def spectral_measure(losses):
    """Ψ written out: atoms on the unit simplex's mirror images, and masses that sum to 1."""
    shocks, recency, volatilities = documented(losses)
    atoms = shocks / np.abs(shocks).sum(axis=1, keepdims=True)
    mass = recency * np.where(shocks > 0, 1.5 * shocks, -0.5 * shocks).sum(axis=1)
    atoms, mass = np.vstack([atoms, -atoms]), np.tile(mass, 2)
    atoms = atoms * volatilities / np.sqrt(mass @ np.maximum(atoms, 0) ** 2)
    # Rescaling the margins moves an atom off the unit sphere; its mass takes up the radius^α.
    radii = np.abs(atoms).sum(axis=1)
    return atoms / radii[:, None], mass * radii**2 / (mass @ radii**2)


def least_ratio(risk, scales, limits):
    """Minimise risk(w)/(scales·w) with cvxpy, over y = w/(scales·w)."""
    y = cp.Variable(len(scales), nonneg=True)
    problem = cp.Problem(cp.Minimize(risk(y)), [scales @ y == 1, *limits(y, cp.sum(y))])
    return problem.solve(cp.CLARABEL), y.value / y.value.sum()


GROUP, HELD = np.array([1.0, 1, 1, 0, 0, 0]), np.array([0.5, 0.3, 0.2, 0, 0, 0])
MANDATES = {
    "free": (FREE, lambda y, total: []),
    "cap": (Constraints(max_weight=0.19), lambda y, total: [y <= 0.19 * total]),
    "floor": (Constraints(lower=0.8 * HELD), lambda y, total: [y >= 0.8 * HELD * total]),
    "group": (
        Constraints(limits=(LinearLimit("groups.a", GROUP, high=0.1),)),
        lambda y, total: [GROUP @ y <= 0.1 * total],
    ),
    "turnover": (
        Constraints(turnover=TurnoverLimit(0.3, HELD)),
        lambda y, total: [cp.norm1(y - HELD * total) <= 0.3 * total],
    ),
}


@pytest.mark.parametrize("mandate", MANDATES)
def test_dr_filtered_is_the_least_limit_dr_of_the_documented_measure(mandate):
    constraints, limits = MANDATES[mandate]
    losses = simulated(150)
    atoms, mass = spectral_measure(losses)
    scales = np.sqrt(mass @ np.maximum(atoms, 0) ** 2)
    least, weights = least_ratio(
        lambda y: cp.norm2(cp.multiply(np.sqrt(mass), cp.pos(atoms @ y))), scales, limits
    )
    found = fit(dr_filtered, losses, constraints)
    assert found.objective == pytest.approx(least, rel=1e-6)
    assert found.weights == pytest.approx(weights, abs=2e-4)
    assert found.certificate <= 1e-9
    assert found.note == ""


@pytest.mark.parametrize(("days", "assets"), [(333, 6), (31, 50)])
def test_mdp_filtered_is_the_most_diversified_under_the_filtered_covariance(days, assets):
    losses = simulated(days, assets)
    shocks, recency, volatilities = documented(losses)
    root = shocks * np.sqrt(recency)[:, None]
    root *= volatilities / np.linalg.norm(root, axis=0)
    least, weights = least_ratio(lambda y: cp.norm2(root @ y), volatilities, lambda *_: [])
    found = fit(mdp_filtered, losses, Constraints())
    assert found.objective == pytest.approx(least, rel=1e-6)
    assert found.weights == pytest.approx(weights, abs=2e-4)


@both
def test_independent_assets_reach_the_closed_form(strategy):
    # At α = 2 the least DR of d independent risks is 1/√d, at weights inverse to their scales.
    scales = np.array([1, 1, 2, 2, 4, 4])
    found = fit(strategy, independent(3000) * scales)
    assert found.objective == pytest.approx(6**-0.5, rel=0.06)
    assert found.weights == pytest.approx(1 / scales / 3.5, rel=0.25)


@both
def test_comonotonic_assets_have_no_diversification(strategy):
    assert fit(strategy, simulated()[:, :1] * [1, 2, 3]).objective == pytest.approx(1)


@both
@settings(max_examples=15)
@given(order=st.permutations(range(6)), size=st.floats(0.01, 10), seed=st.integers(0, 99))
def test_order_overall_size_and_starting_point_change_nothing(strategy, order, size, seed):
    losses = simulated(200, seed=seed)
    found = fit(strategy, size * losses[:, order], start=HELD)
    assert found.weights == pytest.approx(fit(strategy, losses).weights[order], abs=1e-8)


@both
def test_an_asset_that_turns_wild_loses_weight(strategy):
    losses = independent()
    before = fit(strategy, losses).weights[0]
    losses[-120:, 0] *= 3
    assert fit(strategy, losses).weights[0] < 0.5 * before


@both
def test_an_old_false_crash_hardly_moves_the_weights(strategy):
    losses = simulated(1260)
    before = fit(strategy, losses).weights
    losses[300, before.argmax()] = 0.7
    assert fit(strategy, losses).weights == pytest.approx(before, abs=0.03)


@both
def test_a_peg_does_not_take_over_the_portfolio(strategy):
    found = fit(strategy, independent() * [1, 1, 1e-3, 1, 1, 1])
    assert found.weights[2] == pytest.approx(10 / 15, abs=0.05)  # without the floor, 1000/1005
    assert found.note.endswith("10% of the median for symbols that hardly move: C.")


@both
def test_a_sudden_calm_is_believed_only_in_part(strategy):
    losses = independent()
    losses[-400:, 1] *= 0.15
    found = fit(strategy, losses)
    # Its floor is half of its window's volatility, which is √(860/1260) of the others'.
    inverse = 2 / np.sqrt(860 / 1260)
    assert found.weights[1] == pytest.approx(inverse / (inverse + 5), abs=0.05)
    assert found.note.endswith("far calmer than usual: B.")


@both
def test_a_calm_or_a_halt_of_the_whole_market_needs_no_safeguard(strategy):
    for factor in (0.1, 0.0):
        losses = independent()
        losses[-300:] *= factor
        found = fit(strategy, losses)
        assert (found.note, found.excluded) == ("", ())


@both
@pytest.mark.parametrize(("days", "stale"), [(19, False), (20, True), (1260, True)])
def test_a_stale_symbol_is_left_out(strategy, days, stale):
    losses = independent()
    losses[-days:, 3] = 0
    found = fit(strategy, losses)
    assert (found.weights[3] == 0) == stale
    assert found.excluded == (((3, "an unchanged price for 20 days"),) if stale else ())
    assert found.note.endswith("are left out: D.") == stale


@both
def test_a_stale_symbol_is_held_when_the_limits_need_it(strategy):
    losses = independent()
    losses[-30:, 3] = 0
    found = fit(strategy, losses, Constraints(max_weight=0.18, symbols=NAMES))
    assert 0.1 - 1e-9 <= found.weights[3] <= found.weights.max() <= 0.18
    assert found.note.startswith("The limits cannot be met without")
    assert found.note.endswith(": D.")
    with pytest.raises(InfeasibleError, match="max_weight"):
        fit(strategy, losses, Constraints(max_weight=0.16))


@both
def test_one_asset_and_days_without_a_move(strategy):
    losses = simulated()
    losses[::3] = 0
    assert fit(strategy, losses[:, :1]).weights.tolist() == [1]
    assert fit(strategy, losses).certificate <= 1e-9


@both
def test_unusable_windows_are_refused(strategy):
    with pytest.raises(EstimationError, match="No price moved"):
        fit(strategy, np.zeros((50, 3)))
    with pytest.raises(InputError, match="missing"):
        fit(strategy, simulated() * [1, 1, np.nan, 1, 1, 1])


def decided(prices):
    return backtest(prices, window=120, strategies=["dr_filtered", "mdp_filtered"], max_weight=0.4)


def test_later_prices_units_and_column_order_change_no_decision():
    prices = simulated_prices(300)
    other = prices.iloc[:, ::-1] * [1e-3, 1, 7, 100, 1e4]
    other.iloc[230:] *= simulated_prices(70, seed=1).to_numpy() / 100
    first, second = (
        decided(p).weights.set_index(["date", "strategy", "symbol"])["weight"].sort_index()
        for p in (prices, other)
    )
    day = prices.index[229]
    pd.testing.assert_series_equal(first[:day], second[:day], rtol=1e-7)
    assert first.iloc[-1] != pytest.approx(second.iloc[-1])


def test_safeguards_are_recorded_and_shown_as_fallbacks():
    prices = simulated_prices(260, NAMES)
    prices["A"] = simulated_prices(260, 1, seed=1)["S00"] ** 0.001
    prices.iloc[200:, 1] = prices.iloc[200, 1]
    with pytest.warns(UserWarning, match="_filtered") as caught:
        result = decided(prices)
    told = "\n".join(str(warning.message) for warning in caught)
    assert re.search(r"_filtered, on 6 decision days.*hardly move: A\.", told)
    assert re.search(r"_filtered, on 2020-12-01: Sold because of the data: B ", told)
    assert set(result.decisions["action"]) == {"trade"}
    assert list(result.decisions["cause"]) == ["safeguard"] * 12 + ["excluded"] * 2
    assert set(result.exclusions["symbol"]) == {"B"}
