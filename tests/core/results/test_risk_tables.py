"""Contributions, groups and the change in VaR, against what the engine stored."""

from dataclasses import replace

import numpy as np
import pytest

from taildiv.core.analysis.risk import NEXT_DAY
from taildiv.core.api import backtest
from taildiv.core.backtest.inputs import DatedInputs, Statement
from taildiv.core.market.market import as_day
from taildiv.core.results.backtest import Backtest
from taildiv.core.results.context import BookContext, KnownHoldings
from tests.support.backtests import of, run
from tests.support.markets import simulated_prices

PRICES = simulated_prices(160, ["AAA", "BBB", "CCC", "DDD"])
PRICES["INDEX"] = PRICES.mean(axis=1)
DAYS = PRICES.index
FIRST = {"AAA": 0.5, "BBB": 0.4, "DDD": 0.1, "INDEX": -0.2, "CASH": 0.2}
GROUPS = {"ab": {"symbols": ["AAA", "BBB"], "max": 1}, "unheld": {"symbols": ["CCC"], "max": 1}}


def swapped(row):
    """FIRST as it has drifted from day 110 to `row`, with DDD sold for CCC and cash."""
    amounts = {
        s: w * PRICES[s].iloc[row] / PRICES[s].iloc[110] for s, w in FIRST.items() if s in PRICES
    }
    value = sum(amounts.values()) + 0.2
    weights = {symbol: amount / value for symbol, amount in amounts.items()}
    weights["CCC"] = weights.pop("DDD") / 2
    return Statement(as_day(DAYS[row]), weights | {"CASH": 1 - sum(weights.values())}, 1000 * value)


def fund(prices=PRICES):
    held = [Statement(as_day(DAYS[110]), FIRST, 1000.0), swapped(130)]
    strategies = [{"holdings": "mine.csv"}, "gmv"]
    return run(prices, DatedInputs({"fixed": held}), strategies=strategies, groups=GROUPS)


FUND = fund()


def table(name, row, strategy="fixed", result=FUND):
    return result.table(name, strategy=strategy, end=DAYS[row])


def stored(row, strategy="fixed"):
    return of(FUND.daily, strategy).loc[DAYS[row]]


def test_one_days_tables_give_the_stored_figures():
    today, held = stored(120), table("contributions", 120).set_index("symbol")
    sums = held[["var_contribution", "es_contribution", "var_standalone"]].sum()
    np.testing.assert_allclose(sums, today[list(NEXT_DAY[:3])].astype(float), rtol=1e-12)
    figures = table("bounds", 120).loc[0, list(NEXT_DAY)].astype(float)
    np.testing.assert_allclose(figures, today[list(NEXT_DAY)].astype(float), rtol=1e-9)
    np.testing.assert_allclose(held["value"], held["weight"] * today["value"])
    assert held.loc["INDEX", "var_contribution"] < 0 < held.loc["INDEX", "var_standalone"]
    assert held.loc["INDEX", "var_without"] > today["var_next"] > held.loc["AAA", "var_without"]


def test_groups_and_the_rest_make_the_whole():
    groups, held = table("group_risk", 120), table("contributions", 120).set_index("symbol")
    assert groups[["name", "positions"]].to_numpy().tolist() == [["ab", 2], ["(rest)", 2]]
    sums = groups[["weight", "value", "var_contribution"]].sum()
    np.testing.assert_allclose(sums, [1, stored(120)["value"], stored(120)["var_next"]])
    rest = held["weight"][["DDD", "INDEX"]].to_dict()
    only = run(
        PRICES,
        DatedInputs(
            {"fixed": [Statement(as_day(DAYS[120]), rest | {"CASH": 1 - sum(rest.values())})]}
        ),
        strategies=[{"holdings": "mine.csv"}],
    )
    assert groups["var_without"][0] == pytest.approx(only.daily["var_next"][0])


@pytest.mark.parametrize(
    ("strategy", "row"),
    [("fixed", 110), ("fixed", 120), ("fixed", 130), ("gmv", 101), ("gmv", 109)],
)
def test_the_change_in_var_and_the_loss_sum_to_the_stored_ones(strategy, row):
    sums, today = table("var_change", row, strategy).sum(numeric_only=True), stored(row, strategy)
    before, loss = np.nan_to_num([today["var"], today["loss"]])
    assert sums["var_before"] == pytest.approx(before, abs=1e-14)
    assert sums["market"] + sums["trades"] == pytest.approx(today["var_next"] - before, abs=1e-14)
    assert sums["var_contribution"] == pytest.approx(today["var_next"], abs=1e-14)
    assert sums["loss"] == pytest.approx(loss, abs=1e-14)
    assert bool(sums["trades"]) == bool(today["turnover"])


def test_trades_go_to_the_symbols_traded_and_the_market_is_what_no_trade_gives():
    change = table("var_change", 130).set_index("symbol")
    assert change.index[change["trades"] != 0].tolist() == ["CCC", "DDD"]
    assert change.loc["DDD", "trades"] < 0 < change.loc["CCC", "trades"]
    held = DatedInputs({"fixed": [Statement(as_day(DAYS[110]), FIRST, 1000.0)]})
    idle = of(run(PRICES, held, strategies=[{"holdings": "mine.csv"}]).daily, "fixed").loc[
        DAYS[130]
    ]
    assert change["market"].sum() == pytest.approx(idle["var_next"] - idle["var"])


def test_holdings_dated_after_the_last_close_count_as_trades():
    newer = replace(swapped(129), date=as_day(DAYS[130]))
    context = BookContext(holdings=lambda _, until: KnownHoldings([] if until else [newer]))
    result = Backtest(fund(PRICES[:130]).results, context)
    change, bounds = (table(name, 129, result=result) for name in ("var_change", "bounds"))
    assert change["symbol"][change["traded"] != 0].tolist() == ["CCC", "DDD"]
    assert bounds["var_next"][0] == pytest.approx(stored(129)["var_next"] + change["trades"].sum())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stand_in_is_named_while_it_lasts_and_is_never_the_heaviest_tail():
    prices = simulated_prices(330, ["AAA", "NEW", "WILD"])
    prices.loc[prices.index[[110, 130, 150]], "WILD"] *= [0.7, 0.9, 0.5]
    prices.loc[prices.index[:170], "NEW"] = np.nan
    strategies = [{"weights": {"AAA": 0.5, "NEW": 0.5}}]
    result = backtest(prices, window=150, strategies=strategies, proxies={"NEW": "WILD"})
    held = result.table("contributions", end=prices.index[220]).set_index("symbol")
    assert held["stand_in"].dropna().to_dict() == {"NEW": "WILD"}
    assert held["heaviest_tail"].tolist() == [True, False]
    assert result.table("contributions")["stand_in"].isna().all()


def test_currencies_hold_their_symbols_and_their_cash():
    result = backtest(
        PRICES[["AAA", "BBB"]],
        window=100,
        currency="EUR",
        currencies={"AAA": "USD", "BBB": "EUR"},
        rates=(PRICES[["CCC"]] / 100).set_axis(["EURUSD"], axis=1),
        strategies=[{"weights": {"AAA": 0.5, "BBB": 0.3, "CASH.USD": -0.2, "CASH": 0.4}}],
    )
    held, groups = result.table("contributions"), result.table("group_risk").set_index("name")
    assert held["currency"].tolist() == ["USD", "EUR", "USD"]
    assert groups["positions"].to_dict() == {"EUR": 1, "USD": 2}
    assert groups["weight"].sum() == pytest.approx(1)
    assert groups.loc["USD", "var_without"] == pytest.approx(groups.loc["EUR", "var_standalone"])
