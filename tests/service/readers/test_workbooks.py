"""The workbooks that calamine reads, written by xlwt and odfpy."""

import datetime as dt
import io
import random

import pandas as pd
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.style import Style, TableProperties
from odf.table import Table, TableCell, TableRow
from odf.text import P

from taildiv.core.errors import InputError
from taildiv.service.config.reading import Layout
from taildiv.service.readers.files import limits
from taildiv.service.readers.holdings.reader import read_holdings
from tests.support.markets import simulated_prices

DAY = dt.date(2024, 6, 14)
PANEL = simulated_prices(30, 3)
PRICES = [["date", *PANEL], *([day.date(), *row] for day, *row in PANEL.itertuples())]
HELD = [
    ["date", "symbol", "quantity", "value"],
    [DAY, "AAA", 100, 6588.125],
    [DAY, 7203, -5, -1.234],
]


def xls(hidden=(), dates_1904=False, **sheets):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = dates_1904
    dated = xlwt.easyxf(num_format_str="mm/dd/yy")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        sheet.visibility = int(title in hidden)
        for place, row in enumerate(rows):
            for column, cell in enumerate(row):
                if cell == "#VALUE!":
                    sheet.row(place).set_cell_error(column, cell)
                else:
                    sheet.write(place, column, cell, *[dated] * isinstance(cell, dt.date))
    book.save(buffer)
    return buffer.getvalue()


def ods_cell(value):
    if isinstance(value, dict):
        return TableCell(**value)
    if isinstance(value, dt.date):
        return TableCell(valuetype="date", datevalue=value.isoformat())
    if not isinstance(value, str):
        return TableCell() if value is None else TableCell(valuetype="float", value=value)
    cell = TableCell(valuetype="string")
    cell.addElement(P(text=value))
    return cell


def ods(hidden=(), **sheets):
    book, buffer = OpenDocumentSpreadsheet(), io.BytesIO()
    unseen = Style(name="unseen", family="table")
    unseen.addElement(TableProperties(display="false"))
    book.automaticstyles.addElement(unseen)
    for title, rows in sheets.items():
        table = Table(name=title, **{"stylename": unseen} if title in hidden else {})
        for row in rows:
            table.addElement(line := TableRow())
            for value in row or [None]:
                line.addElement(ods_cell(value))
        # LibreOffice pads a formatted sheet to its very end.
        table.addElement(line := TableRow(numberrowsrepeated=1_048_000))
        line.addElement(TableCell(numbercolumnsrepeated=1024))
        book.spreadsheet.addElement(table)
    book.write(buffer)
    return buffer.getvalue()


@pytest.fixture(params=[xls, ods])
def book(request):
    return request.param


def held(path, **layout):
    (day,) = read_holdings(path, Layout(**layout)).days
    return day.date, [(one.name, one.quantity, one.value) for one in day.holdings]


def test_prices_come_back_exactly(read, book):
    frame = read(book(Prices=PRICES), "prices", decimal=",").frame
    pd.testing.assert_frame_equal(frame, PANEL, check_exact=True, check_freq=False)


def test_holdings_come_back_exactly_and_a_hidden_sheet_only_by_name(write, book):
    old = [HELD[0], [DAY, "OLD", 1, 2]]
    path = write(book(hidden=["Old"], Old=old, Empty=[], Depot=HELD), "depot")
    assert held(path) == (DAY, [("AAA", 100, 6588.125), ("7203", -5, -1.234)])
    assert held(path, sheet="old") == (DAY, [("OLD", 1, 2)])


def test_dates_of_an_old_mac_count_from_1904(write):
    assert held(write(xls(dates_1904=True, Depot=HELD), "depot.xls"))[0] == DAY


def test_rows_are_numbered_as_the_spreadsheet_shows_them(refusal, book):
    rows = [[], [], [None, "date", "AAA"], [None, DAY, 1.5], [None, dt.date(2024, 6, 17), "1.x"]]
    assert "sheet 'P', row 5" in refusal(book(P=rows), "prices")


def test_an_error_cell_is_not_taken_for_an_empty_one(read):
    rows = [["date", "AAA", "BBB"], [DAY, 1.5, 2.5], [dt.date(2024, 6, 17), "#VALUE!", 2.6]]
    assert "spreadsheet errors" in read(xls(P=rows), "prices.xls").warnings[0]


def test_a_formula_counts_by_its_stored_value_and_is_refused_without_one(write):
    formula = {"formula": "of:=[.C2]*2"}
    stored = formula | {"valuetype": "currency", "currency": "EUR", "value": 200}
    assert held(write(ods(D=[HELD[0], [DAY, "AAA", 100, stored]])))[1] == [("AAA", 100, 200)]
    with pytest.raises(InputError, match="no stored value"):
        held(write(ods(D=[*HELD, [DAY, "BBB", formula, formula]])))


def test_a_percentage_is_a_fraction(write):
    share = {"valuetype": "percentage"}
    rows = [["symbol", "weight"], ["AAA", share | {"value": 0.4}], ["BBB", share | {"value": 0.6}]]
    (day,) = read_holdings(write(ods(D=rows))).days
    assert [one.weight for one in day.holdings] == [0.4, 0.6]


def test_a_cut_workbook_is_refused(refusal, book):
    content = book(P=PRICES)
    for length in random.Random(1).sample(range(8, len(content) - 512), 25):
        assert "damaged" in refusal(content[:length], "prices")


def test_the_limit_on_cells_holds(refusal, monkeypatch, book):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 50)
    assert "over the limit of 50" in refusal(book(P=PRICES), "prices")


def test_what_only_calls_itself_xls_is_read_as_text_or_refused_with_a_remedy(write):
    text = "symbol\tquantity\r\nAAA\t100\r\n".encode("utf-16")
    assert held(write(text, "depot.xls")) == (None, [("AAA", 100, None)])
    with pytest.raises(InputError, match="open it in a spreadsheet and save it"):
        held(write("<html><table><tr><td>symbol</td></tr></table></html>", "depot.xls"))
