"""Single cells: how dates and numbers are spelled, and what becomes of those that cannot be prices."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader import read_file, read_implied, read_returns
from sv_pipeline.read_options import ReadOptions
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, assert_series, lines

ISO = "{d:%Y-%m-%d}"
MARCH_15 = """2021-03-15|2021/3/15|20210315|15.03.2021|15. 3. 2021|3/15/2021|15-Mar-2021|15MAR2021|March 15th, 2021
Mon, 15 Mar 2021 23:30:00 -0800|Monday, March 15, 2021|15. März 2021|15 mars 2021|15 de marzo de 2021|15 mrt 2021
15 marca 2021|15 марта 2021 г.|2021年3月15日|2021. 03. 15.|2021-Mar-15|Mar 15 '21|3/15/2021 4:00:00 PM|3/15/21
2021-03-15T23:59:59.999999-11:00|2021-03-15 00:00:00+13:00|2021-03-15 16:00 EST|2021-03-15+01:00|20210315 160000
Mon Mar 15 16:00:00 UTC 2021|Mon Mar 15 2021 00:00:00 GMT+0100 (Central European Time)|44270|44270.75|1615766400
1615766400000|15MAR2021:00:00:00|lun. 15 mars 2021|2021-03-15 00:00:00 America/New_York"""


@pytest.mark.parametrize("cell", MARCH_15.replace("\n", "|").split("|"))
def test_a_date_stays_the_day_that_is_written(write, cell):
    assert list(read_file(write(f"Date;Close\n{cell};1.5\n")).prices["date"]) == [pd.Timestamp("2021-03-15")]


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y", "%y-%b-%d"])
@pytest.mark.parametrize("start", ["1962-01-15", "1999-12-15", "2012-01-16"])
def test_two_digit_years_find_their_place_and_their_century(write, form, start):
    days = pd.bdate_range(start, periods=30)
    assert_series(read_file(write("Date,Close\n" + lines(f"{{d:{form}}},{{c}}", days))).prices, {"ACME": CLOSES}, days)


def test_two_digit_years_that_wrap_around_are_refused(write):
    turn = pd.Timestamp.today().year + 1 - 100
    text = "Date,Close\n" + lines("{d:%m/%d/%y},{c}", pd.bdate_range(f"{turn - 1}-12-15", periods=30))
    with pytest.raises(sv.UserError, match="century"):
        read_file(write(text))


def test_one_mistyped_date_does_not_decide_the_order(write):
    with pytest.raises(sv.UserError, match="dayfirst"):
        read_file(write("Date,Close\n" + lines("{d:%d/%m/%Y},{c}", DAYS[:5]) + "03/13/2021,1.5\n"))


NUMBERS = (
    "1234.5|1,234.50|1.234,5|1 234,50|1\u202f234,5|1'234.50|$1,234.50|US$ 1234.5|1.234,50 €|CHF 1’234.50|1234,5 zł"
)


@pytest.mark.parametrize("cell", [*NUMBERS.split("|"), "1.2345E+03", "1,2345e3", "+1234.5", '="1234.5"', "1234.5p"])
def test_a_number_is_read_in_any_dress(write, cell):
    assert list(read_file(write(f"Date;Close\n2021-03-15;{cell}\n")).prices["close"]) == [1234.5]


def test_indian_grouping(write):
    assert list(read_file(write('Date,Close\n2021-03-15,"₹1,23,456.75"\n')).prices["close"]) == [123456.75]


@pytest.mark.parametrize(("other", "close"), [("0,24%", 141264), ("0.24%", 141.264), ("1.234.567", 141264)])
def test_another_column_settles_the_decimal_mark(write, other, close):
    assert list(read_file(write(f"Data;Último;Var\n15.03.2021;141.264;{other}\n")).prices["close"]) == [close]


@pytest.mark.parametrize("word", ["", " ", ".", "-", "null", "NaN", "N/A", "#N/A N/A", "n.a.", "None"])
def test_a_missing_value_is_no_row_and_no_fault(write, word):
    reading = read_file(write(f"Date,Close\n2021-03-05,{word}\n" + lines(ISO + ",{c}") + f"2021-04-19,{word}\n"))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.rejected.empty


@pytest.mark.parametrize("place", [0, 3, 30])
@pytest.mark.parametrize(
    ("row", "value", "reason"),
    [
        ("2021-03-05,A,0", "0", "not positive"),
        ("2021-03-05,A,-37.63", "-37.63", "not positive"),
        ("2021-03-05,A,($37.63)", "($37.63)", "not positive"),
        ("2021-03-05,A,inf", "inf", "not finite"),
        ("2021-03-05,A,1e999", "1e999", "not finite"),
        ("2021-03-05,A,12O.5", "12O.5", "not a number"),
        ("2021-03-05,A,#DIV/0!", "#DIV/0!", "not a number"),
        ('2021-03-05,A,"12,5"', "12,5", "not a number"),
        ("2021-02-30,A,12.5", "2021-02-30: 12.5", "not a date"),
        ("575000000,A,12.5", "575000000: 12.5", "not a date"),
        ("2021-03-05,,12.5", "12.5", "no ticker"),
        ("2021-03-05,A,1,234.5", "2021-03-05,A,1,234.5", "more fields than the header"),
    ],
)
def test_a_bad_row_is_set_aside_with_its_text(write, row, value, reason, place):
    rows = lines(ISO + ",A,{c}").splitlines()
    reading = read_file(write("\n".join(["date,ticker,close", *rows[:place], row, *rows[place:], ""])))
    assert_series(reading.prices, {"A": CLOSES})
    assert reading.rejected[["value", "reason"]].to_numpy().tolist() == [[value, reason]]


def test_equal_repeats_merge_and_different_ones_are_both_set_aside(write):
    reading = read_file(write("date,close\n2021-03-05,1.50\n" + 2 * lines(ISO + ",{c}") + "2021-03-05,1.60\n"))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert list(reading.rejected["value"]) == ["1.50", "1.60"]
    assert set(reading.rejected["date"]) == {pd.Timestamp("2021-03-05")}


def test_a_bare_comma_in_a_name_does_not_turn_the_open_into_the_close(write):
    reading = read_file(
        write("Date,Firm,Open,Close\n" + lines(ISO + ",Acme,{o},{c}") + "2021-04-19,Acme, Inc,1.5,2.5\n")
    )
    assert_series(reading.prices, {"ACME": CLOSES})
    assert list(reading.rejected["reason"]) == ["more fields than the header"]


def test_one_column_of_returns_does_not_stop_the_others(write):
    rows = zip(lines(ISO + ",{c}").splitlines(), np.random.default_rng(0).normal(size=30), strict=True)
    reading = read_file(write("date,A,B\n" + "".join(f"{row},{value}\n" for row, value in rows)))
    assert_series(reading.prices, {"A": CLOSES})
    assert list(reading.rejected["reason"]) == ["returns, not prices"] * 30


def test_negative_closes_at_a_steady_level_are_not_taken_for_returns(write):
    reading = read_file(write("date,Close\n" + lines(ISO + ",{c}", closes=CLOSES * np.resize([1, -1], 30))))
    assert list(reading.rejected["reason"]) == ["not positive"] * 15


POINTS = np.round(CLOSES / 60, 2)


@pytest.mark.parametrize(
    ("header", "row", "values"),
    [
        ("DATE,OPEN,CLOSE", ",1.5,{c}", POINTS),
        ("date,close", ",{c}", POINTS / 100),
        ("date,close,impl_volatility", ",250.5,{c}", POINTS / 100),
        ("date,vol", ",{c}", POINTS),
        ("date,IV", ",{c}%", POINTS),
    ],
)
def test_implied_volatility_comes_out_in_points(write, header, row, values):
    assert_series(read_implied(write(f"{header}\n" + lines(ISO + row, closes=values))).prices, {"ACME": POINTS})


@pytest.mark.parametrize(
    ("header", "row"),
    [("date,underlying,iv", ",A,{c}\n" + ISO + ",B,{c}"), ("date,A,B", ",{c},{c}"), ("date,A IV,B IV", ",{c},{c}")],
)
def test_implied_volatility_of_many_underlyings(write, header, row):
    reading = read_implied(write(f"{header}\n" + lines(ISO + row, closes=POINTS / 100)))
    assert_series(reading.prices, {"A": POINTS, "B": POINTS})


@pytest.mark.parametrize("values", [POINTS / 10, np.where(np.arange(30) < 20, POINTS, POINTS / 100)])
def test_implied_volatility_in_doubtful_units_needs_the_setting(write, values):
    path = write("date,iv\n" + lines(ISO + ",{c}", closes=values))
    with pytest.raises(sv.UserError, match=r"Set units under \[\[implied\]\]"):
        read_implied(path)
    assert_series(read_implied(path, ReadOptions(units="fraction")).prices, {"ACME": 100 * values})


@pytest.mark.parametrize(
    "text",
    [
        "return_pct,monday\n0.125,0\n-0.25,1\n0,0\n",
        "0.125\n-0.25\n0\n",
        "r\n0,125\n-0,25\n0\n",
        '"x"\n"1" 0.125\n"2" -0.25\n"3" 0\n',
        ",r\n0,0.125\n1,-0.25\n2,0\n",
        "date,close,return\n2021-03-12,9,\n2021-03-15,9,0.125\n2021-03-16,8,-0.25\n2021-03-17,8,0\n",
    ],
)
def test_returns_keep_their_sign_and_need_no_dates(write, text):
    returns = read_returns(write(text)).prices
    assert list(returns["close"]) == [0.125, -0.25, 0]
    assert ("date" in returns) == ("date" in text)
