from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from taildiv.core.analysis.scenarios import Scenarios
from taildiv.core.api import InputError, backtest
from taildiv.core.results.context import BookContext
from taildiv.core.results.risk_tables import stress, stress_tests
from taildiv.core.results.selection import Query, Selection
from tests.support.backtests import assert_same
from tests.support.markets import simulated_prices

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PRICES = simulated_prices(330, ["A", "B", "C", "D"], start="2019-06-03")
LEVERED = {"A": 1.2, "B": 0.6, "C": -0.5, "CASH": -0.3}
SPAN = {"from": "2019-08-02", "to": "2019-09-20"}


def known(scenarios, context=()):
    parsed = Scenarios.parse({"scenarios": scenarios}).scenarios
    return BookContext(capital=1e6, scenarios=parsed, **dict(context))


def asked(scenarios, prices=PRICES, weights=LEVERED, end=None, context=(), **settings):
    own = {"name": "own", "weights": weights, "lag": 0, "rebalance": "daily"}
    results = backtest(prices, strategies=[own], window=100, **settings).results
    return Query(results, Selection.parse(end=end), context=known(scenarios, context))


def named(*arguments, **keywords):
    return {one.name: one for one in stress_tests(asked(*arguments, **keywords))["own"]}


def moves(prices, start, end):
    return prices.loc[end] / prices.loc[start] - 1


def test_a_span_is_bought_at_one_close_and_held_to_another():
    table = stress(asked({"mine": SPAN, "day": {"from": "2019-08-05", "to": "2019-08-05"}}))
    rows = table.set_index("scenario")
    for name, start, end in [
        ("mine", *SPAN.values()),
        ("day", "2019-08-02", "2019-08-05"),
        ("March 2020", "2020-02-19", "2020-03-23"),
    ]:
        losses = -(moves(PRICES, start, end) * pd.Series(LEVERED)).dropna()
        assert rows.loc[name, "loss"] == pytest.approx(losses.sum())
        assert rows.loc[name, "amount"] == pytest.approx(1e6 * losses.sum())
        largest = (losses * np.sign(losses.sum())).idxmax()
        assert rows.loc[name, "contributors"].startswith(f"{largest} {losses[largest]:.2%}")
    assert list(table.query("kind == 'episode'")["scenario"]) == ["March 2020"]


def test_the_worst_fall_is_the_worst_of_all_pairs_of_days():
    returns = PRICES.pct_change().fillna(0) @ pd.Series(LEVERED).reindex(PRICES.columns).fillna(0)
    values = (1 + returns).cumprod().to_numpy()
    falls = np.triu(1 - values[None, :] / values[:, None])
    peak, trough = np.unravel_index(falls.argmax(), falls.shape)
    found = named({})["Peak to trough"]
    assert found.loss == pytest.approx(falls.max())
    assert sum(found.losses.values()) == pytest.approx(found.loss)
    assert (found.start, found.end) == (PRICES.index[peak + 1].date(), PRICES.index[trough].date())


def test_a_replay_stops_where_leverage_loses_everything():
    prices = PRICES.assign(A=PRICES["A"].mask(PRICES.index >= "2019-07-01", PRICES["A"] / 2))
    found = named({}, prices, {"A": 3, "CASH": -2})["Peak to trough"]
    assert found.loss > 1
    assert (str(found.end), "whole net value" in found.note) == ("2019-07-01", True)


@pytest.mark.parametrize("missing", [slice(None, "2019-10-01"), slice("2019-07-15", "2019-10-01")])
def test_a_holding_without_prices_then_moves_as_its_proxy(missing):
    prices = PRICES.copy()
    prices.loc[missing, "B"] = np.nan
    found = named({"mine": SPAN}, prices, proxies={"B": "D"})["mine"]
    assert found.losses["B"] == pytest.approx(-0.6 * moves(PRICES, *SPAN.values())["D"])
    assert (found.stand_ins, found.unpriced) == ({"B": "D"}, pytest.approx(0.6 / 2.3))


def test_a_shock_reaches_holdings_from_a_symbol_that_is_not_held_or_not_in_the_market():
    double = 100 * (1 + 2 * PRICES["D"].pct_change().fillna(0)).cumprod()
    scenarios = {"in": {"shocks": {"D": -0.1}}, "out": {"shocks": {"X": -0.1}}}
    outside = {"other_prices": lambda symbols, day: pd.DataFrame({"X": PRICES["D"]})[symbols]}
    found = named(scenarios, PRICES.assign(A=double), {"A": -0.5, "CASH": 1.5}, context=outside)
    assert (found["in"].loss, found["out"].loss) == pytest.approx((-0.1, -0.1))


def test_shocks_to_a_price_and_to_its_currency_compound():
    result = backtest(
        PRICES,
        window=100,
        currency="EUR",
        currencies={"*": "USD"},
        rates=pd.DataFrame({"EURUSD": PRICES["D"] / 90}),
        strategies=[{"name": "own", "weights": {"A": 0.6, "CASH.USD": 0.4}, "rebalance": "daily"}],
        lag=0,
        scenarios={"both": {"shocks": {"A": -0.25, "CASH.USD": -0.1}}},
    )
    loss = result.table("stress").set_index("scenario").loc["both", "loss"]
    assert loss == pytest.approx(0.6 * (1 - 0.75 * 0.9) + 0.4 * 0.1)


@pytest.fixture(scope="module")
def with_new_listing():
    return asked({}, PRICES.assign(NEW=PRICES["D"].iloc[-10:]))


@pytest.mark.parametrize(
    ("scenario", "why"),
    [
        ({"from": "2008-09-12", "to": "2008-11-20"}, "prices begin on 2019-06-03"),
        ({"from": "2020-06-01", "to": "2021-01-01"}, "after this day"),
        ({"from": "2019-08-03", "to": "2019-08-04"}, "Choose trading days"),
        ({"shocks": {"a": -0.1}}, "Did you mean 'A'"),
        ({"shocks": {"NEW": -0.1}}, "too few recent prices of NEW"),
    ],
)
def test_a_scenario_that_cannot_be_computed_says_why(with_new_listing, scenario, why):
    query = replace(with_new_listing, context=known({"mine": scenario}))
    row = stress(query).iloc[-1]
    assert (row["scenario"], np.isnan(row["loss"])) == ("mine", True)
    assert why in row["note"]


def test_later_prices_change_nothing():
    scenarios = {"mine": SPAN, "fall": {"shocks": {"D": -0.2}}}
    whole = stress(asked(scenarios, PRICES.assign(Z=PRICES["A"].iloc[-20:]), end="2020-03-10"))
    assert_same(whole, stress(asked(scenarios, PRICES.loc[:"2020-03-10"])), 1e-12)
    assert "March 2020" not in set(whole["scenario"])


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"from": "2020-01-01"}, "needs either a span"),
        (SPAN | {"shocks": {"A": -0.1}}, "needs either a span"),
        ({"from": 2008, "to": 2009}, "should be a date"),
        ({"from": "2020-02-01", "to": "2020-01-01"}, "swap them"),
        ({"shocks": {"A": -25}}, "write -0.25"),
    ],
)
def test_a_mistaken_scenario_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        backtest(PRICES, scenarios={"mine": scenario})
