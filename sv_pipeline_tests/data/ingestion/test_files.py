import datetime as dt
import shutil

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.data.ingestion import pending
from sv_pipeline.data.sources import files as from_files
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline_tests.data.ingestion.homes import (
    DAYS,
    FILES,
    column,
    configure,
    contents,
    ingest_changes,
    log_differences,
    make_home,
    returns_of,
    save,
    select,
    walk,
)

A, B = walk("A"), walk("B")


def with_close(rows, position, close):
    return rows.assign(close=rows["close"].where(rows.index != position, close))


@pytest.fixture
def home(tmp_path):
    home = make_home(tmp_path / "home", {"A.csv": A[:50], "B.csv": B[:50]})
    ingestion.ingest(home)
    return home


def test_the_sample_has_the_published_closes(tmp_path):
    home = Home.at(tmp_path)
    home.create_sample_if_empty()
    outcomes = ingestion.ingest(home)
    assert all(outcome.validation.passed and not outcome.warnings for outcome in outcomes.values())
    assert column(home, "select close from prices where date = '2018-12-31' order by ticker") == [2506.85, 6635.28]
    assert select(
        home, "select date, ticker, maturity_days, implied from implied_volatility where date = '2018-02-05'"
    ) == [(dt.date(2018, 2, 5), "^GSPC", 30, 37.32)]


def test_prices_in_the_home_itself_are_read_without_its_reports(tmp_path):
    home = make_home(tmp_path, {"A.csv": A[:50]}, prices='source = "files"\npath = "."')
    ingestion.ingest(home)
    (home.reports / "static").mkdir(parents=True)
    (home.reports / "static" / "edition.txt").write_text("1")
    assert ingestion.changed_sources(home, home.settings()) == []
    assert len(returns_of(home)) == 49


def test_a_new_day_is_all_that_changes(home):
    save(home, "prices/A.csv", A[:51])
    assert ingestion.changed_sources(home, home.settings()) == ["prices/A.csv"]
    assert ingest_changes(home) == {"A": DAYS[50]}
    assert ingestion.changed_sources(home, home.settings()) == []
    assert returns_of(home) == pytest.approx(log_differences(A["close"][:51]), abs=1e-14)
    assert select(home, "from tickers order by 1") == [("A", DAYS[1], DAYS[50], 50), ("B", DAYS[1], DAYS[49], 49)]


def test_an_unchanged_file_is_not_read_again(home, monkeypatch):
    read, real = [], from_files.read_file
    monkeypatch.setattr(
        from_files, "read_file", lambda path, options, **more: read.append(path.name) or real(path, options)
    )
    save(home, "prices/B.csv", B[:50])
    assert ingest_changes(home) == {}
    assert read == ["B.csv"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda rows: rows.to_csv(index=False),
        lambda rows: rows[["date", "close"]].to_csv(index=False, lineterminator="\r\n"),
        lambda rows: (
            rows[["date", "close"]]
            .astype({"date": "M8[s]"})
            .to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
        ),
    ],
)
def test_files_that_only_grew_are_not_read_whole(tmp_path, monkeypatch, spell):
    series = {"A": A, "B": B, "BAD": with_close(walk("BAD"), 52, -1)}
    home = make_home(tmp_path, {f"{name}.csv": spell(rows[:50]) for name, rows in series.items()})
    ingestion.ingest(home)
    read, real = [], from_files.read_file
    monkeypatch.setattr(
        from_files, "read_file", lambda path, options, **more: read.append(path.name) or real(path, options)
    )
    for length in (51, 60):
        for name, rows in series.items():
            save(home, f"prices/{name}.csv", spell(rows[:length]))
        ingestion.ingest(home)
    assert read == ["BAD.csv"]
    expected = pd.concat(series.values()).query("close > 0")
    assert select(home, "from prices order by ticker, date") == list(expected.itertuples(index=False, name=None))
    assert select(home, "select date, ticker from quarantine") == [(DAYS[52], "BAD")]


def test_a_corrected_close_is_recorded_and_changes_its_ticker_from_that_day(home):
    save(home, "prices/A.csv", with_close(A[:50], 20, 99.0))
    assert ingest_changes(home) == {"A": DAYS[20]}
    assert select(home, "select date, ticker, old_value, new_value, source from corrections") == [
        (DAYS[20], "A", A["close"][20], 99.0, "prices/A.csv")
    ]


def test_a_restated_history_changes_no_return(home):
    save(home, "prices/A.csv", A[:51].assign(close=A["close"] / 4))
    assert ingest_changes(home) == {"A": DAYS[50]}
    assert column(home, "select close from prices where ticker = 'A' order by date") == list(A["close"][:51] / 4)
    assert select(home, "from corrections") == []


@pytest.mark.parametrize("name", ["A.csv", "A_newer.csv"])
def test_a_download_of_the_last_weeks_is_spliced_to_the_history_across_a_split(home, name):
    (home.path / "prices/A.csv").unlink()
    save(home, f"prices/{name}", A.assign(close=A["close"] / 2)[40:])
    assert ingest_changes(home) == {"A": DAYS[50]}
    assert returns_of(home) == pytest.approx(log_differences(A["close"]), abs=1e-12)


def test_a_second_download_named_by_a_browser_is_the_same_ticker(home):
    save(home, "prices/A (1).csv", A[45:].drop(columns="ticker"))
    assert ingest_changes(home) == {"A": DAYS[50]}


def test_another_series_saved_over_a_file_restates_nothing(home):
    other = B[30:].assign(ticker="A")
    other.loc[41, "close"] = other.loc[40, "close"] * A.loc[41, "close"] / A.loc[40, "close"]  # one return agrees
    save(home, "prices/A.csv", other)
    ingestion.ingest(home)
    assert select(home, "select close from prices where ticker = 'A' order by date limit 1") == [(A["close"][0],)]


def test_a_truncated_or_deleted_file_deletes_nothing(home):
    before = contents(home, ["prices", "returns"])
    save(home, "prices/A.csv", A[:10])
    (home.path / "prices/B.csv").unlink()
    assert ingest_changes(home) == {}
    assert contents(home, ["prices", "returns"]) == before
    save(home, "prices/A.csv", A)
    assert ingest_changes(home) == {"A": DAYS[50]}


@pytest.mark.parametrize("close", [0, -3, np.inf])
def test_an_impossible_close_is_quarantined_until_it_is_put_right(home, close):
    save(home, "prices/A.csv", with_close(A[:50], 49, close))
    assert ingestion.ingest(home)["prices"].quarantined == 1
    assert select(home, "select date, ticker, source from quarantine") == [(DAYS[49], "A", "prices/A.csv")]
    assert len(returns_of(home)) == 48
    save(home, "prices/A.csv", A[:50])
    assert ingestion.ingest(home)["prices"].quarantined == 0
    assert len(returns_of(home)) == 49


def test_files_that_disagree_lose_that_day_until_one_is_removed(home):
    save(home, "prices/other.csv", with_close(A[:50], 20, 99.0)[10:30])
    ingestion.ingest(home)
    assert select(home, "select date, source, value::double from quarantine order by source") == [
        (DAYS[20], "prices/A.csv", A["close"][20]),
        (DAYS[20], "prices/other.csv", 99.0),
    ]
    assert returns_of(home) == pytest.approx(log_differences(A["close"][:50].drop(20)))
    (home.path / "prices/other.csv").unlink()
    ingestion.ingest(home)
    assert select(home, "from quarantine") == []
    assert returns_of(home) == pytest.approx(log_differences(A["close"][:50]))


def test_a_refused_file_is_named_on_every_run_and_the_others_go_on(home):
    save(home, "prices/C.csv", "nothing like prices\n")
    save(home, "prices/A.csv", A)
    for _ in range(2):
        (warning,) = ingestion.ingest(home)["raw_prices"].warnings
        assert "C.csv" in warning
    assert len(returns_of(home)) == 59
    assert ingestion.changed_sources(home, home.settings()) == []


def test_it_is_an_error_when_every_file_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"C\.csv"):
        ingestion.ingest(make_home(tmp_path, {"C.csv": "nothing like prices\n"}))


def test_reading_a_file_in_a_new_way_leaves_nothing_of_the_old_way(tmp_path):
    home = make_home(tmp_path, {"download.csv": A[["date", "close"]]})
    ingestion.ingest(home)
    (old_name,) = column(home, "select ticker from tickers")
    configure(home, FILES + '\nticker = "A"')
    assert ingest_changes(home) == {"A": DAYS[1], old_name: DAYS[1]}
    assert column(home, "select distinct ticker from prices") == column(home, "select ticker from tickers") == ["A"]


def test_an_option_that_changes_no_reading_keeps_the_history_that_a_file_has_dropped(home):
    save(home, "prices/A.csv", A[20:50])
    ingestion.ingest(home)
    configure(home, FILES + '\nencoding = "utf-8"')
    assert ingest_changes(home) == {}


def test_the_list_of_tickers_filters_and_a_misspelt_one_is_reported(tmp_path):
    home = make_home(tmp_path, {"all.csv": pd.concat([A, B])}, prices=FILES + '\ntickers = ["A", "Z"]')
    assert ingestion.ingest(home)["raw_prices"].warnings[0].startswith("Z: listed in tickers")
    configure(home, FILES + '\ntickers = ["B"]')
    assert ingest_changes(home) == {"B": DAYS[1]}
    assert column(home, "select ticker from tickers order by 1") == ["A", "B"]


def test_a_day_that_is_not_over_is_held_back(tmp_path):
    today = dt.datetime.now(dt.UTC).date()
    rows = walk(days=[today + dt.timedelta(days=n) for n in range(-30, 3)])
    home = make_home(tmp_path, {"A.csv": rows}, top='calendar = "24/7"')
    assert "left out" in ingestion.ingest(home)["raw_prices"].warnings[0]
    assert column(home, "select max(date) from prices")[0] < dt.datetime.now(dt.UTC).date()


def test_odd_tickers_stay_text(tmp_path):
    names = ["<b>x</b>", "../x", "=1+1", "BRK/B", "O'Neil", "x'; drop table prices; --"]
    home = make_home(tmp_path, {"all.csv": pd.concat(A.assign(ticker=name) for name in names)})
    ingestion.ingest(home)
    assert select(home, "select ticker, n from tickers order by 1") == [(name, 59) for name in sorted(names)]


def test_a_run_that_stops_between_steps_is_finished_by_the_next(home):
    save(home, "prices/A.csv", with_close(A, 20, 99.0))
    ingestion.STEPS["raw_prices"].run(home, home.settings())
    save(home, "prices/B.csv", B)
    assert ingest_changes(home) == {"A": DAYS[20], "B": DAYS[50]}


@pytest.mark.parametrize("seed", range(2))
def test_any_history_of_edits_ends_as_a_clean_load_does(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(pending, "ROWS_IN_A_BATCH", 150)
    rng = np.random.default_rng(seed)
    truth = {name: walk(name, DAYS[:200], seed) for name in "ABC"}
    home = make_home(tmp_path / "edited")
    for length in range(100, 200, 25):
        for name, rows in truth.items():
            at = int(rng.integers(5, length - 15))
            truth[name] = rows = [
                with_close(rows, at, rng.choice([-1, 50, 10_000])),
                rows.drop(range(at, at + int(rng.integers(1, 9))), errors="ignore"),
                rows.assign(close=rows["close"].mask((rows.index >= at) & (rows.index < at + 12), 77.0)),
                walk(name, DAYS[:200], seed),
            ][rng.integers(4)]
            save(home, f"prices/{name}.csv", rows.loc[: length - int(rng.integers(12))])
        ingestion.ingest(home)
    clean = Home.at(shutil.copytree(home.path, tmp_path / "clean", ignore=shutil.ignore_patterns("*duckdb*")))
    ingestion.ingest(clean)
    assert contents(home) == contents(clean)
