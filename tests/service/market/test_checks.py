"""A file's prices, currencies and tickers, tested against the book's."""

from dataclasses import replace

import pandas as pd
import pytest

from taildiv.service.config.book import Study
from taildiv.service.config.reading import ReadOptions
from taildiv.service.domain.holdings import Holding, Snapshot, Whose
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.market.holdings.names import Names, provider_symbols
from taildiv.service.market.study import plan_study, read_study_inputs
from tests.service.market.test_valuation import AAA, BBB, CASES, CCC, PRICES, amounts
from tests.support.books import day

DAY = day("2024-06-14")


@pytest.fixture
def value(tmp_path):
    """Value holdings on prices that go on for two more weeks, at 1.25 US dollars to the euro."""
    pd.DataFrame({"EURUSD": 1.25, "EURCZK": 25.0}, PRICES.index).to_csv(tmp_path / "rates.csv")

    def value(*holdings, prices=PRICES, traded=None, **settings):
        study, snapshot = Study.parse(settings), Snapshot(DAY, holdings)
        delivered = PriceSet(prices, as_traded=traded)
        valuer = plan_study(delivered, study, {Whose("mine"): [snapshot]}, tmp_path)[0]
        return valuer.value(snapshot, prices.index[-1].date()).snapshot.valued

    return value


EUROS = {"currency": "EUR", "fx": {"path": "rates.csv"}}


def kinds(valued):
    return [one.kind for one in valued.doubts]


def case(name, **settings):
    folder = CASES / "exports" / name
    prices = PriceSet(pd.read_csv(folder / "prices.csv", index_col=0, parse_dates=True))
    mine = [{"name": "mine", "holdings": str(folder / "holdings.csv")}]
    inputs = read_study_inputs(prices, Study.parse({"strategies": mine} | settings), ReadOptions())
    return amounts(inputs.dated.holdings["mine"][-1]), " ".join(inputs.plan.notes)


def test_a_coin_is_not_the_share_with_its_ticker():
    fx = {"path": str(CASES / "exports/04a-coin-as-share/fx.csv")}
    currencies = {"AAA": "USD", "AAA-CAD": "CAD", "*.TO": "CAD"}
    held, notes = case("04a-coin-as-share", currency="CAD", currencies=currencies, fx=fx)
    assert (held, notes) == (pytest.approx({"AAA-CAD": 8162, "CCC.TO": 7579}), "")


def test_a_far_price_is_doubted_although_later_prices_exist():
    assert "close for AAA (816.20 against 65.88)" in case("04c-same-currency", currency="USD")[1]


def test_pounds_are_not_read_as_pence_beside_other_pounds():
    held, notes = case("05-pounds-as-pence", currency="GBP")
    assert held == pytest.approx({"AAA.L": 6588, "BBB.L": 4081})
    assert ("close for AAA.L" in notes, "Read AAA as" in notes) == (True, False)
    mended = case("05-pounds-as-pence", currency="GBP", currencies={"AAA.L": "GBP", "B*": "GBp"})
    assert mended == (held, "")


def test_pence_are_not_read_as_pounds(value):
    valued = value(Holding("AAA", quantity=10, price=100 * AAA), currency="GBP")
    assert (valued.statement.value, kinds(valued)) == (pytest.approx(10 * AAA), [])
    said = Holding("AAA", quantity=10, price=100 * AAA, price_currency="GBP")
    assert kinds(value(said, currency="GBP")) == ["mismatch"]


@pytest.mark.parametrize(
    ("times", "is_doubted"),
    [(2, False), (1.5, False), (1 / 8, False), (1.1, False), (1.7, True), (10, True), (0.01, True)],
)
def test_only_a_splits_own_ratio_explains_a_far_adjusted_close(value, times, is_doubted):
    one = Holding("AAA", quantity=10, price=times * AAA)
    assert kinds(value(one)) == ["mismatch"] * is_doubted
    assert kinds(value(one, traded=times * PRICES)) == []
    assert kinds(value(one, traded=3 * times * PRICES)) == ["mismatch"]


def test_years_of_dividends_raise_no_doubt(value):
    later = pd.concat([PRICES, PRICES.tail(1).shift(8 * 365, freq="D")])
    assert kinds(value(Holding("AAA", quantity=10, price=1.35 * AAA), prices=later)) == []


@pytest.mark.parametrize(
    ("price", "doubts"),
    [
        (AAA / 1.25, []),  # the broker has converted it
        (AAA / 1.25 * 1.15, ["other_currency"]),  # a namesake, or the price would fit
        (None, ["other_currency", "adjusted_close"]),
    ],
)
def test_a_ticker_in_another_currency_needs_its_price_to_fit(value, price, doubts):
    one = Holding("AAA", quantity=10, price=price, price_currency="EUR")
    assert kinds(value(one, currencies={"*": "USD"}, **EUROS)) == doubts
    named = value(one, currencies={"*": "USD"}, aliases={"AAA": "AAA"}, **EUROS)
    assert "other_currency" not in kinds(named)


def test_a_value_in_the_books_currency_says_nothing_of_the_market(value):
    one = Holding("AAA", value=1000, currency="EUR", price_currency="EUR")
    assert kinds(value(one, currencies={"*": "USD"}, **EUROS)) == []


def test_closes_in_dollars_are_not_taken_for_the_books_euros(value):
    one = Holding("AAA", quantity=10, price=AAA * 1.001, price_currency="USD")
    assert kinds(value(one, **EUROS)) == ["other_currency"]
    assert kinds(value(one, currencies={"AAA": "USD"}, **EUROS)) == []


@pytest.mark.parametrize("rate", [1.07, 1.11, 1.25])
@pytest.mark.parametrize("price", [AAA, None])
def test_unnamed_dollars_are_not_taken_for_the_books_euros(value, tmp_path, rate, price):
    pd.DataFrame({"EURUSD": rate}, PRICES.index).to_csv(tmp_path / "rates.csv")
    book = {"currencies": {"*": "USD"}, **EUROS}
    one = Holding("AAA", quantity=10, price=price, value=10.1 * AAA)
    assert "other_currency" in kinds(value(one, **book))
    for mended in (replace(one, currency="USD"), replace(one, value=10.1 * AAA / rate)):
        valued = value(mended, **book)
        assert (valued.statement.value, kinds(valued)) == (pytest.approx(10.1 * AAA / rate), [])


KORUNY = Holding("AAA", quantity=100, price=AAA), Holding("CCC.PR", quantity=100, price=CCC)
YEN = Holding("CASH.JPY", "cash", value=1e6, currency="JPY")


@pytest.mark.parametrize(
    "holdings",
    [
        KORUNY,
        (KORUNY[0], YEN),
        (Holding("AAA", quantity=100), YEN),
        (Holding("AAA", quantity=1, currency="USD"), Holding("BBB", quantity=1, currency="JPY")),
    ],
)
def test_a_book_without_a_currency_adds_up_no_two(value, holdings):
    assert "several currencies cannot be added up" in value(*holdings).refusal


def test_koruny_are_converted_once_the_book_can(value):
    valued = value(*KORUNY, currencies={"AAA": "USD"}, **EUROS)
    assert valued.statement.value == pytest.approx(100 * AAA / 1.25 + 100 * CCC / 25)


def test_a_book_without_a_currency_takes_none_for_that_of_its_prices(value):
    one = Holding("AAA", quantity=10, value=8 * AAA, currency="EUR")
    assert kinds(value(one, currencies={"*": "USD"})) == ["mixed_currencies"]
    weights = Holding("AAA", weight=0.5), Holding("CASH.JPY", "cash", weight=0.5)
    assert kinds(value(*weights, currencies={"*": "USD"})) == ["mixed_currencies"]
    assert kinds(value(Holding("BBB", value=BBB), YEN)) == ["currency_assumed"]
    dollars = Holding("CASH.USD", "cash", value=5, currency="USD")
    assert kinds(value(Holding("BBB", quantity=1, price=BBB), dollars)) == []


def test_a_london_price_that_nothing_tells_the_unit_of_is_not_valued(value):
    rows = Holding("AAA", quantity=1, price=AAA), Holding("NEW.L", quantity=10, price=470)
    assert value(*rows, currency="GBP").statement.unvalued == ("NEW.L",)
    said = value(*rows, currency="GBP", currencies={"*.L": "GBp"})
    assert said.statement.value == pytest.approx(AAA + 47)


@pytest.mark.parametrize(
    ("name", "currency", "symbol"),
    [
        ("NOVOB DC", None, "NOVO-B.CO"),
        ("NOVO B DC Equity", None, "NOVO-B.CO"),
        ("NOVOb.CO", None, "NOVO-B.CO"),
        ("NOVOB", "DKK", "NOVO-B.CO"),
        ("MAERSK B", "DKK", "MAERSK-B.CO"),
        ("VOLV B", "SEK", "VOLV-B.ST"),
        ("VOLV B", None, "VOLV-B.ST"),
        ("VOLV_B:xome", None, "VOLV-B.ST"),
        ("ERICB SS", "EUR", "ERIC-B.ST"),
        ("TEL2B SS", None, "TEL2-B.ST"),
        ("ABB SS", None, "ABB.ST"),
        ("KESKOB FH", None, "KESKOB.HE"),
        ("NDA-FI", "EUR", "NDA-FI.HE"),
        ("NDA FH", None, "NDA-FI.HE"),
        ("NDA SE", "SEK", "NDA-SE.ST"),
        ("DLR.U", "USD", "DLR-U.TO"),
        ("DLR.U", None, "DLR-U.TO"),
        ("DLR.U", "CAD", "DLR-U.TO"),
        ("DLR.U", "EUR", "DLR-U.TO"),
        ("DLR.U.TO", "USD", "DLR-U.TO"),
        ("DLR/U CN", None, "DLR-U.TO"),
        ("DLR", "CAD", "DLR.TO"),
        ("REI.UN", "CAD", "REI-UN.TO"),
    ],
)
def test_share_classes_are_matched_in_a_file_and_asked_of_a_provider(name, currency, symbol):
    one = Holding(name, value=1, currency=currency)
    others = ["DLR", "DLR.TO", "NOVO-A.CO", "VOLV-A.ST", "NDA-DK.CO", "NDA.SW", "ERIC"]
    assert Names(Study(), [symbol, *others]).of(one) == symbol
    assert symbol in provider_symbols(one, "yahoo")
    assert symbol in Names(Study(), []).wanted([one], "file")
