"""Administrators' files of net values. Each holds the two values of WANTED."""

import datetime as dt

import openpyxl
import pytest

from taildiv.core.errors import InputError
from taildiv.service.readers.navs import read_navs

WANTED = {dt.date(2024, 5, 31): 950_000, dt.date(2024, 6, 30): 962_000}


def read(tmp_path, text):
    (tmp_path / "nav.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return read_navs(tmp_path / "nav.csv", "EUR")


@pytest.mark.parametrize(
    "text",
    [
        "date,value|2024-05-31,950000|2024-06-30,962000|2024-07-31,",
        "2024-05-31,950000|2024-06-30,962000",
        'Month,NAV|May 2024,"950,000"|Jun 2024,"962,000"',
        "Datum;Anteilwert;Fondsvermögen|30.06.2024;96,20;962.000,00|31.05.2024;95,00;950.000,00",
        "Date,NAV,Shares,Net Assets|05/31/2024,95,10000,950000|06/30/2024,96.2,10000,962000",
        "Date,NAV per share,NAV|31/05/2024,95000,950000|30/06/2024,96200,962000",
        "Date,NAV,Value|2024-05-31,95,950000|2024-06-30,96.2,962000",
        "Date,NAV (EUR '000)|2024-05-31,950|2024-06-30,962",
        "Example Fund|All amounts in EUR thousands|Date,Net assets|2024-05-31,950|2024-06-30,962",
        "Example Fund (in thousands)|Date,Net assets ('000)|2024-05-31,950|2024-06-30,962",
        "Fund size (in millions): 1|Date,Net assets|2024-05-31,950000|2024-06-30,962000",
        "Date,Example Cash Fund|2024-05-31,950000|2024-06-30,962000",
        "Date,NAV (EUR bn)|2024-05-31,0.00095|2024-06-30,0.000962",
        "Date,Currency,NAV (EUR)|2024-05-31,USD,950000|2024-06-30,USD,962000",
        "Date,NAV (USD),NAV (EUR)|2024-05-31,990000,950000|2024-06-30,999000,962000",
        "Example Fund||Fund,Valuation date,Opening NAV,Total assets,Closing NAV,NAV change %"
        "|X,31-May-24,940000,990000,950000,1.1%|X,30-Jun-24,950000,995000,962000,1.3%||Unaudited",
    ],
)
def test_the_whole_portfolios_value_is_found(tmp_path, text):
    assert read(tmp_path, text) == WANTED


def test_a_workbook_with_a_sheet_of_values_per_share(tmp_path):
    book = openpyxl.Workbook()
    sheets = {"NAV per unit": book.active, "Net assets": book.create_sheet()}
    for title, sheet in sheets.items():
        for row in [("Date", title), *WANTED.items()]:
            sheet.append(row)
    book.active["B2"] = 95
    book.save(tmp_path / "nav.xlsx")
    assert read_navs(tmp_path / "nav.xlsx") == WANTED


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Date,NAV per share,Units|2024-05-31,95000,10", "only figures per share .* 'value'"),
        ("Date,NAV|2024-05-31,95.12", "only figures per share"),
        ("Date,Fees,Return|2024-05-31,950,1%", "no column of net values"),
        ("Date,Example Fund|2024-05-31,1.2%", "no column of net values"),
        ("Date,Total cash|2024-05-31,95000", "no column of net values"),
        ("Date,Example Index|2024-05-31,95000", "no column of net values"),
        ("In thousands|Date,NAV|2024-05-31,95.12", "only figures per share"),
        ("Date,NAV A,NAV B|2024-05-31,950000,400000", "Keep only one"),
        ("Date,Class,Net assets|2024-05-31,A,950000|2024-05-31,B,400000", "line 3: .* one row"),
        ("Date,Net assets (USD)|2024-05-31,950000", "in USD. Give them in the book's EUR"),
        ("Date,Net assets|2024-05-31,£950000", "in GBP. Give them in the book's EUR"),
        ("Date,Net assets,Currency|2024-05-31,950000,USD", "in USD. Give them in the book's EUR"),
        ("date,value|2024-05-31,-5", "line 2.* above zero"),
        ("date,value|2024-05-31,soon", "not a number"),
        ("date,value|01/05/2024,950000|01/06/2024,962000", "ambiguous.* such as 2024-01-31"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)
