"""A series stamped a day off is named; markets that close at different hours are not."""

import re

import numpy as np
import pandas as pd
import pytest

from taildiv.service.domain.priceset import PriceSet
from taildiv.service.ingest.quality.checks import inspect_files
from tests.support.books import make_book
from tests.support.needs import shared_prices


def kindred(symbols, freq="B", days=200):
    """Prices whose returns have a correlation of 0.8."""
    rng = np.random.default_rng(1)
    returns = 0.01 * (rng.normal(size=(days, 1)) + 0.5 * rng.normal(size=(days, len(symbols))))
    index = pd.date_range("2022-01-03", periods=days, freq=freq, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), index, list(symbols))


def moved(frame, symbols, by=1, freq=None):
    shifted = frame[list(symbols)].shift(by, freq=freq)
    return frame.drop(columns=list(symbols)).join(shifted, how="outer").dropna(how="all")


def remedies(frame):
    found = [f for f in inspect_files(PriceSet(frame)) if f.kind == "misdated"]
    return sorted(re.search(r"--shift-days (\S+)", f.detail)[1] for f in found)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (kindred("ABCD"), []),
        (moved(kindred("AB", "D"), "B", freq="D"), ["B=-1"]),
        (moved(kindred("ABCD"), "B"), ["B=-1"]),
        (moved(kindred("ABCD"), "BD"), ["B=-1", "D=-1"]),
        (moved(kindred("ABCDEFGH"), "B", -1), ["B=1"]),
        (moved(kindred("A"), "A", freq="D"), ["A=-1"]),
        (moved(kindred("ABCD").drop(pd.Timestamp("2022-02-21")), "B", freq="B"), ["B=-1"]),
        (moved(kindred(["A.L", "B.L", "C.T"]), ["B.L", "C.T"]), ["B.L=-1"]),
    ],
)
def test_each_series_is_named_once_with_its_remedy(frame, expected):
    assert remedies(frame) == expected


@pytest.mark.parametrize("joined", [lambda f: f, pd.DataFrame.ffill, pd.DataFrame.dropna])
def test_real_markets_in_other_time_zones_are_not_late(joined):
    world = joined(shared_prices("world-local"))
    assert remedies(world.set_axis([f"S{n}" for n in range(18)], axis=1)) == []


def test_backtest_names_the_remedy_and_the_remedy_gives_the_right_figures(cli, tmp_path):
    right = kindred("AB", "D")
    right.to_csv(tmp_path / "right.csv")
    moved(right, "B", freq="D").to_csv(tmp_path / "late.csv")
    settings = ["--set", "window=100", "--set", "strategies=[equal]"]
    assert re.search(
        r"B on .*1 day late.*--shift-days B=-1", cli("backtest", "late.csv", *settings).err
    )
    mended = cli("backtest", "late.csv", "--shift-days", "B=-1", *settings)
    assert "stamped" not in mended.err
    assert mended.out == cli("backtest", "right.csv", *settings).out
    assert cli("backtest", "late.csv", "--shift-days", "B").code == 2


def test_every_run_says_so_until_it_is_mended(tmp_path):
    book = make_book(tmp_path, prices=moved(kindred("ABC"), "B"), strategies=["equal"])
    for day in ("2022-09-01", "2022-09-02"):
        assert "shift_days: {B: -1}" in " ".join(book.run(day, report=False).warnings)
    book.settings["source"]["shift_days"] = {"B": -1}
    mended = book.save().run("2022-09-05", report=False, accept_reload=True)
    assert "stamped" not in " ".join(mended.warnings)
    assert "misdated" not in set(book.query("findings")["kind"])
