"""`init`, as a new user meets it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from taildiv.service.config.load import load_config
from tests.support.needs import ROOT
from tests.support.providers import FakeProvider, Listing

CASES, SAMPLES = ROOT / "tests/cases", ROOT / "tests/service/readers/holdings/samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
PRICES = pd.read_csv(CASES / "prices.csv", index_col=0, parse_dates=True)


def written():
    return load_config(Path("config.yaml")).books["main"]


def table(cli, name):
    return cli("query", name, "--strategy", "mine", "--format", "csv").frame()


@pytest.mark.parametrize("name", EXPECTED)
def test_every_export_alone_makes_a_book(cli, name):
    assert cli("init", "--holdings", SAMPLES / name).code == 0
    suffix = {"degiro_en.csv": None, "hargreaves_lansdown.csv": ".L"}.get(name, "")
    assert set(written().symbols or ()) == {s + suffix for s in PRICES if suffix is not None}


@pytest.mark.parametrize("name", ["degiro_en.csv", "hargreaves_lansdown.csv", "ibkr_activity.csv"])
def test_an_export_and_prices_make_a_working_book(cli, name):
    shutil.copy(SAMPLES / name, name)
    assert cli("init", "--holdings", name, "--prices", CASES / "prices.csv").code == 0
    book, expected = written(), EXPECTED[name]
    assert (book.strategies[0].holdings, book.currency) == (name, expected["currency"])
    assert (book.currencies, book.fx) == ({"*": expected["currency"]}, None)
    ran = cli("run", "--as-of", "2024-06-14", "--no-report")
    assert ran.code == 0, ran.err
    held = table(cli, "holdings").set_index("symbol")["value"].to_dict()
    assert held == pytest.approx(expected["values"])


def test_a_provider_prices_the_export_once_its_aliases_are_filled_in(cli):
    assert "Fill in `aliases`" in cli("init", "--holdings", SAMPLES / "degiro_en.csv").err
    assert "Say under `aliases`" in cli("run").err
    text = Path("config.yaml").read_text()
    for symbol in PRICES:
        text = text.replace(f'# "XX000000{symbol}0": SYMBOL', f"XX000000{symbol}0: {symbol}.DE")
    data = yaml.safe_load(text)
    with FakeProvider("eodhd", PRICES.add_suffix(".DE")) as fake:
        fake.listings |= {f"{symbol}.DE": Listing(currency="EUR") for symbol in PRICES}
        data["books"]["main"] |= {"source": fake.config, "window": 60}
        Path("config.yaml").write_text(yaml.safe_dump(data))
        ran = cli("run", "--as-of", "2024-06-14", "--no-report")
    assert ran.code == 0, ran.err
    assert table(cli, "daily")[["value", "uncovered_weight"]].to_numpy().tolist() == [
        [pytest.approx(15_940.41), 0]
    ]


def test_signs_of_a_mixed_book_write_its_keys(cli):
    cli("init", "--symbols", "AAPL,MSFT,BP.L")
    assert (written().currency, written().fx.kind, written().currencies) == ("USD", "ecb", {})
    PRICES.set_axis(["SAP.DE", "ALV.DE", "XOM"], axis=1).to_csv("world.csv")
    cli("init", "--prices", "world.csv", "--force")
    assert (written().currency, written().currencies) == ("EUR", {"*.DE": "EUR", "*": "USD"})
    cli("init", "--holdings", SAMPLES / "hargreaves_lansdown.csv", "--force")
    assert (written().symbols, written().currency) == (("AAA.L", "BBB.L", "CCC.L"), "GBP")
    cli("init", "--symbols", "AAPL,MSFT", "--force")
    assert (written().currency, written().fx) == (None, None)
