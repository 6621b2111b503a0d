import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from taildiv.core.errors import InputError, SolverError
from taildiv.core.portfolio import solver
from taildiv.core.portfolio.constraints import Constraints, LinearLimit, TurnoverLimit
from tests.core.portfolio.problems import minimise_ratio

FREE = Constraints()
KINDS = ["none", "cap", "bounds", "groups", "floor", "turnover", "all"]
seeds = st.integers(0, 10**6)
alphas = st.sampled_from([1.01, 1.2, 2.0, 3.3, 12.0, 50.0])


def market(seed, days=60, assets=12, signed=False):
    """Heavy-tailed one-factor atoms, and scales."""
    rng = np.random.default_rng(seed)
    atoms = 0.7 + rng.standard_t(4, (days, 1)) + rng.standard_t(4, (days, assets))
    return atoms if signed else np.maximum(atoms, 0), rng.uniform(0.5, 2, assets)


def mandate(kind, seed, assets):
    """Limits drawn tightly round a random portfolio, so that they bind and can be met."""
    rng = np.random.default_rng(seed + 1)
    inside, current = rng.dirichlet(np.full(assets, 5.0)), 0.9 * rng.dirichlet(np.ones(assets))
    members = [1.0 * (np.arange(assets) % 3 == group) for group in range(3)]
    groups = tuple(
        LinearLimit(f"g{i}", row, row @ inside - 0.02 * i, row @ inside + 0.01 * i)
        for i, row in enumerate(members)
    )
    means = rng.normal(3e-4, 3e-4, assets)
    floor = (LinearLimit("min_return", means, means @ inside),)
    parts = {
        "none": {},
        "cap": {"max_weight": inside.max()},
        "bounds": {"lower": inside * (rng.random(assets) < 0.3), "upper": 1.5 * inside},
        "groups": {"limits": groups},
        "floor": {"limits": floor},
        "turnover": {"turnover": TurnoverLimit(abs(inside - current).sum() + 0.1, current, 0.1)},
    }
    parts["all"] = parts["cap"] | parts["bounds"] | parts["turnover"] | {"limits": groups + floor}
    return Constraints(**parts[kind])


def ratio(weights, atoms, alpha, scales, clip=True, mass=None):
    losses = np.maximum(atoms @ weights, 0) if clip else abs(atoms @ weights)
    return np.average(losses**alpha, weights=mass) ** (1 / alpha) / (scales @ weights)


def slacks(x, total, limits, norm):
    """What must not be negative if x/total meets `limits`, for arrays or cvxpy expressions."""
    terms = [x, limits.max_weight * total - x]
    if limits.lower is not None:
        terms += [x - limits.lower * total, limits.upper * total - x]
    for limit in limits.limits:
        unit = abs(limit.coefficients).max()
        terms.append((limit.coefficients @ x - limit.low * total) / unit)
        if np.isfinite(limit.high):
            terms.append((limit.high * total - limit.coefficients @ x) / unit)
    if turnover := limits.turnover:
        terms.append((turnover.cap - turnover.sold) * total - norm(x - turnover.current * total, 1))
    return terms


def assert_sound(result, limits):
    assert result.certificate <= 1e-9
    assert result.weights.sum() == pytest.approx(1, abs=1e-12)
    assert min(np.min(term) for term in slacks(result.weights, 1, limits, np.linalg.norm)) > -1e-10
    assert result.weights[result.weights != 0].min() >= 1e-10


def assert_matches_cvxpy(atoms, alpha, scales, limits, clip=True, mass=None):
    """Clarabel solves the Charnes–Cooper form of the ratio."""
    x, total = cp.Variable(len(scales)), cp.Variable()
    shares = np.full(len(atoms), 1 / len(atoms)) if mass is None else mass
    losses = cp.multiply(shares ** (1 / alpha), cp.pos(atoms @ x) if clip else cp.abs(atoms @ x))
    rules = [scales @ x == 1, cp.sum(x) == total]
    rules += [term >= 0 for term in slacks(x, total, limits, cp.norm)]
    best = cp.Problem(cp.Minimize(cp.pnorm(losses, alpha, approx=False)), rules).solve(cp.CLARABEL)
    result = minimise_ratio(atoms, alpha, scales, limits, clip=clip, mass=mass)
    assert_sound(result, limits)
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert result.objective == pytest.approx(
        ratio(result.weights, atoms, alpha, scales, clip, mass), rel=1e-12
    )
    return result, x.value / x.value.sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [1.01, 1.5, 2.0, 3.5, 50.0])
@pytest.mark.parametrize("signed", [False, True])
def test_agrees_with_cvxpy(kind, alpha, signed):
    seed = KINDS.index(kind) + int(100 * alpha)
    atoms, scales = market(seed, signed=signed)
    result, weights = assert_matches_cvxpy(atoms, alpha, scales, mandate(kind, seed, 12))
    assert result.weights == pytest.approx(weights, abs=2e-3)


@pytest.mark.parametrize("turnover", [0.1, 1.5])
def test_a_thousand_holdings_under_a_turnover_limit_agree_with_cvxpy(turnover):
    atoms, scales = market(4, days=40, assets=1000)
    limits = Constraints(turnover=TurnoverLimit(turnover, np.full(1000, 0.001)))
    assert_matches_cvxpy(atoms, 3.0, scales, limits)


@pytest.mark.parametrize("kind", ["none", "cap", "all"])
@pytest.mark.parametrize("alpha", [1.1, 3.0])
class TestAwkwardProblemsAgreeWithCvxpy:
    def test_more_assets_than_atoms(self, kind, alpha):
        atoms, scales = market(1, days=15, assets=70)
        assert_matches_cvxpy(atoms, alpha, scales, mandate(kind, 1, 70))

    def test_duplicate_columns(self, kind, alpha):
        atoms, scales = market(2, assets=6)
        assert_matches_cvxpy(np.tile(atoms, 2), alpha, np.tile(scales, 2), mandate(kind, 2, 12))

    def test_absolute_losses_with_uneven_and_zero_mass(self, kind, alpha):
        atoms, scales = market(3, signed=True)
        # Only `dr_filtered` gives a day no mass, and it has α = 2.
        mass = np.arange(60.0) + (alpha < 2)
        mass /= mass.sum()
        assert_matches_cvxpy(atoms, alpha, scales, mandate(kind, 3, 12), clip=False, mass=mass)


@pytest.mark.parametrize("alpha", [1.5, 2.0, 4.0, 50.0])
def test_independent_assets_have_the_closed_form(alpha):
    # Lagrange's condition for Σ (w_i·a_i)^α on Σw = 1 gives w_i ∝ a_i^(−α/(α−1)).
    sizes = np.array([1.0, 2.0, 3.0, 5.0])
    expected = sizes ** (-alpha / (alpha - 1))
    result = minimise_ratio(np.diag(sizes), alpha, np.ones(4), FREE)
    assert result.weights == pytest.approx(expected / expected.sum(), abs=1e-9)


@pytest.mark.parametrize("alpha", [1.01, 3.0, 50.0])
def test_least_dr_of_independent_assets(alpha):
    # Cui et al. §3.2: equal parts of the tail, and a DR of d^(1/α − 1).
    sizes = np.array([1e-6, 1.0, 30.0, 1e4, 2.0])
    result = minimise_ratio(np.diag(sizes), alpha, sizes / 5 ** (1 / alpha), FREE)
    assert result.objective == pytest.approx(5 ** (1 / alpha - 1), rel=1e-12)
    assert result.weights == pytest.approx((1 / sizes) / (1 / sizes).sum(), rel=1e-6)


@settings(max_examples=20)
@given(seeds, alphas, st.sampled_from(KINDS), st.booleans())
def test_any_start_gives_the_same_weights(seed, alpha, kind, signed):
    atoms, scales = market(seed, signed=signed)
    limits = mandate(kind, seed, 12)
    cold = minimise_ratio(atoms, alpha, scales, limits)
    assert_sound(cold, limits)
    for start in np.zeros(12), np.random.default_rng(seed).normal(size=12), np.eye(12)[3]:
        warm = minimise_ratio(atoms, alpha, scales, limits, start)
        assert_sound(warm, limits)
        assert warm.weights == pytest.approx(cold.weights, abs=1e-7)


@given(seeds, alphas)
def test_order_and_units_of_the_assets_do_not_matter(seed, alpha):
    atoms, scales = market(seed)
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(12), 10 ** rng.uniform(-3, 3, 12)
    plain = minimise_ratio(atoms, alpha, scales, FREE)
    changed = minimise_ratio(atoms[:, order] * units, alpha, scales[order] * units, FREE)
    restored = changed.weights * units
    assert changed.objective == pytest.approx(plain.objective, rel=1e-9)
    assert restored / restored.sum() == pytest.approx(plain.weights[order], abs=1e-6)


@given(seeds, st.sampled_from(KINDS), st.sampled_from([2.0, 6.0]))
def test_the_certificate_bounds_the_error_of_an_early_stop(seed, kind, alpha):
    atoms, scales = market(seed)
    limits = mandate(kind, seed, 12)
    best = minimise_ratio(atoms, alpha, scales, limits).objective
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "_STEPS", 1)
        patch.setattr(solver, "LOOSE_TOLERANCE", 1.0)
        early = minimise_ratio(atoms, alpha, scales, limits)
    assert early.objective * (1 - early.certificate) <= best * (1 + 1e-12)
    assert ("short of the usual 1e-09" in early.note) == (early.certificate > 1e-9)


def test_an_uncertified_result_is_refused(monkeypatch):
    monkeypatch.setattr(solver, "_STEPS", 1)
    atoms, scales = market(0)
    with pytest.raises(SolverError, match="could not certify"):
        minimise_ratio(atoms, 6.0, scales, FREE)


@pytest.mark.parametrize("limits", [FREE, Constraints(max_weight=0.9)])
def test_duplicates_share_their_weight_equally(limits):
    atoms, scales = market(4, assets=5)
    single = minimise_ratio(atoms, 3.0, scales, FREE).weights
    double = minimise_ratio(np.tile(atoms, 2), 3.0, np.tile(scales, 2), limits, np.eye(10)[0])
    assert double.weights == pytest.approx(np.tile(single, 2) / 2, abs=1e-9)


@pytest.mark.parametrize("first", [0, 5])
def test_a_leveraged_copy_takes_half_of_the_exposure(first):
    atoms, scales = market(4, assets=5)
    single = minimise_ratio(atoms, 3.0, scales, FREE).weights
    both = np.hstack([atoms, 3 * atoms]), 3.0, np.append(scales, 3 * scales)
    found = minimise_ratio(*both, FREE, np.eye(10)[first]).weights
    assert found == pytest.approx(np.append(0.75 * single, 0.25 * single), abs=1e-9)


@pytest.mark.parametrize("alpha", [1.01, 2.0, 8.0])
@pytest.mark.parametrize("limits", [FREE, Constraints(max_weight=0.2)])
def test_gains_can_offset_every_loss(alpha, limits):
    atoms = np.random.default_rng(5).normal(size=(10, 40))
    result = minimise_ratio(atoms, alpha, np.ones(40), limits)
    assert (atoms @ result.weights).max() < 1e-9
    assert (result.objective, result.certificate) == (0, 0)
    assert "no risk in the sample" in result.note


def test_a_near_perfect_hedge_is_found_and_explained():
    atoms = np.random.default_rng(6).normal(size=(200, 4))
    atoms[:, 1] = -atoms[:, 0] + 1e-7 * atoms[:, 1]
    result = minimise_ratio(atoms, 2.0, np.ones(4), FREE, clip=False)
    assert result.weights == pytest.approx([0.5, 0.5, 0, 0], abs=1e-6)
    assert "cancel all but" in result.note


def test_limits_that_leave_one_portfolio():
    atoms, scales = market(7, assets=10)
    current = np.arange(10.0) / 45
    still = minimise_ratio(atoms, 3.0, scales, Constraints(turnover=TurnoverLimit(0.0, current)))
    full = minimise_ratio(atoms, 3.0, scales, Constraints(max_weight=0.1))
    assert still.weights == pytest.approx(current, abs=1e-14)
    assert full.weights == pytest.approx(0.1, abs=1e-14)
    assert minimise_ratio(atoms[:, :1], 3.0, scales[:1], FREE).weights.tolist() == [1.0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": np.array([np.nan, 1.0])}, "starting weights"),
        ({"constraints": Constraints(upper=np.ones(3))}, "upper bounds"),
        ({"constraints": Constraints(max_weight=np.nan)}, "max_weight is not a number"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"atoms": np.eye(2), "alpha": 2.0, "scales": np.ones(2), "constraints": FREE}
    with pytest.raises(InputError, match=message):
        minimise_ratio(**arguments | change)
