"""Encodings, workbooks, Parquet, archives and folders."""

import gzip
import subprocess
import sys
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader import find_files, read_file, refusals
from sv_pipeline.read_options import ReadOptions
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, assert_series, european, lines

CLEAN = "Date,Close\n" + lines("{d:%Y-%m-%d},{c}")
ROWS = [["Date", "Close"], *([day.to_pydatetime(), float(close)] for day, close in zip(DAYS, CLOSES, strict=True))]


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *(
            (name, "Date;Ouverture;Clôture")
            for name in ("utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman")
        ),
        ("cp1250", "Data;Otwarcie;Zamknięcie"),
        ("cp1251", "Дата;Открытие;Закрытие"),
        ("cp932", "日付;始値;終値"),
        ("gbk", "日期;开盘价;收盘价"),
        ("cp949", "날짜;시가;종가"),
    ],
)
def test_the_encoding_is_found_from_the_words(write, encoding, header):
    reading = read_file(write((header + "\n" + lines("{d:%Y-%m-%d};{o};{c}")).encode(encoding)))
    assert_series(reading.prices, {"ACME": CLOSES})


def test_a_ticker_in_a_guessed_code_page_is_pointed_out(write):
    path = write("date,ticker,close\n2021-03-15,ŻYWIEC,1.5\n".encode("cp1250"))
    assert "set encoding" in read_file(path).notes[0]
    assert list(read_file(path, ReadOptions(encoding="cp1250")).prices["ticker"]) == ["ŻYWIEC"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_with_the_table_is_found(tmp_path):
    cover, titled = [["Made on", ROWS[1][0], 3]], [["Prices"], [], *([None, *row] for row in ROWS), [None, "Mean", 1.5]]
    reading = read_file(workbook(tmp_path / "ACME.xlsx", Cover=cover, Prices=titled, Empty=[]))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.inferred["sheet"] == "Prices"


def test_two_sheets_with_tables_need_the_setting(tmp_path):
    path = workbook(tmp_path / "ACME.xlsx", Old=ROWS[:9], New=ROWS)
    with pytest.raises(sv.UserError, match=r"'Old', 'New' all hold tables\. Set sheet"):
        read_file(path)
    assert_series(read_file(path, ReadOptions(sheet="new")).prices, {"ACME": CLOSES})


def test_stored_numbers_mix_with_text_that_has_a_decimal_comma(tmp_path):
    closes = [1.234, *CLOSES[1:]]
    rows = [ROWS[0], [ROWS[1][0], 1.234], *([day, european(close)] for day, close in ROWS[2:])]
    assert_series(read_file(workbook(tmp_path / "ACME.xlsx", Prices=rows)).prices, {"ACME": closes})


def test_a_ticker_stored_as_a_number_has_no_decimals(tmp_path):
    rows = [["Date", "Close", "Code"], *([*row, 7203] for row in ROWS[1:])]
    assert_series(read_file(workbook(tmp_path / "a.xlsx", Prices=rows)).prices, {"7203": CLOSES})


def test_workbook_limits(tmp_path, monkeypatch):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", Prices=ROWS))
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(sv.UserError, match="limit of 50,000,000 cells"):
        read_file(path)
    monkeypatch.setattr(refusals, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(sv.UserError, match="unpacked workbook is over the limit"):
        read_file(path)


LONG = pd.DataFrame({"date": DAYS, "ticker": "ACME", "close": CLOSES})
STACKED = pd.MultiIndex.from_tuples([("Open", "ACME"), ("Close", "ACME")])
FRAMES = {
    "timestamps": LONG,
    "dates": LONG.assign(date=DAYS.date),
    "tokyo": LONG.assign(date=DAYS.tz_localize("Asia/Tokyo")),
    "new york evenings": LONG.assign(date=(DAYS + pd.Timedelta(hours=22)).tz_localize("America/New_York")),
    "integers": LONG.assign(date=DAYS.strftime("%Y%m%d").astype(int)),
    "text": LONG.astype(str),
    "categories and singles": LONG.astype({"ticker": "category", "close": "float32"}),
    "decimals and lists": LONG.assign(close=[Decimal(str(close)) for close in CLOSES], tags=[[1]] * 30),
    "indexed": LONG.set_index(["date", "ticker"]),
    "shuffled": LONG.sample(frac=1, random_state=0),
    "wide": pd.DataFrame({"ACME": CLOSES}, index=DAYS),
    "two header rows": pd.DataFrame(zip(2 * CLOSES, CLOSES, strict=True), index=DAYS.rename("Date"), columns=STACKED),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_parquet_as_pandas_writes_it(tmp_path, kind):
    FRAMES[kind].to_parquet(tmp_path / "ACME.parquet")
    assert_series(sv.read_prices(tmp_path), {"ACME": CLOSES})


def test_a_partition_folder_names_the_ticker(write):
    assert_series(sv.read_prices(write(CLEAN, "ticker=ACME/part-0.csv")), {"ACME": CLOSES})


def test_content_wins_over_the_name(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "BRK.B.zip", "w") as archive:
        archive.writestr("prices.csv", CLEAN)
    for path in (
        tmp_path / "BRK.B.zip",
        write(gzip.compress(CLEAN.encode()), "BRK.B.csv.gz"),
        write(CLEAN, "BRK.B.XLS"),
    ):
        assert_series(sv.read_prices(path), {"BRK.B": CLOSES})


def test_finding_files(write, tmp_path):
    wanted = [write(CLEAN, name) for name in ("in [1]/A.csv", "in [1]/deep/B.TXT")]
    for name in ("README.txt", ".A.csv", "~$A.xlsx", "notes.md"):
        write("not prices", f"in [1]/{name}")
    assert find_files("in [1]", tmp_path) == wanted
    assert find_files(["*.csv", "A.csv", "**/B.*"], tmp_path / "in [1]") == wanted
    for missing in ("B.csv", "*.parquet", []):
        with pytest.raises(sv.UserError, match=r"(?i)no (such )?file"):
            find_files(missing, tmp_path)


def test_read_prices_joins_overlapping_files_and_warns_of_all_that_it_leaves_out(write, tmp_path):
    write(CLEAN + "2021-04-19,1.5\n2021-04-20,-1\n", "old/ACME.csv")
    write(CLEAN + "2021-04-19,1.6\n", "new/ACME.csv")
    with pytest.warns(UserWarning, match="left out") as caught:
        prices = sv.read_prices(tmp_path)
    assert_series(prices, {"ACME": CLOSES})
    assert "'not positive', such as '-1' for 'ACME' on 2021-04-20" in str(caught[0].message)
    assert "two different prices" in str(caught[1].message)


def test_read_prices_suggests_the_nearest_option(write):
    with pytest.raises(sv.UserError, match="Did you mean 'dayfirst'"):
        sv.read_prices(write(CLEAN), day_first=True)


def test_the_reader_loads_neither_dagster_nor_duckdb():
    script = """import sys, sv_pipeline.read_options
assert "pandas" not in sys.modules
import sv_pipeline.data.reader
print([name for name in ("dagster", "duckdb", "numba") if name in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
