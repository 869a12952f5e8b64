"""The files beside a book's positions: instruments, actual profits and exchange rates."""

import pandas as pd
import pytest

from sv_pipeline.data.reader.fx import pair_of, read_rates
from sv_pipeline.data.reader.instruments import read_instruments
from sv_pipeline.data.reader.pnl import read_pnl
from sv_pipeline.errors import UserError


def saved(tmp_path, text, name="file.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def test_instruments_have_typed_terms_and_keep_further_columns(tmp_path):
    text = (
        "Ticker;Currency;Kind;Underlying;Multiplier;Strike;Expiry;Alias;GICS Sector\n"
        "AAA.L;GBp;;;;;;GB0000000001, AAAl;Energy\n\nP1;usd;Put;NA;100;192,5;21.06.2030;;\nNA\n"
    )
    stock, put, bare = read_instruments(saved(tmp_path, text)).itertuples()
    assert (stock.currency, stock.alias, stock.gics_sector) == ("GBX", ("GB0000000001", "AAAl"), "Energy")
    assert (put.kind, put.underlying, put.multiplier, put.strike) == ("put", "NA", 100, 192.5)
    assert (put.currency, put.expiry) == ("USD", pd.Timestamp("2030-06-21"))
    assert (bare.ticker, bare.alias) == ("NA", ())
    assert pd.isna([bare.kind, bare.proxy, bare.strike, bare.expiry]).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,currency\nA,USD", "needs a column named ticker"),
        ("ticker,kind\nA,bond", "row 2 has 'bond' as its kind"),
        ("ticker,currency\nA,dollars", "as its currency"),
        ("ticker,multiplier\nA,0", "above zero"),
        ("ticker,multiplier\nA,fifty", "where a number should be"),
        ("ticker,kind,underlying,strike\nP,put,A,10", "no expiry"),
        ("ticker,kind,expiry\nF,future,soon", "where a date should be"),
        ("ticker,strike\nP,10", "Set its kind"),
        ("ticker,proxy\nA,A", "its own proxy"),
        ("ticker,sector\nA,x\nA,y", "row 3 has 'A' again"),
        ("ticker,alias\nA,X\nB,X", "already means 'A'"),
    ],
)
def test_faulty_instrument_is_refused(tmp_path, text, words):
    with pytest.raises(UserError, match=words):
        read_instruments(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        ("date,pnl\n2024-03-28,0\n2024-03-27,-1200.5\n2024-03-29,\n", None),
        ('Fund A\nDate,Daily P&L,NAV\n03/27/2024,"(€1,200.50)",9\n03/28/2024,€0.00,9\nTotal,"(€1,200.50)",\n', "EUR"),
        ("Datum;P/L (CHF)\n27.03.2024;-1.200,50\n28.03.2024;0\n", "CHF"),
    ],
)
def test_profits_are_signed_and_in_order_of_date(tmp_path, text, currency):
    found = read_pnl(saved(tmp_path, text))
    assert dict(zip(found["date"].dt.day, found["pnl"], strict=True)) == {27: -1200.5, 28: 0}
    assert set(found["currency"].fillna("")) == {currency or ""}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,close\n2024-03-28,1", "one named pnl"),
        ("date,pnl\n2024-03-28,1\n2024-03-28,2", "row 3 .* again"),
        ("date,pnl\n2024-03-28,1.5%", "where money should be"),
        ("date,pnl,currency\n2024-03-27,1,USD\n2024-03-28,2,EUR", "'EUR', 'USD'"),
    ],
)
def test_doubtful_profits_are_refused(tmp_path, text, words):
    with pytest.raises(UserError, match=words):
        read_pnl(saved(tmp_path, text))


@pytest.mark.parametrize(
    "name", ["EURUSD", "EUR/USD", "eurusd=X", "EUR_USD", "USD", "EXR.D.USD.EUR.SP00.A", "USD per EUR"]
)
def test_name_gives_dollars_for_one_euro(name):
    assert pair_of(name, base="EUR") == ("USD", "EUR")


def test_yahoo_quotes_a_lone_currency_against_the_dollar():
    assert [pair_of(name) for name in ("JPY=X", "JPY", "AMAZON")] == [("JPY", "USD"), None, None]


def test_download_of_the_ecb_is_read_as_it_is(tmp_path):
    text = "Date,USD,JPY,CYP,\n2024-03-28,1.25,160.5,N/A,\n2024-03-27,1.5,N/A,N/A,\n2024-03-26,1.125,161,N/A,\n"
    reading = read_rates(saved(tmp_path, text, "eurofxref-hist.csv"))
    assert reading.rates.drop(columns="date").to_numpy().tolist() == [
        *(["JPY", "EUR", rate] for rate in (161, 160.5)),
        *(["USD", "EUR", rate] for rate in (1.125, 1.5, 1.25)),
    ]
    assert reading.warnings == ()
    with pytest.raises(UserError, match="Set base"):
        read_rates(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "text", "base"),
    [
        ("rates.csv", "date,ticker,close\n2024-03-27,USD,1.5\n2024-03-28,USD,1.25", "EUR"),
        ("rates.csv", "date,currency,rate\n2024-03-27,USD,1.5\n2024-03-28,USD,1.25", "EUR"),
        ("rates.csv", "date,currency,base,rate\n2024-03-27,USD,EUR,1.5\n2024-03-28,USD,EUR,1.25", None),
        ("rates.csv", "date,pair,rate\n2024-03-27,EUR/USD,1.5\n2024-03-28,EUR/USD,1.25", None),
        ("rates.csv", "Date,USD\n2024-03-27,1.5\n2024-03-28,1.25", "EUR"),
        ("rates.csv", "Date,EUR/USD\n2024-03-27,1.5\n2024-03-28,1.25", None),
        ("EURUSD=X.csv", "Date,Open,Close\n2024-03-27,1,1.5\n2024-03-28,1,1.25", "GBP"),
        ("EUR_USD Historical Data.csv", "Date,Price\n03/27/2024,1.5\n03/28/2024,1.25", None),
    ],
)
def test_rates_are_read_from_any_layout_of_prices(tmp_path, name, text, base):
    rates = read_rates(saved(tmp_path, text, name), base).rates
    assert rates.drop(columns="date").to_numpy().tolist() == [["USD", "EUR", 1.5], ["USD", "EUR", 1.25]]
