import numpy as np
import pytest

from taildiv.core.errors import InfeasibleError
from taildiv.core.portfolio.constraints import Constraints, LinearLimit, TurnoverLimit
from tests.core.portfolio.problems import minimise_ratio

SYMBOLS = ("A", "B", "C", "D")
BANKS = np.array([1.0, 1.0, 0.0, 0.0])
HARMLESS = LinearLimit("groups.other", 1 - BANKS, 0.0, 0.99)
NOWHERE = np.zeros(4)


def refusal(scales=(1, 1, 1, 1), **limits):
    constraints = Constraints(symbols=SYMBOLS[: len(scales)], **limits)
    with pytest.raises(InfeasibleError) as caught:
        minimise_ratio(np.eye(len(scales)), 3.0, np.array(scales), constraints)
    return caught.value


def test_violations_name_every_broken_limit_but_turnover():
    constraints = Constraints(
        0.5,
        np.array([0, 0, 0.1, 0]),
        np.array([1, 0.2, 1, 1]),
        (LinearLimit("groups.banks", BANKS, high=0.7), HARMLESS),
        TurnoverLimit(0.0, np.eye(4)[3]),
        SYMBOLS,
    )
    broken = constraints.violations(np.array([0.6, 0.3, 0.0, 0.1]))
    assert broken == ("max_weight", "bounds.B", "bounds.C", "groups.banks")
    assert constraints.violations(np.array([0.5 + 1e-12, 0.2, 0.1, 0.2])) == ()


def test_a_return_floor_is_judged_in_its_own_units():
    floor = Constraints(limits=(LinearLimit("min_return", np.array([1e-6, 0]), 0.5e-6),))
    assert floor.violations(np.array([0.4999, 0.5001])) == ("min_return",)


def test_an_impossible_max_weight_gives_the_least_that_works():
    assert "at least 0.333334" in str(refusal((1, 1, 1), max_weight=0.3333))
    result = minimise_ratio(np.eye(3), 3.0, np.ones(3), Constraints(0.333334))
    assert result.weights == pytest.approx(1 / 3)


def test_the_message_names_assets_that_were_left_out():
    message = str(refusal((1, 1, 0, 0), max_weight=0.3))
    assert "at least 0.5" in message
    assert "cannot hold C and D" in message


@pytest.mark.parametrize(
    ("limits", "conflicts"),
    [
        ({"max_weight": 0.2, "limits": (HARMLESS,)}, {"max_weight"}),
        ({"lower": np.array([0.6, 0.01, 0.6, 0])}, {"bounds.A", "bounds.C"}),
        ({"lower": np.array([0.6, 0, 0, 0]), "max_weight": 0.5}, {"max_weight", "bounds.A"}),
        ({"lower": np.array([0, 0.3, 0, 0]), "upper": np.array([1, 0.2, 0.9, 1])}, {"bounds.B"}),
        (
            {"max_weight": 0.3, "limits": (HARMLESS, LinearLimit("groups.banks", BANKS, 0.7))},
            {"max_weight", "groups.banks"},
        ),
        ({"limits": (LinearLimit("min_return", 1e-4 * BANKS, 2e-4), HARMLESS)}, {"min_return"}),
        ({"limits": (LinearLimit("groups.empty", NOWHERE, 0.1),)}, {"groups.empty"}),
        (
            {"max_weight": 0.5, "turnover": TurnoverLimit(0.9, np.eye(4)[0])},
            {"max_weight", "max_turnover"},
        ),
        ({"turnover": TurnoverLimit(0.3, np.full(4, 0.2), sold=0.2)}, {"max_turnover"}),
    ],
)
def test_only_the_limits_that_clash_are_named(limits, conflicts):
    error = refusal(**limits)
    assert set(error.conflicts) == conflicts
    assert all(name in str(error) for name in conflicts)


def test_a_long_conflict_is_shortened_in_the_message_only():
    with pytest.raises(InfeasibleError, match="and 13 more together") as caught:
        minimise_ratio(np.eye(20), 3.0, np.ones(20), Constraints(upper=np.full(20, 0.04)))
    assert len(caught.value.conflicts) == 20


def test_bounds_that_fill_the_portfolio_with_riskless_assets():
    assert refusal((1, 1, 1, 0), lower=np.eye(4)[3]).conflicts == ("bounds.D",)
