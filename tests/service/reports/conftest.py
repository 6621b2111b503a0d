import numpy as np
import pytest

from taildiv.service.reports import pdf
from tests.service.reports.reading import report_of
from tests.support.books import make_book
from tests.support.markets import simulated_prices
from tests.support.needs import unavailable

HOSTILE = ["<b>x</b>", "$x$", "=1+1", "Газпром", '"><script>alert(1)</script>', "{{ 7*7 }}"]
SHARES, CASH = {"AAA": 6000, "BBB": 3000, "NEW": 1000, "IDX": -2000}, 200_000


def desk_book(folder):
    """Three calendar years that end on a decision day, with an own portfolio listed last."""
    own = {"name": "mine", "weights": {"S00": 0.5, "S01": 0.3, "S02": 0.2}}
    book = make_book(
        folder,
        prices=simulated_prices(800, 5).loc[:"2022-12-01"],
        strategies=["dr", "mdp", "equal", own],
        capital=1_000_000,
        window=250,
        start="2020-12-01",
        alerts={"var_limit": 0.001, "drawdown_limit": "off"},
    )
    book.run("2022-12-01", report=False)
    return book


@pytest.fixture(scope="session")
def desk(tmp_path_factory):
    return desk_book(tmp_path_factory.mktemp("desk"))


@pytest.fixture(scope="session")
def desk_report(desk):
    return report_of(desk)


@pytest.fixture(scope="session")
def fund(tmp_path_factory):
    """A euro fund of shares, cash and a short benchmark, whose last day is a crash."""
    folder, prices = tmp_path_factory.mktemp("fund"), simulated_prices(140, [*SHARES, "OLD"])
    prices.iloc[:80, 2] = np.nan
    prices.iloc[-1] = prices.iloc[-2] * [0.85, 0.9, 0.88, 0.92, 0.9]
    rows = [f"2020-06-01,{symbol},{n}\n" for symbol, n in (SHARES | {"CASH": CASH}).items()]
    (folder / "held.csv").write_text("date,symbol,quantity\n" + "".join(rows))
    book = make_book(
        folder,
        prices=prices,
        title="A <made-up> fund",
        currency="EUR",
        currencies={"*": "EUR"},
        benchmark="IDX",
        proxies={"NEW": "BBB"},
        groups={"big": {"symbols": ["AAA", "BBB"], "max": 1}},
        scenarios={"slump": {"shocks": {"AAA": -0.3}}},
        holdings_stale_days=99,
        strategies=["equal", {"name": "actual", "kind": "fixed", "holdings": "held.csv"}],
        alerts={"var_limit": 0.02, "relative_var_limit": 3, "alpha_floor": "off"},
    )
    book.run(prices.index[-1], report=False)
    return book


@pytest.fixture(scope="session")
def fund_report(fund):
    return report_of(fund)


def hostile_book(folder):
    """A dozen strategies, long names, markup in every name, a stale price and many alerts."""
    prices = simulated_prices(400, [*HOSTILE, "W" * 80]).loc[:"2021-07-01"]
    prices.iloc[-5:, 1] = np.nan
    prices.iloc[-30, 0] *= 0.5
    weights = dict.fromkeys(HOSTILE[:5], 0.2)
    own = [{"name": "<i>own</i> portfolio " * 3 + n, "weights": weights} for n in "AB"]
    variants = [{"name": f"<u>{n}</u> " + "long name " * 4, "kind": "gmv"} for n in range(5)]
    book = make_book(
        folder,
        prices=prices,
        name="../<img src=x> книга " + "long " * 20 + "end",
        strategies=["dr", "eri", "mdp", "gmv", "equal", *own, *variants],
        title="<u>WIDE</u> words " * 11,
        capital=1e11,
        grace_days=0,
        rebalance="quarterly",
        alerts={"var_limit": 0.001, "worst_var_limit": 0.001, "drawdown_limit": 0.001},
    )
    book.run(report=False)
    return book


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    return hostile_book(tmp_path_factory.mktemp("hostile"))


@pytest.fixture(scope="session")
def hostile_report(hostile):
    return report_of(hostile)


@pytest.fixture(params=["plutoprint", "weasyprint"])
def renderer(request, monkeypatch):
    """Each library that makes PDFs on some kind of machine."""
    monkeypatch.setattr(pdf, "_lay_out", getattr(pdf, f"_with_{request.param}"))
    try:
        pdf.to_pdf("")
    except pdf.PdfError as error:
        unavailable(f"needs {request.param}: {error}")
