"""Vendors' layouts, with made-up numbers."""

import pytest

from sv_pipeline.data.reader import read_file
from sv_pipeline_tests.data.reader.made_up import CLOSES, assert_series, lines

ISO = "{d:%Y-%m-%d}"
ONE_SERIES = {
    "yahoo": ("Date,Open,High,Low,Close,Adj Close,Volume", ISO + ",{o},{h},{l},{x},{c},{v}"),
    "yahoo page": (
        "Date\tOpen\tHigh\tLow\tClose*\tAdj Close**\tVolume",
        "{d:%b %d, %Y}\t{o}\t{h}\t{l}\t{x}\t{c:,.2f}\t{v:,}",
    ),
    "yahoo page, with its tips": (
        "Date\tOpen\tClose Close price adjusted for splits.\tAdj Close Adjusted close price adjusted for splits and "
        "dividend and/or capital gain distributions.",
        "{d:%b %d, %Y}\t{o}\t{x}\t{c}",
    ),
    "yfinance history": ("Date,Open,Close,Dividends,Stock Splits", ISO + " 00:00:00+09:00,{o},{c},0.0,0.0"),
    "alpha vantage": ("date,1. open,4. close,5. adjusted close,6. volume", ISO + ",{o},{x},{c},{v}"),
    "tiingo": ("date,close,high,adjClose,adjHigh,divCash,splitFactor", ISO + "T00:00:00.000Z,{x},{h},{c},{h},0.0,1.0"),
    "nasdaq": ("Date,Close/Last,Volume,Open", "{d:%m/%d/%Y},${c},{v},${o}"),
    "wsj": ("Date, Open, High, Low, Close", "{d:%m/%d/%y}, {o}, {h}, {l}, {c}"),
    "cboe": (
        '"Compiled for visitors, with no warranty",,,\nDate,VIX Open,VIX High,VIX Close',
        "{d:%m/%d/%Y},{o},{h},{c}",
    ),
    "investing": ('"Fecha","Último","Apertura","Vol.","% var."', '"{d:%d.%m.%Y}","{C}","{O}","3,1M","0,41%"'),
    "stooq": ("Data,Otwarcie,Najwyzszy,Zamknięcie,Wolumen", ISO + ",{o},{h},{c}"),
    "nse": ('"Date ","series ","PREV. CLOSE ","ltp ","close "', '"{d:%d-%b-%Y}","EQ","{o:,}","{h:,}","{c:,}"'),
    "bloomberg": (
        "Security,ACME US Equity,\nStart Date,3/8/2021 0:00,\nEnd Date,4/16/2021 0:00,\nPeriod,D,\n,,\n"
        "Date,PX_LAST,PX_VOLUME",
        "{d:%m/%d/%Y},{c},{v}",
    ),
    "refinitiv": (
        "ACME Corp | Price History,,,\nInterval: Daily,,,\n,,,\nVAP: Total,,,\nPrice,Volume,%Volume,\n"
        "1100 - 1200,5000,40%,\n,,,\nACME Statistics Daily,,,\nPrice,,,Volume\nHigh,1300.5,12-Mar-2021,9\n"
        "Low,1100.5,19-Mar-2021,3\n,,,\nExchange Date,Close,Net,%Chg",
        '{d:%d-%b-%Y},"{c:,.2f}",+1.25,+0.10%',
    ),
    "euronext": (
        '"Historical Data"\n"From 2021-03-08 to 2021-04-16"\nFR0000000000\nDate;Open;High;Low;Last;Close;Shares',
        "{d:%d/%m/%Y};{o};{h};{l};{o};'{c};{v};1234.5",
    ),
    "frankfurt": ("Datum;Eröffnung;Schluss;Tageshoch;Umsatz in EUR", "{d:%d.%m.%y};{O} €;{C} €;{H} €;1.234.567"),
    "ariva": ("Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke", ISO + ";{O};{H};{L};{C};12.345"),
    "boursorama": ("date\touv\thaut\tbas\tclot\tvol\tdevise\t", "{d:%d/%m/%Y} 00:00\t{o}\t{h}\t{l}\t{c}\t{v}\tEUR\t"),
    "nasdaq nordic": ("sep=;\nDate;Bid;Ask;Opening price;Closing price;Average price;", ISO + ";{L};{H};{O};{C};{O};"),
    "binance": ("open_time,open,high,low,close,volume,close_time", "{unix}000,{o},{h},{l},{c},{v},{unix}999"),
    "binance, no header": ("", "{unix}000,{o},{h},{l},{c},{v},{unix}999,5.5,12,0"),
    "coinmarketcap": (
        "timeOpen;timeClose;name;open;close;marketCap",
        f'"{ISO}T00:00:00.000Z";"{ISO}T23:59:59.999Z";"2781";{{o}};{{c}};{{v}}',
    ),
    "coingecko": ("snapped_at,price,market_cap,total_volume", ISO + " 00:00:00 UTC,{c},{v},{v}"),
    "tradingview": ("time,open,high,low,close,Volume MA", "{unix},{o},{h},{l},{c},{v}"),
    "metatrader 4": ("", "{d:%Y.%m.%d},00:00,{o},{h},{l},{c},{v}"),
    "metatrader 5": ("<DATE>\t<OPEN>\t<HIGH>\t<CLOSE>\t<TICKVOL>\t<SPREAD>", "{d:%Y.%m.%d}\t{o}\t{h}\t{c}\t{v}\t2"),
    "dukascopy": ("Local time,Open,Close", "{d:%d.%m.%Y} 00:00:00.000 GMT+0100,{o},{c}"),
    "google sheets": ("Date,Close", "{d.month}/{d.day}/{d.year} 16:00:00,{c}"),
    "google sheets in italy": ("Date,Close", '{d:%d/%m/%Y} 17.30.00,"{C}"'),
    "s&p": ('As of:,"Apr 16, 2021"\n\nEffective date ,Index Level', "{d:%m/%d/%Y},{c}"),
    "fund": ("As Of,NAV per Share,Ex-Dividends,Shares Outstanding", '"{d:%b %d, %Y}",{c},--,{v}'),
    "japan": ("日付,始値,高値,終値,調整後終値", "{d.year}年{d.month}月{d.day}日,{o},{h},{x},{c}"),
    "pandas with its index": (",date,close", "{n}," + ISO + ",{c}"),
    "pandas with no date label": (",Open,Close", ISO + ",{o},{c}"),
    "r": ('"Open" "High" "Close"', f'"{ISO}" {{o}} {{h}} {{c}}'),
    "r with row numbers": ('"Date","Open","Close"', f'"{{n}}",{ISO},{{o}},{{c}}'),
    "quantmod": ("Index,LOW.Open,LOW.Low,LOW.Close,LOW.Adjusted", ISO + ",{o},{l},{x},{c}"),
    "aligned": ("Date         Close    Adj Close", ISO + "  {x:9}  {c:9}"),
    "markdown": ("| Date | Close |\n|---|---|", f"| {ISO} | {{c}} |"),
    "two columns, no header": ("", ISO + ",{c}"),
    "serial days": ("Date,Close", "{serial},{c}"),
    "units below the header": ("Date,Open,Close\n,USD,USD", ISO + ",{o},{c}"),
    "groups above the header": (",Prices,,Trading\nDate,Open,Close,Volume", ISO + ",{o},{c},{v}"),
    "a label in two rows": (",,Adj\nDate,Close,Close", ISO + ",{x},{c}"),
    "a label in two lines": ('Date,Close,"Adj\nClose"', ISO + ",{x},{c}"),
    "currency in the label": ("Date,Close (USD),Close (adjusted),Prev Close", ISO + ",{x},{c},{o}"),
    "rows quoted whole": ('"Date,Open,Close"', f'"{ISO},{{o}},""{{c:,}}"""'),
    "space before quotes": ('"Date", "Close"', f'"{ISO}", "{{c:,}}"'),
}

TWO_TICKERS = {
    "long": ("date,ticker,close", f"{ISO},AAA,{{c}}\n{ISO},BBB,{{x}}"),
    "long, no header": ("", f"AAA,{ISO},{{c}}\nBBB,{ISO},{{x}}"),
    "long, unknown labels": ("when,firm,quote", f"{ISO},AAA,{{c}}\n{ISO},BBB,{{x}}"),
    "crsp": ("PERMNO,date,TICKER,PRC,RET", "10001,{d:%Y%m%d},AAA,{c},0.01\n10002,{d:%Y%m%d},BBB,{x},C"),
    "compustat": ("gvkey,datadate,tic,prccd", "001,{d:%d%b%Y},AAA,{c}\n002,{d:%d%b%Y},BBB,{x}"),
    "refinitiv": ("Instrument,Date,Price Close", f"AAA,{ISO}T00:00:00Z,{{c}}\nBBB,{ISO}T00:00:00Z,{{x}}"),
    "stooq": ("<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>", "AAA,D,{d:%Y%m%d},000000,{c}\nBBB,D,{d:%Y%m%d},000000,{x}"),
    "wide": ("Date,BBB,AAA", ISO + ",{x},{c}"),
    "wide with volume": ("Date,AAA,AAA Volume,BBB,Comment", ISO + ",{c},{v},{x},fine"),
    "wide with units": ("Date,AAA,BBB\n,USD,EUR", ISO + ",{c},{x}"),
    "wide from r": ('"AAA","BBB"', ISO + ",{c},{x}"),
    "suffixes": ("Date,AAA.Open,AAA.Close,AAA.Adjusted,BBB.Open,BBB.Close", ISO + ",{o},{h},{c},{o},{x}"),
    "prefixes": ("Date,Close_AAA,Close_BBB,Volume_AAA,Volume_BBB", ISO + ",{c},{x},{v},{v}"),
    "yfinance": (
        "Price,Adj Close,Close,Close,Volume,Volume\nTicker,BBB,AAA,BBB,AAA,BBB\nDate,,,,,",
        ISO + ",{x},{c},{o},{v},{v}",
    ),
    "yfinance by ticker": ("Ticker,AAA,AAA,BBB,BBB\nPrice,Open,Close,Open,Close\nDate,,,,", ISO + ",{o},{c},{o},{x}"),
    "yfinance, older": (",Close,Close,Open,Open\n,AAA,BBB,AAA,BBB\nDate,,,,", ISO + ",{c},{x},{o},{o}"),
    "yfinance, spaced": ("Price,Close,Close\n\nTicker,AAA,BBB\n\nDate,,", ISO + ",{c},{x}"),
    "yfinance closes": ("Ticker,AAA,BBB\nDate,,", ISO + ",{c},{x}"),
    "merged fields": (",Close,,Volume,\nDate,AAA,BBB,AAA,BBB", ISO + ",{c},{x},{v},{v}"),
    "merged tickers": (",AAA,,BBB,\nDate,Open,Close,Open,Close", ISO + ",{o},{c},{o},{x}"),
    "bloomberg": (",AAA,BBB\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST", "{d:%d/%m/%Y},{c},{x}"),
    "datastream": (
        "Start,2021-03-08,\nEnd,2021-04-16,\nName,A CORP,B CORP\nCode,AAA,BBB\nCURRENCY,U$,U$",
        ISO + ",{c},{x}",
    ),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("vendor", ONE_SERIES)
def test_one_series_is_named_by_its_file(write, vendor, newest_first):
    header, row = ONE_SERIES[vendor]
    reading = read_file(write((header and header + "\n") + lines(row, newest_first=newest_first)))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.rejected.empty
    assert reading.named_by_file


@pytest.mark.parametrize("vendor", TWO_TICKERS)
def test_two_tickers_are_told_apart(write, vendor):
    header, row = TWO_TICKERS[vendor]
    reading = read_file(write((header and header + "\n") + lines(row)))
    assert_series(reading.prices, {"AAA": CLOSES, "BBB": 2 * CLOSES})
    assert reading.rejected.empty
    assert not reading.named_by_file


def test_series_side_by_side_keep_their_own_dates(write):
    left, right = lines(ISO + ",{c}").splitlines(), lines(ISO + ",{x}").splitlines()[5:] + [","] * 5
    text = "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n" + "".join(f"{a},,{b}\n" for a, b in zip(left, right, strict=True))
    reading = read_file(write(text))
    wide = reading.prices.pivot(index="date", columns="ticker", values="close")
    assert list(wide["AAA"]) == list(CLOSES)
    assert list(wide["BBB"].iloc[5:]) == list(2 * CLOSES[5:])
    assert wide["BBB"].iloc[:5].isna().all()
    assert reading.warnings() == []


AWKWARD = [
    "NA",
    "NULL",
    "0700",
    "7203",
    "BRK/B",
    "TRUE",
    "NAN",
    "1E5",
    "LOW",
    "OPEN",
    "NAV",
    "DIA",
    "MAR",
    "VIX",
    "TIME",
]


@pytest.mark.parametrize("ticker", [*AWKWARD, "T. Rowe Price", "High Yield", "Close Brothers", "Société Générale"])
def test_a_ticker_stays_text_whatever_it_looks_like(write, ticker):
    expected = {ticker: CLOSES, "HD": 2 * CLOSES}
    long = "date,ticker,close\n" + lines(f"{ISO},{ticker},{{c}}\n{ISO},HD,{{x}}")
    assert_series(read_file(write(long)).prices, expected)
    assert_series(read_file(write(f"Date,{ticker},HD\n" + lines(ISO + ",{c},{x}"))).prices, expected)
    stacked = f"Price,Close,Close\nTicker,{ticker},HD\nDate,,\n" + lines(ISO + ",{c},{x}")
    assert_series(read_file(write(stacked)).prices, expected)


def test_one_unknown_label_is_the_ticker(write):
    assert_series(read_file(write("observation_date,SP500\n" + lines(ISO + ",{c}"))).prices, {"SP500": CLOSES})


def test_footers_remarks_and_repeated_headers_are_not_data(write):
    rows = lines(ISO + ",{o},{c}").splitlines(keepends=True)
    header = "Date,Open,Close\n"
    text = [header, *rows[:2], "halted,halted,halted\n", *rows[2:4], header, *rows[4:20], "\n,,\n", header, *rows[20:]]
    reading = read_file(write("".join(text) + "\nTotal,1.5,36000.25\nHighest:,1,1300\nSource: a vendor, 2021\n"))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.rejected.empty
    assert reading.inferred["footer rows"] == "3"


def test_an_empty_adjusted_close_gives_way_to_the_close(write):
    reading = read_file(write("Date,Close,Adj Close\n" + lines(ISO + ",{c},")))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert reading.notes == ("'Adj Close' is empty, so 'Close' was read.",)


def test_a_gap_in_the_adjusted_close_is_not_filled_from_the_close(write):
    reading = read_file(write("Date,Close,Adj Close\n2021-03-05,99.5,\n" + lines(ISO + ",{x},{c}")))
    assert_series(reading.prices, {"ACME": CLOSES})
    assert "no 'Adj Close'" in reading.notes[0]


def test_a_split_factor_that_was_not_applied_is_pointed_out(write):
    assert "CFACPR" in read_file(write("date,PRC,CFACPR\n" + lines(ISO + ",{c},2"))).notes[0]
