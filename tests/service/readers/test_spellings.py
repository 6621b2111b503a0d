"""Dates, numbers, symbols and encodings."""

import pandas as pd
import pytest

from taildiv.core.errors import InputError
from taildiv.service.config.reading import ReadOptions


def dated(stamps):
    return "date;X\n" + "".join(f"{stamp};{10 + n}.5\n" for n, stamp in enumerate(stamps))


def priced(cells, separator=";"):
    rows = (f"2024-03-{11 + n}{separator}{cell}\n" for n, cell in enumerate(cells))
    return f"date{separator}X\n" + "".join(rows)


STAMPS = (
    "2024/3/15|20240315|15.03.2024|3/15/2024 4:00:00 PM|15-Mar-24|15MAR2024|Mar 15, 2024|45366"
    "|Friday, March 15th, 2024|15. März 2024|15 de marzo de 2024|2024年3月15日|2024. 3. 15."
    "|45366.6667|2024-03-15T23:30:00.000-08:00|2024-03-15 00:00:00 UTC|Fr, 15.03.2024"
    "|2024-Mar-15|20240315.0|Fri Mar 15 2024"
)


@pytest.mark.parametrize("stamp", STAMPS.split("|"))
def test_date_spellings(read, prices, stamp):
    assert prices(read(dated([stamp]))) == {"X": {"2024-03-15": 10.5}}


def test_ambiguous_dates_name_the_option_that_settles_them(read, refusal):
    text = dated(["01/02/2024", "02/02/2024"])
    message = refusal(text)
    assert all(part in message for part in ("line 2", "01/02/2024", "--date-order", "date_order"))
    assert read(text, date_order="dmy").frame.index[0] == pd.Timestamp("2024-02-01")
    assert read(text, date_order="mdy").frame.index[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y/%m/%d"])
@pytest.mark.parametrize("count", [8, 300])
def test_trading_days_settle_the_order(read, form, count):
    days = pd.bdate_range("2011-03-01", periods=count)
    assert list(read(dated(days.strftime(form))).frame.index) == list(days)


@pytest.mark.parametrize("months", [5, 12, 60])
def test_first_days_of_months_are_not_taken_for_days_of_january(refusal, months):
    text = dated(pd.date_range("2018-01-01", periods=months, freq="MS").strftime("%m/%d/%Y"))
    assert "--date-order" in refusal(text)
    assert "monthly" in refusal(text, date_order="mdy")


def test_faulty_dates_are_named(refusal):
    assert "line 3: '2024-02-30'" in refusal(dated(["2024-02-28", "2024-02-30"]))
    assert "line 4" in refusal(dated(["13/03/2024", "14/03/2024", "03/15/2024"]))
    assert "--date-order mdy" in refusal(dated(["13/03/2024"]), date_order="mdy")
    assert "swapped" in refusal(dated(["2024-11-03", "2024-12-03", "13/03/2024", "14/03/2024"]))


@pytest.mark.parametrize(
    ("cell", "value", "currency"),
    [
        ("1,234.5", 1234.5, None),
        ("1.234,5", 1234.5, None),
        ("1\u202f234,5 €", 1234.5, "EUR"),
        ("CHF 1’234.50", 1234.5, "CHF"),
        ("Fr. 1'234.50", 1234.5, "CHF"),
        ("₹1,23,456.7", 123456.7, "INR"),
        ("1.234.567", 1234567, None),
        ("512.4p", 512.4, "GBp"),
        ("R$ 0,125", 0.125, "BRL"),
        ("($37.63)", -37.63, "USD"),
        ("−37,63", -37.63, None),
        ("1,5E+03", 1500, None),
        ("１２．５", 12.5, None),
        ("$.5", 0.5, "USD"),
        ("0.1000000000000000055511151231257827", 0.1, None),
        ("$9007199254740993.0000001", float("9007199254740993.0000001"), "USD"),
    ],
)
def test_number_spellings(read, cell, value, currency):
    result = read(priced([cell]))
    assert (result.frame["X"].iloc[0], result.info["X"].currency) == (value, currency)


@pytest.mark.parametrize(
    "cell", ["about 12", "12 5", "1.2.3", "1O.5", "inf", "1e999", "12.5K", "12.5²", "####", "1,5"]
)
def test_a_stray_cell_is_named(refusal, cell):
    assert f"line 3, column 'X': '{cell}'" in refusal(priced(["12.5", cell, "12.75"]))


def test_a_mark_before_three_digits_needs_evidence(read, refusal):
    text = priced(["1.234", "1.250"])
    assert all(part in refusal(text) for part in ("'1.234'", "--decimal", "decimal:"))
    assert read(text, decimal=",").frame["X"].tolist() == [1234, 1250]
    assert read(text, decimal=".").frame["X"].tolist() == [1.234, 1.25]
    assert read(priced(["1.234", "1.25"])).frame["X"].tolist() == [1.234, 1.25]
    assert read("date;X;Y\n2024-03-11;1.234;7,5\n").frame["X"].tolist() == [1234]
    bars = "Datum;Zuletzt;+/- %\n2024-03-11;1.234;0,5%\n2024-03-12;1.250;1,3%\n"
    assert read(bars).frame["AAA"].tolist() == [1234, 1250]
    assert "--decimal ," in refusal(priced(["1.25"]), decimal=",")


def test_three_decimals_in_plain_csv_are_decimals(read, refusal):
    assert read(priced(["1.234", "1.250", "2"], ",")).frame["X"].tolist() == [1.234, 1.25, 2]
    assert "--decimal" in refusal(priced(['"1,234"', '"1,250"'], ","))
    assert "--decimal" in refusal(priced(["998", "1.002"], ","))


def test_currency_columns_and_changes_of_currency(read):
    result = read(
        "date,symbol,close,currency\n2024-03-11,A,1.5,usd\n2024-03-11,B,2.5,GBp\n"
        "2024-03-11,C,3.5,EUR\n2024-03-12,C,3.5,CHF\n"
    )
    assert [info.currency for info in result.info.values()] == ["USD", "GBp", None]
    assert "CHF, EUR" in result.warnings[0]
    assert read("Date,Close (EUR)\n2024-03-11,1.5\n").info["AAA"].currency == "EUR"


ODD = ["NA", "ON", "NULL", "7203", "0005.HK", "1.50", "=CMD()", "nan", "TRUE", "<b>", "MAR", "MAY"]


def test_symbols_stay_as_written(read):
    wide = f"date,{' , '.join(ODD)}\n2024-03-11{',1.5' * len(ODD)}\n"
    long = "symbol,date,price\n" + "".join(f" {symbol} ,2024-03-11,1.5\n" for symbol in ODD)
    assert list(read(wide).frame) == ODD
    assert list(read(long).frame) == sorted(ODD)
    assert list(read(wide.removeprefix("date")).frame) == ODD


def test_symbols_that_differ_in_case_are_one(read, refusal):
    result = read("date,symbol,price\n2024-03-11,abc,1.5\n2024-03-12,ABC,2.5\n")
    assert result.frame.to_dict("list") == {"ABC": [1.5, 2.5]}
    assert "'abc'" in result.warnings[0]
    assert "conflicting" in refusal("date,abc,ABC\n2024-03-11,1.5,2.5\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    result = read("date;Nestlé\r\n2024-03-11;1,5 €\r\n".encode(encoding))
    assert result.frame.to_dict("list") == {"Nestlé": [1.5]}


@pytest.mark.parametrize(("symbol", "encoding"), [("Газпром", "cp1251"), ("トヨタ", "cp932")])
def test_other_code_pages_must_be_named(read, refusal, symbol, encoding):
    content = f"date,{symbol}\n2024-03-11,1.5\n".encode(encoding)
    assert "--encoding" in refusal(content)
    assert "--encoding" in refusal(content, encoding="utf-8")
    assert list(read(content, encoding=encoding).frame) == [symbol]


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "rot13"])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(InputError, match="encoding: not a text encoding"):
        ReadOptions.parse({"encoding": encoding})


@pytest.mark.parametrize("symbol", ["−37", "哗购泪耗哗购泪耗哗", "ÅÄÖ"])
def test_short_utf8_is_not_taken_for_a_code_page(read, symbol):
    assert list(read(f"date,{symbol}\n2024-03-11,1.5\n").frame) == [symbol]


def test_a_byte_order_mark_outranks_the_option(read):
    content = "date,Nestlé\n2024-03-11,1.5\n".encode("utf-8-sig")
    assert list(read(content, encoding="cp1251").frame) == ["Nestlé"]


def test_bytes_that_are_no_known_text_name_the_option(refusal):
    text = "date,AAA\n2024-03-11,1.5\n2024-03-12,1.6\n"
    assert "--encoding" in refusal(text.encode("utf-16")[:-1])
    assert "--encoding" in refusal(text.replace("AAA", "銘柄コード").encode("cp932"))
