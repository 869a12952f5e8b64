"""The table `earnings`, from files and Yahoo."""

import datetime as dt

import pytest
import requests

from sv_pipeline.data import ingestion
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
from sv_pipeline_tests.data.ingestion.test_yahoo import LAST, start_fake, tickers

day = dt.date.fromisoformat
FILE = '[earnings]\nsource = "files"\npath = "prices/earnings.csv"'
DATES = "date,ticker,timing,announced\n2019-01-31,A,AMC,2019-01-10\n2019-03-05,A,,\n2019-02-14,B,pre,\n"
STORED = [
    (day("2019-01-31"), "A", "after", day("2019-01-10")),
    (day("2019-02-14"), "B", "before", day("2019-01-15")),
    (day("2019-03-05"), "A", None, day("2019-02-03")),
]


@pytest.fixture
def home(tmp_path):
    home = make_home(tmp_path, {"A.csv": walk("A"), "B.csv": walk("B"), "earnings.csv": DATES}, more=FILE)
    ingestion.ingest(home)
    return home


def test_a_date_is_known_from_its_announcement_or_else_30_days_before(home):
    assert select(home, "from earnings order by date") == STORED
    assert select(home, "from warnings") == []


def test_a_moved_date_changes_only_its_ticker_from_when_it_was_known(home):
    save(home, "prices/earnings.csv", DATES.replace("03-05", "03-07"))
    assert ingestion.changed_sources(home, home.settings()) == ["prices/earnings.csv"]
    assert ingest_changes(home, "earnings") == {"A": day("2019-02-03")}
    assert column(home, "select date from earnings where ticker = 'A'") == [day("2019-01-31"), day("2019-03-07")]
    assert ingestion.changed_sources(home, home.settings()) == []


@pytest.mark.parametrize("text", ["<html>Too many requests</html>", DATES[:-30], None])
def test_a_file_that_is_refused_cut_or_gone_removes_no_date(home, text):
    (home.path / "prices/earnings.csv").unlink()
    if text:
        save(home, "prices/earnings.csv", text)
    assert ingest_changes(home, "earnings") == {}
    assert column(home, "select kind from warnings") == ["unread"]
    save(home, "prices/earnings.csv", DATES)
    ingestion.ingest(home)
    assert select(home, "from warnings") == []


def test_a_bad_row_is_quarantined_and_a_misspelled_ticker_is_named(home):
    save(home, "prices/earnings.csv", DATES.replace(",B,", ",b,") + "2019-02-30,A,,\n")
    (warning,) = ingestion.ingest(home)["earnings"].warnings
    assert warning.startswith("B: its earnings dates seem to be under 'b'.")
    assert select(home, "select value, reason, feed from quarantine") == [("2019-02-30", "not a date", "earnings")]


def test_the_dates_go_with_their_section(home):
    (home.path / "prices/earnings.csv").unlink()
    configure(home)
    assert "[earnings] has changed" in " ".join(ingestion.reasons_to_ingest(home, home.settings()))
    assert ingest_changes(home, "earnings") == {"A": day("2019-01-10"), "B": day("2019-01-15")}
    assert select(home, "from earnings") == ingestion.reasons_to_ingest(home, home.settings()) == []


@pytest.fixture
def yahoo(monkeypatch):
    fake = start_fake(monkeypatch)
    fake.listings["A"].reports = [
        "October 21, 2021 at 4 PM EDT",
        "July 22, 2021 at 7 AM EDT",
        "January 28, 2021 at 12 AM EST",
    ]
    return fake


@pytest.fixture
def remote(tmp_path, yahoo):
    home = make_home(tmp_path, prices=tickers("A", "B", "^GSPC"), more='[earnings]\nsource = "yahoo"')
    ingestion.ingest(home)
    return home


def test_yahoo_gives_dates_with_their_timing_and_none_is_only_a_note(remote):
    expected = [(day("2021-01-28"), None), (day("2021-07-22"), "before"), (day("2021-10-21"), "after")]
    assert select(remote, "select date, timing from earnings order by date") == expected
    assert select(remote, "select ticker, kind from warnings") == [("B", "note")]


def test_yahoo_is_asked_daily_only_about_a_report_that_is_near(remote, yahoo):
    yahoo.listings["A"].reports[0] = "October 26, 2021 at 4 PM EDT"
    yahoo.evening_of(DAYS[LAST + 1])
    assert ingest_changes(remote, "earnings") == {"A": day("2021-09-21")}
    assert yahoo.calendars == ["A", "B", "A"]
    assert column(remote, "select max(date) from earnings") == [day("2021-10-26")]
    assert column(remote, "select count(*) from earnings") == [3]


@pytest.mark.parametrize(
    "trouble", [requests.ConnectionError(), (429, "Too Many Requests"), (200, "<table><tr><td>?</table>")]
)
def test_trouble_at_yahoo_is_a_note_and_changes_no_date(remote, yahoo, trouble):
    yahoo.evening_of(DAYS[LAST + 1])
    yahoo.trouble = lambda symbol: None if symbol else trouble
    outcome = ingestion.STEPS["earnings"].run(remote, remote.settings())
    assert (outcome.rows, outcome.changed) == (3, 0)
    assert column(remote, "select kind from warnings") == ["note", "note"]
