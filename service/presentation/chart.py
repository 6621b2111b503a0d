"""A chart as data: coloured marks on two axes. `drawing` lays it out for every medium."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, cycle
from typing import Any, Literal

import numpy as np

from taildiv.service.presentation.axes import Axis

INK = "#1B2430"
MUTED = "#5C6675"
GREY = "#9AA5B4"
FAINT = "#B9C1CC"
RULE = "#E4E8ED"
ALARM = "#B3261E"
GAIN, LOSS = "#4FA883", "#D9776F"
VAR, STANDALONE, WORST = "#0072B2", "#E69F00", "#882255"

# From the colour-blind safe schemes of Okabe and Ito, and of Paul Tol.
_KNOWN = {
    "dr_filtered": "#0072B2",
    "dr": "#D55E00",
    "eri": "#CC79A7",
    "mdp": "#009E73",
    "gmv": "#E69F00",
    "equal": "#BBBBBB",
    "dr_search": "#882255",
    "mdp_filtered": "#56B4E9",
}
# A thin line shows little of a dark colour's hue, so no navy or dark green stands beside black.
_OTHERS = ("#111111", "#AA22FF", "#776633", "#44EE44")
# Cynthia Brewer's YlGnBu. Its lightness falls steadily, so it reads in grey and to every eye.
_RAMP = np.frombuffer(
    bytes.fromhex("ffffd9 edf8b1 c7e9b4 7fcdbb 41b6c4 1d91c0 225ea8 253494 081d58"), np.uint8
).reshape(-1, 3)
# From back to front.
Shape = Literal["band", "cells", "level", "upright", "line", "dots"]


def strategy_colours(names: Iterable[str]) -> dict[str, str]:
    """Return a colour for each of a book's strategies, given all of them in the book's order.

    A built-in name has the same colour in every book. Colours repeat only beyond twelve.
    """
    names = list(names)
    unused = [colour for name, colour in _KNOWN.items() if name not in names]
    spare = chain(_OTHERS[:2], unused, _OTHERS[2:], cycle([*_KNOWN.values(), *_OTHERS]))
    return {name: _KNOWN.get(name) or next(spare) for name in names}


def is_dashed(strategy: str, colours: Mapping[str, str]) -> bool:
    """Say whether a strategy's line is dashed, because an earlier one has its colour."""
    return strategy != next(name for name in colours if colours[name] == colours[strategy])


def shade(share: float) -> tuple[str, str]:
    """Return the colour at `share` of a heat map, and black or white, whichever reads on it."""
    stops = np.linspace(0, 1, len(_RAMP))
    levels = [round(float(np.interp(share, stops, channel))) for channel in _RAMP.T]
    colour = np.array(levels) / 255
    linear = np.where(colour > 0.04045, ((colour + 0.055) / 1.055) ** 2.4, colour / 12.92)
    # At this luminance black and white have the same contrast (WCAG 2).
    light = linear @ (0.2126, 0.7152, 0.0722) > 0.179
    return f"#{bytes(levels).hex()}", "#000" if light else "#fff"


@dataclass(frozen=True)
class ChartMark:
    """Something drawn at `x` and `y`; `label` puts it in the legend. Undefined values are gaps.

    A band or upright stroke reaches from `y` to `to`, and a level stroke from `x` to `to`.
    Cells are one unit wide and nearly one high. `width` is in pixels.
    """

    shape: Shape
    x: Any
    y: Any
    colour: str
    to: Any = None
    width: float = 1.3
    opacity: float = 1.0
    dashed: bool = False
    label: str = ""

    @property
    def filled(self) -> bool:
        """Whether the mark is an area rather than a stroke."""
        return self.shape in {"band", "cells"}

    @property
    def rounded(self) -> bool:
        """Whether its strokes have round ends, which is what shows a lone point."""
        return self.shape in {"line", "dots"}

    @property
    def symbol(self) -> str:
        """What stands for the mark in a legend of plain text."""
        if self.dashed:
            return "- -"
        return {"line": "—", "dots": "●", "upright": "|"}.get(self.shape, "■")

    @property
    def swatch(self) -> str:
        """The mark's colour with its opacity, as #RRGGBBAA."""
        return f"{self.colour}{round(255 * self.opacity):02X}"


@dataclass(frozen=True)
class Note:
    """Text centred on a point, with its baseline `dy` pixels below it."""

    x: float
    y: float
    text: str
    dy: int = 0


@dataclass(frozen=True)
class Chart:
    """Marks on two axes, in the legend's order."""

    x: Axis
    y: Axis
    marks: Sequence[ChartMark]
    notes: Sequence[Note] = ()

    @property
    def legend(self) -> list[ChartMark]:
        """The marks that have a label."""
        return [mark for mark in self.marks if mark.label]
