"""Tables and messages in a terminal."""

import re
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from taildiv.service.cli.console import warn
from taildiv.service.cli.layout import TextColumn, fitted
from taildiv.service.cli.tables import as_text
from tests.support.terminal import terminal


@settings(max_examples=150)
@given(st.lists(st.sampled_from("knwpe"), min_size=1, max_size=25), st.integers(1, 6), st.data())
def test_every_layout_fits_and_shows_each_figure_and_word_whole(kinds, rows, data):
    width, columns = data.draw(st.integers(24, 120)), []
    for place, kind in enumerate(kinds):
        marks = [f"{place}x{row}" for row in range(rows)]
        cells = {
            "n": [f"-{mark}.25%" for mark in marks],
            "p": [" ".join(f"語{mark}w{n}" for n in range(12)) for mark in marks],
            "e": [""] * rows,
        }.get(kind, marks)
        columns.append(TextColumn(f"column{place}", cells, kind != "n", kind == "k"))
    lines = fitted(columns, width)
    assert max(map(cell_len, lines)) <= width
    shown = {word.strip(",.:") for line in lines for word in line.split()}
    assert {word for c in columns for cell in (c.name, *c.cells) for word in cell.split()} <= shown


def test_a_pipe_gets_the_released_layout_and_a_terminal_gets_units(capsys, monkeypatch):
    table = pd.DataFrame(
        {"symbol": ["0700", "B\n"], "weight": [0.12346, -2e-6], "value": [1234567.8, -0.2]}
    )
    assert as_text(table, "holdings", "EUR").splitlines()[:2] == [
        "symbol     weight         value",
        "0700       0.1235  1234567.8000",
    ]
    terminal(monkeypatch, 80)
    assert as_text(table, "holdings", "EUR").splitlines() == [
        "symbol    weight  value (EUR)",
        "0700      12.35%    1,234,568",
        "B       -0.0002%            0",
    ]


@pytest.mark.parametrize("width", [40, 80])
def test_messages_wrap_but_keep_paths_and_commands_whole(capsys, monkeypatch, width):
    path, command = "/a-long/" * 12, "`taildiv query findings`"
    text = f"Some prices in {path} are suspect, and need a look. See {command} for a list of them."
    warn([text])
    assert capsys.readouterr().err == f"Warning: {text}\n"
    terminal(monkeypatch, width, sys.stderr)
    warn([text])
    err = capsys.readouterr().err
    assert re.sub(r"\n  ", " ", err) == f"Warning: {text}\n"
    assert command in err
    assert [line.strip() for line in err.splitlines() if len(line) > width] == [path]
