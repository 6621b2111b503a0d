"""Folders, archives, workbooks, Parquet and the limits."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

from taildiv.core.errors import InputError
from taildiv.service.readers.files import limits
from taildiv.service.readers.files.locate import PathError, find_files
from taildiv.service.readers.prices.reader import read_prices
from tests.support.markets import simulated_prices
from tests.support.needs import shared_file, shared_prices

PANEL = simulated_prices(30, 3)
BARS = "Date,Close\n2024-03-14,1.5\n2024-03-15,2.5\n"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def assert_same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True, check_freq=False)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_content_decides_and_not_the_ending(read, pack):
    assert_same(read(pack(PANEL.to_csv().encode()), "prices.xlsx").frame, PANEL)


def test_a_real_panel_equals_pandas_reading_of_it():
    result = read_prices([shared_file("data/eurostoxx50-dirty.csv.gz")])
    assert_same(result.frame, shared_prices("eurostoxx50-dirty").dropna(how="all"))
    assert result.warnings == ()


def test_a_folder_is_summarised_and_its_clutter_skipped(write):
    for number in range(30):
        folder = write(BARS, f"data [new]/S{number:02d}X.csv").parent
    for name in ("README.txt", "chart.png", ".DS_Store", "~$book.xlsx"):
        write("some words", f"data [new]/{name}")
    result = read_prices([folder])
    assert result.frame.shape == (2, 30)
    assert len(result.notes) == 2
    assert "and 28 more" in result.notes[0]
    assert ["chart.png" in result.warnings[0], "README.txt" in result.warnings[1]] == [True, True]
    assert list(read_prices([folder / "S0[12]*.csv"]).frame) == ["S01X", "S02X"]


def test_a_bad_file_in_a_folder_is_not_skipped(write):
    write(BARS, "in/A.csv")
    with pytest.raises(InputError, match=r"B\.csv: holds a saved error"):
        read_prices([write("No data", "in/B.csv").parent])


@pytest.mark.parametrize(
    ("name", "cause"), [("x.csv", "no such file"), ("*.csv", "no file matches"), ("", "no price")]
)
def test_paths_without_files(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_prices([tmp_path / name])


def test_files_may_continue_each_other_but_not_disagree(write):
    early = write(PANEL[:20].to_csv(), "early.csv")
    assert_same(read_prices([write(PANEL[15:].to_csv(), "late.csv"), early]).frame, PANEL)
    with pytest.raises(InputError, match=r"early\.csv and .*late\.csv give conflicting"):
        read_prices([early, write((2 * PANEL[15:]).to_csv(), "late.csv")])


def test_crsp_returns_are_not_joined_across_files(write):
    files = [write(f"PERMNO,date,RET\n10001,{y}0429,0.01\n", f"{y}.csv") for y in (2023, 2024)]
    with pytest.raises(InputError, match="as one file"):
        read_prices(files)


def test_an_ambiguous_file_follows_its_neighbours(write, prices):
    write("Date;Close\n01/03/2024;1.234\n", "in/A.csv")
    result = read_prices([write("Date;Close\n13/03/2024;1,5\n", "in/B.csv").parent])
    assert prices(result)["A"] == {"2024-03-01": 1234}
    assert len(result.warnings) == 2


def test_a_zip_is_read_like_a_folder(read):
    members = {"d/A.csv": BARS, "d/B.csv.gz": gzip.compress(BARS.encode()), "__MACOSX/._A.csv": "x"}
    assert list(read(zipped(members | {"d/empty.txt": ""}), "all.zip").frame) == ["A", "B"]


def test_numbers_in_a_workbook_are_never_ambiguous(read):
    rows = [["Export"], [], [None, "Date", 7203, "B"], [None, dt.date(2024, 3, 14), 1.234, "7,5"]]
    content = workbook(Cover=[["About"]], Data=[*rows, [None, 45366, 2.345, "#N/A"]])
    frame = read(content, "book.xlsx").frame
    assert frame["7203"].tolist() == [1.234, 2.345]
    assert frame["B"].dropna().tolist() == [7.5]
    assert_same(read(content, "book.xlsx", decimal=",").frame, frame)


def test_sheets_are_symbols_or_must_be_chosen(read, refusal):
    bars = [["Date", "Close"], ["2024-03-14", 1.5]]
    assert list(read(workbook(ON=bars, NA=bars), "book.xlsx").frame) == ["ON", "NA"]
    assert list(read(workbook(Worksheet=bars), "XYZ.xlsx").frame) == ["XYZ"]
    wide = [["Date", "A", "B"], ["2024-03-14", 1.5, 2.5]]
    content = workbook(Prices=wide, Volumes=wide)
    assert "--sheet" in refusal(content, "book.xlsx")
    assert "Did you mean 'Prices'?" in refusal(content, "book.xlsx", sheet="Price")
    assert list(read(content, "book.xlsx", sheet="prices").frame) == ["A", "B"]


def test_parquet_with_zones_two_levels_and_single_precision(read):
    stacked = pd.concat({"Close": PANEL, "Volume": PANEL * 9}, axis=1)
    assert_same(read(stacked.tz_localize("Asia/Tokyo").to_parquet()).frame, PANEL)
    assert_same(read(PANEL.rename_axis(None).to_parquet()).frame, PANEL)
    assert_same(read(PANEL.round(2).astype("float32").to_parquet()).frame, PANEL.round(2))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_a_bomb_is_refused(refusal, monkeypatch, pack):
    monkeypatch.setattr(limits, "PACKING_FREE_BYTES", 10**6)
    assert "200 times its size" in refusal(pack(b"0" * 5 * 10**6))


def test_endless_nesting_is_refused(refusal):
    content = BARS.encode()
    for _ in range(5):
        content = gzip.compress(content)
    assert "nested" in refusal(content)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_SYMBOLS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits_are_named(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    assert "over the limit of 2" in refusal(PANEL.to_csv())


def test_a_formula_without_a_value_matters_only_where_it_is_read(read, refusal):
    rows = [["Date", "Close", "Change"], ["2024-03-14", 1.5, "=B2-1"]]
    assert read(workbook(P=rows), "AAA.xlsx").frame["AAA"].tolist() == [1.5]
    message = refusal(workbook(P=[*rows, ["2024-03-15", "=B2*2"]]), "AAA.xlsx")
    assert all(part in message for part in ("row 3", "no stored value", "save it again"))
    long = [["date", "symbol", "close"], ["2024-03-14", "=D1", 1.5]]
    assert "no stored value" in refusal(workbook(P=long), "AAA.xlsx")


def test_symbols_in_a_workbook_are_read_as_shown(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["date", True, 700])
    book.active.append(["2024-03-14", 1.5, 25])
    book.active["C1"].number_format = book.active["C2"].number_format = "0000"
    book.save(buffer)
    assert read(buffer.getvalue(), "b.xlsx").frame.to_dict("list") == {"TRUE": [1.5], "0700": [25]}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("", "the folder holds no files of holdings (CSV, text, workbooks, Parquet, gz or zip)"),
        ("*.csv", "no file matches this pattern. Check the path"),
    ],
)
def test_a_path_without_files_gives_its_fault_apart_from_any_path(tmp_path, name, fault):
    with pytest.raises(PathError) as caught:
        find_files([tmp_path / name], [], "files of holdings")
    assert caught.value.fault == fault
    assert str(caught.value).startswith(f"{tmp_path / name}: {fault}")
