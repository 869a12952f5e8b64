"""A program written against a release keeps working, and what it stored still opens."""

import shutil

import duckdb
import pytest
from pandas.testing import assert_frame_equal

from sv_pipeline.home import Home
from sv_pipeline.warehouse.migrations import MIGRATIONS
from sv_pipeline_tests.release.stored import HOMES, LAST_STORED
from sv_pipeline_tests.release.surface import RECORD, surface
from sv_pipeline_tests.updates.homes import clean_run, tables_of, update


def test_the_public_surface_is_the_recorded_one():
    assert surface() == RECORD.read_text(encoding="utf-8").splitlines()


def test_a_home_of_todays_format_is_kept():
    assert (HOMES / f"format_{len(MIGRATIONS)}.tar.xz").exists()


@pytest.fixture(params=sorted(HOMES.glob("*.tar.xz")), ids=lambda archive: archive.name)
def home(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / "home", filter="data")
    return Home.at(tmp_path / "home")


def in_order(rows):
    keys = [name for name in rows if rows[name].dtype.kind != "f" or name in ("alpha", "level")]
    return rows.sort_values(keys, ignore_index=True)


def test_a_stored_home_opens_whole(home):
    with duckdb.connect(home.warehouse.path, read_only=True) as connection:
        public = "select table_name from duckdb_tables() where table_name[1] != '_' and table_name != 'metadata'"
        before = {name: connection.sql(f"from {name}").df() for (name,) in connection.sql(public).fetchall()}
    assert {"quarantine", "risk", "validation", "vrp", "portfolio_risk"} <= {k for k, v in before.items() if len(v)}

    with home.warehouse.write():  # which migrates
        pass
    for name, rows in tables_of(home, before).items():
        assert_frame_equal(in_order(rows[before[name].columns]), in_order(before[name]), obj=name)


def test_a_stored_home_runs_on_as_a_new_one_would(home):
    update(home)
    expected = clean_run(home)
    for name in ("volatility", "risk"):
        found = in_order(tables_of(home)[name])
        assert found["date"].astype(str).max() > LAST_STORED
        assert_frame_equal(found, in_order(expected[name]), rtol=1e-3, obj=name)  # it was fitted on another processor
