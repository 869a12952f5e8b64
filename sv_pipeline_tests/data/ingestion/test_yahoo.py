"""The real yfinance code against a fake of Yahoo's replies."""

import datetime as dt
import shutil
from zoneinfo import ZoneInfo

import curl_cffi.requests
import pytest
import requests

from sv_pipeline.data import ingestion
from sv_pipeline.data.sources import yahoo_client as client
from sv_pipeline.errors import SourceUnavailable
from sv_pipeline.home import Home
from sv_pipeline_tests.data.fake_yahoo import NEW_YORK, FakeYahoo, Listing
from sv_pipeline_tests.data.ingestion.homes import (
    DAYS,
    column,
    configure,
    contents,
    ingest_changes,
    log_differences,
    make_home,
    returns_of,
    select,
    walk,
)

LAST = 700  # the last day of the first load
STORED = ("raw_prices", "prices", "returns", "implied_volatility", "corrections")
VIX = '[[implied]]\nunderlying = "^GSPC"\nsource = "yahoo"\nticker = "^VIX"'


def tickers(*names):
    return f'source = "yahoo"\ntickers = {list(names)}'


def start_fake(patch):
    def tripwire(*_, **__):
        pytest.fail("yfinance went for the network")

    fake = FakeYahoo()
    for symbol in ("A", "B", "^GSPC", "^VIX"):
        fake.listings[symbol] = Listing(dict(zip(DAYS, walk(symbol, DAYS)["close"].round(2), strict=True)))
    fake.evening_of(DAYS[LAST])
    patch.setattr(curl_cffi.requests.Session, "request", tripwire)
    patch.setattr(client.Client, "session", fake.session)
    patch.setattr(client.Client, "now", staticmethod(lambda: fake.now))
    patch.setattr(client.Client, "sleep", staticmethod(fake.sleeps.append))
    return fake


@pytest.fixture(scope="module")
def first_load(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        start_fake(patch)
        home = make_home(tmp_path_factory.mktemp("first"), prices=tickers("A", "B"), more=VIX)
        ingestion.ingest(home)
    return home


@pytest.fixture
def home(first_load, tmp_path):
    return Home.at(shutil.copytree(first_load.path, tmp_path / "home", ignore=shutil.ignore_patterns(".yfinance")))


@pytest.fixture
def yahoo(monkeypatch):
    fake = start_fake(monkeypatch)
    fake.evening_of(DAYS[LAST + 1])
    return fake


def assert_equals_a_clean_load(home, rounding=3e-7):
    clean = make_home(home.path.with_name("clean"), prices=tickers("A", "B"))
    ingestion.ingest(clean)
    keys = "select date, ticker from returns order by all"
    assert select(home, keys) == select(clean, keys)
    assert returns_of(home) == pytest.approx(returns_of(clean), abs=rounding)


def test_a_first_load_has_every_finished_day(home):
    assert returns_of(home) == pytest.approx(log_differences(walk("A", DAYS)["close"].round(2)[: LAST + 1]), abs=3e-7)
    assert select(home, "select ticker, min(date), max(date) from implied_volatility group by 1") == [
        ("^GSPC", DAYS[0], DAYS[LAST])
    ]


def test_the_next_day_fetches_only_an_overlap_at_a_polite_pace(home, yahoo):
    assert ingest_changes(home) == {"A": DAYS[LAST + 1], "B": DAYS[LAST + 1]}
    assert yahoo.charts == [(symbol, DAYS[LAST] - dt.timedelta(days=45)) for symbol in ("A", "B", "^VIX")]
    assert max(yahoo.sleeps) <= client.PAUSE_SECONDS
    assert len(yahoo.sleeps) == 3
    assert_equals_a_clean_load(home)


@pytest.mark.parametrize(
    ("factor", "decimals", "rounding"), [(0.9937, None, 3e-7), (1 / 7, None, 3e-7), (0.9937, 2, 3e-4)]
)
def test_a_dividend_or_a_split_leaves_the_stored_returns_and_makes_no_jump(home, yahoo, factor, decimals, rounding):
    before = returns_of(home)
    listing = yahoo.listings["A"]
    listing.events[DAYS[LAST + 1]], listing.decimals = factor, decimals
    listing.closes[DAYS[LAST + 1]] *= factor
    assert ingest_changes(home) == {"A": DAYS[LAST + 1], "B": DAYS[LAST + 1]}
    assert returns_of(home)[:-1] == before
    assert select(home, "from corrections") == select(home, "from warnings") == []
    assert column(home, "select close from prices where ticker = 'A' order by date")[0] == pytest.approx(
        listing.closes[DAYS[0]] * factor, rel=rounding
    )
    assert_equals_a_clean_load(home, rounding)


@pytest.mark.parametrize(("dividend", "days_ago"), [(1, 5), (0.99, 0), (0.99, "the first of the overlap")])
def test_a_close_corrected_by_a_cent_is_recorded(home, yahoo, dividend, days_ago):
    overlap = [day for day in DAYS[: LAST + 1] if day >= DAYS[LAST] - dt.timedelta(days=45)]
    day = DAYS[LAST - days_ago] if isinstance(days_ago, int) else overlap[0]
    listing = yahoo.listings["A"]
    old = listing.closes[day]
    listing.closes[day] += 0.01
    listing.events[DAYS[LAST + 1]] = dividend
    assert ingest_changes(home)["A"] == day
    assert select(home, "select date, ticker, old_value, new_value from corrections") == [
        (day, "A", pytest.approx(old * dividend), pytest.approx((old + 0.01) * dividend))
    ]
    assert_equals_a_clean_load(home)


def test_a_split_that_yahoo_adjusts_for_late_is_put_right(home, yahoo):
    listing = yahoo.listings["A"]
    listing.closes |= {day: listing.closes[day] / 2 for day in DAYS[LAST + 1 :]}
    assert "2-for-1" in ingestion.ingest(home)["prices"].warnings[0]
    listing.events[DAYS[LAST + 1]] = 0.5
    yahoo.evening_of(DAYS[LAST + 2])
    assert ingest_changes(home)["A"] == DAYS[LAST + 1]
    assert select(home, "from warnings") == []
    assert_equals_a_clean_load(home)


def test_a_passing_rate_limit_is_waited_out(home, yahoo):
    yahoo.trouble = lambda symbol: (429, "Too Many Requests") if sum(yahoo.sleeps) < 20 else None
    assert ingest_changes(home) == {"A": DAYS[LAST + 1], "B": DAYS[LAST + 1]}
    assert [seconds for seconds in yahoo.sleeps if seconds > 1] == [5, 20]


def test_a_lasting_rate_limit_ends_within_a_bound_and_changes_nothing(home, yahoo):
    before = contents(home, STORED)
    yahoo.trouble = lambda symbol: (429, "Too Many Requests")
    with pytest.raises(SourceUnavailable, match="limiting"):
        ingestion.ingest(home)
    assert sum(yahoo.sleeps) < 300
    assert contents(home, STORED) == before


def test_tickers_left_out_by_a_rate_limit_come_first_next_time(home, yahoo):
    yahoo.trouble = lambda symbol: (429, "Too Many Requests") if symbol == "B" else None
    assert "1 of 2 tickers wait" in ingestion.ingest(home)["raw_prices"].warnings[0]
    yahoo.trouble, yahoo.charts = lambda symbol: None, []
    assert ingest_changes(home) == {"B": DAYS[LAST + 1]}
    assert yahoo.charts[0][0] == "B"


@pytest.mark.parametrize("time", [dt.time(11), dt.time(16, 5)])
def test_an_unfinished_bar_is_not_stored(home, yahoo, time):
    before = contents(home, STORED)
    yahoo.now = dt.datetime.combine(DAYS[LAST + 1], time, NEW_YORK)
    ingestion.ingest(home)
    assert contents(home, STORED) == before


def test_an_empty_last_bar_or_a_missing_recent_day_changes_nothing(home, yahoo):
    before = contents(home, STORED)
    for listing in yahoo.listings.values():
        listing.closes[DAYS[LAST + 1]] = None
        del listing.closes[DAYS[LAST - 3]]
    ingestion.ingest(home)
    assert contents(home, STORED) == before


@pytest.mark.parametrize(
    "visible",
    [lambda day: day > DAYS[LAST], lambda day: day < DAYS[LAST - 5], lambda day: False],
    ids=["start", "end", "all"],
)
def test_a_truncated_reply_is_reported_and_changes_nothing(home, yahoo, visible):
    before = contents(home, STORED)
    yahoo.visible = visible
    yahoo.listings["A"].events[DAYS[LAST + 1]] = 0.5
    assert [warning[:3] for warning in ingestion.ingest(home)["raw_prices"].warnings] == ["A: ", "B: "]
    after = contents(home, STORED)
    after["implied_volatility"] = after["implied_volatility"][: LAST + 1]  # no dividend restates it, so it may go on
    assert after == before


def test_a_first_reply_that_was_cut_short_is_made_up_later(tmp_path, yahoo):
    home = make_home(tmp_path / "home", prices=tickers("A", "B"))
    yahoo.visible = lambda day: day > DAYS[LAST - 20]
    ingestion.ingest(home)
    yahoo.visible = lambda day: True
    assert ingest_changes(home) == {"A": DAYS[1], "B": DAYS[1]}
    assert_equals_a_clean_load(home)


def test_an_unknown_ticker_is_reported_and_the_others_go_on(home, yahoo):
    configure(home, tickers("NOSUCH", "A", "B"))
    (warning,) = ingestion.ingest(home)["raw_prices"].warnings
    assert warning.startswith("NOSUCH: Yahoo gave no prices")
    assert_equals_a_clean_load(home)


@pytest.mark.parametrize(
    "reply",
    [requests.ConnectionError("no route"), (403, "<html>Blocked</html>"), (200, "{}"), (200, "Will be right back")],
)
def test_no_network_is_reported_once_as_that(home, yahoo, reply):
    before = contents(home, STORED)
    yahoo.trouble = lambda symbol: reply
    with pytest.raises(SourceUnavailable, match="cannot be reached") as raised:
        ingestion.ingest(home)
    assert "delisted" not in str(raised.value)
    assert contents(home, STORED) == before


def test_negative_adjusted_closes_are_quarantined_once(tmp_path, yahoo):
    yahoo.listings["A"].closes |= {DAYS[0]: -0.5, DAYS[LAST]: -0.5}
    home = make_home(tmp_path, prices=tickers("A"))
    for _ in range(2):
        ingestion.ingest(home)
        assert column(home, "select date from quarantine order by 1") == [DAYS[0], DAYS[LAST]]


def test_dates_stay_the_exchanges_own(tmp_path, yahoo):
    sydney = Listing(yahoo.listings["A"].closes, zone=ZoneInfo("Australia/Sydney"), hours=(dt.time(10), dt.time(16)))
    yahoo.listings["A.AX"] = sydney  # in its summer, Sydney opens on the day before in UTC
    home = make_home(tmp_path, prices=tickers("A.AX"), top='calendar = "24/7"')
    ingestion.ingest(home)
    assert column(home, "select date from prices order by 1") == DAYS[: LAST + 1]


def test_rates_are_fetched_for_the_currencies_that_portfolios_have(yahoo, tmp_path):
    more = '[fx]\nsource = "yahoo"\nbase = "EUR"\n[portfolios.fund]\npositions = "book.csv"\ncurrency = "EUR"'
    home = make_home(tmp_path, prices=tickers("A"), more=more)
    (home.path / "book.csv").write_text(f"date,ticker,quantity,currency\n{DAYS[5]},A,1,USD")
    yahoo.listings["EURUSD=X"] = Listing({day: 1 + number / 1024 for number, day in enumerate(DAYS)})
    assert ingest_changes(home, "fx_rates") == {"EURUSD": DAYS[0]}
    yahoo.evening_of(DAYS[LAST + 2])
    assert ingest_changes(home, "fx_rates") == {"EURUSD": DAYS[LAST + 2]}
    assert select(home, "from fx_rates order by date")[-1] == (DAYS[LAST + 2], "USD", "EUR", 1 + (LAST + 2) / 1024)

    del yahoo.listings["EURUSD=X"]
    assert "no prices for EURUSD=X" in ingestion.ingest(home)["fx_rates"].warnings[0]
    assert select(home, "select count(*) from fx_rates") == [(LAST + 3,)]
