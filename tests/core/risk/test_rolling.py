import math

import numpy as np
import pytest

from taildiv.core.risk.out_of_sample import rolling_var


def by_sorting(window, percent):
    known = np.sort(window[~np.isnan(window)])
    return known[math.ceil(percent * len(known) / 100) - 1] if len(known) else 0.0


@pytest.mark.parametrize(
    ("rows", "days", "percent"), [(300, 250, 95), (250, 250, 95), (71, 30, 50), (9, 3, 10)]
)
def test_each_window_agrees_with_sorting_it(rows, days, percent):
    random = np.random.default_rng(rows)
    losses = random.standard_t(3, (rows, 19)).round(1)
    for column in range(10):
        losses[: rows * column // 9, column] = np.nan
    expected = [
        [by_sorting(series[start : start + days], percent) for series in losses.T]
        for start in range(rows - days + 1)
    ]
    assert rolling_var(losses, days, percent / 100).tolist() == expected
