"""Running the engine in memory, and comparing tables."""

import pandas as pd

from taildiv.core.backtest.inputs import DatedInputs
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.market.prepare import prepare_market
from taildiv.core.results.backtest import run_backtest
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.market.study import read_study_inputs

RESULT_TABLES = ("estimates", "weights", "daily", "risk", "decisions", "exclusions")


def run(prices, inputs=None, **settings):
    book = BookSettings.parse({"window": 100, "level": 0.95} | settings).resolved()
    return run_backtest(prepare_market(prices), book, inputs or DatedInputs())


def of(table, strategy):
    return table[table["strategy"] == strategy].set_index("date")


def targets(result, strategy):
    """Decision days × symbols."""
    return of(result.weights, strategy).pivot(columns="symbol", values="weight").fillna(0.0)


def assert_same(left, right, tolerance=1e-6):
    """Equal rows in equal order, whatever the types that carry them."""
    assert list(left.columns) == list(right.columns)
    assert len(left) == len(right)
    for name in left.columns:
        a, b = (side[name].reset_index(drop=True) for side in (left, right))
        if a.dtype.kind == "f" or b.dtype.kind == "f":
            a, b = a.astype(float), b.astype(float)
            pd.testing.assert_series_equal(a, b, rtol=tolerance, atol=tolerance)
        else:
            assert [None if pd.isna(v) else v for v in a] == [
                None if pd.isna(v) else v for v in b
            ], name


def run_study(prices, study, reading):
    """Backtest `study` on the same prices and days that a stored book would use."""
    inputs = read_study_inputs(PriceSet(prices), study, reading)
    return run_backtest(inputs.market(prices), study.resolved(), inputs.dated)
