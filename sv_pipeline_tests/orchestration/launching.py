"""Ways to launch runs on a home, and to read what Dagster's UI would then show."""

import datetime as dt

import dagster as dg

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.orchestration import build_definitions, launch
from sv_pipeline.orchestration.partitions import RANGE_TAGS
from sv_pipeline_tests.engine.homes import ensure_warehouse

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run(home, first=None, last=None):
    ensure_warehouse(home)
    updater = PipelineRun(PipelineConfig.of(home))
    launch.run(updater, *(day and dt.date.fromisoformat(day) for day in (first, last)))
    return updater


def launch_from_ui(home, instance, tags, names=None, definitions=None):
    job = (definitions or build_definitions(home.path)).resolve_job_def("update")
    selection = names and [dg.AssetKey(name) for name in names]
    return job.execute_in_process(QUIET, instance, tags=tags, asset_selection=selection, raise_on_error=False)


def days(first, last=None):
    return dict(zip(RANGE_TAGS, (first, last or first), strict=True))


def green(instance, name):
    return instance.get_materialized_partitions(dg.AssetKey(name))


def check(instance, asset, name):
    return instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(dg.AssetKey(asset), name)).evaluation


def logged(instance, result):
    return "\n".join(entry.user_message for entry in instance.all_logs(result.run_id) if not entry.is_dagster_event)


def failure(result):
    """The description of the first step that failed with a `Failure`."""
    return result.get_step_failure_events()[0].step_failure_data.user_failure_data.description
