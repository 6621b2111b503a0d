import math

import pytest

from taildiv.core.results import formats


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (formats.percent(-0.01234), "−1.23%"),
        (formats.percent(-0.00001, signed=True), "0.00%"),
        (formats.percent(0.5, 0, signed=True), "+50%"),
        (formats.percent(math.nan), "–"),
        (formats.ratio(None), "–"),
        (formats.ratio(math.inf), "∞"),
        (formats.ratio(3e40), "3.0e+40"),
        (formats.whole(-1234567.8), "−1,234,568"),
        (formats.share(0.0001), "<0.1%"),
        (formats.p_value(0.0004), "<0.001"),
        (formats.level(0.975), "97.5%"),
        (formats.level(1 - 0.99), "1%"),
        (formats.clip("dr capped at 10% variant 2", 12), "dr cap…ant 2"),
    ],
)
def test_figures_as_written(text, expected):
    assert text == expected
