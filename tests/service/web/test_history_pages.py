import datetime as dt
import html
import io
import re

import pandas as pd
import pytest

from taildiv.core.results import formats as fmt
from tests.support.books import make_book
from tests.support.markets import simulated_prices
from tests.support.web import client_of, words


def csv_of(client, address, title):
    page = client.get("/books/main/" + address).text
    link = re.search(f'href="([^"]+)"[^>]*aria-label="{title}[^"]* as CSV"', page)[1]
    return pd.read_csv(io.StringIO(client.get(html.unescape(link)).text))


def test_a_charts_csv_has_its_lines(fund, fund_client):
    prices = pd.read_csv(fund.folder / "prices.csv", index_col=0)["IDX"]["2020-06-30":]
    growth = csv_of(fund_client, "returns?from=2020-07-01", "Growth of 100").set_index("date")
    assert set(growth) == {"mine", "IDX"}
    assert dict(growth["IDX"]) == pytest.approx(dict(100 * prices / prices.iloc[0]))
    falls = csv_of(fund_client, "performance?from=2020-07-01", "Drawdown")
    assert list(falls["IDX"]) == pytest.approx(list(1 - prices / prices.cummax()), abs=1e-12)
    for page in ("risk", "overview"):
        levels = csv_of(fund_client, page, "How much diversification")
        assert list(levels["Diversification: to"]) == list(levels["Sum of own VaRs"])


def test_the_csv_of_returns_has_the_benchmark_over_the_same_days(fund, fund_client):
    prices = pd.read_csv(fund.folder / "prices.csv", index_col=0)["IDX"]["2020-05-26":]
    saved = csv_of(fund_client, "returns", "mine against IDX").set_index("strategy")
    assert saved.loc["IDX", "total_return"] == pytest.approx(prices.iloc[-1] / prices.iloc[0] - 1)


def test_risk_lists_each_breach(book, client):
    breaches = book.query("daily", "2021-01-01", strategies=("mdp",)).query("loss > `var`")
    address = "risk?strategy=mdp&from=2021-01-01"
    text = words(client.get("/books/main/" + address).text)
    assert len(breaches) == len(csv_of(client, address, "Breaches")) > 2
    for row in breaches.itertuples():
        assert f"{fmt.day(row.date)} {row.loss:.2%} {row.var:.2%}" in text


def test_risk_shows_each_limit_with_its_record(fund, fund_client):
    var = fund.query("daily", "2020-07-01", strategies=("mine",)).set_index("date")["var_next"]
    text = words(fund_client.get("/books/main/risk?from=2020-07-01").text)
    now = f"{var.iloc[-1]:.2%} 0.5% {var.iloc[-1] / 0.005:.0%}"
    record = f"{var.max() / 0.005:.0%} {fmt.day(var.idxmax())} {(var > 0.005).sum()}"
    assert f"VaR Broken {now} {record}" in text
    assert re.search(r"The group <i>pair \w+ [\d.]+% 95%", text)


def test_strategies_answers_in_a_sentence_and_judges_a_short_year(book, client):
    start = book.query("daily", strategies=("dr",))["date"].iloc[-245].date()
    best = book.query("summary", start).sort_values("dr_95").iloc[0]
    text = words(client.get(f"/books/main/performance?from={start}").text)
    assert f"{best['strategy']} had the lowest DR at 95% ({best['dr_95']:.3f})" in text
    assert "too early to tell at 99%" in text
    # Two strategies are compared, and the two measures at 99% need two years.
    assert text.count("No interval") == 4


def test_diversification_is_judged_against_a_model_and_not_against_one_index(tmp_path):
    keys = {"benchmark": "S02", "universe": ["S00", "S01"], "strategies": ["gmv", "mdp"]}
    book = make_book(tmp_path, prices=simulated_prices(360, 3), **keys)
    book.run("2021-06-30", report=False)
    with client_of(book) as client:
        assert "the DR of gmv against mdp is" in words(client.get("/books/main/performance").text)


@pytest.mark.parametrize("page", ["returns", "performance"])
def test_a_weekend_is_not_called_uninvested(fund_client, page):
    text = words(fund_client.get(f"/books/main/{page}?from=2020-07-04&to=2020-07-05").text)
    assert ("no trading day in this range" in text, "invested" in text) == (True, False)


def test_returns_explains_a_gain_that_lost_money(tmp_path):
    """One share rises by a fifth; a hundred then fall by a tenth."""
    prices = simulated_prices(110, 2)
    prices["S00"] *= 100 / prices["S00"].iloc[104]
    prices.iloc[105:, 0] = [110, 120, 116, 112, 108]
    held = [f"{prices.index[row].date()},S00,{n}" for row, n in ((104, 1), (106, 100))]
    (tmp_path / "held.csv").write_text("\n".join(["date,symbol,quantity", *held]))
    own = {"name": "mine", "kind": "fixed", "holdings": "held.csv"}
    book = make_book(tmp_path, prices=prices, strategies=[own])
    book.run(as_of=prices.index[-1], report=False)
    with client_of(book) as client:
        text = words(client.get("/books/main/returns").text)
    assert "Total return 8.0% Money-weighted −" in text
    assert "more was invested while the portfolio fell" in text
    assert "The gain of S00 has one sign in per cent and the other in money" in text


def test_runs_are_chosen_by_the_days_that_they_are_shown_on(tmp_path):
    general = {"schedule": {"timezone": "America/New_York"}}
    book = make_book(
        tmp_path, prices=simulated_prices(104, 2), general=general, strategies=["equal"]
    )
    book.run(now=dt.datetime(2020, 5, 23, 1, tzinfo=dt.UTC), report=False)
    with client_of(book) as client:
        for day, runs in (("2020-05-22", 1), ("2020-05-23", 0)):
            address = f"runs?from={day}&to={day}"
            assert ("21:00 EDT</th>" in client.get("/books/main/" + address).text) == runs
            assert len(csv_of(client, address, "Runs")) == runs


def test_the_candidates_of_several_chosen_strategies_are_those_of_the_first(client):
    page = client.get("/books/main/data?strategy=equal&strategy=mdp").text
    link = re.search(r'href="([^"]+candidates[^"]+csv)"', page)[1]
    assert set(pd.read_csv(io.StringIO(client.get(html.unescape(link)).text))["strategy"]) == {
        "mdp"
    }


def test_each_example_of_the_api_page_returns_figures(client):
    examples = re.findall(r"curl '([^']+)'", html.unescape(client.get("/docs").text))
    assert len(examples) == 3
    for example in examples:
        assert re.search(r"0\.\d{6}", client.get(example).text), example
