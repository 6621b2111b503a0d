import json
import re
from pathlib import Path

import pytest
import yaml

from taildiv.core.errors import InputError
from taildiv.service.config.reading import Layout
from taildiv.service.readers.holdings.reader import read_holdings

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "samples" / "expected.json").read_text())
PRICES = {"AAA": 65.88, "BBB": 81.62, "CCC": 75.79}  # of 2024-06-14, for the file without values
ALIASES = {f"XX000000{symbol}0": symbol for symbol in PRICES}
PRIVATE = (
    "muster",
    "8001234",
    "holder",
    "z0000",
    "000000002",
    "1000000",
    "u0000001",
    "...00",
    "roth",
)


# Rightly read, but nothing in these files shows that they are.
UNPROVED = {
    "2024-06-14_positioner.csv": "currency_assumed",
    "innehav.csv": "currency_assumed",
    "owner-rows.csv": "subtotal_assumed repeated_holding",
    "accounts-as-rows.csv": "repeated_holding",
    "owners.csv": "repeated_holding",
    "top-ten.csv": "unread_table",
    "sharesight.csv": "cash_assumed",
    "groups.csv": "cash_assumed",
}


def layouts(pattern="*.txt"):
    for source in sorted((HERE / "layouts").glob(pattern)):
        for block in source.read_text(encoding="utf-8").split("\n=== ")[1:]:
            name, expected, text = block.split("\n", 2)
            keys, text = text[4:].split("\n", 1) if text.startswith("+++") else ("{}", text)
            layout = Layout.parse(yaml.safe_load(keys))
            yield pytest.param(name, expected.removeprefix("--> "), text + "\n", layout, id=name)


def book_of(text):
    """The currency of the book that the file belongs to: a bare $ says nothing by itself."""
    return "USD" if "$" in text and not re.search("Sydney|TFSA|£", text) else None


def assert_round_trip(path, found, book):
    """What was understood can be written down, and then reads the same, with the same doubts."""
    layout = Layout.parse(yaml.safe_load(yaml.safe_dump(found.layout)))
    again = read_holdings(path, layout, currency=book)
    assert (again.days, again.currency, again.layout) == (found.days, found.currency, found.layout)
    assert {d.kind for d in again.warnings} >= {d.kind for d in found.warnings}
    assert found.warnings or not again.warnings


def assert_private(found):
    names = [(h.name, *h.codes) for day in found.days for h in day.holdings]
    said = repr((names, found.notes, found.warnings)).lower()
    assert not [word for word in PRIVATE if word in said]


@pytest.mark.parametrize("name", EXPECTED)
def test_samples_give_the_expected_values(name):
    expected, found = EXPECTED[name], read_holdings(HERE / "samples" / name, currency="USD")
    (day,) = found.days
    values = {
        "CASH" if h.kind == "cash" else ALIASES.get(h.name, h.name): h.value
        or h.quantity * PRICES[h.name]
        for h in day.holdings
    }
    assert len(values) == len(day.holdings)
    assert values == pytest.approx(expected["values"], abs=1e-6)
    assert (day.date and day.date.isoformat()) == expected["date"]
    unstated = name in ("vanguard.csv", "portfolio_performance.csv")
    assert found.currency == (None if unstated else expected["currency"])
    assert not found.warnings
    assert_private(found)
    assert "columns" in found.layout
    assert_round_trip(HERE / "samples" / name, found, "USD")


def test_a_statement_that_was_pasted_into_the_second_column(write):
    path = HERE / "samples" / "ibkr_activity.csv"
    moved = "".join(f",{line}\n" for line in path.read_text("utf-8-sig").splitlines())
    assert read_holdings(write(moved)).days == read_holdings(path).days


@pytest.mark.parametrize(("name", "expected", "text", "layout"), list(layouts()))
def test_other_layouts(write, summary, name, expected, text, layout):
    path, book = write(text, name), "USD" if name == "xtb-open.csv" else book_of(text)
    found = read_holdings(path, layout, currency=book)
    date, *holdings = map(str.strip, expected.split(";"))
    assert summary(found) == {date: sorted(holdings)}
    assert {doubt.kind for doubt in found.warnings} == set(UNPROVED.get(name, "").split())
    assert_private(found)
    assert_round_trip(path, found, book)


def outcome(path, layout, book, summary):
    try:
        found = read_holdings(path, layout, currency=book)
    except InputError:
        return None
    return None if found.warnings else summary(found)


@pytest.mark.parametrize(("name", "expected", "text", "layout"), list(layouts("world.txt")))
def test_a_row_that_is_doubled_lost_or_moved(write, summary, name, expected, text, layout):
    def read(rows):
        return outcome(write("".join(rows), name), layout, book_of(text), summary)

    rows = text.splitlines(keepends=True)
    first, second = (
        next(n for n, row in enumerate(rows) if re.search(pattern, row, re.IGNORECASE))
        for pattern in ("AAA|alpha|1001|600001|005001|^BTC", "BBB|beta|1002|000002|000602|^ETH")
    )
    right = read(rows)
    assert read([*rows[: first + 1], *rows[first:]]) is None
    assert read(rows + rows) in (None, right)
    if name == "tiger.csv":  # each row has its own total, which might be a converted one
        return
    # Only a total or weights show that a row is lost. Weights alone are added up when valued.
    if "=w" not in expected and re.search(r"(?m)^[;,]*(Total|Gesamt|Sum)\b|Weight|of total", text):
        assert read(rows[:second] + rows[second + 1 :]) is None
    rows[first], rows[second] = rows[second], rows[first]
    assert read(rows) == right
