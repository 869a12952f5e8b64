import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.data.ingestion.overrules import read_overrules
from sv_pipeline.errors import UserError
from sv_pipeline_tests.data.ingestion.homes import (
    DAYS,
    FILES,
    column,
    configure,
    ingest_changes,
    log_differences,
    make_home,
    returns_of,
    save,
    select,
    walk,
)

A = walk("A")


def scaled_from(position, factor):
    return A.assign(close=A["close"] * np.where(A.index >= position, factor, 1))


def test_suspect_closes_stay_and_are_named(tmp_path):
    saturday = pd.DataFrame({"date": [dt.date(2019, 1, 12)], "close": [100.0]})
    series = {
        "split": scaled_from(30, 1 / 4),
        "scale": scaled_from(30, 100),
        "jump": scaled_from(30, 2.4),
        "flat": A.assign(close=A["close"].mask((A.index >= 21) & (A.index < 45), 100.0)),
        "gap": A.drop(range(20, 30)),
        "stale": A[:31],
        "closed_day": pd.concat([A, saturday]).sort_values("date"),
        "sound": A,
    }
    home = make_home(tmp_path, {"all.csv": pd.concat(rows.assign(ticker=kind) for kind, rows in series.items())})
    outcome = ingestion.ingest(home)["prices"]
    expected = {(kind, kind, DAYS[30]) for kind in ("split", "scale", "jump", "flat", "gap", "stale")}
    expected.add(("closed_day", "closed_day", dt.date(2019, 1, 12)))
    assert set(select(home, "select ticker, kind, date from warnings where kind != 'note'")) == expected
    assert (outcome.rows, outcome.quarantined) == (sum(map(len, series.values())), 0)
    assert any("4-for-1" in warning for warning in outcome.warnings)
    assert len(returns_of(home, "closed_day")) == 60


def test_a_move_across_a_long_gap_is_no_return_until_max_gap_allows_it(tmp_path):
    home = make_home(tmp_path, {"A.csv": A.drop(range(20, 26))})
    ingestion.ingest(home)
    assert returns_of(home) == pytest.approx([*log_differences(A["close"][:20]), *log_differences(A["close"][26:])])
    configure(home, FILES + "\nmax_gap = 6")
    assert ingest_changes(home) == {"A": DAYS[26]}


def test_the_exchanges_own_holidays_are_no_gap(tmp_path):
    golden_week = [dt.date(2019, 4, day) for day in range(15, 27)] + [dt.date(2019, 5, day) for day in range(7, 18)]
    home = make_home(
        tmp_path, {"A.csv": walk(days=[d for d in golden_week if d.weekday() < 5])}, top='calendar = "XTKS"'
    )
    assert ingestion.ingest(home)["prices"].warnings == []
    assert dt.date(2019, 5, 7) in column(home, "select date from returns")


def test_a_ticker_with_one_close_is_reported(tmp_path):
    home = make_home(tmp_path, {"all.csv": pd.concat([A, walk("B")[-1:]])})
    assert ingestion.ingest(home)["returns"].warnings == ["B: it has no two usable closes in a row, so no return."]


def test_the_great_crashes_stay_in_the_returns(tmp_path, market_data):
    home = make_home(tmp_path, prices=f"source = 'files'\npath = '{market_data / 'sp500.parquet'}'")
    assert ingestion.ingest(home)["returns"].quarantined == 0
    worst = dict(select(home, "select date::varchar, exp(log_return) - 1 from returns where log_return < -0.09"))
    assert [worst[day] for day in ("1987-10-19", "2020-03-12", "2020-03-16")] == pytest.approx(
        [-0.2047, -0.0951, -0.1198], abs=1e-4
    )


def test_a_user_overrules_a_close_drops_a_day_and_takes_it_back(tmp_path):
    home = make_home(tmp_path, {"A.csv": A.assign(close=A["close"].mask(A.index == 10, -1))})
    ingestion.ingest(home)
    original = returns_of(home)
    save(home, "corrections.csv", f"date,ticker,close,why\n{DAYS[10]},A,101.5,a typo\n{DAYS[20]},A,\n{DAYS[20]},Z,5\n")
    assert ingestion.changed_sources(home, home.settings()) == ["corrections.csv"]
    assert ingest_changes(home) == {"A": DAYS[10]}
    assert returns_of(home) == pytest.approx(log_differences(A["close"].mask(A.index == 10, 101.5).drop(20)))
    assert select(home, "select old_value, new_value from corrections order by date") == [
        (None, 101.5),
        (A["close"][20], None),
    ]
    assert column(home, "select overruled from quarantine") == [True]
    assert select(home, "select ticker, kind from warnings where kind != 'note'") == [("Z", "unapplied")]

    (home.path / "corrections.csv").unlink()
    assert ingestion.ingest(home)["prices"].quarantined == 1
    assert returns_of(home) == original


def test_an_overruled_close_is_restated_with_its_neighbours(tmp_path):
    home = make_home(tmp_path, {"A.csv": A[:50]})
    save(home, "corrections.csv", f"date,ticker,close\n{DAYS[10]},A,101.5\n")
    ingestion.ingest(home)
    save(home, "prices/A.csv", scaled_from(0, 0.5))
    assert ingest_changes(home) == {"A": DAYS[50]}


def test_adjusting_for_an_old_split_changes_one_return_and_no_later_overrule(tmp_path):
    home = make_home(tmp_path, {"A.csv": scaled_from(40, 0.5)})
    save(home, "corrections.csv", f"date,ticker,close\n{DAYS[50]},A,51\n")
    ingestion.ingest(home)
    save(home, "prices/A.csv", scaled_from(0, 0.5))
    assert ingest_changes(home) == {"A": DAYS[40]}
    assert column(home, "select date from corrections where source = 'prices/A.csv'") == [DAYS[40]]
    assert column(home, f"select close from prices where date = '{DAYS[50]}'") == [51]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("day,name,price\n", "must name the columns"),
        ("date,ticker,close\n03/04/2021,A,1\n", "line 2: '03/04/2021' is not a date"),
        ("date,ticker,close\n2021-03-04,A,-1\n", "not a positive number"),
        ("date,ticker,close\n2021-03-04,A,1,5\n", "4 fields"),
        ("date,ticker,close\n2021-03-04,A\n", "2 fields"),
        ("date,ticker,close\n2021-03-04,A,1\n# again\n2021-03-04,A,2\n", "line 4: A on 2021-03-04 was given another"),
    ],
)
def test_a_faulty_corrections_file_is_refused(tmp_path, text, complaint):
    (tmp_path / "corrections.csv").write_text(text)
    with pytest.raises(UserError, match=complaint):
        read_overrules(tmp_path / "corrections.csv")
