"""Local conventions that would otherwise give plausible but wrong prices, dates or tickers."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sv_pipeline import UserError
from sv_pipeline.data.reader import lookalikes, read_file
from sv_pipeline.read_options import ReadOptions
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, assert_series, lines

ISO = "{d:%Y-%m-%d}"
EARLY = np.arange(len(DAYS)) < 15


def table(header, *columns, days=DAYS):
    return header + "\n" + pd.DataFrame(np.round(columns, 4).T, days).to_csv(header=False)


@pytest.mark.parametrize("factor", [5, 0.1, 1.02])
@pytest.mark.parametrize(
    "header",
    ["Date,Close,Xyzzy", "Date,Close,Price", "Date,Plugh,Xyzzy", "日付,終値,終値調整値", "日期,收盘价,前复权收盘价"],
)
def test_of_two_closes_the_one_without_the_split_or_dividend_is_read(write, header, factor):
    reading = read_file(write(table(header, CLOSES * np.where(EARLY, factor, 1), CLOSES)))
    assert_series(reading.prices, {"ACME": CLOSES})


@pytest.mark.parametrize(
    "other", [CLOSES * np.where(EARLY, 5, 1), CLOSES * np.where(EARLY, 1.02, 1), CLOSES * 0.9, CLOSES[::-1]]
)
def test_another_column_does_not_displace_a_close_that_is_adjusted(write, other):
    assert_series(read_file(write(table("Date,Close,Xyzzy", CLOSES, other))).prices, {"ACME": CLOSES})


def test_a_market_value_is_not_taken_for_the_adjusted_close(write):
    raw = np.round(CLOSES * np.where(EARLY, 5, 1), 4)
    assert_series(read_file(write(table("Date,Close,Xyzzy", raw, 37 * CLOSES))).prices, {"ACME": raw})


@pytest.mark.parametrize(
    ("first", "spell"),
    [
        ("2023-02-01", lambda day: f"{day.year - 1911}/{day:%m/%d}"),
        ("2023-02-01", lambda day: f"{day.year - 1911}年{day:%m}月{day:%d}日"),
        ("2023-02-01", lambda day: f"{day.year - 1911}{day:%m%d}"),
        ("2009-02-02", lambda day: f"{day.year - 1911}/{day:%m/%d}"),
        ("2010-12-15", lambda day: f"{day.year - 1911}/{day:%m/%d}"),
        ("2023-02-01", lambda day: f"{day:%y/%m/%d}"),
        ("2023-02-01", lambda day: f"{day:%d/%m}/{day.year + 543}"),
        ("2023-02-01", lambda day: f"R{day.year - 2018}.{day.month}.{day.day}"),
        ("2023-02-01", lambda day: f"{day:%y%m%d}"),
        ("2020-01-02", lambda day: f"{day:%y%m%d}"),
        ("2019-12-02", lambda day: f"{day:%d%m%y}"),
        ("1966-10-17", lambda day: int(day.timestamp()) + 52_200),
        ("1969-12-15", lambda day: int(day.timestamp())),
        ("1973-02-12", lambda day: 1000 * int(day.timestamp())),
    ],
)
def test_eras_short_years_and_early_unix_times(write, first, spell):
    days = pd.bdate_range(first, periods=30)
    reading = read_file(write(table("日期,收盤價", CLOSES, days=list(map(spell, days)))))
    assert_series(reading.prices, {"ACME": CLOSES}, days)


@pytest.mark.parametrize("stray", ["110/04/19", "210419", "2521-04-19", "86400"])
def test_a_mistyped_date_is_not_read_in_another_calendar(write, stray):
    text = "Date,Close\n" + lines(ISO + ",{c}").replace("2021-04-01", f"{stray},1.5\n2021-04-01")
    assert_series(read_file(write(text)).prices, {"ACME": CLOSES})


@pytest.mark.parametrize(("zone", "hour"), [("Australia/Sydney", 10), ("Europe/London", 0)])
def test_a_local_time_that_crosses_midnight_in_utc_keeps_its_day(write, zone, hour):
    times = (DAYS + pd.Timedelta(hours=hour)).tz_localize(zone).as_unit("s").astype(int)
    reading = read_file(write(table("time,close", CLOSES, days=times)))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert "date_zone" in reading.notes[0]


NAMED = {
    "a row above the header": ("Security,XMP\nPeriod,D\n\nDate,PX_LAST", ISO + ",{c}"),
    "a code above metadata": (",XMP,XMP_FLAGS\n,A rate,\nDecimals,4,\nUnit,EUR,\nUpdated,2021-04-17,", ISO + ",{c},"),
    "an apostrophe": ("date,code,close", ISO + ",'XMP,{c}"),
    "a formula": ("date,code,close", ISO + ',="XMP",{c}'),
    "two scripts": ("日期Date,指数代码Index Code,前收盘Prev Close,收盘Close", ISO + ",XMP,{o},{c}"),
    "a joined label": ("<Ticker>,<Date>,<CloseFixed>,<Close>", "XMP," + ISO + ",{c},{x}"),
    "a Unix time under any label": ("ticker,close,xyzzy", "XMP,{c},{unix}000000000"),
    "tabs in the header alone": ("Ticker\tDate\tClose", "XMP," + ISO + ",{c}"),
    "bonds under the share's symbol": ("Symbol,Series,Date,Close", f"XMP,N2,{ISO},{{x}}\nXMP,EQ,{ISO},{{c}}"),
    "a minus for a quote": ("TICKER,date,PRC", "XMP," + ISO + ",-{c}"),
}


@pytest.mark.parametrize("case", NAMED)
def test_the_series_and_its_name_are_found(write, case):
    header, row = NAMED[case]
    reading = read_file(write(header + "\n" + lines(row)))
    assert_series(reading.prices, {"XMP": CLOSES})
    assert reading.rejected.empty


def test_numeric_codes_under_an_unknown_label_tell_tickers_apart(write):
    text = "Xyzzy,Date,Close\n" + lines(f"000001,{ISO},{{c}}\n000002,{ISO},{{x}}")
    assert_series(read_file(write(text)).prices, {"000001": CLOSES, "000002": 2 * CLOSES})


def test_names_may_stand_over_the_dates(write):
    text = "Tin,,,Zinc,\n" + lines(f"{ISO},{{c}},,{ISO},{{x}}")
    assert_series(read_file(write(text)).prices, {"Tin": CLOSES, "Zinc": 2 * CLOSES})


def test_a_column_with_no_label_costs_no_rows(write):
    reading = read_file(write("Date,Close,\n" + lines(ISO + ",{c},{x}")))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.notes == ("30 rows have fields beyond the header's last label, which were ignored.",)


XML = (
    '<?xml version="1.0"?><Workbook><Worksheet ss:Name="S&P"><Table><Row><Cell ss:MergeAcross="1"><Data>Date</Data>'
    "</Cell><Cell><Data>Close</Data></Cell></Row>",
    f'<Row><Cell><Data ss:Type="DateTime">{ISO}T00:00:00.000</Data></Cell>'
    '<Cell ss:Index="3"><Data ss:Type="Number">{c}</Data></Cell></Row>',
)
HTML = ("<html><table><tr><th>Date<th><b>Close</b></tr>", f"<tr><td>{ISO}</td><td>{{c:,}}&nbsp;</td></tr>")


@pytest.mark.parametrize(("start", "row"), [XML, HTML])
def test_markup_named_xls_is_read_up_to_its_last_whole_row(write, start, row):
    cut_row = lines(row, DAYS + pd.Timedelta(days=70)).splitlines()[0].rpartition(".")[0]
    assert_series(read_file(write(start + lines(row) + cut_row, "ACME.xls")).prices, {"ACME": CLOSES})


def test_numbers_count_from_a_sheets_first_used_column_and_letters_from_a(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Date", "Bid", "Ask"), *zip(DAYS, CLOSES, 2 * CLOSES, strict=True)]:
        book.active.append([None, *row])
    book.save(path := tmp_path / "ACME.xlsx")
    assert_series(read_file(path, ReadOptions(close_column="3")).prices, {"ACME": 2 * CLOSES})
    reading = read_file(path, ReadOptions(close_column="C"))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.inferred["column numbers"].endswith("1 is B")
    with pytest.raises(UserError, match="no column 'A'"):
        read_file(path, ReadOptions(close_column="A"))


@pytest.mark.parametrize("typed", ["aapl", "AAPL."])
def test_a_mistyped_ticker_gets_a_warning_that_names_both(write, typed):
    text = "date,ticker,close\n" + lines(ISO + ",AAPL,{c}").replace("AAPL", typed, 1)
    (warning,) = read_file(write(text)).warnings()
    assert "'AAPL'" in warning
    assert repr(typed) in warning


def test_tickers_that_differ_by_more_than_typing_are_not_lookalikes():
    assert lookalikes(["BA.L", "BAL", "^DJI", "DJI", "GC=F", "GC.F", "BRK.B", "BRK-B"]) == [["BRK-B", "BRK.B"]]
