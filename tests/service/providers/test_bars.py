"""Dividends and splits, on prices small enough to work out by hand."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taildiv.service.providers.bars import Bars, check_dividends, undo_splits
from tests.support.providers import Listing

DAYS = np.arange("2024-07-01", "2024-07-05", dtype="datetime64[D]")


def bars(
    closes, adjusted=None, dividends=(0, 0, 0, 0), gains=(0, 0, 0, 0), splits=(1, 1, 1, 1), **more
):
    columns = (adjusted or closes, closes, dividends, gains, splits)
    return Bars(DAYS, *(np.array(column, float) for column in columns), **more)


FALL, FLAT, SEVEN = [100, 100, 93, 93], [100, 100, 100, 100], [0, 0, 7, 0]


@pytest.mark.parametrize(
    ("listed", "expected", "said", "suspect"),
    [
        (bars(FALL, [93] * 4, SEVEN), [93] * 4, None, None),
        (bars(FALL, None, SEVEN), [93] * 4, "which is then +0.00%", False),
        (bars(FALL, None, gains=SEVEN), [93] * 4, "has been added", False),
        (bars(FALL, [99.93, 99.93, 93, 93], SEVEN), [93] * 4, "has been added", False),
        (bars(FLAT, None, [0, 0, 1, 0]), [99, 99, 100, 100], "which is then +1.01%", False),
        (bars([100, 100, np.nan, 93], None, SEVEN), [93, 93, np.nan, 93], "has been added", False),
        (bars(FLAT, None, SEVEN), FLAT, "did not fall to match", False),
        (bars(FALL, None, [0, 0, 700, 0]), FALL, "did not fall to match", True),
        (bars(FALL, None, SEVEN, foreign={dt.date(2024, 7, 3)}), FALL, "another currency", True),
        (
            bars(FALL, [93] * 4, [0, 0, 0.09, 0], foreign={dt.date(2024, 7, 3)}),
            [93] * 4,
            None,
            None,
        ),
        (bars(FALL, [93] * 4, [0, 7, 7, 0]), [93] * 4, None, None),
        (bars(FALL, [93] * 4, SEVEN, SEVEN), [93] * 4, None, None),
        (bars(FALL, [86, 86, 93, 93], SEVEN), [86, 86, 93, 93], "by 14.00%", True),
        (bars(FALL, None, [7, 0, 0, 0]), FALL, None, None),
    ],
    ids=[
        "applied",
        "left out",
        "gain left out",
        "applied in the wrong unit",
        "ordinary and left out",
        "on a null bar",
        "never paid",
        "listed in the wrong unit",
        "foreign and left out",
        "foreign and applied",
        "listed twice",
        "gain within the dividend",
        "applied twice",
        "before the first close",
    ],
)
def test_adjusted_closes_are_checked_against_the_amounts(listed, expected, said, suspect):
    adjusted, found = check_dividends("Yahoo", "AAA", listed)
    np.testing.assert_allclose(adjusted, expected)
    assert [(said in f.detail, f.suspect) for f in found] == ([(True, suspect)] if said else [])


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 5, 21, 63]))
def test_sound_closes_pass_and_any_one_dividend_left_out_is_restored(seed, every):
    rng, count = np.random.default_rng(seed), 200
    closes = 30 * np.exp(np.cumsum(rng.normal(0, 0.02, count)))
    shares = np.where(np.arange(count) % every == 0, rng.uniform(0.0005, 0.025, count), 0)
    shares[0] = 0

    def check(applied):
        factors = np.append(np.cumprod(1 - applied[:0:-1])[::-1], 1)
        sent = (closes * factors).round(6).astype(np.float32).astype(float)  # as Yahoo rounds
        amounts, none = shares * np.roll(closes, 1), np.zeros(count)
        listed = Bars(DAYS[0] + np.arange(count), sent, closes, amounts, none, none + 1)
        return check_dividends("Yahoo", "AAA", listed)

    sound, found = check(shares)
    assert found == []
    if every > 1:  # among daily dividends, a missing one cannot be told from one applied a day off
        row = rng.choice(np.flatnonzero(shares))
        mended, found = check(np.where(np.arange(count) == row, 0, shares))
        assert [finding.date for finding in found] == [(DAYS[0] + row).item()]
        np.testing.assert_allclose(mended, sound, rtol=2e-6)


@pytest.mark.parametrize(
    ("listed", "traded"),
    [
        (bars([10, 11, 12, 13], splits=[1, 2, 1, 3]), [60, 33, 36, 13]),
        (bars([10, 10, 11, 11], splits=[1, 1, 0.1, 1]), [1, 1, 11, 11]),
        (bars([20, 20, 10, 10], splits=[1, 1, 2, 1]), [20, 20, 10, 10]),
    ],
    ids=["two splits", "reverse", "never applied"],
)
def test_later_splits_are_undone(listed, traded):
    np.testing.assert_allclose(undo_splits(listed), traded)


@pytest.mark.parametrize("kind", ["yahoo", "tiingo", "eodhd"])
@pytest.mark.parametrize("start", [None, dt.date(2024, 7, 2)])
def test_each_source_gives_the_closes_as_traded(connect, kind, start):
    # 200 until a dividend of 4, then 196 until a 2-for-1 split on a day that is not final yet.
    fake, source = connect(kind, at="2024-07-11 12:00")
    fake.prices["USD"] = 98.0
    fake.listings["USD"] = Listing(dividends={"2024-07-05": 2}, splits={"2024-07-11": 2})
    got = source.fetch("USD", start)
    expected = pd.Series(196.0, got.frame.index).mask(got.frame.index < "2024-07-05", 200)
    np.testing.assert_allclose(got.as_traded["USD"], expected)
    assert (set(got.frame["USD"]), got.info["USD"].findings) == ({98}, ())
