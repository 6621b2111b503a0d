import datetime as dt
import io

import openpyxl
import pandas as pd
import pytest

from taildiv.core.errors import InputError
from taildiv.service.config.reading import Layout, ReadOptions
from taildiv.service.domain.holdings import Holding
from taildiv.service.readers.holdings import sheet
from taildiv.service.readers.holdings.reader import read_holdings

JUNE = "2024-06-14"
WEIGHTS = "date,symbol,weight\n"


@pytest.fixture
def held(write, summary):
    def read(text, name="h.csv", **more):
        found = read_holdings(path := write(text, name), **more)
        assert (
            read_holdings(path, **more | {"options": Layout.parse(found.layout)}).days == found.days
        )
        return summary(found)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,weight\n2024-01-31,NA,0.25\n2024-01-31,7203,0.75\n2024-02-29,NA,1\n",
        "Holdings\nTicker;Datum;Name;Gewicht\nNA;29.02.2024;a;100%\nNA;31.01.2024;a;25,0 %\n"
        "7203;31.01.2024;b;75%\n",
        "date,symbol,weight %\n2024-01-31,NA,25\n2024-01-31,7203,75\n2024-02-29,NA,100\n",
        "date,NA,7203\n2024-01-31,25%,0.75\n2024-02-29,1,\n",
        "date,symbol,value\n2024-01-31,NA,0.25\n2024-01-31,7203,0.75\n2024-02-29,NA,1\n",
        "date,symbol,w\n2024-01-31,NA,0.25\n2024-01-31,7203,0.75\n2024-02-29,NA,1\n",
        "when,symbol,weight\n2024-01-31,NA,0.25\n2024-01-31,7203,0.75\n2024-02-29,NA,1\n",
        ",NA,7203,Total\n31/01/2024,25,75,100\n29/02/2024,100,0,100\n",
        "symbol,2024-01-31,2024-02-29\nNA,0.25,1\n7203,0.75,\n",
        "symbol,weight\n2024-01-31\nNA,0.25\n7203,0.75\n2024-02-29\nNA,1\n",
        "As of 2024-01-31\nsymbol,weight\nNA,0.25\n7203,0.75\n\n"
        "As of 2024-02-29\nsymbol,weight\nNA,1\n",
        "symbol,weight\nNA,0.25\n7203,0.75\nSaved 31 Jan 2024\n"
        "symbol,weight\nNA,1\nSaved 29 Feb 2024\n",
    ],
)
def test_weights_of_several_dates(held, text):
    assert held(text) == {"2024-01-31": ["7203=w0.75", "NA=w0.25"], "2024-02-29": ["NA=w1"]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            'Example Fund\nHoldings as of,"Jun 14, 2024"\n\nTicker,Name,Weight (%),Price\n'
            "AAA,ALPHA INC,50.00,101.20\nBBB,3M,30.00,98.10\nCCC,GAMMA INC,20.00,55.00\n",
            "AAA=w0.5; BBB=w0.3; CCC=w0.2",
        ),
        (f"{WEIGHTS}{JUNE},AAA,0.95\n{JUNE},CASH,0.05\n", "AAA=w0.95; CASH=w0.05"),
        (f"{WEIGHTS}{JUNE},aaa,0.6\n{JUNE},bbb,0.35\n", "aaa=w0.6; bbb=w0.35"),
        (f"{WEIGHTS}{JUNE},AAA,0.5\n{JUNE},Cash,0.5\n", "AAA=w0.5; CASH=w0.5"),
        (f"date,symbol,quantity\n{JUNE},AAA,0.25\n{JUNE},BBB,0.75\n", "AAA=q0.25; BBB=q0.75"),
        (
            f"date,symbol,quantity\n{JUNE},AAA,120\n{JUNE},CASH.USD,30\n",
            "AAA=q120; CASH.USD=30 USD",
        ),
        (
            f"date,symbol,description,value\n{JUNE},A,Best Buy,5\n{JUNE},B,Dividend ETF,7\n",
            "A=5; B=7",
        ),
        (f"date,symbol,value\n{JUNE},A,１２．５\n", "A=12.5"),
        (f"date,AAA,BBB\n{JUNE},60,40\n", "AAA=w0.6; BBB=w0.4"),
        (f"date,AAA,BBB,CASH\n{JUNE},1.3,-0.2,-0.1\n", "AAA=w1.3; BBB=w-0.2; CASH=w-0.1"),
        (f"Quantities\ndate,AAA,BBB\n{JUNE},120,300\n", "AAA=q120; BBB=q300"),
        (
            f'{WEIGHTS}{JUNE},AAA,0.6\n{JUNE},BBB,0.4\n,,\n"Weights rounded.\nNo advice.\n",,\n',
            "AAA=w0.6; BBB=w0.4",
        ),
        (
            f"date,symbol,value\n{JUNE},A,(1.5)\n{JUNE},B,2.5-\n{JUNE},C,−3.5\n{JUNE},D,4.5 DR\n",
            "A=-1.5; B=-2.5; C=-3.5; D=-4.5",
        ),
        (f"date,symbol,view,quantity\n{JUNE},A,Long,5\n{JUNE},B,Short,7\n", "A=q5; B=q-7"),
        (f"date,symbol,term,quantity\n{JUNE},A,Long,5\n{JUNE},B,Short,7\n", "A=q5; B=q7"),
        (
            f"date,symbol,quantity,price\n{JUNE},CASH,5,54.1\n{JUNE},CASH.EUR,7,1\n",
            "CASH.EUR=7 EUR; CASH=q5",
        ),
        (f"date,symbol,value,currency\n{JUNE},A,500,GBp\n{JUNE},B,7,EUR\n", "A=5 GBP; B=7 EUR"),
        (
            f"date,symbol,bought,quantity\n{JUNE},A,various,30\n{JUNE},A,2023-01-05,10\n"
            f"{JUNE},A,2023-02-06,20\n{JUNE},B,2023-01-05,5\n{JUNE},B,2023-02-06,5\n",
            "A=q30; B=q10",
        ),
    ],
)
def test_one_date(held, text, expected):
    assert held(text) == {JUNE: expected.split("; ")}


def test_a_holding_keeps_its_codes_and_both_currencies(write):
    text = (
        "Ticker,Description,ISIN,SEDOL,Quantity,Price,Currency,Value (EUR)\n"
        "AAA,Alpha plc,GB000000AAA1,B00AAA1,1000,450.00,GBP,5310.00\n"
        ",US Dollar,,,100,,USD,93.00\n"
    )
    codes = ("GB000000AAA1", "B00AAA1", "Alpha plc")
    assert read_holdings(write(text)).days[0].holdings == (
        Holding("AAA", "security", None, 1000, 450, 5310, "EUR", "GBp", codes),
        Holding("CASH.USD", "cash", None, 100, None, 93, "EUR"),
    )


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("positions-2024-06-14.csv", JUNE),
        ("pos_20240614.csv", JUNE),
        ("pos_2024_06_14.csv", JUNE),
        ("pos 14 June 2024 (1).csv", JUNE),
        ("pos-20240614183005.csv", JUNE),
        ("U20230105_20240603_20240614.csv", JUNE),
        ("Depot_14.06.2024.csv", JUNE),
        ("account-12345678.csv", "none"),
        ("U20230105.csv", "none"),
        ("June 2024.csv", "none"),
    ],
)
def test_date_in_the_name(held, name, day):
    assert list(held("symbol,quantity\nAAA,1\n", name)) == [day]


@pytest.mark.parametrize(
    ("title", "early"),
    [
        ("Date downloaded Jun-14-2024 9:05 a.m ET", True),
        ("Positions as of 12:40 AM ET 2024/06/14", True),
        ("Erstellt am 14.06.2024 07:15", True),
        ("Date downloaded Jun-14-2024 6:05 p.m ET", False),
        ("Exported 2024-06-14 00:00:00", False),
        ("As of 2024-06-14 04:00", False),
    ],
)
def test_a_file_saved_before_the_open_has_the_prices_of_the_day_before(write, title, early):
    (day,) = read_holdings(write(f"{title}\nsymbol,value\nAAA,5\n")).days
    assert (str(day.date), day.priced) == (JUNE, dt.date(2024, 6, 13) if early else None)


def test_a_given_date_replaces_the_one_of_the_file(held):
    given = dt.date(2024, 6, 14)
    assert list(held("As of 01/02/2024\nsymbol,quantity\nAAA,1\n", date=given)) == [JUNE]
    with pytest.raises(InputError, match="2 dates"):
        held(f"{WEIGHTS}2024-01-31,A,1\n2024-02-29,A,1\n", date=given)


def test_the_options_of_the_prices_settle_only_what_is_open(held):
    prices = ReadOptions(date_order="dmy", decimal=",")
    unclear = f"{WEIGHTS}06/12/2024,AAA,1.0\n"
    assert list(held(f"{WEIGHTS}06/14/2024,AAA,1.0\n", fallback=prices)) == [JUNE]
    assert list(held(unclear, fallback=prices)) == ["2024-12-06"]
    own = Layout(date_order="mdy")
    assert list(held(unclear, options=own, fallback=prices)) == ["2024-06-12"]
    assert held("symbol;quantity\nAAA;1.200\n", fallback=prices) == {"none": ["AAA=q1200"]}


@pytest.mark.parametrize(
    ("cell", "book", "keys", "expected", "doubted"),
    [
        ("$5", None, {}, "5", False),
        ("$5", "USD", {}, "5 USD", False),
        ("$5", "AUD", {}, "5 AUD", False),
        ("US$5", "AUD", {}, "5 USD", False),
        ("$5", "EUR", {}, "5 USD", True),
        ("$5", "EUR", {"currency": "CAD"}, "5 CAD", False),
        ("$5", "AUD", {"currency": "USD"}, "5 USD", False),
        ("$5", "EUR", {"labels": {"$": "NZD"}}, "5 NZD", False),
        ("€5", "USD", {"currency": "CHF"}, "5 EUR", False),
        ("5", "USD", {"currency": "chf"}, "5 CHF", False),
        ("5 kr", "SEK", {}, "5 SEK", False),
        ("¥5", "CNY", {}, "5 CNY", False),
    ],
)
def test_a_shared_sign(write, summary, cell, book, keys, expected, doubted):
    found = read_holdings(write(f"symbol,value\nAAA,{cell}\n"), Layout(**keys), currency=book)
    assert summary(found) == {"none": [f"AAA={expected}"]}
    assert [doubt.kind for doubt in found.warnings] == ["dollar_assumed"] * doubted


def test_workbooks_and_parquet(held):
    rows = [["As of", dt.datetime(2024, 6, 14)], [], ["Ticker", "Units", "Weight %"]]
    rows += [[7203, 1.234, 0.25], ["BBB", 1200, 0.75]]
    expected = {JUNE: ["7203=q1.234", "BBB=q1200"]}
    assert held(workbook(Cover=[["Report"]], Data=rows), "h.xlsx") == expected
    both = workbook(One=rows, Two=rows[:-1])
    with pytest.raises(InputError, match="'sheet: NAME' beside the strategy"):
        held(both, "h.xlsx")
    assert held(both, "h.xlsx", options=Layout(sheet="one")) == expected
    frame = pd.DataFrame({"symbol": ["7203", "BBB"], "quantity": [1.234, 1200]})
    assert held(frame.assign(date=pd.Timestamp(JUNE)).to_parquet(), "h.parquet") == expected


def test_a_custodians_workbook_with_subtotals_by_class(held):
    rows = [
        ["Valuation as at", dt.datetime(2024, 6, 14), None, "Base currency", "EUR"],
        [],
        ["Asset class", "Security", "ISIN", "Ccy", "Nominal", "Price", "Value (base)", "% NAV"],
        ["Equities", None, None, None, None, None, 14_218, 0.5687],
        [None, "Alpha AG", "DE000000AAA1", "EUR", 100, 65.88, 6_588, 0.2635],
        [None, "Beta Corp", "US000000BBB2", "USD", 100, 81.62, 7_630, 0.3052],
        ["Bonds"],
        [None, "Gamma 2030", "DE000000CCC3", "EUR", 10_000, 98.5, 9_850, 0.394],
        ["Total bonds", None, None, "EUR", None, None, 9_850, 0.394],
        ["Cash", "Current account", None, "USD", 997, None, 932, 0.0373],
        ["Net asset value", None, None, "EUR", None, None, 25_000, 1],
    ]
    expected = "!Gamma 2030=9850;CASH.USD=932;DE000000AAA1=6588;US000000BBB2=7630"
    found = held(workbook(Valuation=rows), "h.xlsx")
    assert found == {JUNE: [f"{one} EUR" for one in expected.split(";")]}


def test_says_what_it_understood(write):
    text = "Stand: 14.06.2024\nISIN;Stück;Kurswert\nDE000000AAA1;2;1,50\nSumme;;1,50\n"
    assert read_holdings(write(text)).notes == (
        "UTF-8, semicolon-separated",
        "isin from 'ISIN', quantity from 'Stück', value from 'Kurswert'",
        "decimal comma",
        "date from line 1",
        "the rows add up to the stated total",
        "left out totals: line 4",
    )


@pytest.mark.parametrize(
    ("text", "about", "warning"),
    [
        ("symbol,value,weight\nA,30,30%\nB,15,15%\n", "weights_not_whole", "add up to 45.0%"),
        ("symbol,quantity\nA,30\nB,1\nA,15\n", "repeated_holding A", "lines 2, 4 as lots"),
        ("symbol,quantity,price,note\nA,30,5,x\nA,15,7,y\n", "prices_as_costs A", "taken as costs"),
        ("symbol,weight\nA,0.9\nUSD,0.1\n", "currency_as_ticker USD", "Write CASH.USD"),
        (
            "Available to invest,50\n\nsymbol,value\nA,30\n",
            "cash_left_out",
            "did not count the cash at line 1",
        ),
        ("symbol,value\nA,1000.10\nTotal,1001.20\n", "total_differs", "add up to 1,000.10"),
        (
            "symbol,quantity,price,value\nB,10,$5,$80\nC,10,$5,$50\nA,10,$5,$70\n",
            "value_unlike_price A B",
            "not quantity times price",
        ),
        (
            "symbol,quantity,price,value\nA,10,5,70\nB,1,5,5\n",
            "value_unlike_price A",
            "times price",
        ),
        (
            "symbol,quantity,price,currency,value (EUR)\n"
            "A,1,9,USD,8.4\nB,1,90,USD,84\nC,9,9,USD,99\n",
            "value_unlike_price C",
            "times price",
        ),
        (
            "symbol,type,quantity,price,value\nT,bond,10000,98.5,5000\n",
            "value_unlike_price T",
            "times",
        ),
        (
            "symbol,strike,quantity,price,mult,value\nC,70,2,1.25,100,25\n",
            "value_unlike_price C",
            "times",
        ),
        (
            "symbol,value,weight\nF,5,100%\n\nsymbol,value,weight\nA,5,100%\n",
            "weights_not_whole",
            "200",
        ),
        ("symbol,value,weight\nA,30,50%\nB,90,50%\n", "weight_unlike_value A B", "their share"),
        ("symbol,value,weight\nA,30,100%\nB,30,100%\n", "weights_not_whole", "200.0%"),
        ("symbol,value,x,y\nA,30,a,b\nB,5,a,b\nA,30,a,b\n", "repeated_holding A", "as lots"),
        ("name,value\nAlpha,30.5\nBeta,11\nKopā,41.5\n", "total_as_holding", "adds up those above"),
        ("symbol,quantity,value\nA,1,6\nCOP,,5\n", "currency_as_ticker COP", "as cash"),
        ("As of 2024-06-14\ndate,symbol,value\n2014-03-19,A,5\n", "second_date", "its title"),
        ("symbol,quantity,value\nA,#REF!,5\n", "spreadsheet_errors", "as missing values"),
    ],
)
def test_assumptions_are_shown(write, text, about, warning):
    (doubt,) = read_holdings(write(text)).warnings
    assert [doubt.kind, *doubt.subjects] == about.split()
    assert warning in doubt.text


def test_many_doubts_of_one_kind_do_not_hide_another(write):
    lots = "".join(f"A{n},1\nA{n},2\n" for n in range(30))
    doubts = read_holdings(write(f"symbol,quantity\n{lots}USD,5\n")).warnings
    assert [doubt.kind for doubt in doubts] == ["repeated_holding"] * 20 + ["currency_as_ticker"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{WEIGHTS}{JUNE},A,0.5\n{JUNE},A,0.5\n", "line 3: 'A' is listed again"),
        (f"{WEIGHTS}{JUNE},A,0.5\n{JUNE},B,\n", "line 3: 'B' has no weight"),
        (f"{WEIGHTS}{JUNE},A,0.5\n{JUNE},B,half\n", "'half' is not a number"),
        (f"{WEIGHTS}{JUNE},A,0.5\n{JUNE},,0.5\n", "line 3: has a figure, but no symbol"),
        (f"{WEIGHTS}{JUNE},A,1\nsoon,A,1\n", "line 3: 'soon' is not a date"),
        (f"{WEIGHTS}{JUNE},A,1\n2024-06-17,A,100\n", "Write them all as fractions"),
        (f"{WEIGHTS}06/12/2024,A,1\n", "'date_order: dmy|mdy' beside the strategy's holdings"),
        ("As of 06/12/2024\nsymbol,weight\nA,1\n", "06 December 2024 (dmy) or 12 June 2024"),
        ("As of 2024-06-13\nAs of 2024-06-14\nsymbol,weight\nA,1\n", "names both"),
        (f"date,AAA,BBB\n{JUNE},120,300\n", "add up to 420"),
        (f"date,open,close\n{JUNE},1.2,1.3\n", "found no table of holdings"),
        (f"date,symbol,close\n{JUNE},A,1.0\n", "found no table of holdings"),
        ("symbol,amount\nA,120\nB,300\n", "cannot tell what 'amount' holds"),
        ("symbol,value,value\nA,1,2\n", "may both be the value"),
        ("symbol;quantity\nA;1.200\n", "ambiguous"),
        (
            "symbol,value\nA,100\nB,200\nTotal,450\n",
            "total of 450.00, but the rows add up to 300.00",
        ),
        ("Total value:,450\n\nsymbol,value\nA,100\nB,200\n", "line 1: states a total of 450.00"),
        ("symbol,quantity,value\nA,10,1,200.50\n", "line 2: has more fields"),
        ("symbol,quantity,value\nA,10,50\nB,2", "line 3: the last line is cut off"),
        ("symbol,quantity,price,value\nA,10,5.5,55000\n", "factor of 1,000"),
        ("symbol,quantity\nA,1\nB,2\nA,1\nB,2\n", "repeats every holding"),
        ("symbol,side,quantity\nA,long,1\nB,hedge,2\n", "'hedge' is neither long nor short"),
        ("account,symbol,weight\n1,A,1\n2,B,1\n", "within each of several accounts"),
        ("symbol,name,quantity,value\nA,,1,5\n,Loan,,7\n", "line 3: has a figure, but no symbol"),
        (f"date,action,symbol,quantity\n{JUNE},Buy,A,1\n{JUNE},Sell,B,1\n", "lists transactions"),
        ("date,symbol,quantity\n2023-01-05,A,1\n2024-03-01,B,2\n", "may be those of purchases"),
        (
            "loaded,ticker,desk,quantity,value\n2024-06-13,A,x,1,65\n2024-06-14,A,x,1,66\n",
            "may list several days",
        ),
        (f"date,symbol,quantity\n{JUNE},A,#DIV/0!\n{JUNE},B,2\n", "line 2: has no figure"),
        (f"Quantities\ndate,A,B\n{JUNE},#REF!,2\n", "line 3: has no figure"),
        ("symbol,quantity,price,value\nA,1,5,5\nB,2,3,6\nTotal,3,8,22\n", "states a total of 22"),
        ("symbol,quantity\nA,5\nB,2\nTOTAL,100\n", "states a total of 100"),
        ("symbol,value\nC,7\nA,100\nB,200\nTotal,300\n", "add up to 307"),
        ("symbol,quantity,value\nA,5,-50\nB,2,-20\nC,-1,9\n", "lists transactions"),
        ("action,symbol,quantity\nBuy,A,1\nSell,B,1\n", "lists transactions"),
        (
            f"date,symbol,quantity,price\n2024-06-13,A,100,65\n2024-06-13,B,20,82\n{JUNE},A,-40,66\n",
            "purchases or other transactions",
        ),
        (
            f"Date,Code,B/S,Quantity,Brokerage\n{JUNE},A,B,1,9\n{JUNE},C,S,2,9\n",
            "lists transactions",
        ),
        ("BOF,1\nsymbol,quantity\nA,1\n", "cut off"),
        ("symbol,quantity\nA,0\n", "holds nothing"),
        ("symbol,quantity\n", "found no table of holdings"),
    ],
)
def test_refusals(write, text, cause):
    with pytest.raises(InputError) as caught:
        read_holdings(write(text, "mine.csv"))
    assert "mine.csv" in str(caught.value)
    assert cause in str(caught.value)


def test_size_limit(write, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="3 rows is over the limit of 2"):
        read_holdings(write("symbol,quantity\nA,1\nB,2\n"))


def test_the_encoding_of_the_prices_applies_only_to_what_is_not_unicode(held):
    text, prices = "symbol,quantity\nГазпром,10\n", ReadOptions(encoding="cp1251")
    for encoding in ("cp1251", "utf-8"):
        assert held(text.encode(encoding), fallback=prices) == {"none": ["Газпром=q10"]}
    with pytest.raises(InputError, match="'encoding: NAME' beside the strategy's holdings"):
        held(text.encode("cp1251"))
