"""Files that end in mid-line, and whole files that merely lack a final newline."""

import numpy as np
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader import read_file
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, assert_series, lines

ISO = "{d:%Y-%m-%d}"
LAYOUTS = {
    "close last": ("Date,Close", ISO + ",{c:.2f}"),
    "close in the middle": ("Date,Close,Volume", ISO + ",{c},{v}"),
    "adjusted close last": ("Date,Close,Adj Close", ISO + ",{x},{c}"),
    "date last": ("Close,Date", "{c}," + ISO),
    "short date last": ("Close,Date", "{c},{d.year}/{d.month}/{d.day}"),
    "year last": ("Close,Date", "{c},{d:%m/%d/%Y}"),
    "unix time last": ("close,time", "{c},{unix}000"),
    "ticker last": ("date,close,ticker", f"{ISO},{{x}},AAPL\n{ISO},{{o}},AA\n{ISO},{{c}},A\n{ISO},{{h}},MSFT"),
    "ticker last, and longest": ("date,close,ticker", f"{ISO},{{c}},A\n{ISO},{{x}},AAPL"),
    "long": ("ticker,date,close", f"A,{ISO},{{x}}\nB,{ISO},{{c}}"),
    "wide": ("Date,A,B", ISO + ",{x},{c}"),
    "quoted": ('"Date","Close"', f'"{ISO}","{{c:,.2f}}"'),
    "decimal comma": ("Datum;Schluss", "{d:%d.%m.%Y};{C} €"),
    "whole numbers": ("Date,Close", ISO + ",{c:.0f}"),
    "scientific": ("Date,Close", ISO + ",{c:.8e}"),
    "spaces": ("Date Open Close", ISO + " {o} {c}"),
    "no header": ("", ISO + ",{c}"),
}


def text_of(layout, newest_first):
    header, row = LAYOUTS[layout]
    return ((header and header + "\n") + lines(row, newest_first=newest_first)).encode()


def closes_of(reading):
    return {(date, ticker): close for date, ticker, close in reading.prices.itertuples(index=False)}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cut_at_any_byte_gives_no_close_that_is_materially_wrong(write, layout, newest_first):
    text = text_of(layout, newest_first)
    whole = closes_of(read_file(write(text)))
    earlier = closes_of(read_file(write(text[: (start := len(text.rsplit(b"\n", 3)[0]) + 1)])))
    for end in range(start, len(text)):
        reading = read_file(write(text[:end]))
        found = closes_of(reading)
        assert earlier.items() <= found.items(), text[start:end]
        for key, close in found.items():
            assert close == pytest.approx(whole[key], rel=1e-3), text[start:end]
        assert not set(reading.rejected["date"].dropna()), text[start:end]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_whole_file_needs_no_final_newline(write, layout, newest_first):
    text = text_of(layout, newest_first)
    whole, reading = closes_of(read_file(write(text))), read_file(write(text[:-1]))
    assert closes_of(reading) == whole
    assert reading.warnings() == []


@pytest.mark.parametrize("header", ["Date,Close", "Date,Close,Volume"])
def test_a_cut_line_waits_with_a_warning_that_shows_it(write, header):
    path = write(f"{header}\n" + lines(ISO + ",{c}" + ",{v}" * header.endswith("Volume")) + "2021-04-19,1")
    reading = read_file(path)
    assert_series(reading.prices, {"ACME": CLOSES})
    assert (reading.cut.line, reading.cut.held_back) == ("2021-04-19,1", True)
    assert reading.rejected.empty
    with pytest.warns(UserWarning, match="'2021-04-19,1', seems cut short"):
        sv.read_prices(path)


@pytest.mark.parametrize("ending", ["Source: a vendor", "52 week high,1300", "Total", "  "])
def test_a_footer_is_not_a_cut_line(write, ending):
    assert read_file(write("Date,Open,Close\n" + lines(ISO + ",{o},{c}") + ending)).warnings() == []


def test_a_crash_on_the_last_line_is_read(write):
    reading = read_file(write("Date,Close\n" + lines(ISO + ",{c}") + "2021-04-19,101.25"))
    assert (reading.prices["close"].iloc[-1], reading.cut) == (101.25, None)


def test_a_short_close_is_read_with_a_warning_where_others_are_as_short(write):
    reading = read_file(
        write("Date,Close\n" + lines(ISO + ",{c:g}", closes=np.round(CLOSES / 500, 2)) + "2021-04-19,2.1")
    )
    assert len(reading.prices) == len(DAYS) + 1
    assert not reading.cut.held_back


def test_a_cut_close_does_not_decide_the_decimal_mark(write):
    rows = lines("{d:%d.%m.%Y};0,5%;{c:,.0f}", closes=100 * CLOSES).replace(",", ".").replace("0.5%", "0,5%")
    reading = read_file(write("Data;Var%;Último\n" + rows + "19.04.2021;0,5%;103.9"))
    assert_series(reading.prices, {"ACME": np.round(100 * CLOSES)})
