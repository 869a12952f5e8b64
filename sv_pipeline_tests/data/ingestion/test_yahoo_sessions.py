"""When each of Yahoo's symbols is due, and what is asked for while some are late."""

import datetime as dt
from zoneinfo import ZoneInfo

import dagster as dg
import exchange_calendars
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.data.sources.symbols import INDICES, SUFFIXES, calendar_for, last_session
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import lateness
from sv_pipeline.orchestration.schedules import retry
from sv_pipeline_tests.data.fake_yahoo import NEW_YORK, Listing
from sv_pipeline_tests.data.ingestion.homes import DAYS, column, make_home, select
from sv_pipeline_tests.data.ingestion.test_yahoo import LAST, VIX, start_fake, tickers

TODAY = DAYS[LAST + 1]
ALL_DAY = (dt.time(0), dt.time(23, 59))


@pytest.fixture
def yahoo(monkeypatch):
    return start_fake(monkeypatch)


def fetch(home, yahoo):
    yahoo.charts.clear()
    ingestion.ingest(home)
    return [symbol for symbol, _ in yahoo.charts]


def late(home, yahoo):
    with home.warehouse.read() as connection:
        return lateness(connection, PipelineConfig.of(home), "prices", yahoo.now)


def test_a_currency_pair_and_a_future_are_due_when_their_own_sessions_end(tmp_path, yahoo):
    closes = yahoo.listings["A"].closes
    yahoo.listings["EURUSD=X"] = Listing(closes, zone=ZoneInfo("Europe/London"), hours=ALL_DAY)
    yahoo.listings["GC=F"] = Listing(closes, hours=ALL_DAY)
    home = make_home(tmp_path, prices=tickers("A", "EURUSD=X", "GC=F"))
    yahoo.evening_of(TODAY)
    evening, instance = yahoo.now, dg.DagsterInstance.ephemeral()
    fetch(home, yahoo)
    assert late(home, yahoo) is None

    asked = {}
    for hours in (1, 2, 4, 8, 16):
        yahoo.now = evening + dt.timedelta(hours=hours, minutes=5)
        if isinstance(retry(PipelineConfig.of(home), instance, yahoo.now), dg.RunRequest):
            asked[hours] = fetch(home, yahoo)
    assert asked == {4: ["EURUSD=X"], 8: ["GC=F"]}
    assert column(home, "select max(date) from prices group by ticker") == [TODAY] * 3


def test_a_late_exchange_rate_is_asked_for_again_without_the_prices(tmp_path, yahoo):
    yahoo.listings["EURUSD=X"] = Listing(yahoo.listings["A"].closes, zone=ZoneInfo("Europe/London"), hours=ALL_DAY)
    home = make_home(tmp_path, prices=tickers("A"), more='[fx]\nsource = "yahoo"\ntickers = ["EURUSD=X"]')
    yahoo.evening_of(TODAY)
    evening, instance, asked = yahoo.now, dg.DagsterInstance.ephemeral(), {}
    fetch(home, yahoo)
    for hours in (1, 4, 8):
        yahoo.now = evening + dt.timedelta(hours=hours, minutes=5)
        if isinstance(retry(PipelineConfig.of(home), instance, yahoo.now), dg.RunRequest):
            asked[hours] = fetch(home, yahoo)
    assert asked == {4: ["EURUSD=X"]}
    assert column(home, "select max(date) from fx_rates") == [TODAY]


@pytest.mark.parametrize(
    ("symbol", "now", "due"),
    [
        ("AAPL", "2021-07-05T23:00", "2021-07-02"),  # Independence Day was observed
        ("AAPL", "2021-07-06T17:00", "2021-07-02"),  # London has closed, and New York has not
        ("VOD.L", "2021-07-06T17:00", "2021-07-06"),
        ("BTC-USD", "2021-07-04T23:00", "2021-07-03"),
        ("eurusd=x", "2021-07-06T23:20", "2021-07-06"),
        ("DX-Y.NYB", "2021-07-07T23:20", "2021-07-06"),
        ("QNBK.QA", "2021-07-04T23:00", "2021-07-04"),  # no calendar is known, so the home's counts
    ],
)
def test_a_symbol_is_due_by_its_own_market(symbol, now, due):
    now = dt.datetime.fromisoformat(f"{now}Z")
    assert str(last_session(symbol, now, now.date())) == due


@pytest.mark.parametrize("halted", ["B", "^VIX"])
def test_a_retry_asks_only_for_the_late_series(tmp_path, yahoo, halted):
    home = make_home(tmp_path, prices=tickers("A", "B"), more=VIX)
    fetch(home, yahoo)
    close, yahoo.listings[halted].closes[TODAY] = yahoo.listings[halted].closes[TODAY], None
    yahoo.evening_of(TODAY)
    assert fetch(home, yahoo) == ["A", "B", "^VIX"]
    assert late(home, yahoo) == (f"1 series of prices lack {TODAY}: B." if halted == "B" else None)
    assert fetch(home, yahoo) == [halted]

    yahoo.listings[halted].closes[TODAY] = close
    assert fetch(home, yahoo)[0] == halted
    assert fetch(home, yahoo) == ["A", "B", "^VIX"]  # with nothing late, a run looks for corrections


def test_exchanges_have_their_own_calendars():
    symbols = ["2222.SR", "TEVA.TA", "BBCA.JK", "THYAO.IS", "PTT.BK", "1155.KL", "^TA125.TA"]
    assert [calendar_for([one]) for one in symbols] == ["XSAU", "XTAE", "XIDX", "XIST", "XBKK", "XKLS", "XTAE"]
    assert calendar_for(["2222.SR", "AAPL"]) == "24/7"
    assert {*SUFFIXES.values(), *INDICES.values()} <= set(exchange_calendars.get_calendar_names())


def test_a_first_fetch_gets_all_that_yahoo_allows(tmp_path, yahoo):
    yahoo.listings["A"].most_years = 100
    old = {dt.date(1920, 6, 1) + dt.timedelta(weeks=week): 10.0 for week in range(150)}
    yahoo.listings["B"] = Listing(old | yahoo.listings["B"].closes, zone=NEW_YORK)
    home = make_home(tmp_path, prices=tickers("A", "B"))
    ingestion.ingest(home)
    assert select(home, "select ticker, min(date) from prices group by 1 order by 1") == [
        ("A", DAYS[0]),
        ("B", min(old)),
    ]
