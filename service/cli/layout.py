"""Fitting a table to a terminal. Words wrap and columns move; no figure is cut or left out.

`rich.table` only narrows columns, which cuts or breaks figures, and takes seconds for a long table.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rich.cells import cell_len, chop_cells

_GAP, _UNDER = "  ", "    "
# Text longer than this is a sentence, which goes under its row unless all fits on one line.
_SENTENCE = 36
# So many columns can go under a row that has sentences there anyway.
_FEW = 7


@dataclass(frozen=True)
class TextColumn:
    """A heading and its cells. `words` go to the left; a `key` says which row this is."""

    name: str
    cells: Sequence[str]
    words: bool = False
    key: bool = False

    @cached_property
    def width(self) -> int:
        """The width of the heading or the widest cell."""
        return max(map(_width, {self.name, *self.cells}))

    @property
    def prose(self) -> bool:
        """Whether it holds sentences."""
        return self.words and not self.key and self.width > _SENTENCE

    def padded(self) -> list[str]:
        """Return the heading and the cells, all equally wide."""
        width, cells = self.width, (self.name, *self.cells)
        if self.words:
            return [cell + " " * (width - _width(cell)) for cell in cells]
        return [" " * (width - _width(cell)) + cell for cell in cells]


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """Break one line between words. A longer word, such as a path, is left whole."""
    lines, line = [], text[: len(text) - len(text.lstrip(" "))]
    for word in _words(text, width - len(indent)):
        if not line.strip():
            line += word
        elif _width(line) + 1 + _width(word) <= width:
            line += " " + word
        else:
            lines.append(line)
            line = indent + word
    return [*lines, line]


def _words(text: str, width: int) -> Iterator[str]:
    """Yield the words. A command in backticks is one if it fits a line, so it can be copied."""
    for phrase in re.findall(r"(?:`[^`]*`|\S)+", " ".join(text.split())):
        yield from [phrase] if _width(phrase) <= width else phrase.split()


def _grid(columns: Sequence[TextColumn]) -> list[str]:
    """Return a line for the headings and one for each row, however wide."""
    padded = (column.padded() for column in columns)
    return [_GAP.join(row).rstrip() for row in zip(*padded, strict=True)]


def fitted(columns: Sequence[TextColumn], width: int | None) -> list[str]:
    """Return the plainest layout that has no line wider than `width`, if there is one."""
    if width is None or _total(columns) <= width:
        return _grid(columns)
    if not columns[0].cells:
        return wrap(", ".join(column.name for column in columns), width)
    empty = [column.name for column in columns if not any(column.cells)]
    columns = [column for column in columns if any(column.cells)]
    foot = wrap(f"Empty in every row: {', '.join(empty)}.", width) * bool(empty)
    same = [c for c in columns if c.words and not c.prose and len(set(c.cells)) == 1]
    if _total(columns) <= width or not same or len(columns[0].cells) == 1 or same == columns:
        return _rearranged(columns, width) + foot
    head = _folded(f"In every row: {_named(same, 0)}.", width)
    return head + _rearranged([column for column in columns if column not in same], width) + foot


def _rearranged(columns: Sequence[TextColumn], width: int) -> list[str]:
    if _total(columns) <= width:
        return _grid(columns)
    columns = sorted(columns, key=lambda column: not column.key)
    short, prose = ([c for c in columns if c.prose == wanted] for wanted in (False, True))
    fit = sum(_total(short[: n + 1]) <= width for n in range(len(short)))
    narrow = all(column.width + len(_UNDER) < width for column in short)
    if prose and fit and narrow and len(short) - fit <= _FEW:
        return _beneath(short[:fit], short[fit:], prose, width)
    return _turned(columns, width) or _panels(short, prose, width) or _records(columns, width)


def _named(columns: Sequence[TextColumn], row: int) -> str:
    return ", ".join(f"{c.name} {c.cells[row]}" for c in columns if c.cells[row])


def _total(columns: Sequence[TextColumn]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _folded(text: str, width: int) -> list[str]:
    return [part for line in wrap(text, width) for part in chop_cells(line, width)] or [""]


def _beneath(
    short: Sequence[TextColumn],
    rest: Sequence[TextColumn],
    prose: Sequence[TextColumn],
    width: int,
) -> list[str]:
    """Put the `rest` of each row under it, and its sentences."""
    heading, *rows = _grid(short)
    lines = [heading]
    for number, row in enumerate(rows):
        under = wrap(_named(rest, number), width - len(_UNDER))
        for column in prose:
            if text := column.cells[number]:
                under += _folded(f"{column.name}: {text}", width - len(_UNDER))
        lines += [row, *(_UNDER + line for line in under if line)]
    return lines


def _turned(columns: Sequence[TextColumn], width: int) -> list[str]:
    """Give each row a column, if they are few enough."""
    rows = len(columns[0].cells)
    if rows >= len(columns) or any(column.prose for column in columns):
        return []
    first, *rest = columns
    turned = [
        TextColumn(first.name, [column.name for column in rest], words=True),
        *(TextColumn(first.cells[n], [column.cells[n] for column in rest]) for n in range(rows)),
    ]
    return _grid(turned) if _total(turned) <= width else []


def _panels(short: Sequence[TextColumn], prose: Sequence[TextColumn], width: int) -> list[str]:
    """Cut the columns into tables that each repeat the keys; the last has the sentences."""
    keys = [column for column in short if column.key]
    panels = [list(keys)]
    for column in (column for column in short if not column.key):
        if not keys or _total([*keys, column]) > width:
            return []
        if _total([*panels[-1], column]) > width:
            panels.append(list(keys))
        panels[-1].append(column)
    if not keys or _total(keys) > width:
        return []
    lines = [line for panel in panels[:-1] for line in (*_grid(panel), "")]
    return lines + _beneath(panels[-1], [], prose, width)


def _records(columns: Sequence[TextColumn], width: int) -> list[str]:
    """Give each cell a line of its own."""
    lines = []
    for number in range(len(columns[0].cells)):
        for column in columns:
            if text := column.cells[number]:
                fold = _folded if column.words else wrap
                first, *rest = fold(f"{column.name}: {text}", width - len(_GAP))
                lines += [first, *(_GAP + line for line in rest)]
        lines.append("")
    return lines[:-1]
