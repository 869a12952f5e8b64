"""The assets in a team's own Dagster project, as docs/dagster.md shows it."""

import runpy

import dagster as dg
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.run_state import RunState
from sv_pipeline.errors import UserError
from sv_pipeline.orchestration import build_definitions
from sv_pipeline.orchestration.names import Names
from sv_pipeline.orchestration.partitions import RANGE_TAGS
from sv_pipeline.orchestration.schedules import tick
from sv_pipeline_tests.engine.homes import make_home, tables_of, update
from sv_pipeline_tests.orchestration.launching import QUIET
from sv_pipeline_tests.orchestration.test_runs import at
from sv_pipeline_tests.test_docs import ROOT, python_in


@pytest.fixture
def home(tmp_path):
    return make_home(tmp_path / "home", models='["historical"]')


@pytest.fixture
def project(home, tmp_path, monkeypatch):
    """The manual's example, as a file."""
    monkeypatch.setenv("SV_PIPELINE_HOME", str(home.path))
    file = tmp_path / "project.py"
    file.write_text(python_in(ROOT / "docs/dagster.md"))
    return file


def test_manuals_project_loads_without_writing_and_our_job_has_only_our_assets(home, project):
    before = set(home.path.rglob("*"))
    defs = runpy.run_path(str(project))["defs"]
    dg.Definitions.validate_loadable(defs)

    assert set(home.path.rglob("*")) == before
    job = defs.resolve_job_def("market_update")
    assert {key.path[0] for key in job.asset_layer.executable_asset_keys} == {"market"}
    assert job.executor_def.name == "multiprocess"


def test_manuals_project_materialises_on_a_stock_instance_and_leaves_other_runs_alone(home, project):
    @dg.job
    def theirs(): ...

    job = runpy.run_path(str(project))["defs"].resolve_implicit_global_asset_job_def()
    with dg.DagsterInstance.ephemeral() as instance:
        running = instance.create_run_for_job(
            theirs, status=dg.DagsterRunStatus.STARTED, tags={"sv-pipeline/command": "x"}
        )
        instance.create_run_for_job(theirs, status=dg.DagsterRunStatus.FAILURE, tags={"dagster/partition": "europe"})
        result = job.execute_in_process(QUIET, instance, partition_key="2020-02-13")

        assert instance.get_run_by_id(running.run_id).status == dg.DagsterRunStatus.STARTED
        request = tick(PipelineConfig.of(home), instance, at("2020-02-15T01:00"), Names.of("market"))
    assert request.tags[RANGE_TAGS[1]] == "2020-02-14"
    [worst] = result.asset_materializations_for_node("worst_var")
    stored = tables_of(home)["risk"]
    assert worst.metadata["worst"].value == stored[stored["date"] == "2020-02-13"]["value_at_risk"].max()
    assert not home.dagster.exists()


def test_two_homes_share_a_project(home):
    defs = dg.Definitions.merge(*(build_definitions(home.path, prefix) for prefix in ("us", ["eu", "banks"])))
    dg.Definitions.validate_loadable(defs)
    assert [job.name for job in defs.jobs] == ["us_update", "eu_banks_update"]


def test_prefix_that_dagster_cannot_use_is_refused(home):
    with pytest.raises(UserError, match="letters, digits and underscores"):
        build_definitions(home.path, "my desk")


def test_step_in_its_own_process_does_not_erase_the_failure_of_another_in_the_run(home):
    update(home, last="2020-02-12")
    for run_id, error, recorded in [("one", UserError("No."), "No."), ("one", None, "No."), ("two", None, None)]:
        updater = PipelineRun(PipelineConfig.of(home), run_id=run_id)
        with updater.session():
            updater.error = error
        assert RunState.of(home).failure == recorded
