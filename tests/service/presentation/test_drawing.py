import io
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageFont

from taildiv.service.presentation.axes import Axis, row_axis
from taildiv.service.presentation.chart import Chart, ChartMark
from taildiv.service.presentation.drawing import layers
from taildiv.service.presentation.png import png
from taildiv.service.presentation.templates import template_environment

RED, WHITE = (255, 0, 0), (255, 255, 255)


def chart_of(*marks):
    return Chart(Axis(0, 4, [(1, "<one>")]), Axis(0, 10, [(8, "−8")]), marks)


def mark(shape, x, y, to=None, **style):
    return ChartMark(shape, x, y, "#FF0000", to, **style)


@pytest.mark.parametrize(
    ("drawn", "path"),
    [
        (
            mark("line", [0, 1, 2, 3, 4], [0, 10, math.nan, 5, 2.5]),
            "M0.0 100.0L100.0 0.0M300.0 50.0L400.0 75.0",
        ),
        (mark("line", [0, 1], [math.inf, 5]), "M100.0 50.0h.01"),
        (mark("band", [0, 1], 2, [4, math.inf]), "M0.0 80.0L100.0 80.0L100.0 0.0L0.0 60.0Z"),
        (mark("upright", [1, 2], [5, 0], 0), "M100.0 50.0L100.0 100.0"),
        (mark("level", 1, 5, 3), "M100.0 50.0L300.0 50.0"),
        (mark("dots", [], []), ""),
    ],
)
def test_marks_are_drawn_to_scale_and_break_where_a_value_is_undefined(drawn, path):
    assert layers(chart_of(drawn), 400, 100)[-1].path == path


def test_a_cell_is_centred_on_its_column_and_row():
    chart = Chart(Axis(-0.5, 3.5), row_axis(["a", "b"]), [mark("cells", 1, 0)])
    assert layers(chart, 400, 200)[-1].path == "M100.0 7.0L200.0 7.0L200.0 93.0L100.0 93.0Z"


@pytest.mark.parametrize(("shape", "to"), [("line", None), ("upright", 5.0)])
@given(spike=st.integers(0, 7999), height=st.sampled_from([0, 10]))
def test_thinning_keeps_a_spike_wherever_it_is(shape, to, spike, height):
    x, y = np.linspace(0, 4, 8000), 5 + np.sin(np.arange(8000))
    y[spike] = height
    points = np.concatenate(layers(chart_of(mark(shape, x, y, to)), 400, 100)[-1].outlines)
    assert np.isclose(points, [100 * x[spike], 100 - 10 * height]).all(axis=1).any()
    assert len(points) < (210 if shape == "line" else 1610)


def test_areas_lie_behind_lines_and_the_bolder_or_first_line_on_top():
    lines = [mark("line", 1, 1, width=width) for width in (1, 1, 2)]
    chart = chart_of(mark("dots", 1, 1), *lines, mark("band", 1, 1, 2))
    assert [layer.number for layer in layers(chart, 400, 100)] == [None, None, 4, 2, 1, 3, 0]


def test_the_svg_is_well_formed_and_its_labels_stay_text_at_their_ticks():
    macros = template_environment("report").get_template("chart.html").module
    svg = ElementTree.fromstring(macros.svg(chart_of(mark("line", [0, 4], [0, 10])), 400, 100))
    texts = {text.text: (text.get("x"), text.get("y")) for text in svg.iter("text")}
    assert texts == {"−8": ("0%", "20.0%"), "<one>": ("25.0%", "100%")}
    assert svg.find(".//path[@data-mark='0']").get("d") == "M0.0 100.0L400.0 0.0"


def colours_at(drawn, *points):
    """The picture's colours at some values of both axes. Its plot begins at (40, 8)."""
    image = Image.open(io.BytesIO(png(chart_of(drawn), 400, 100, 40)))
    return [image.getpixel((2.5 * (40 + 100 * x), 2.5 * (108 - 10 * y))) for x, y in points]


def test_the_picture_has_each_mark_where_its_values_are():
    assert colours_at(mark("dots", 3, 6, width=5), (3, 6), (3, 4)) == [RED, WHITE]
    assert colours_at(mark("upright", 3, 6, 0, width=2), (3, 3), (3, 7)) == [RED, WHITE]
    dashed = mark("line", [0, 4], [5, 5], width=2, dashed=True)
    assert colours_at(dashed, (0.02, 5), (0.056, 5), (0.09, 5)) == [RED, WHITE, RED]
    band = mark("band", [0, 4], 2, 4, opacity=0.2)
    assert colours_at(band, (2, 3), (2, 5)) == [(255, 204, 204), WHITE]


def test_the_picture_is_labelled_even_if_pillow_cannot_read_the_font(monkeypatch):
    real = ImageFont.truetype

    def without_woff2(file, *rest, **options):
        if file.getvalue().startswith(b"wOF2"):
            raise OSError("unknown file format")
        return real(file, *rest, **options)

    monkeypatch.setattr(ImageFont, "truetype", without_woff2)
    gutter = np.asarray(Image.open(io.BytesIO(png(chart_of()))))[:, :90]
    assert gutter.min() < 128
