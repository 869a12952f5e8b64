"""A home's `dagster/` folder: pruned, damaged, or at an awkward path."""

import shutil
import sqlite3
from contextlib import closing

import dagster as dg
import pytest

from sv_pipeline.cli import main
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.orchestration import pruning
from sv_pipeline.orchestration.instance import open_instance
from sv_pipeline.orchestration.partitions import trading_days
from sv_pipeline_tests.engine.homes import days_between, make_home, set_settings
from sv_pipeline_tests.orchestration.launching import check, days, green, launch_from_ui, run

SETTINGS = {"models": '["historical"]', "end": "2020-04-03"}
ALL_DAYS = days_between("2020-02-12", "2020-03-31")


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("begun"), **SETTINGS)
    run(home, last="2020-03-27")
    return home


@pytest.fixture
def home(begun, tmp_path):
    return Home.at(shutil.copytree(begun.path, tmp_path / "home"))


def statuses(home, instance):
    """As the UI works them out when it has no cache."""
    config = PipelineConfig.of(home)
    partitions, keys = trading_days(config), [dg.AssetKey(name) for name in config.tables]
    instance.wipe_asset_cached_status(keys)
    return {
        key.path[0]: instance.get_status_by_partition(key, partitions.get_partition_keys(), partitions) for key in keys
    }


def count(home, rows):
    with closing(sqlite3.connect(home.dagster / "history" / "runs" / "index.db")) as connection:
        return connection.execute(f"select count(*) from {rows}").fetchone()[0]


def test_pruning_keeps_the_newest_runs_and_every_partitions_status(home):
    with open_instance(home) as instance:
        failed = launch_from_ui(home, instance, days("2020-04-02"), ["fits"])
        launch_from_ui(home, instance, days("2020-03-26", "2020-03-30"), ["fits"])
        newest = launch_from_ui(home, instance, {}, ["raw_prices"])
        before = statuses(home, instance)
        assert [before["fits"][day].name for day in ("2020-02-12", "2020-04-02")] == ["MATERIALIZED", "FAILED"]

        pruning.prune(instance, keep_runs=1)
        assert statuses(home, instance) == before
        kept = {failed.run_id, newest.run_id}
        assert {run.run_id for run in instance.get_runs()} == kept
        files = [path for path in home.dagster.rglob("????????-????-*") if path.suffix != ".ended"]  # which expire
        assert {path.name[:36] for path in files} == kept
        assert check(instance, "risk", "valid").passed
        of_fits = """event_logs where asset_key = '["fits"]' and dagster_event_type = 'ASSET_MATERIALIZATION'"""
        assert count(home, of_fits) == len(green(instance, "fits"))


def test_run_prunes_by_the_setting(home):
    set_settings(home, **SETTINGS, keep_runs=2)
    run(home)
    with open_instance(home) as instance:
        assert (instance.get_runs_count(), len(green(instance, "risk"))) == (2, ALL_DAYS)
    assert count(home, "event_logs where dagster_event_type = 'ASSET_MATERIALIZATION_PLANNED'") == 0


def cut_in_half(data):
    return data[: len(data) // 2]


def overwrite_the_pages_after_the_schema(data):
    return data[: len(data) // 4] + b"\xff" * (len(data) - len(data) // 4)


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("history/runs.db", cut_in_half),
        ("history/runs/index.db", overwrite_the_pages_after_the_schema),
        ("history/runs.db", lambda data: data.replace(b'{"__class__"', b'{ __class__"')),
        ("schedules/schedules.db", lambda data: b""),
    ],
)
def test_damaged_history_is_moved_aside_and_the_night_goes_on(home, capfd, file, damage):
    (home.dagster / file).write_bytes(damage((home.dagster / file).read_bytes()))
    with pytest.raises(SystemExit, match="0"):
        main(["run", "--home", str(home.path)])

    output = " ".join("".join(capfd.readouterr()).split())
    assert output.count("was damaged") == len(list(home.dagster.glob("*-damaged-*"))) == 1
    assert "Traceback" not in output
    with open_instance(home) as instance:
        assert len(green(instance, "risk")) == ALL_DAYS


def test_home_runs_at_a_path_that_a_url_would_misread(tmp_path):
    home = make_home(tmp_path / "100%20 #1", **SETTINGS)
    run(home, last="2020-02-12")
    with open_instance(home) as instance:
        assert (green(instance, "risk"), instance.all_instigator_state()) == ({"2020-02-12"}, [])
    assert list(tmp_path.iterdir()) == [home.path]


def test_path_with_a_question_mark_is_refused_and_nothing_is_written_outside_it(tmp_path):
    home = make_home(tmp_path / "what?", **SETTINGS)
    with pytest.raises(UserError, match="question mark"):
        run(home)
    assert list(tmp_path.iterdir()) == [home.path]
