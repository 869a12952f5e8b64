"""Opens, highs, lows and volumes beside the closes."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader import read_file
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, lines

ISO = "{d:%Y-%m-%d}"
BAR = ",{o},{h},{l},{c},{v}"
FIELDS = ["open", "high", "low", "close", "volume"]
TRUE = pd.DataFrame([line.split(",") for line in lines(BAR[1:]).split()], columns=FIELDS).astype(float)
BEFORE_SPLIT = np.arange(len(DAYS)) < 15

ONE_SERIES = {
    "english": ("Date,Open,High,Low,Close,Volume", ISO + BAR),
    "no header": ("", ISO + BAR),
    "german": ("Datum;Erster;Hoch;Tief;Schlusskurs;Stücke", ISO + ";{O};{H};{L};{C};{v}"),
    "french": ("Date,Cours d'ouverture,Plus haut,Plus bas,Clôture,Volume", ISO + BAR),
    "russian": ("Дата,Откр.,Макс.,Мин.,Цена,Объём", ISO + BAR),
    "japanese": ("日付,始値,高値,安値,終値,出来高", ISO + BAR),
    "two scripts": ("日期Date,开盘Open,最高High,最低Low,收盘Close,成交量Volume", ISO + BAR),
    "numbered": ("date,1. open,2. high,3. low,4. close,5. volume", ISO + BAR),
    "with a name": ("Date,VIX Open,VIX High,VIX Low,VIX Close,Volume", ISO + BAR),
    "among others": (
        "Date,Open Interest,52W High,Open Price,High Price,Low Price,Close Price,Total Traded Quantity",
        ISO + ",7,{x}" + BAR,
    ),
    "thousands": ("Date,Open,High,Low,Close,Vol.", ISO + ',"${o:,}","${h:,}","${l:,}","${c:,}","{v:,}"'),
}
OTHER = ",1.5,2.5,0.5,2.25,7"
TWO_TICKERS = {
    "long": ("date,ticker,open,high,low,close,volume", f"{ISO},LOW{BAR}\n{ISO},B{OTHER}"),
    "suffixes": ("Date," + ",".join(f"{t}.{f.title()}" for t in ("LOW", "B") for f in FIELDS), ISO + BAR + OTHER),
    "prefixes": ("Date," + ",".join(f"{f}_{t}" for t in ("LOW", "B") for f in FIELDS), ISO + BAR + OTHER),
    "fields over tickers": (
        "Price,Close,Close,High,High,Low,Low,Open,Open,Volume,Volume\nTicker" + 5 * ",B,LOW" + "\nDate" + 10 * ",",
        ISO + ",2.25,{c},2.5,{h},0.5,{l},1.5,{o},7,{v}",
    ),
    "merged tickers": (",LOW,,,,,B,,,,\nDate" + 2 * ",Open,High,Low,Close,Volume", ISO + BAR + OTHER),
}


def bars_in(path, **options):
    return sv.read_prices(path, bars=True, **options)


def assert_bars(found, expected=TRUE):
    np.testing.assert_allclose(found[FIELDS], expected[FIELDS], rtol=1e-9)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", ONE_SERIES)
def test_one_ticker(write, layout, newest_first):
    header, row = ONE_SERIES[layout]
    found = bars_in(write((header and header + "\n") + lines(row, newest_first=newest_first)))
    assert list(found) == ["date", "ticker", *FIELDS]
    assert_bars(found)


@pytest.mark.parametrize("layout", TWO_TICKERS)
def test_each_ticker_gets_its_own_bars(write, layout):
    header, row = TWO_TICKERS[layout]
    found = bars_in(write(header + "\n" + lines(row))).set_index("ticker")
    assert_bars(found.loc["LOW"])
    assert (found.loc["B", FIELDS] == [1.5, 2.5, 0.5, 2.25, 7]).all(axis=None)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_parquet_and_workbooks_with_two_header_rows(tmp_path, suffix):
    frame = pd.concat({"A": TRUE, "B": 2 * TRUE}, axis=1).swaplevel(axis=1).set_axis(DAYS.rename("Date"))
    getattr(frame, "to_parquet" if suffix == "parquet" else "to_excel")(path := tmp_path / f"prices.{suffix}")
    assert_bars(bars_in(path), pd.concat([TRUE, 2 * TRUE]))


@pytest.mark.parametrize(
    ("cell", "volume"), [("1.2M", 1.2e6), ("350K", 35e4), ("2.5 B", 2.5e9), ("3.1万", 31e3), ("0", 0), ("-", np.nan)]
)
def test_a_volume_may_have_a_multiplier(write, cell, volume):
    found = bars_in(write("Date,Close,Vol.\n" + lines(ISO + ",{c}," + cell)))
    np.testing.assert_allclose(found["volume"], volume)
    assert found[["open", "high", "low"]].isna().all(axis=None)


def saved(write, **columns):
    return write(pd.DataFrame(columns).set_axis(DAYS.rename("date")).to_csv())


def raw_bars(factor):
    return {name: TRUE[name] * np.where(BEFORE_SPLIT, factor, 1) for name in FIELDS[:4]}


@pytest.mark.parametrize("ratio", [4, 1.5, 0.1])
@pytest.mark.parametrize("vendor_restates_volume", [False, True])
def test_a_split_restates_prices_and_volume_once(write, ratio, vendor_restates_volume):
    volume = TRUE["volume"] / np.where(BEFORE_SPLIT & (not vendor_restates_volume), ratio, 1)
    assert_bars(bars_in(saved(write, **raw_bars(ratio), adj_close=CLOSES, volume=volume)))


def test_a_dividend_restates_prices_but_not_volume(write):
    path = saved(write, **raw_bars(1.03), adj_close=CLOSES, volume=TRUE["volume"])
    assert_bars(bars_in(path))
    assert_bars(bars_in(path, close_column="adj_close"))
    assert_bars(bars_in(path, close_column="close"), TRUE.assign(**raw_bars(1.03)))


def test_adjusted_fields_are_not_adjusted_again(write):
    adjusted = {f"adj{name.title()}": TRUE[name] for name in FIELDS}
    assert_bars(bars_in(saved(write, **raw_bars(4), volume=1, **adjusted)))
    assert_bars(bars_in(saved(write, **TRUE.assign(close=raw_bars(4)["close"]), adj_close=CLOSES)))


@pytest.mark.parametrize(
    ("bar", "left"),
    [
        ("oops,101.5,99.5,100.5,-3", ["high", "low"]),
        ("0,0,0,100.5,0", ["volume"]),
        ("100,99.5,101.5,100.5,7", ["volume"]),
        ("1000,101.5,99.5,100.5,inf", ["high", "low"]),
        (",,,100.5", []),
    ],
)
def test_a_bad_bar_never_costs_the_close(write, bar, left):
    path = write(ONE_SERIES["english"][0] + "\n" + lines(ISO + BAR) + f"2021-04-19,{bar}\n")
    found = bars_in(path)
    pd.testing.assert_frame_equal(found[["date", "ticker", "close"]], sv.read_prices(path))
    assert_bars(found[:-1])
    assert list(found.iloc[-1].dropna().index.drop(["date", "ticker", "close"])) == left


def test_a_volume_that_is_cut_short_is_missing(write):
    found = read_file(write(ONE_SERIES["english"][0] + "\n" + lines(ISO + BAR)[:-3]), bars=True).prices
    assert_bars(found, TRUE.assign(volume=[*TRUE["volume"][:-1], np.nan]))


def test_of_two_files_with_the_same_closes_the_one_with_bars_wins(write):
    closes = write("Date,Close\n" + lines(ISO + ",{c}"), "a/ACME.csv")
    assert_bars(bars_in([closes, write(ONE_SERIES["english"][0] + "\n" + lines(ISO + BAR), "b/ACME.csv")]))
