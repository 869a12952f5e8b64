"""Bad data never becomes a plausible number in silence, and a home ends as one built afresh from its files."""

import datetime as dt
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.data.ingestion import forgetting, spikes
from sv_pipeline.data.ingestion.suspects import Closes
from sv_pipeline.data.sources.base import StoredFeed
from sv_pipeline.data.sources.files import Files
from sv_pipeline.engine import data_quality
from sv_pipeline.home import Home
from sv_pipeline_tests.data.ingestion.homes import (
    DAYS,
    FILES,
    column,
    configure,
    contents,
    log_differences,
    make_home,
    returns_of,
    save,
    select,
    walk,
)
from sv_pipeline_tests.engine.homes import update

A = walk("A")


def times(factor, *positions, rows=A):
    return rows.assign(close=rows["close"] * np.where(rows.index.isin(positions), factor, 1))


def afresh(home):
    twin = home.path.with_name("twin")
    shutil.rmtree(twin, ignore_errors=True)
    twin = Home.at(shutil.copytree(home.path, twin, ignore=shutil.ignore_patterns("*duckdb*")))
    ingestion.ingest(twin)
    return twin


def ingest(home, name=None, rows=None):
    """Returns the warnings that then need attention."""
    if name:
        save(home, name, rows)
    ingestion.ingest(home)
    with home.warehouse.read() as connection:
        return [one for one in data_quality.warning_findings(connection, home.settings()) if one.needs_attention]


def spiked(values):
    closes = Closes(np.zeros(len(values), int), np.arange(len(values)).astype("M8[D]"), np.array(values, float))
    return np.flatnonzero(spikes.find_spikes(closes, *spikes.power_steps(closes), lambda row: False)).tolist()


def test_a_line_that_is_still_being_copied_waits_and_overwrites_nothing(tmp_path):
    rows = A[["date", "close"]]
    home = make_home(tmp_path, {"A.csv": rows})
    ingest(home)
    before, text = contents(home, ["prices"]), rows[:30].to_csv(index=False)
    (finding,) = ingest(home, "prices/A.csv", text[: text.rindex(",") + 2])
    assert finding.rows[0].file == "prices/A.csv"
    assert contents(home, ["prices"]) == before
    assert ingest(home, "prices/A.csv", rows.to_csv(index=False).rstrip()) == []
    assert contents(home, ["prices"]) == before


@pytest.mark.parametrize(
    ("closes", "expected"),
    [
        ([50, 5100, 52], [1]),
        ([50, 5.1, 52], [1]),
        ([50, 4000, 41], [1]),  # on the day of a crash
        ([50, 0.51, 0.52, 0.5, 49], [1, 2, 3]),
        ([50, 5100, 52, 5000, 51], [1, 3]),
        ([50, 5100], []),
        ([50, *[5000] * 6, 50], []),
        ([50, 200, 51], []),
        ([0.001, 0.01, 0.001], []),
    ],
)
def test_a_spike_is_a_power_of_ten_that_soon_reverts(closes, expected):
    assert spiked(closes) == expected


def test_a_spike_is_quarantined_once_the_next_close_shows_it_and_the_user_can_overrule(tmp_path):
    bad = times(100, 48, 49)
    home = make_home(tmp_path / "home", {"A.csv": bad[:50]})
    ingest(home)
    assert select(home, "from quarantine") == []

    ingest(home, "prices/A.csv", bad[:51])
    ingest(home, "prices/A.csv", bad)
    assert returns_of(home) == pytest.approx(log_differences(A["close"].drop([48, 49])))
    assert contents(home) == contents(afresh(home))
    with home.warehouse.read() as connection:
        (finding,) = data_quality.quarantine_findings(connection, home.settings())
    assert [(row.ticker, row.date, float(row.value), row.file) for row in finding.rows] == [
        ("A", DAYS[at], pytest.approx(bad["close"][at]), "prices/A.csv") for at in (49, 48)
    ]

    ingest(home, "corrections.csv", f"date,ticker,close\n{DAYS[48]},A,confirmed\n{DAYS[49]},A,{bad['close'][49]}\n")
    assert returns_of(home) == pytest.approx(log_differences(bad["close"]))
    assert select(home, "from quarantine") == []


@pytest.mark.parametrize("name", ["us_1489", "us_illiquid", "sp500"])
def test_no_real_move_is_a_spike(market_data, name):
    rows = pd.read_parquet(market_data / f"{name}.parquet").query("close > 0")
    positions = pd.factorize(rows["ticker"])[0]
    days = rows["date"].to_numpy()
    closes = Closes(positions, days, rows["close"].to_numpy()).take(np.lexsort((days, positions)))
    assert not spikes.find_spikes(closes, *spikes.power_steps(closes), lambda row: False).any()


@pytest.mark.parametrize("first", [30, 50], ids=["overlapping", "following"])
def test_another_companys_history_needs_attention_until_the_right_file_is_back(tmp_path, first):
    home = make_home(tmp_path, {"A.csv": A[:50]})
    ingest(home)
    other = walk("B", DAYS[:70]).assign(ticker="A")[first:]
    other["close"] *= 1.6 * A["close"][first - 1] / other["close"][first]
    ingest(home, "prices/A.csv", other[:-1])
    (finding,) = ingest(home, "prices/A.csv", other)
    assert (finding.rows[0].date, finding.rows[0].file) == (DAYS[first], "prices/A.csv")
    assert f"sv-pipeline forget A --before {DAYS[first]}" in finding.remedy
    assert ingest(home, "prices/A.csv", walk("A", DAYS[:70])) == []


def test_forgetting_the_days_before_a_seam_leaves_only_the_new_history(tmp_path):
    home, other = make_home(tmp_path, {"A.csv": A}), walk("B").assign(ticker="A")[30:]
    ingest(home)
    assert ingest(home, "prices/A.csv", other)
    forgetting.forget(home, "A", DAYS[30])
    assert ingest(home) == []
    assert returns_of(home) == pytest.approx(log_differences(other["close"]))


def test_a_rolling_download_that_starts_on_a_crash_is_no_seam(tmp_path):
    crashed = times(0.7, *range(30, 60))
    home = make_home(tmp_path, {"A.csv": crashed[:50]})
    ingest(home)
    assert ingest(home, "prices/A.csv", times(1.01, 40, rows=crashed)[30:]) == []


def test_after_a_split_a_new_home_holds_an_old_line_back_unless_it_has_the_previous_close(tmp_path):
    home = make_home(tmp_path / "home", {"A.csv": times(3, 10)})
    ingest(home, "corrections.csv", f"date,ticker,close\n{DAYS[10]},A,{A['close'][10]}\n")
    assert ingest(home, "prices/A.csv", times(3, 10).assign(close=lambda rows: rows["close"] / 4)) == []
    assert returns_of(home) == pytest.approx(log_differences(A["close"]))
    with home.warehouse.read() as connection:
        (note,) = data_quality.restated_line_findings(connection, home.settings())
    assert float(note.rows[0].value) == pytest.approx(A["close"][10] / 4)

    save(home, "prices/A.csv", A.assign(close=A["close"] / 4))
    (finding,) = ingest(twin := afresh(home))
    assert (finding.rows[0].date, "held back" in finding.what) == (DAYS[10], True)
    assert returns_of(twin) == pytest.approx(log_differences(A["close"]))

    anchored = f"date,ticker,close,previous_close\n{DAYS[10]},A,101,100\n"
    assert ingest(twin, "corrections.csv", anchored) == ingest(home, "corrections.csv", anchored) == []
    assert returns_of(twin)[9] == pytest.approx(np.log(1.01))
    assert returns_of(twin) == pytest.approx(returns_of(home), abs=1e-12)


def test_a_row_dated_after_its_file_was_saved_is_left_out_and_both_dates_are_named(tmp_path):
    home = make_home(tmp_path, {"A.csv": pd.concat([A[:40], A[59:]])})
    saved = dt.datetime.combine(DAYS[39], dt.time(23), dt.UTC).timestamp()
    os.utime(home.path / "prices/A.csv", (saved, saved))
    (finding,) = ingest(home)
    assert f"saved on {DAYS[39]}, but has rows up to {DAYS[59]}" in finding.what
    assert column(home, "select max(date) from prices") == [DAYS[39]]

    os.utime(home.path / "prices/A.csv", (0, 0))  # as from an archive
    assert ingest(home) == []
    assert column(home, "select max(date) from prices") == [DAYS[59]]


def test_tickers_that_look_alike_are_both_named(tmp_path):
    typed = walk("MSFT").assign(ticker=lambda rows: rows["ticker"].mask(rows.index == 20, "MSFT."))
    home = make_home(tmp_path, {"all.csv": pd.concat([typed, walk("AAPL")]), "more.csv": walk("aapl")})
    (finding,) = ingest(home)
    assert "'MSFT.' in prices/all.csv and 'MSFT' in prices/all.csv" in finding.what
    (message,) = column(home, "select message from warnings where kind = 'lookalike'")
    assert "'aapl' in prices/more.csv and 'AAPL' in prices/all.csv" in message


def test_a_file_cut_at_any_byte_gives_no_close_that_is_a_percent_wrong_without_a_warning(tmp_path):
    text, home = A[["date", "close"]].to_csv(index=False), make_home(tmp_path)
    settings = home.settings()
    for size in range(len("".join(text.splitlines(keepends=True)[:-2])), len(text)):
        save(home, "prices/A.csv", text[:size])
        ((delivery,),) = Files(home, settings, [settings.prices]).deliveries(StoredFeed({}, {}, {}))
        if all(warning.kind != "cut" for warning in delivery.warnings):
            (series,) = delivery.series
            assert series.values == pytest.approx(A["close"][: len(series)], rel=0.01), text[size - 20 : size]


def test_a_ticker_column_read_in_another_way_leaves_no_result_of_the_old_tickers(tmp_path):
    rows = A.rename(columns={"ticker": "symbol"}).assign(isin="US0378331005")
    small = 'models = ["historical"]\nalphas = [0.2]\nmin_window = 20'
    update(home := make_home(tmp_path, {"all.csv": rows}, prices=f'{FILES}\nticker_column = "isin"', top=small))
    configure(home, f'{FILES}\nticker_column = "symbol"', small)
    update(home)
    assert column(home, "select ticker from latest_risk") == column(home, "select distinct ticker from risk") == ["A"]
    assert column(home, "select tickers from model_scoreboard") == [1]
