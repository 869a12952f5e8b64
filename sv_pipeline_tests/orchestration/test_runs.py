"""Runs as the command, the UI and the schedule launch them."""

import datetime as dt

import dagster as dg
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.engine.checks import BrokenTable
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import SourceUnavailable, UserError
from sv_pipeline.orchestration import resources
from sv_pipeline.orchestration.graph import definitions
from sv_pipeline.orchestration.instance import alive, clear_dead_runs, open_instance
from sv_pipeline.orchestration.partitions import RANGE_TAGS
from sv_pipeline.orchestration.schedules import retry, tick
from sv_pipeline_tests.engine.homes import clean_run, days_between, make_home, market, set_prices, tables_of, update
from sv_pipeline_tests.engine.test_checking import spoil
from sv_pipeline_tests.orchestration.launching import days, green, launch_from_ui, run
from sv_pipeline_tests.tables.markets import assert_same


@pytest.fixture
def home(tmp_path):
    return make_home(tmp_path / "home")


@pytest.fixture
def instance(home):
    with open_instance(home) as opened:
        yield opened


def at(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


def test_graph_has_the_lineage_descriptions_and_columns(home):
    graph = definitions(PipelineConfig.of(home)).resolve_asset_graph()
    nodes = {node.key.to_user_string(): node for node in graph.asset_nodes}
    parents = {name: {key.to_user_string() for key in node.parent_keys} for name, node in nodes.items()}

    assert parents["fits"] == {"returns"}
    assert parents["vrp"] >= {"volatility", "implied_volatility"}
    assert parents["outcomes"] == {"risk", "returns"}
    assert all(node.description and node.is_materializable for node in nodes.values())
    assert [column.name for column in nodes["volatility"].metadata["dagster/column_schema"].columns][-1] == "forecast"


def test_range_is_widened_to_the_missing_days_that_it_needs(home, instance):
    run(home, "2020-03-24", "2020-03-28")

    assert [min(green(instance, name)) for name in ("fits", "risk", "backtests")] == [
        "2020-03-02",
        "2020-03-10",
        "2020-03-24",
    ]
    expected = clean_run(home)
    in_range = "date >= '2020-03-24' and date <= '2020-03-27'"
    assert_same({"rows": tables_of(home)["backtests"]}, {"rows": expected["backtests"].query(in_range)})

    run(home)
    assert_same(tables_of(home), expected)
    assert len(green(instance, "backtests")) == days_between("2020-02-12", "2020-03-31")


def test_launch_from_the_ui_computes_the_days_that_it_needs_of_other_assets(home, instance):
    update(home, last="2020-03-04")
    assert launch_from_ui(home, instance, days("2020-03-24", "2020-03-25"), ["backtests"]).success

    assert [(min(found), max(found)) for found in (green(instance, "fits"), green(instance, "risk"))] == [
        ("2020-03-05", "2020-03-25"),
        ("2020-03-10", "2020-03-25"),
    ]
    in_range = "date >= '2020-03-24' and date <= '2020-03-25'"
    assert_same(*({"rows": tables["backtests"].query(in_range)} for tables in (tables_of(home), clean_run(home))))


def test_broken_table_fails_its_check_and_blocks_what_is_downstream(home, instance, monkeypatch):
    spoil(monkeypatch, "alpha", 7.0)
    with pytest.raises(BrokenTable):
        run(home)

    check = instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(dg.AssetKey("risk"), "valid"))
    assert check.status.value == "FAILED"
    assert (bool(green(instance, "volatility")), green(instance, "risk"), green(instance, "backtests")) == (
        True,
        set(),
        set(),
    )


def test_failure_that_may_pass_is_retried(home, monkeypatch):
    fetch, failures = ingestion.STEPS["raw_prices"].run, [SourceUnavailable("No network.")]

    def flaky(*arguments):
        if failures:
            raise failures.pop()
        return fetch(*arguments)

    monkeypatch.setitem(ingestion.STEPS, "raw_prices", ingestion.Step(flaky))
    monkeypatch.setattr(resources, "RETRY_SECONDS", (0.0,))
    assert run(home, last="2020-02-12").updated["risk"].rows["risk"] == 3 * 2 * 2


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("2020-03-05", "2020-03-04", "is after --to"),
        (None, "2019-01-01", "is before start"),
        ("2020-03-07", "2020-03-08", "no trading day"),
        ("2021-01-01", None, "the last is of 2020-03-31"),
    ],
)
def test_range_that_holds_nothing_is_refused(home, first, last, message):
    with pytest.raises(UserError, match=message):
        run(home, first, last)


def test_tick_makes_up_every_missed_day_and_a_correction_in_one_run(home, instance):
    run(home, last="2020-03-20")
    closes, _ = market()
    closes.loc["2020-03-03", "A"] *= 1.05
    set_prices(home, closes)

    request = tick(PipelineConfig.of(home), instance, at("2020-04-01T01:00"))
    assert days("2020-03-23", "2020-03-31").items() <= request.tags.items()
    assert launch_from_ui(home, instance, request.tags).success
    assert_same(tables_of(home), clean_run(home))


def test_schedule_fires_after_the_close_and_skips_a_holiday(tmp_path, instance):
    home = make_home(tmp_path / "exchange", calendar='"XNYS"')
    update(home, last="2020-02-14")
    config = PipelineConfig.of(home)
    schedule = definitions(config).resolve_schedule_def("after_the_close")

    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 17 * * *", "America/New_York")
    assert isinstance(tick(config, instance, at("2020-02-17T22:00")), dg.SkipReason)
    assert days("2020-02-18", "2020-02-18").items() <= tick(config, instance, at("2020-02-18T22:00")).tags.items()


def test_late_file_is_picked_up_between_ticks(home, instance):
    _, vix = market()
    set_prices(home, vix=vix[:-1])
    update(home)
    assert isinstance(retry(PipelineConfig.of(home), instance, at("2020-04-01T03:30")), dg.SkipReason)

    set_prices(home, vix=vix)
    assert retry(PipelineConfig.of(home), instance, at("2020-04-01T03:30")).tags[RANGE_TAGS[1]] == "2020-03-31"


def test_dead_run_is_cleared_and_one_that_waits_its_turn_is_not(home, instance):
    @dg.job
    def idle(): ...

    dead, waiting = (instance.create_run_for_job(idle, status=dg.DagsterRunStatus.STARTED) for _ in range(2))
    with alive(home, waiting.run_id):
        (home.dagster / "alive" / f"{dead.run_id}.lock").touch()
        assert clear_dead_runs(instance, home) == [dead.run_id]
    assert instance.get_run_by_id(dead.run_id).status == dg.DagsterRunStatus.FAILURE


def test_run_that_has_just_let_go_of_the_warehouse_is_not_taken_for_dead(home, instance):
    @dg.job
    def idle(): ...

    ending = instance.create_run_for_job(idle, status=dg.DagsterRunStatus.STARTED)
    with alive(home, ending.run_id):
        pass
    (home.dagster / "alive" / f"{ending.run_id}.lock").touch()  # as it is between its release and its removal
    assert clear_dead_runs(instance, home) == []


def test_users_own_dagster_yaml_is_kept(home, instance):
    file = home.dagster / "dagster.yaml"
    assert not instance.telemetry_enabled
    file.write_text(own := "telemetry:\n  enabled: false\n")
    with open_instance(home):
        assert file.read_text() == own
