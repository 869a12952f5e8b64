"""The table `bars`, from files, the sample and Yahoo."""

import numpy as np
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.data.ingestion import gathering
from sv_pipeline_tests.data.ingestion.homes import DAYS, ingest_changes, make_home, save, select, walk
from sv_pipeline_tests.data.ingestion.test_yahoo import LAST, start_fake, tickers

FIELDS = ["open", "high", "low", "close", "volume"]


@pytest.fixture(autouse=True)
def wanted(monkeypatch):
    """The tables that the models read, which a test may change."""
    tables = {"bars"}
    for module in (ingestion, gathering):
        monkeypatch.setattr(module, "models_read", lambda settings, table: table in tables)
    return tables


def with_bars(ticker="A"):
    rows = walk(ticker)
    close = rows["close"]
    return rows.assign(open=1.005 * close, high=1.02 * close, low=0.99 * close, volume=1000.0 + rows.index)


def stored(home, ticker="A"):
    return np.array(
        select(home, f"select {', '.join(FIELDS)} from bars where ticker = '{ticker}' order by date"), float
    )


def assert_stored(home, rows, ticker="A"):
    np.testing.assert_allclose(stored(home, ticker), rows[FIELDS], rtol=1e-12)


@pytest.fixture
def home(tmp_path):
    home = make_home(tmp_path, {f"{name}.csv": with_bars(name)[:50] for name in "AB"} | {"C.csv": walk("C")})
    ingestion.ingest(home)
    return home


def test_files_that_gain_lines_gain_bars(home):
    for name in "AB":
        save(home, f"prices/{name}.csv", with_bars(name))
    assert ingest_changes(home, "bars") == {"A": DAYS[50], "B": DAYS[50]}
    assert_stored(home, with_bars("B"), "B")
    assert not len(stored(home, "C"))
    assert ingest_changes(home, "bars") == {}


def test_a_file_that_is_read_whole_gives_its_new_days_and_then_its_corrections(home):
    rows = with_bars()
    save(home, "prices/A.csv", rows[::-1])
    assert ingest_changes(home, "bars") == {"A": DAYS[50]}
    assert_stored(home, rows)
    rows.loc[55, "low"] *= 0.99
    save(home, "prices/A.csv", rows[::-1])
    assert ingest_changes(home, "bars") == {"A": DAYS[55]}
    assert_stored(home, rows)


@pytest.mark.parametrize("field", ["high", "volume"])
def test_a_corrected_bar_changes_only_its_ticker_from_its_day(home, field):
    rows = with_bars()[:50]
    rows.loc[20, field] *= 1.01
    save(home, "prices/A.csv", rows)
    assert ingest_changes(home, "bars") == {"A": DAYS[20]}
    assert_stored(home, rows)


@pytest.mark.parametrize("name", ["A.csv", "renamed.csv"])
def test_a_split_restates_the_days_that_a_download_lacks_and_is_no_change(home, name):
    rows = with_bars()
    rows[FIELDS] *= [0.25, 0.25, 0.25, 0.25, 4]
    (home.path / "prices/A.csv").unlink()
    save(home, f"prices/{name}", rows[40:])
    assert ingest_changes(home, "bars") == {"A": DAYS[50]}
    assert_stored(home, rows)
    assert select(home, "select count(*) from _raw_bars where ticker = 'A'") == [(60,)]


def test_a_bad_bar_keeps_its_close_and_a_file_without_bars_removes_them(home):
    rows = with_bars()[:50]
    rows.loc[20, "high"] = -1
    save(home, "prices/A.csv", rows)
    save(home, "prices/B.csv", walk("B")[:50])
    assert ingest_changes(home, "bars") == {"A": DAYS[20], "B": DAYS[0]}
    assert_stored(home, rows.replace(-1, np.nan))
    assert select(home, "select count(*) from prices where ticker != 'C'") == [(100,)]


def test_an_overruled_close_keeps_its_bar_only_within_its_range(home):
    rows = with_bars()[:50]
    rows.loc[[10, 20], "close"] *= [1.01, 1.2]
    lines = [f"{DAYS[row]},A,{rows['close'][row]}" for row in (10, 20)]
    save(home, "corrections.csv", "\n".join(["date,ticker,close", *lines, f"{DAYS[30]},A,", ""]))
    assert ingest_changes(home, "bars") == {"A": DAYS[10]}
    rows.loc[20, ["open", "high", "low"]] = np.nan
    assert_stored(home, rows.drop(30))


def test_a_home_gains_its_bars_when_a_model_first_reads_them(tmp_path, wanted):
    wanted.clear()
    home = make_home(tmp_path, {"A.csv": with_bars()})
    assert "bars" not in ingestion.ingest(home)
    assert select(home, "from _raw_bars") == []
    wanted.add("bars")
    assert ingest_changes(home, "returns") == {}
    assert_stored(home, with_bars())


def test_the_sample_has_a_bar_for_every_close(tmp_path):
    home = make_home(tmp_path, prices='source = "sample"')
    ingestion.ingest(home)
    assert (
        select(home, "from prices anti join (from bars where low <= close and close <= high) using (date, ticker)")
        == []
    )


def test_yahoo_gives_an_older_home_all_its_bars_and_a_split_is_no_change(tmp_path, monkeypatch, wanted):
    yahoo, home = start_fake(monkeypatch), make_home(tmp_path, prices=tickers("A"))
    wanted.clear()
    ingestion.ingest(home)
    wanted.add("bars")
    assert ingest_changes(home, "bars") == {"A": DAYS[0]}

    listing = yahoo.listings["A"]
    listing.events[DAYS[LAST + 1]], listing.splits[DAYS[LAST + 1]] = 0.98, 4
    yahoo.evening_of(DAYS[LAST + 1])
    assert ingest_changes(home, "bars") == {"A": DAYS[LAST + 1]}
    assert yahoo.charts[-1][1] > DAYS[LAST - 50]
    days, found = DAYS[: LAST + 2], stored(home)
    closes = [listing.adjusted(day, days[-1]) for day in days]
    np.testing.assert_allclose(found[:, :4], np.outer(closes, [1.005, 1.02, 0.99, 1]), rtol=1e-6)
    assert list(found[:, 4]) == [listing.volume(day, days[-1]) for day in days]
