"""The catalog, its schemas, and the SQL files."""

import datetime as dt
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from sv_pipeline.warehouse import checks, migrations, writes
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.manual import manual
from sv_pipeline.warehouse.sql_files import sql_files

DAYS = [dt.date(2020, 1, day) for day in (2, 3, 6, 8)]


@pytest.fixture
def connection():
    with duckdb.connect() as connection:
        migrations.upgrade(connection)
        yield connection


def insert(connection, table, **columns):
    connection.from_df(pd.DataFrame(columns)).query("given", f"insert into {table} by name from given")


def test_the_schema_finds_each_bad_row():
    rows = pd.DataFrame({"date": [*DAYS, DAYS[0], None], "ticker": "A", "close": [1, 0, np.inf, 2, 1, 1]})
    verdict = checks.validate("prices", rows)
    assert verdict.bad_rows == (1, 2, 4, 5)
    assert any("one row for each date, ticker" in problem for problem in verdict.problems)
    assert checks.validate("prices", rows.iloc[[0, 3]]).passed
    assert not checks.validate("prices", rows.iloc[[0, 3]].drop(columns="close")).passed


def test_columns_are_matched_by_name_and_nan_is_stored_as_null(connection):
    rows = pd.DataFrame({"forecast": [np.nan], "filtered": 0.01, "model": "m", "ticker": "A", "date": DAYS[0]})
    writes.append(connection, "volatility", rows)
    assert connection.execute("from volatility").fetchall() == [(DAYS[0], "A", "m", 0.01, None)]


def test_every_column_of_every_view_is_described(connection):
    for file in sql_files().values():
        assert file.description
        described = file.columns if file.is_view else schemas()[file.name].names
        assert list(described) == connection.table(file.name).columns


def test_lineage_comes_from_the_refs():
    assert sql_files()["returns"].refs == ("prices",)
    assert sql_files()["breaches"].refs == ("outcomes",)
    assert all(name in schemas() or name in sql_files() for file in sql_files().values() for name in file.refs)


def test_the_manual_is_up_to_date():
    """If it is not: python -m sv_pipeline.warehouse.manual > docs/tables.md"""
    assert (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8") == manual()


def test_outcomes_are_the_tickers_own_next_returns(connection):
    insert(connection, "returns", date=DAYS, ticker="A", log_return=[0.5, -0.03, 0.02, -0.02])
    for horizon in (1, 2):
        insert(connection, "risk", date=DAYS, ticker="A", model="m", alpha=0.01, horizon=horizon, value_at_risk=0.02)
    assert connection.execute(
        "select horizon, date, outcome_date, outcome, hit from outcomes order by all"
    ).fetchall() == [
        (1, DAYS[0], DAYS[1], -0.03, True),
        (1, DAYS[1], DAYS[2], 0.02, False),
        (1, DAYS[2], DAYS[3], -0.02, False),
        (2, DAYS[0], DAYS[2], pytest.approx(-0.01), False),
        (2, DAYS[1], DAYS[3], pytest.approx(0), False),
    ]
    assert connection.execute("select date, horizon from breaches").fetchall() == [(DAYS[0], 1)]


def test_latest_risk_has_each_tickers_own_newest_day(connection):
    keys = {"date": DAYS[:3], "ticker": ["A", "B", "A"], "model": "m"}
    insert(connection, "risk", **keys, alpha=0.01, horizon=1, value_at_risk=[1.0, 2.0, 3.0])
    insert(connection, "volatility", **keys, forecast=[0.1, 0.2, 0.3])
    insert(connection, "backtests", **keys, alpha=0.01, horizon=1, zone=["red", None, "green"])
    assert connection.execute(
        "select ticker, value_at_risk, forecast, zone from latest_risk order by 1"
    ).fetchall() == [
        ("A", 3.0, 0.3, "green"),
        ("B", 2.0, 0.2, None),
    ]


def test_the_scoreboard_pools_the_newest_backtests(connection):
    keys = {"date": [DAYS[0], DAYS[1], DAYS[1]], "ticker": ["A", "A", "B"], "model": "m", "alpha": 0.01, "horizon": 1}
    tests = {"uc_p": [0, 0.01, 0.5], "ind_p": 0.5, "tick_loss": [9.0, 1, 2], "fz_loss": [9.0, -3, -4]}
    insert(connection, "backtests", **keys, n=[9, 300, 100], hits=[9, 7, 1], **tests)
    assert connection.execute("from model_scoreboard").fetchall() == [("m", 0.01, 2, 0.02, 0.5, 0, 1.5, -3.5)]
