"""The one layout of a chart, as outlines and labels, for templates/chart.html and for `png`.

Outlines lie in a box of pixels and labels at fractions of it. So an SVG stretches to any screen
while its labels keep their size, and names stay text in any script.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from taildiv.core.arrays import FloatArray, IntArray
from taildiv.service.presentation.chart import FAINT, INK, MUTED, RULE, Chart, ChartMark, Shape

Outline = list[tuple[float, float]]
# Points that cannot be seen are left out: they would take a quarter of the PDF's time.
_PIXELS_PER_BUCKET, _UNSEEN_PIXELS = 4, 0.3


@dataclass(frozen=True)
class Layer:
    """A mark in pixels from the top left. `number` is its place among the chart's marks."""

    mark: ChartMark
    outlines: list[Outline]
    number: int | None = None

    @property
    def path(self) -> str:
        """The outlines as SVG. Some renderers drop a stroke without length."""
        return "".join(
            "M"
            + "L".join(f"{x:.1f} {y:.1f}" for x, y in outline)
            + ("Z" if self.mark.filled else "h.01" if len(outline) == 1 else "")
            for outline in self.outlines
        )


@dataclass(frozen=True)
class ChartText:
    """Text at fractions `x` and `y` of the box from its top left, then moved by some pixels."""

    kind: Literal["x", "y", "note"]
    text: str
    x: float
    y: float
    dx: int = 0
    dy: int = 0
    anchor: Literal["middle", "end"] = "middle"
    colour: str = MUTED


def labels(chart: Chart) -> list[ChartText]:
    """Return the text of both axes, and the notes."""
    x, y = chart.x.place, chart.y.place
    return [
        *(ChartText("y", text, 0, 1 - float(y(at)), -5, 3, "end") for at, text in chart.y.ticks),
        *(ChartText("x", text, float(x(at)), 1, dy=15) for at, text in chart.x.ticks),
        *(
            ChartText("note", n.text, float(x(n.x)), 1 - float(y(n.y)), dy=n.dy, colour=INK)
            for n in chart.notes
        ),
    ]


def layers(chart: Chart, width: int, height: int) -> list[Layer]:
    """Return the grid and the marks from back to front: by shape, then the bolder or the first."""
    x, y = chart.x, chart.y
    across, up = ([at for at, _ in axis.ticks] for axis in (x, y))
    if y.rows:
        grid = ChartMark("upright", across, y.low, RULE, y.high, 0.8)
    else:
        grid = ChartMark("level", x.low, up, RULE, x.high, 0.8)
    ticks: list[Outline] = [[(at, height), (at, height + 3)] for at in x.place(across) * width]
    order = sorted(
        enumerate(chart.marks),
        key=lambda pair: (get_args(Shape).index(pair[1].shape), pair[1].width, -pair[0]),
    )
    return [
        Layer(grid, _outlines(chart, grid, width, height)),
        Layer(ChartMark("level", 0, 0, FAINT, width=0.8), [[(0, height), (width, height)], *ticks]),
        *(Layer(mark, _outlines(chart, mark, width, height), number) for number, mark in order),
    ]


def _outlines(chart: Chart, mark: ChartMark, width: int, height: int) -> list[Outline]:
    x, y = chart.x.place(mark.x) * width, (1 - chart.y.place(mark.y)) * height
    if mark.shape == "level":
        to = chart.x.place(mark.to) * width
    elif mark.to is not None:
        to = (1 - chart.y.place(mark.to)) * height
    else:
        # An interval without end reaches the edge, but a point there would read as a figure.
        to = np.where(np.isinf(np.asarray(mark.y, float)), np.nan, y)
    x, y, to = np.broadcast_arrays(*np.atleast_1d(x, y, to))
    drawn = np.flatnonzero(~np.isnan(x + y + to))
    if not len(drawn):
        return []
    if mark.shape in {"line", "band"}:
        runs = np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1)
        return [
            _thinned(x[run], y[run]) + (_thinned(x[run], to[run])[::-1] if mark.filled else [])
            for run in runs
        ]
    if mark.shape == "upright" and np.ndim(mark.to) == 0:
        # Of the bars that share a column of pixels, the longest each way covers the others.
        drawn = drawn[_extremes(x[drawn].astype(np.intp), y[drawn])]
        drawn = drawn[y[drawn] != to[drawn]]
    points = np.column_stack([x, y, to])[drawn].tolist()
    if mark.shape == "cells":
        w = 0.5 * width / abs(chart.x.high - chart.x.low)
        h = 0.43 * height / abs(chart.y.high - chart.y.low)
        corners = ((-w, -h), (w, -h), (w, h), (-w, h))
        return [[(a + dx, b + dy) for dx, dy in corners] for a, b, _ in points]
    if mark.shape == "dots":
        return [[(a, b)] for a, b, _ in points]
    return [[(a, b), (end, b) if mark.shape == "level" else (a, end)] for a, b, end in points]


def _extremes(bucket: IntArray, values: FloatArray) -> IntArray:
    """Return the positions of both ends and of each bucket's least and greatest value.

    A long series thinned to these looks the same, and loses no spike.
    """
    order = np.lexsort((values, bucket))
    firsts = np.flatnonzero(np.diff(bucket[order], prepend=-1))
    lasts = np.append(firsts[1:], len(order)) - 1
    return np.unique(np.concatenate([[0, len(values) - 1], order[firsts], order[lasts]]))


def _thinned(x: FloatArray, y: FloatArray) -> Outline:
    kept = _extremes((x // _PIXELS_PER_BUCKET).astype(np.intp), y)
    for _ in range(3):
        around = kept[::2]
        needed = np.abs(np.interp(x[kept], x[around], y[around]) - y[kept]) > _UNSEEN_PIXELS
        needed[::2] = needed[-1] = True
        kept = kept[needed]
    return list(zip(x[kept].tolist(), y[kept].tolist(), strict=True))
