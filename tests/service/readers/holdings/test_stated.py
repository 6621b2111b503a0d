"""The keys that state a layout, and the remedies that print them."""

from pathlib import Path

import pytest
import yaml

from taildiv.core.errors import InputError
from taildiv.service.config.reading import Layout
from taildiv.service.readers.holdings.reader import read_holdings

DEPOT = "ISIN;Bestand;Einstand;Kurswert;Gewicht\nDE000000AAA1;10;1,00;658,80;7\n"
COLUMNS = {"symbol": "ISIN", "quantity": "Bestand", "value": "Kurswert"}
RAKUTEN = (Path(__file__).parent / "cases" / "13-rakuten.csv").read_text("shift_jis")


def refusal(path, layout=None, **more):
    with pytest.raises(InputError) as caught:
        read_holdings(path, layout, **more)
    return str(caught.value)


def test_only_the_stated_columns_are_read(write):
    found = read_holdings(write(DEPOT), Layout(columns=COLUMNS, currency="EUR"))
    (one,) = found.days[0].holdings
    assert (one.name, one.quantity, one.value) == ("DE000000AAA1", 10, 658.8)
    assert (one.currency, one.weight, found.warnings) == ("EUR", None, ())


def test_an_export_with_other_columns_is_refused_with_its_headings_alone(write):
    layout = Layout.parse(read_holdings(write(DEPOT)).layout)
    text = refusal(write("Kunde;Max Muster\n\n" + DEPOT.replace("Kurswert", "Wert")), layout)
    assert "has no column 'Kurswert'" in text
    assert "'ISIN', 'Bestand', 'Einstand', 'Wert', 'Gewicht'" in text
    assert not [secret for secret in ("Muster", "DE000", "658") if secret in text]


@pytest.mark.parametrize(("title", "cell"), [("side", "short"), ("currency", "JPY")])
def test_a_new_column_that_would_change_the_holdings_is_doubted(write, title, cell):
    layout = Layout.parse(read_holdings(write("symbol,value\nAAA,5\n")).layout)
    (doubt,) = read_holdings(write(f"symbol,value,{title}\nAAA,5,{cell}\n"), layout).warnings
    assert (doubt.kind, f"`{title}: {title}`" in doubt.text) == ("unread_column", True)


def test_a_heading_may_change_its_date_case_and_spacing(write, summary):
    layout = Layout(columns={"symbol": "Kood", "value": "Väärtus 13.06.2024"})
    found = read_holdings(write("KOOD;Väärtus  14.06.2024\nAAA;5\n"), layout)
    assert summary(found) == {"none": ["AAA=5"]}


def test_what_one_file_proves_settles_the_next(write, summary):
    layout = Layout.parse(read_holdings(write("As of 06/14/2024\nsymbol;value\nA;1,5\n")).layout)
    found = read_holdings(write("As of 07/01/2024\nsymbol;value\nA;1.200\n"), layout)
    assert summary(found) == {"2024-07-01": ["A=1200"]}


def test_a_guess_is_not_written_down(write):
    found = read_holdings(write("date,cusip,value\n12/03/2024,00000AAA0,$5\n"), currency="EUR")
    assert {doubt.kind for doubt in found.warnings} == {"date_order_assumed", "dollar_assumed"}
    assert list(found.layout) == ["columns"]


def test_a_skipped_row_may_be_part_of_the_total(write, summary):
    text = "symbol,value,weight\nAAA,60,60%\nHouse,40,40%\nTotal,100,100%\n"
    found = read_holdings(write(text), Layout(labels={"house": "skip"}))
    assert (summary(found), found.warnings) == ({"none": ["AAA=60"]}, ())
    assert found.days[0].holdings[0].weight is None


def test_known_headings_show_the_encoding(write):
    text = "Bezeichnung;Stück\nMünchen AG;5\n"
    assert not read_holdings(write(text.encode("cp1252"))).warnings
    unproved = read_holdings(write(text.replace("Stück", "Anzahl").encode("cp1252")))
    assert [doubt.kind for doubt in unproved.warnings] == ["encoding_assumed"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Zkratka;Počet;Kurz;Hodnota: #1\nAAA;120;658,80;79056,00\n", "AAA=79056"),
        (RAKUTEN, "1001=658800 JPY"),
        ("symbol,amount\nA,120\nB,300\n", "A=q120; B=q300"),
        ("symbol,value,value\nA,1.5,2\n", "A=1.5"),
        ("symbol,name,quantity,value\nA,,1,5\n,Sparbuch: no,,7\n", "A=5; CASH=7"),
        ("symbol,side,quantity\nA,long,1\nB,pitkä,2\n", "A=q1; B=q2"),
        ("symbol,quantity\nA,1\nB,\n", "A=q1"),
        ("symbol,quantity,price,value\nA,1000,55.5,55.5\n", "A=55500"),
        ("symbol,value,currency\nA,5,USD\nB,7,Kronor\n", "A=5 USD; B=7 SEK"),
        ("symbol,value\nA,5 kr\n", "A=5 SEK"),
        ("date,symbol,quantity\n2023-01-05,A,1\n2024-03-01,B,2\n", "B=q2"),
    ],
)
def test_the_lines_of_a_refusal_make_the_file_read(write, summary, text, expected):
    path = write(text)
    lines = refusal(path, currency="EUR").split("\n", 1)[1].replace("CODE", "SEK")
    found = read_holdings(path, Layout.parse(yaml.safe_load(lines)), currency="EUR")
    assert (list(summary(found).values())[-1], found.warnings) == (expected.split("; "), ())


PRICED = "date,symbol,quantity,price\n2024-06-13,A,1,5\n2024-06-14,B,2,6\n"
WIDE = "symbol,currency,a,b,c,value\nA,EUR,x,x,x,5\nB,USD,x,x,x,6\n"
BY_NAME = {"symbol": "symbol", "value": "value"}


@pytest.mark.parametrize(
    ("text", "kind", "keys"),
    [
        ("As of 5:00 PM ET\nsymbol,value\nA,$5\n", "dollar_assumed", {"currency": "USD"}),
        (WIDE, "currency_assumed", {"columns": BY_NAME | {"value_currency": "currency"}}),
        (
            WIDE,
            "currency_assumed",
            {"columns": BY_NAME | {"price_currency": "currency"}, "currency": "EUR"},
        ),
        (
            "symbol,value,currency\nA,500,GBp\n",
            "pence_assumed",
            {"columns": BY_NAME | {"value_currency": "currency"}},
        ),
        (
            PRICED,
            "mixed_dates",
            {"columns": {"symbol": "symbol", "quantity": "quantity", "price_date": "date"}},
        ),
        ("symbol,value,weight\nA,30,30%\n", "weights_not_whole", {"columns": BY_NAME}),
        ("symbol,quantity,price,value\nA,10,5,70\n", "value_unlike_price", {"columns": BY_NAME}),
        (
            "symbol,value\nA,5\n\nsector,cost\nOil,5\n",
            "unread_table",
            {"labels": {"sector": "skip"}},
        ),
        ("symbol,value\nA,1000.1\nTotal,1001.2\n", "total_differs", {"labels": {"Total": "skip"}}),
        ("name,value\nAl,3.5\nBe,1\nKopā,4.5\n", "total_as_holding", {"labels": {"Kopā": "total"}}),
        ("symbol,weight\nA,0.9\nUSD,0.1\n", "currency_as_ticker", {"labels": {"USD": "cash"}}),
        (
            "Available,50\n\nsymbol,value\nA,30\n",
            "cash_left_out",
            {"labels": {"Available": "skip"}},
        ),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(write, text, kind, keys):
    found = read_holdings(path := write(text), currency="AUD")
    (doubt,) = found.warnings
    assert doubt.kind == kind
    assert any(f"`{key}" in doubt.text for key in [*keys, *keys.get("columns", ())])
    assert read_holdings(path, Layout.parse(found.layout), currency="AUD").warnings == (doubt,)
    assert not read_holdings(path, Layout.parse(keys), currency="AUD").warnings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"columns": {"symbol": "a", "quantiy": "b"}}, "Did you mean 'quantity'"),
        ({"columns": {"symbol": "a"}}, "the quantity, the value or the weight"),
        ({"columns": {"value": "a"}}, "the symbol, the isin or the name"),
        ({"currency": "$"}, "a currency's code"),
        ({"currency": "Yen"}, "a currency's code"),
        ({"labels": {"a": "money"}}, "unknown meaning 'money'"),
        ({"scale": {"date": 2}}, "unknown role 'date'"),
        ({"scale": {"value": 0}}, "greater than 0"),
    ],
)
def test_faulty_keys(keys, cause):
    with pytest.raises(InputError, match=cause):
        Layout.parse(keys)
