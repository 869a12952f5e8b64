"""What is refused, by name, and the setting that settles it."""

import gzip

import numpy as np
import pandas as pd
import pytest

from sv_pipeline import UserError
from sv_pipeline.data.reader import read_file, refusals
from sv_pipeline.read_options import ReadOptions
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, assert_series, lines

ISO = "{d:%Y-%m-%d}"
RETURNS = np.round(np.random.default_rng(1).normal(0, 0.01, 30), 5)
HOURS = pd.date_range("2021-03-01 09:00", periods=30, freq="h")


def every(period):
    return pd.date_range("2018-01-01", periods=30, freq=period)


REFUSED = {
    "empty": ("\n\n", "empty"),
    "header only": ("Date,Close\n", "no rows"),
    "all missing": ("Date,Close\n" + lines(ISO + ",null"), "every value is missing"),
    "weekly": ("Date,Close\n" + lines(ISO + ",{c}", every("W")), "weekly"),
    "month ends": ("Date,Close\n" + lines(ISO + ",{c}", every("BME")), "monthly"),
    "month starts": ("Date,Close\n" + lines("{d:%m/%d/%Y},{c}", every("MS")), "monthly"),
    "short month starts": ("Date,Close\n" + lines("{d:%d/%m/%y},{c}", every("MS")), "monthly"),
    "month names": ("Datum;Zuletzt\n" + lines("{d:%b. %Y};{C}", every("MS")), "monthly"),
    "months and short years": ("Date,Price\n" + lines("{d:%b %y},{c}", every("MS")), "monthly"),
    "month numbers": ("Date,Close\n" + lines("{d:%Y%m},{c}", every("MS")), "monthly"),
    "quarterly": ("Date,Close\n" + lines(ISO + ",{c}", every("QE")), "quarterly"),
    "hourly": ("Datetime,Close\n" + lines("{d:%d/%m/%Y %H:%M},{c}", HOURS), "intraday"),
    "hourly, time apart": ("<DATE>,<TIME>,<CLOSE>\n" + lines("{d:%Y%m%d,%H%M%S},{c}", HOURS), "intraday"),
    "hourly, unix": ("time,close\n" + lines("{unix},{c}", HOURS), "intraday"),
    "returns by name": ("date,ticker,ret\n" + lines(ISO + ",A,{c}", closes=RETURNS), "returns, not prices"),
    "returns as closes": ("date,close\n" + lines(ISO + ",{c}", closes=RETURNS), "returns, not prices"),
    "wide returns": ("date,A,B\n" + lines(ISO + ",{c},{c}", closes=RETURNS), "returns, not prices"),
    "gross returns": ("date,close\n" + lines(ISO + ",{c}", closes=1 + RETURNS), "returns"),
    "percentages": ("date,A\n" + lines(ISO + ",{c}%"), "returns or rates"),
    "no close": ("Date,Open,High,Low,Volume\n" + lines(ISO + ",{o},{h},{l},{v}"), "close_column"),
    "only volume": ("Date,Volume\n" + lines(ISO + ",{v}"), "close_column"),
    "only volumes": ("Price,Volume,Volume\nTicker,A,B\nDate,,\n" + lines(ISO + ",{v},{v}"), "close_column"),
    "only opens": ("Date,A.Open,B.Open\n" + lines(ISO + ",{o},{x}"), "close_column"),
    "no dates": ("Name,Close\nA,1.5\nB,2.5\n", "no column holds dates"),
    "dates across": (
        "Ticker," + ",".join(DAYS.strftime("%Y-%m-%d")) + "\nA," + ",".join(map(str, CLOSES)),
        "Transpose",
    ),
    "both orders": ("Date,Close\n13/03/2021,1.5\n03/14/2021,1.6\n", "in one way"),
    "both marks": ("Date;Close\n" + lines(ISO + ";{c}", DAYS[:15]) + lines(ISO + ";{C}", DAYS[15:]), "mixes decimal"),
    "bare thousands": ("Date,Close,Volume\n" + lines(ISO + ",{c:,},{v}"), "more fields than the header"),
    "bare decimal commas": ("Date,Close\n" + lines(ISO + ",12,{n}5"), "more fields than the header"),
    "open quote": ("Date,Close\n" + lines(ISO + ",{c}").replace("12,", '12,"', 1), "line 6 has a quote"),
    "second table": ("Date,Close\n" + lines(ISO + ",{c}") + "\nDate,Dividend\n2021-05-03,0.5\n", "second table"),
    "fields in a column": ("date,field,value\n" + lines(f"{ISO},open,{{o}}\n{ISO},close,{{c}}"), "several prices"),
    "days from 1960": ("date,close\n" + lines("{serial},{c}", DAYS - pd.Timedelta(days=21_916)), "another day"),
    "swapped by a spreadsheet": (
        "Date,Close\n" + lines("{d:%Y-%d-%m},{c}", DAYS[:5]) + lines("{d:%d/%m/%Y},{c}", DAYS[5:15]),
        "swapped day and month",
    ),
    "web page": ("<!DOCTYPE html><html>Too many requests</html>", "web page"),
    "json": ('{"Note": "call frequency exceeded"}', "JSON"),
    "binary": (bytes(range(256)), "not text"),
    "cut parquet": (b"PAR1" + bytes(100), "damaged"),
    "cut zip": (b"PK\3\4" + bytes(100), "damaged"),
    "cut gzip": (gzip.compress(b"Date,Close\n" * 99)[:-12], "damaged"),
    "cut old workbook": (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged"),
    "long line": ("Date,Close\n" + "9" * 1_000_001, "line 2 is over the limit of 1,000,000 bytes"),
    "many columns": ("a," * 50_001 + "\n", "limit of 50,000 columns"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_file_and_the_cause(write, case):
    content, cause = REFUSED[case]
    path = write(content)
    with pytest.raises(UserError) as refusal:
        read_file(path)
    assert cause in str(refusal.value).removeprefix(f"{path}: ")
    assert str(refusal.value).startswith(f"{path}: ")


FEW = DAYS[:5]
WHOLE = np.round(CLOSES)
SETTLED = {
    "day first": ("Date,Close\n" + lines("{d:%d/%m/%Y},{c}", FEW), {"dayfirst": True}, FEW, CLOSES[:5]),
    "month first": ("Date,Close\n" + lines("{d:%m/%d/%Y},{c}", FEW), {"dayfirst": False}, FEW, CLOSES[:5]),
    "year first": ("Date,Close\n" + lines("{d:%y/%m/%d},{c}", FEW), {"date_format": "%y/%m/%d"}, FEW, CLOSES[:5]),
    "run together": ("Date,Close\n" + lines("{d:%d%m%Y},{c}"), {"date_format": "%d%m%Y"}, DAYS, CLOSES),
    "thousands": ("Date;Close\n" + lines(ISO + ";{c:,.0f}", closes=WHOLE), {"decimal": "."}, DAYS, WHOLE),
    "thousandths": ("Date;Close\n" + lines(ISO + ";{c:,.0f}", closes=WHOLE), {"decimal": ","}, DAYS, WHOLE / 1000),
    "two closes": ("Date,Close USD,Close EUR\n" + lines(ISO + ",{x},{c}"), {"close_column": "close eur"}, DAYS, CLOSES),
    "no header": (lines(ISO + ",{x},{c}"), {"close_column": "3"}, DAYS, CLOSES),
    "no header, close first": (lines(ISO + ",{c},{h},{l},{o}"), {"close_column": "2"}, DAYS, CLOSES),
    "no header, adjusted": (lines(ISO + ",{o},{h},{l},{c},{c}"), {"close_column": "6"}, DAYS, CLOSES),
    "unknown language": (
        "Siku,Mwanzo,Juu,Chini,Mwisho\n" + lines(ISO + ",{o},{h},{l},{c}"),
        {"close_column": "Mwisho"},
        DAYS,
        CLOSES,
    ),
    "two dates": ("expiry,struck,close\n" + lines(f"2021-06-18,{ISO},{{c}}"), {"date_column": "struck"}, DAYS, CLOSES),
    "midnight in Tokyo": (
        "date,close\n" + lines(ISO + "T15:00:00Z,{c}", DAYS - pd.Timedelta(days=1)),
        {"date_zone": "Asia/Tokyo"},
        DAYS,
        CLOSES,
    ),
}


@pytest.mark.parametrize("case", SETTLED)
def test_the_setting_that_a_refusal_names_settles_it(write, case):
    content, options, days, closes = SETTLED[case]
    with pytest.raises(UserError, match=rf"Set {next(iter(options))}\b.* under \[prices\]"):
        read_file(write(content))
    assert_series(read_file(write(content), ReadOptions(**options)).prices, {"ACME": closes}, days)


def test_an_ambiguous_date_is_spelled_out(write):
    with pytest.raises(UserError, match="'03/04/2021' could be 3 April or March 4, and no row settles it"):
        read_file(write("Date,Close\n03/04/2021,1.5\n"))


@pytest.mark.parametrize(
    "options", [{"dayfirst": True}, {"decimal": ","}, {"close_column": "Last"}, {"encoding": "ascii"}]
)
def test_a_setting_that_the_file_contradicts_is_refused(write, options):
    with pytest.raises(UserError, match=f"Set {next(iter(options))}"):
        read_file(write("Date,Close,Café\n" + lines("{d:%m/%d/%Y},{c},x")), ReadOptions(**options))


@pytest.mark.parametrize(
    "options",
    [
        {"dayfirst": "yes"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"date_zone": "Mars"},
        {"separator": "::"},
        {"units": "%"},
    ],
)
def test_a_senseless_option_is_refused(options):
    with pytest.raises(UserError, match=next(iter(options))):
        ReadOptions(**options)


def test_size_is_limited_before_and_after_unpacking(write, monkeypatch):
    monkeypatch.setattr(refusals, "MAX_FILE_BYTES", 1000)
    text = b"Date,Close\n" * 100
    with pytest.raises(UserError, match="the file is over the limit of 1,000 bytes"):
        read_file(write(text))
    with pytest.raises(UserError, match="the unpacked file is over the limit"):
        read_file(write(gzip.compress(text)))
