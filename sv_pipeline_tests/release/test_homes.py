"""What users stored with a release still opens, whole, and is what today's code would compute."""

import json
import shutil
from types import SimpleNamespace

import dagster as dg
import pandas as pd
import pytest

from sv_pipeline.home import Home
from sv_pipeline_tests.release.comparison import assert_same_rows
from sv_pipeline_tests.release.corrected import CORRECTED, Corrected
from sv_pipeline_tests.release.freeze import RELEASES
from sv_pipeline_tests.release.stored import HOMES, command, definitions_of, format_of, rows_of, run, unpack

FORMATS = sorted(HOMES.glob("*.tar.xz"))
ARCHIVES = [*FORMATS, *(RELEASES / name / "home.tar.xz" for name in CORRECTED)]


def migrate(home):
    with Home.at(home).warehouse.write():
        pass


def with_the_same_files(home):
    """A new home beside it, with its settings and prices."""
    twin = home.with_name("twin")
    twin.mkdir()
    for file in home.iterdir():
        if file.suffix in (".toml", ".csv", ".parquet"):
            shutil.copy2(file, twin)
    return twin


def run_to_the_last_price(home):
    settings = home / "pipeline.toml"
    lines = settings.read_text(encoding="utf-8").splitlines(keepends=True)
    settings.write_text("".join(line for line in lines if not line.startswith("end =")), encoding="utf-8")
    run(home)
    return rows_of(home)


def seen_by_dagster(home):
    """Its runs; and by daily asset, each partition's status and the rows that the newest materialisation wrote."""
    graph = definitions_of(home).resolve_asset_graph()  # which points dagster.yaml to where the home now is
    seen = SimpleNamespace(statuses={}, written={})
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        seen.runs = {run.run_id: run.status for run in instance.get_runs()}
        for asset in graph.asset_nodes:
            if asset.is_partitioned and (event := instance.get_latest_materialization_event(asset.key)):
                name, days = asset.key.to_user_string(), asset.partitions_def
                statuses = instance.get_status_by_partition(asset.key, days.get_partition_keys(), days)
                seen.statuses[name] = {day: status and status.name for day, status in statuses.items()}
                seen.written[name] = event.run_id, event.asset_materialization.metadata["rows_written"].value
    return seen


@pytest.fixture(scope="module", params=CORRECTED)
def upgrade(request, tmp_path_factory):
    """A release's home, and a new one with the same files, at each step of an upgrade."""
    home = unpack(RELEASES / request.param / "home.tar.xz", tmp_path_factory.mktemp("upgrade") / "home")
    twin, corrections = with_the_same_files(home), CORRECTED[request.param]
    steps = SimpleNamespace(corrections=corrections, stored=rows_of(home))
    recomputed = {one.table for one in corrections if not one.in_place and one.covers(steps.stored[one.table]).any()}
    steps.untouched = steps.stored.keys() - recomputed
    steps.status = command(home, "status", "--format", "json")[1]
    steps.dagster_before = seen_by_dagster(home)
    run(home)
    steps.after_a_run, steps.dagster_after = rows_of(home), seen_by_dagster(home)
    run(twin)
    steps.computed_afresh = rows_of(twin)
    steps.run_on, steps.twin_run_on = run_to_the_last_price(home), run_to_the_last_price(twin)
    return steps


def test_a_released_home_holds_every_kind_of_result(upgrade):
    assert {name for name, rows in upgrade.stored.items() if rows.empty} == {"corrections"}
    assert upgrade.stored["portfolio_risk"]["horizon"].nunique() == upgrade.stored["risk"]["horizon"].nunique() == 2


def test_nothing_is_stale_in_a_released_home(upgrade):
    status = json.loads(upgrade.status)
    states = {asset["asset"]: asset["state"] for asset in status["assets"] if asset["asset"] in upgrade.untouched}
    assert states == dict.fromkeys(upgrade.dagster_before.statuses.keys() & upgrade.untouched, "fresh")
    if not upgrade.corrections:
        assert not [finding for finding in status["findings"] if finding["kind"] in ("stale", "failed")]


def test_a_run_on_a_released_home_writes_no_result(upgrade):
    old_runs, written = upgrade.dagster_before.runs, upgrade.dagster_after.written
    rewritten = {asset for asset, (run_id, rows) in written.items() if rows and run_id not in old_runs}
    assert not rewritten & upgrade.untouched
    assert_same_rows(upgrade.after_a_run, upgrade.stored, upgrade.corrections, exact=not upgrade.corrections)


def test_dagster_keeps_the_runs_and_partitions_of_a_released_home(upgrade):
    days = dict.fromkeys(upgrade.stored["risk"]["date"].dt.strftime("%Y-%m-%d"), "MATERIALIZED")
    before, after = upgrade.dagster_before, upgrade.dagster_after
    assert before.statuses.keys() >= {"fits", "risk", "spectral_risk", "validation", "vrp", "portfolio_risk"}
    for asset in before.statuses:
        assert before.statuses[asset] == after.statuses[asset] == days, asset
    assert before.runs.items() < after.runs.items()


def test_todays_code_computes_the_rows_that_a_release_stored(upgrade):
    assert_same_rows(upgrade.computed_afresh, upgrade.stored, upgrade.corrections)


def test_a_released_home_runs_on_from_its_stored_fits_as_a_new_one_does(upgrade):
    assert upgrade.run_on["risk"]["date"].max() > upgrade.stored["risk"]["date"].max()
    # A book's paths resample its days by rank, so fits that differ in the sixth digit can give other paths. Its risk
    # beyond one day then agrees only within the simulation's error.
    tables = ("portfolio_risk", "portfolio_backtests", "portfolio_validation", "portfolio_outcomes")
    simulated = [Corrected(table, None, horizons=(3,)) for table in tables]
    assert_same_rows(upgrade.run_on, {name: upgrade.twin_run_on[name] for name in upgrade.stored}, simulated)
    assert_same_rows(upgrade.run_on, {"portfolio_risk": upgrade.twin_run_on["portfolio_risk"]}, fitted_to=0.01)


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: f"{archive.parent.name}/{archive.name}")
def test_a_stored_home_opens_whole(archive, tmp_path):
    home = unpack(archive, tmp_path)
    before = rows_of(home)
    assert all(len(before[name]) for name in ("quarantine", "risk", "validation", "vrp", "portfolio_risk"))
    migrate(home)
    in_place = [one for corrections in CORRECTED.values() for one in corrections if one.in_place]
    assert_same_rows(rows_of(home), before, in_place, exact=True)


@pytest.mark.parametrize("archive", FORMATS, ids=lambda archive: archive.name)
def test_a_home_of_each_format_runs_on_as_a_new_one_would(archive, tmp_path):
    home = unpack(archive, tmp_path / "home")
    last_stored = rows_of(home)["risk"]["date"].max()
    expected, found = run_to_the_last_price(with_the_same_files(home)), run_to_the_last_price(home)
    assert found["risk"]["date"].max() > last_stored
    assert_same_rows(found, {name: expected[name] for name in ("volatility", "risk")}, fitted_to=1e-3)  # short windows


def test_a_home_of_todays_format_is_kept(tmp_path):
    migrate(tmp_path)
    assert HOMES / f"format_{format_of(tmp_path)}.tar.xz" in FORMATS


def test_a_correction_excuses_only_its_own_columns_models_and_horizons():
    stored = pd.DataFrame({"model": ["garch", "garch", "sv"], "horizon": [1, 3, 3], "low": 1.0, "high": 2.0})
    corrections = [Corrected("risk", ("low",), models=("garch",), horizons=(3,))]
    assert_same_rows({"risk": stored.assign(low=[1.0, 9.0, 1.0])}, {"risk": stored}, corrections)
    for change in ({"low": [9.0, 1.0, 1.0]}, {"low": [1.0, 1.0, 9.0]}, {"high": [2.0, 9.0, 2.0]}):
        with pytest.raises(AssertionError):
            assert_same_rows({"risk": stored.assign(**change)}, {"risk": stored}, corrections)
