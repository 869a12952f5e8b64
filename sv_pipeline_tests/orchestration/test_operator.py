"""What an operator learns from Dagster alone: what is wrong, what to do, and the figures."""

import datetime as dt
import shutil

import dagster as dg
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.engine.table import Check, Finding
from sv_pipeline.home import Home
from sv_pipeline.orchestration import build_definitions
from sv_pipeline.orchestration.instance import open_instance
from sv_pipeline.orchestration.standalone import standalone_definitions
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline_tests.engine.homes import clean_run, make_home, market, set_prices, set_settings, tables_of
from sv_pipeline_tests.orchestration.launching import check, days, failure, green, launch_from_ui, logged, run
from sv_pipeline_tests.tables.markets import assert_same

SETTINGS = {
    "models": '["historical"]',
    "sections": '[portfolios.fund]\nweights = { A = 0.5, B = 0.5 }\nmodels = ["historical"]',
}
INGESTION = ["raw_prices", "prices", "returns"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("finished"), **SETTINGS)
    run(home)
    return home


@pytest.fixture
def home(finished, tmp_path):
    return Home.at(shutil.copytree(finished.path, tmp_path / "home"))


@pytest.fixture
def instance(home):
    with open_instance(home) as opened:
        yield opened


def make_negative(home, day, tickers):
    closes, _ = market()
    closes.loc[day, tickers] = -12.5
    set_prices(home, closes)


def metadata_of(instance, asset, day):
    found = instance.fetch_materializations(dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=[day]), limit=1)
    return {label: entry.value for label, entry in found.records[0].asset_materialization.metadata.items()}


def test_bad_close_is_named_then_its_stale_days_are_and_one_launch_mends_them(home, instance):
    make_negative(home, "2020-03-03", "A")
    result = launch_from_ui(home, instance, {}, INGESTION)

    quarantined = check(instance, "prices", "nothing_quarantined")
    for fact in ("A on 2020-03-03", "prices.parquet", "-12.5", "Mend the source"):
        assert fact in quarantined.description
        assert fact in logged(instance, result)
    assert "risk is stale for 2020-03-03 to 2020-03-31 (A)" in check(instance, "risk", "up_to_date").description
    for asset in status_of(PipelineConfig.of(home)).assets:
        assert check(instance, asset.asset, "up_to_date").passed == (asset.state == "fresh")

    set_prices(home, market()[0])
    assert launch_from_ui(home, instance, days("2020-03-31")).success
    assert not status_of(PipelineConfig.of(home)).needs_attention
    assert check(instance, "prices", "nothing_quarantined").passed
    assert check(instance, "backtests", "up_to_date").passed
    assert check(instance, "report", "nothing_needs_attention").passed
    assert_same(tables_of(home), clean_run(home))


def test_days_past_the_last_price_are_not_materialised(home, instance):
    result = launch_from_ui(home, instance, days("2020-03-31", "2020-04-03"), ["fits", "volatility"])
    assert result.success
    assert "Nothing was materialised for 2020-04-01 to 2020-04-03" in logged(instance, result)
    assert [event.partition for event in result.asset_materializations_for_node("volatility")] == ["2020-03-31"]

    assert "the newest is of 2020-03-31" in failure(launch_from_ui(home, instance, days("2020-04-02"), ["fits"]))
    assert max(green(instance, "fits")) == "2020-03-31"
    assert not status_of(PipelineConfig.of(home)).needs_attention


def test_day_that_has_not_closed_says_so(home, instance, monkeypatch):
    monkeypatch.setattr(PipelineConfig, "due", lambda self, now: dt.date(2020, 3, 31))
    assert "2020-04-01 has not closed yet" in failure(launch_from_ui(home, instance, days("2020-04-01"), ["fits"]))


def test_launch_of_a_day_without_data_still_mends_the_stale_days(home, instance):
    make_negative(home, "2020-03-25", "B")
    assert launch_from_ui(home, instance, days("2020-04-01")).success
    assert {asset.state for asset in status_of(PipelineConfig.of(home)).assets} == {"fresh"}
    assert "2020-04-01" not in green(instance, "risk")


def test_mistake_in_the_settings_is_a_failure_with_a_description(home, instance):
    standalone_definitions(home)
    set_settings(home, windw=260)
    assert "windw" in failure(launch_from_ui(home, instance, {}, ["raw_prices"], standalone_definitions(home)))


def test_missing_file_is_a_failure_with_a_description(home, instance):
    (home.path / "prices.parquet").unlink()
    assert "prices.parquet" in failure(launch_from_ui(home, instance, {}, INGESTION))


def test_sensor_shows_days_that_a_setting_made_stale_and_only_once(home, instance, monkeypatch):
    monkeypatch.setattr("sv_pipeline.orchestration.schedules.RETRY_HOURS", ())
    set_settings(home, **SETTINGS, backtest_window=12)
    sensor = build_definitions(home.path).resolve_sensor_def("late_data")

    events = sensor(dg.build_sensor_context(instance)).asset_events
    assert {event.asset_key.path[0] for event in events} == {"backtests", "validation", "portfolio_backtests"}
    assert not any(event.passed for event in events)
    for event in events:
        instance.report_runless_asset_event(event)
    assert not sensor(dg.build_sensor_context(instance)).asset_events


def test_check_that_a_table_declares_fails_with_its_finding(home, instance, monkeypatch):
    monkeypatch.setattr(RiskTable, "checks", (Check("within_limits", "limit", "No limit is breached."),))
    findings = [Finding("limit", True, "A is over its limit", "Sell some."), Finding("other", True, "Not this.")]
    monkeypatch.setattr(RiskTable, "findings", lambda *_: findings)
    assert launch_from_ui(home, instance, days("2020-03-31"), ["risk"]).success

    found = check(instance, "risk", "within_limits")
    assert (found.passed, found.severity.value, found.description) == (
        False,
        "ERROR",
        "A is over its limit. Sell some.",
    )


@pytest.mark.parametrize(
    ("asset", "label", "rows"),
    [
        ("risk", "value_at_risk of A", "ticker = 'A' and alpha = 0.05"),
        ("backtests", "hits of B", "ticker = 'B' and alpha = 0.05"),
        ("vrp", "premium of ^GSPC", "model = 'historical'"),
        ("portfolio_risk", "expected_shortfall of fund", "alpha = 0.05"),
    ],
)
def test_each_partition_carries_its_own_figures_and_the_last_a_table(finished, asset, label, rows):
    column = label.split()[0]
    with open_instance(finished) as instance:
        for day in ("2020-03-16", "2020-03-31"):
            _, [(stored,)] = finished.warehouse.query(f"select {column} from {asset} where date = '{day}' and {rows}")
            metadata = metadata_of(instance, asset, day)
            assert metadata[label] == pytest.approx(stored, abs=1e-6)
    assert metadata[label] in [record.data[column] for record in metadata["newest figures"].records]


def test_many_tickers_are_plotted_by_their_median_and_highest(home, instance, monkeypatch):
    monkeypatch.setattr("sv_pipeline.orchestration.figures._NAMED", 2)
    launch_from_ui(home, instance, days("2020-03-30"), ["risk"])
    stored = sorted(
        tables_of(home)["risk"].query("date.dt.strftime('%F') == '2020-03-30' and alpha == 0.05")["value_at_risk"]
    )
    metadata = metadata_of(instance, "risk", "2020-03-30")
    assert [metadata["median value_at_risk"], metadata["highest value_at_risk"]] == pytest.approx(stored[1:], abs=1e-6)


def test_columns_name_the_columns_that_they_come_from(finished):
    lineage = {
        f"{spec.key.path[0]}.{column}": {f"{dep.asset_key.path[0]}.{dep.column_name}" for dep in deps}
        for spec in build_definitions(finished.path).resolve_all_asset_specs()
        if "dagster/column_lineage" in spec.metadata
        for column, deps in spec.metadata["dagster/column_lineage"].deps_by_column.items()
    }
    assert lineage["prices.close"] == {"raw_prices.close"}
    assert lineage["returns.log_return"] == {"prices.close"}
    assert lineage["risk.value_at_risk"] == {"fits.used_model", "returns.log_return"}
    assert lineage["vrp.implied"] == {"implied_volatility.implied"}
    assert lineage["backtests.hits"] >= {"risk.value_at_risk", "returns.log_return"}
    assert lineage["outcomes.hit"] == {"risk.value_at_risk", "risk.horizon", "returns.log_return"}
