"""Positions, instruments, exchange rates and actual profits, from their files to their tables."""

import datetime as dt
import json

import pandas as pd
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.data.holdings import settings_with_holdings
from sv_pipeline.data.ingestion.books import positions
from sv_pipeline.data.ingestion.books.files import refusal_of
from sv_pipeline_tests.data.ingestion.homes import (
    DAYS,
    column,
    configure,
    ingest_changes,
    make_home,
    save,
    select,
    walk,
)

FUND = '[portfolios.fund]\npositions = "book"\ncurrency = "EUR"\n'
INSTRUMENTS = '[instruments]\npath = "instruments.csv"\n'
A = walk("A", DAYS[:30])
FIRST, SECOND = DAYS[10], DAYS[20]


def home_with(tmp_path, books, more=FUND, prices=A, **files):
    home = make_home(tmp_path, {"A.csv": prices}, more=more)
    (home.path / "book").mkdir()
    for day, text in books.items():
        save(home, f"book/{day}.csv", text)
    for name, text in files.items():
        save(home, f"{name}.csv", text)
    ingestion.ingest(home)
    return home


def refusal(home, portfolio="fund"):
    with home.warehouse.read() as connection:
        return refusal_of(connection, settings_with_holdings(home), portfolio)


def levels(home):
    return column(home, "select level from raw_positions where ticker = 'A' order by date")


def times(prices, factor, before=dt.date.max):
    return prices.assign(close=prices["close"].mask(prices["date"] < before, prices["close"] * factor))


def test_instruments_are_applied_and_the_lines_of_a_ticker_added_up(tmp_path):
    book = (
        "account,ticker,quantity,price,sector\nX,US0000000001,10,5,Oil\nY,A,20,5,Oil\nX,FUT,-2,100,\nX,PUT,3,1.5,\n"
        "X,V.L,100,250,\nX,USD,70,,\nY,CASH,30,,\n"
    )
    instruments = (
        "ticker,currency,kind,underlying,multiplier,strike,expiry,alias,proxy,sector,region\n"
        "A,USD,,,,,,US0000000001,,Energy,\nFUT,USD,future,A,50,,,,,,\nPUT,,put,V.L,100,240,2020-06-19,,,,\n"
        "V.L,GBX,,,,,,,A,,UK\n"
    )
    prices = pd.concat([A, walk("V.L", DAYS[:30])])
    home = home_with(tmp_path, {FIRST: book}, FUND + INSTRUMENTS, prices, instruments=instruments)
    a, v = prices[prices["date"] == FIRST]["close"]
    names = "ticker, currency, kind, series, proxy, quantity, multiplier, strike, value, value_currency, level"
    assert select(home, f"select {names} from raw_positions order by all") == [
        ("A", "USD", "stock", "A", None, 30, 1, None, 150, "USD", a),
        ("CASH", "EUR", "cash", None, None, None, 1, None, 30, "EUR", None),
        ("CASH", "USD", "cash", None, None, None, 1, None, 70, "USD", None),
        ("FUT", "USD", "future", "A", None, -2, 50, None, -10_000, "USD", a),
        ("PUT", "GBP", "put", "V.L", None, 3, 100, 2.4, 4.5, "GBP", v / 100),
        ("V.L", "GBP", "stock", "V.L", "A", 100, 1, None, 250, "GBP", v / 100),
    ]
    groups = dict(select(home, "select ticker, attributes from raw_positions"))
    assert (json.loads(groups["A"]), json.loads(groups["V.L"])) == ({"sector": "Energy"}, {"region": "UK"})

    save(home, "instruments.csv", instruments.replace("future,A,50", "future,A,5"))
    assert ingest_changes(home, "instruments") == {"FUT": dt.date.min}
    assert column(home, "select value from raw_positions where ticker = 'FUT'") == [-1000]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("ticker,weight\nA,1", ("EUR", None, None, None, 1)),
        ("ticker,value\nA,500", ("EUR", None, 500, "EUR", None)),
        ("ticker,shares,weight,currency\nA,5,1,USD", ("USD", 5, None, None, None)),
        ("ticker,shares,Local Currency,Value (CHF)\nA,5,USD,450", ("USD", 5, 450, "CHF", None)),
    ],
)
def test_position_has_the_sizes_that_its_file_gives(tmp_path, text, row):
    home = home_with(tmp_path, {FIRST: text})
    assert select(home, "select currency, quantity, value, value_currency, weight from raw_positions") == [row]


def test_only_a_changed_file_is_read_and_only_a_real_change_is_logged(tmp_path, monkeypatch):
    home = home_with(tmp_path, {FIRST: "ticker,quantity\nA,10", SECOND: "ticker,quantity\nA,15"})
    assert column(home, "select since from _changes where table_name = 'raw_positions' order by 1") == [FIRST, SECOND]
    read, reader = [], positions.read_positions_file
    monkeypatch.setattr(
        positions, "read_positions_file", lambda path, *more: read.append(path.stem) or reader(path, *more)
    )
    save(home, "prices/A.csv", walk("A", DAYS[:31]))
    assert (ingest_changes(home, "raw_positions"), read) == ({}, [])

    save(home, f"book/{SECOND}.csv", "ticker,quantity\nA,16")
    assert ingestion.changed_sources(home, home.settings()) == [f"book/{SECOND}.csv"]
    assert (ingest_changes(home, "raw_positions"), read) == ({"fund": SECOND}, [str(SECOND)])
    assert ingestion.changed_sources(home, home.settings()) == []

    (home.path / f"book/{FIRST}.csv").rename(home.path / f"book/old_{FIRST}.csv")
    assert ingest_changes(home, "raw_positions") == {}
    assert select(home, "select quantity, source from raw_positions order by date")[0] == (10, f"book/old_{FIRST}.csv")


def test_file_that_is_overwritten_each_night_builds_a_history(tmp_path):
    home = home_with(tmp_path, {"today": f"date,ticker,quantity\n{FIRST},A,10"})
    save(home, "book/today.csv", f"date,ticker,quantity\n{SECOND},A,15")
    assert ingest_changes(home, "raw_positions") == {"fund": SECOND}
    save(home, "book/correction.csv", f"date,ticker,quantity\n{FIRST},A,11")
    assert ingest_changes(home, "raw_positions") == {"fund": FIRST}
    assert (column(home, "select quantity from raw_positions order by date"), refusal(home)) == ([11, 15], None)

    save(home, "other.csv", f"date,ticker,quantity\n{SECOND},A,1")
    configure(home, more=FUND.replace('"book"', '"other.csv"'))
    ingestion.ingest(home)
    assert column(home, "select quantity from raw_positions") == [1]


def test_files_of_one_day_add_up_unless_they_disagree(tmp_path):
    books = {
        FIRST: "ticker,quantity\nA,10",
        f"{FIRST} (1)": "ticker,quantity\nA,10",
        f"cash_{FIRST}": "ticker,quantity\nCASH,5",
    }
    home = home_with(tmp_path, books)
    assert select(home, "select ticker, quantity, value from raw_positions order by 1") == [
        ("A", 10, None),
        ("CASH", None, 5),
    ]
    save(home, f"book/{FIRST} (1).csv", "ticker,quantity\nA,12")
    ingestion.ingest(home)
    assert "give different holdings" in refusal(home)
    (home.path / f"book/{FIRST}.csv").unlink()
    ingestion.ingest(home)
    assert (column(home, "select quantity from raw_positions where ticker = 'A'"), refusal(home)) == ([12], None)


def test_refused_file_concerns_only_its_portfolio_until_a_setting_settles_it(tmp_path):
    others = '[portfolios.other]\npositions = "other.csv"\n[portfolios.mix]\npath = "mix.csv"\n'
    files = {"other": f"date,ticker,quantity\n{FIRST},A,1", "mix": "ticker,amount,price\nA,10,5"}
    home = home_with(tmp_path, {FIRST: "ticker,amount\nA,10"}, others + FUND, **files)
    assert "Set value_column or quantity_column under [portfolios.fund]" in refusal(home)
    assert "under [portfolios.mix]" in refusal(home, "mix")
    assert (refusal(home, "other"), column(home, "select portfolio from raw_positions")) == (None, ["other"])

    configure(home, more=others + 'value_column = "amount"\n' + FUND + "quantity_column = 2")
    ingestion.ingest(home)
    assert (refusal(home), refusal(home, "mix")) == (None, None)
    assert column(home, "select quantity from raw_positions order by portfolio") == [10, 1]


def test_warnings_go_with_their_portfolio(tmp_path):
    home = home_with(tmp_path, {"undated": "ticker,quantity\nA,10"})
    assert "it has no date" in refusal(home)
    configure(home)
    ingestion.ingest(home)
    assert select(home, "from warnings") == []


@pytest.mark.parametrize("decimals", [2, 12])
def test_level_outlasts_a_split_and_a_dividend_and_follows_a_correction(tmp_path, decimals):
    prices = walk("A", DAYS[:32]).round({"close": 2})
    home = home_with(tmp_path, dict.fromkeys([FIRST, SECOND], "ticker,quantity\nA,10"), prices=prices[:30])
    traded = prices["close"][[10, 20]].tolist()
    for count, factor in ((31, 0.25), (32, 0.25 * 0.987)):
        restated = times(prices[:count], factor).round({"close": decimals})
        save(home, "prices/A.csv", restated)
        assert (ingest_changes(home, "raw_positions"), levels(home)) == ({}, traded)
    restated.loc[20, "close"] *= 1.05
    save(home, "prices/A.csv", restated)
    assert ingest_changes(home, "raw_positions") == {"fund": SECOND}
    assert levels(home) == pytest.approx([traded[0], traded[1] * 1.05], rel=5e-4)
    save(home, "prices/A.csv", times(restated, 0.5))
    assert ingest_changes(home, "raw_positions") == {}


def test_late_close_on_the_day_of_a_split_is_the_level(tmp_path):
    home = home_with(tmp_path, {SECOND: "ticker,quantity\nA,40"}, prices=A[:20])
    assert levels(home) == [A["close"][19]]
    save(home, "prices/A.csv", times(A[:21], 0.25))
    assert (ingest_changes(home, "raw_positions"), levels(home)) == ({"fund": SECOND}, [A["close"][20] / 4])


def test_level_is_the_last_close_however_old_and_null_before_the_first(tmp_path):
    assert levels(home_with(tmp_path, dict.fromkeys(["2018-06-29", DAYS[200]], "ticker,quantity\nA,1"))) == [
        None,
        A["close"][29],
    ]


def test_future_follows_its_underlying_until_it_has_prices(tmp_path):
    instruments = "ticker,kind,underlying\nF,future,A"
    home = home_with(tmp_path, {FIRST: "ticker,quantity\nF,1"}, FUND + INSTRUMENTS, instruments=instruments)
    assert column(home, "select series from raw_positions") == ["A"]
    save(home, "prices/F.csv", walk("F", DAYS[:30]))
    assert (ingest_changes(home, "raw_positions"), column(home, "select series from raw_positions")) == (
        {"fund": FIRST},
        ["F"],
    )


@pytest.mark.parametrize(("cash", "warned"), [(5000, [("A", SECOND)]), (2000, [])])
def test_quantity_that_jumps_with_nothing_to_pay_for_it_is_warned_of(tmp_path, cash, warned):
    home = home_with(
        tmp_path, {FIRST: "ticker,quantity\nA,10\nCASH,5000", SECOND: f"ticker,quantity\nA,40\nCASH,{cash}"}
    )
    assert select(home, "select ticker, date from warnings where kind = 'split'") == warned


@pytest.mark.parametrize(("currency", "units", "warned"), [("GBX", 100, []), ("GBP", 1, ["V.L"])])
def test_close_in_london_is_in_pence_only_if_a_file_says_so(tmp_path, currency, units, warned):
    prices = walk("V.L", DAYS[:30])
    home = home_with(tmp_path, {FIRST: f"ticker,quantity,currency\nV.L,10,{currency}"}, prices=prices)
    assert select(home, "select currency, level from raw_positions") == [("GBP", prices["close"][10] / units)]
    assert column(home, "select ticker from warnings where kind = 'scale'") == warned


def test_rates_outlive_their_file_and_a_correction_is_logged_from_its_day(tmp_path):
    def rates(values):
        return "Date,USD,\n" + "".join(f"{DAYS[day]},{rate},\n" for day, rate in values.items())

    more = '[fx]\nsource = "files"\npath = "fx*.csv"\nbase = "EUR"'
    home = home_with(tmp_path, {}, more, fx=rates({0: 1.1, 1: 1.2, 2: 1.3}))
    save(home, "fx.csv", rates({1: 1.2, 2: 1.3, 3: 1.4}))
    assert ingestion.changed_sources(home, home.settings()) == ["fx.csv"]
    assert ingest_changes(home, "fx_rates") == {"EURUSD": DAYS[3]}
    (home.path / "fx.csv").unlink()
    save(home, "fx2.csv", rates({1: 1.2, 2: 1.35}))
    assert ingest_changes(home, "fx_rates") == {"EURUSD": DAYS[2]}
    assert select(home, "select currency, base, rate from fx_rates order by date") == [
        ("USD", "EUR", rate) for rate in (1.1, 1.2, 1.35, 1.4)
    ]
    assert ingest_changes(home, "fx_rates") == {}


def test_actual_profits_are_kept_up_to_date_and_must_be_in_the_portfolios_currency(tmp_path):
    home = home_with(
        tmp_path,
        {},
        '[portfolios.fund]\nweights = {A = 1}\nvalue = 100\ncurrency = "EUR"\npnl = "pnl.csv"',
        pnl=f"date,pnl\n{DAYS[1]},-5\n{DAYS[2]},7",
    )
    save(home, "pnl.csv", f"date,pnl\n{DAYS[2]},7\n{DAYS[3]},0")
    assert ingest_changes(home, "actual_pnl") == {"fund": DAYS[3]}
    save(home, "pnl.csv", f"date,pnl\n{DAYS[2]},$9")
    assert "portfolio's currency, EUR" in ingestion.ingest(home)["actual_pnl"].warnings[0]
    assert column(home, "select pnl from actual_pnl order by date") == [-5, 7, 0]
