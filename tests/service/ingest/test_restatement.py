"""Telling a re-adjustment from a correction, at the precision that vendors send."""

import datetime as dt

import numpy as np
import pytest

from taildiv.service.domain.fixes import Fix, revise
from taildiv.service.ingest.restatement import Restatement
from tests.support.markets import simulated_prices

NOW = dt.datetime(2030, 1, 1, tzinfo=dt.UTC)
ROUNDINGS = {
    "Tiingo: ten decimals": lambda prices: prices.round(10),
    "EODHD: four decimals": lambda prices: prices.round(4),
    "Yahoo: single precision": lambda prices: prices.astype("float32").astype(float),
    "Yahoo: six decimals in single precision": lambda p: p.round(6).astype("float32").astype(float),
    "Stooq: six digits": lambda prices: prices.map(lambda price: float(f"{price:.6g}")),
    "cents": lambda prices: (100 * prices).round(2),
    "cents, cut off": lambda prices: np.floor(10_000 * prices) / 100,
    "whole yen": lambda prices: (20_000 * prices).round(),
}


def history(seed=0, days=600):
    """Prices that rise from cents to hundreds, as a long adjusted history does."""
    return simulated_prices(days, 1, seed)["S00"] * np.geomspace(0.001, 2, days)


def times(prices, factor, start=None, stop=None):
    prices = prices.copy()
    prices.iloc[start:stop] *= factor
    return prices


def correction(old, new, fixes=()):
    return Restatement(old, new, list(fixes), "file").correction(dt.date.max)


@pytest.mark.parametrize("vendor", ROUNDINGS)
def test_rounding_is_no_correction_but_a_tenth_of_a_percent_is(vendor):
    rounded = ROUNDINGS[vendor]
    for seed, factor in enumerate([0.99993, 0.9871, 1 / 2, 1 / 7, 10]):
        prices = history(seed)
        old, new = rounded(prices), rounded(prices * factor)
        assert correction(old, new) is None
        changed = rounded(times(prices * factor, 1.001, 590, 591))
        assert correction(old, changed).date == prices.index[590].date()


def test_one_cent_is_a_correction_where_nothing_was_rescaled():
    old = (history() + 3).round(2)
    new = old.copy()
    new.iloc[10] += 0.01
    assert correction(old, new).date == old.index[10].date()


def test_a_dividend_that_the_vendor_had_missed_is_a_correction():
    prices = history()
    found = correction(prices.round(4), times(prices, 0.99, stop=500).round(4))
    assert found.date == prices.index[500].date()
    assert found.detail.startswith("1 past return changed")


def test_rounded_files_of_the_newest_days_and_then_a_whole_one_are_no_correction():
    prices = history()[300:]
    stored = prices[:-20].round(2)
    for end, factor in ((-15, 0.991), (-10, 0.983), (-5, 0.49)):
        update = Restatement(stored, (factor * prices[end - 10 : end]).round(2), [], "file")
        assert (update.objection(True), update.correction(dt.date.max)) == ("", None)
        stored = update.merged
    assert correction(stored, (0.48 * prices).round(2)) is None


@pytest.mark.parametrize("vendor", ROUNDINGS)
def test_decisions_outlast_rounded_readjustments_and_make_no_correction(vendor):
    rounded = ROUNDINGS[vendor]
    raw = times(times(times(history()[200:], 100, 50, 51), 0.5, 200), 0.1, 300, 301)
    old, fixes = rounded(raw), []
    for row, action, amount in (
        (50, "correct", old.iloc[49]),
        (100, "accept", None),
        (200, "rescale", 2),
        (300, "drop", None),
    ):
        day = raw.index[row].date()
        fixes = revise(old, fixes, day, Fix(day, action, NOW), amount)
    for factor, start in ((0.987, 0), (0.97, 390), (0.96, 0), (0.48, 0), (4.7, 0)):
        reload = Restatement(old, rounded(factor * raw[start:]), fixes, "file")
        assert (len(reload.carried), reload.correction(dt.date.max)) == (4, None)
        old, fixes = reload.merged, reload.carried


def test_fewer_decimals_at_the_same_level_are_no_correction():
    prices = simulated_prices(600, 1)["S00"]
    prices *= 8 / prices.iloc[-20]
    for start in range(560, 590):
        reload = Restatement(prices, prices[start:].round(4), [], "provider")
        assert (reload.objection(False), reload.correction(dt.date.max)) == ("", None)


@pytest.mark.parametrize(
    ("rows", "shift", "seam"), [(slice(49, 60), 50, 49), (slice(40, 51), 50, 51)]
)
def test_a_false_move_mended_at_the_edge_of_a_file_does_not_go_to_the_seam(rows, shift, seam):
    right = history()
    short = Restatement(times(right, 0.85, shift), 0.99 * right[rows], [], "file")
    np.testing.assert_allclose(short.merged, 0.99 * right, rtol=1e-12)
    assert [day for day, _ in short.guessed()] == [right.index[seam].date()]


@pytest.mark.parametrize("rows", [slice(50, 51), slice(50, 52), slice(50, 60), slice(40, 51)])
def test_a_corrected_price_at_the_edge_of_a_short_file_rescales_nothing(rows):
    right = history()
    short = Restatement(times(right, 1.05, 50, 51), right[rows], [], "file")
    assert "number only" in short.objection(True)
    np.testing.assert_allclose(short.merged, right, rtol=1e-12)


@pytest.mark.parametrize(
    ("before", "after", "held"),
    [(1, 0.5, True), (1, 3, True), (0.5, 0.25, True), (0.5, 1, False), (1, 0.8, False)],
    ids=["split missed", "reverse split missed", "split doubled", "split mended", "smaller"],
)
def test_only_a_new_split_sized_jump_is_held_back(before, after, held):
    prices = history()
    reload = Restatement(times(prices, before, 300), times(prices, after, 300), [], "provider")
    assert bool(reload.objection(True)) == held


def test_a_crash_among_the_new_days_is_not_held_back():
    prices = history()
    reload = Restatement(prices[:-3], times(0.99 * prices, 0.1, -3), [], "provider")
    assert (reload.objection(True), reload.correction(dt.date.max)) == ("", None)


def test_a_file_of_scattered_days_does_not_delete_those_between():
    prices = history()
    scattered = Restatement(prices, prices.iloc[[10, 300, 409]], [], "file")
    assert "would remove 397 of the 400 stored prices" in scattered.objection(True)
