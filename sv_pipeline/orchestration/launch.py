"""`sv-pipeline run`: Dagster runs in this process, first of ingestion and then of the days that it calls for."""

import datetime as dt
from collections.abc import Collection
from itertools import groupby

import dagster as dg

from sv_pipeline.data.ingestion import enabled_steps
from sv_pipeline.days import date_of
from sv_pipeline.engine import spans
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.spans import Span
from sv_pipeline.errors import UserError
from sv_pipeline.orchestration.assets import CATCH_UP, MISSING, SCOPE_TAG
from sv_pipeline.orchestration.graph import assets
from sv_pipeline.orchestration.instance import COMMAND_TAG, clear_dead_runs, explaining_storage_errors, open_instance
from sv_pipeline.orchestration.partitions import range_tags
from sv_pipeline.orchestration.schedules import JOB, unrecorded

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run(updater: PipelineRun, first: dt.date | None = None, last: dt.date | None = None) -> Span | None:
    """Ingest, then compute the partitions from `first` to `last`, and return those that were materialised.

    With a `first` day, they are computed afresh, after the missing ones that they need. Without one, only what is
    missing or stale is.
    """
    config = updater.config
    _check_range(updater, first, last)
    with updater.session(), explaining_storage_errors(config.home), open_instance(config.home) as instance:
        if clear_dead_runs(instance, config.home):
            updater.observer.say("The last run was killed. This one finishes its work.")
        launcher = _Launcher(updater, instance)
        ingested = enabled_steps(config.settings).keys()
        launcher.launch(ingested)
        days: Span | None = _days(updater, first, last)
        assert days
        if first:
            for earlier, names in groupby(updater.unmet(dict.fromkeys(updater.planner, days)).items(), lambda u: u[1]):
                launcher.launch([name for name, _ in names], range_tags(config, earlier) | {SCOPE_TAG: MISSING})
            launcher.launch(launcher.names - ingested, range_tags(config, days))
        elif days := spans.within(spans.hull([updater.planner.missing(days.last), unrecorded(config, instance)]), days):
            launcher.launch(launcher.names - ingested, range_tags(config, days) | {SCOPE_TAG: CATCH_UP})
    return days and config.partitions_of(days)


class _Launcher:
    def __init__(self, updater: PipelineRun, instance: dg.DagsterInstance) -> None:
        self._updater, self._instance, self._assets = updater, instance, assets(updater.config)
        self.names = {key.to_user_string() for asset in self._assets for key in asset.keys}

    def launch(self, names: Collection[str], tags: dict[str, str] | None = None) -> None:
        job = dg.define_asset_job(JOB, dg.AssetSelection.assets(*names))
        definitions = dg.Definitions(self._assets, jobs=[job], resources={"updater": self._updater})
        result = definitions.resolve_job_def(JOB).execute_in_process(
            _QUIET, self._instance, raise_on_error=False, tags={COMMAND_TAG: "run", **(tags or {})}
        )
        if not result.success:
            causes = (event.step_failure_data.error for event in result.get_step_failure_events())
            cause = next((error.message.strip() for error in causes if error), "`sv-pipeline ui` shows why.")
            raise self._updater.error or UserError(f"Dagster's run {result.run_id} failed. {cause}")


def _check_range(updater: PipelineRun, first: dt.date | None, last: dt.date | None) -> None:
    settings = updater.config.settings
    if first and last and first > last:
        raise UserError(f"--from {first} is after --to {last}.")
    if last and last < settings.start:
        raise UserError(f"--to {last} is before start ({settings.start}). Move start in pipeline.toml.")
    if first and settings.end and first > settings.end:
        raise UserError(f"--from {first} is after end ({settings.end}). Move end in pipeline.toml.")
    if last and not len(updater.config.calendar.days(max(first or settings.start, settings.start), last)):
        raise UserError(f"{settings.calendar} has no trading day from {first or settings.start} to {last}.")


def _days(updater: PipelineRun, first: dt.date | None, last: dt.date | None) -> Span:
    """Those of the range that have data."""
    config, available = updater.config, updater.planner.days
    opening = max(first or config.settings.start, config.settings.start)
    if available is None or opening > date_of(available.last):
        with updater.warehouse.read() as connection:
            newest = config.last_price(connection)
        found = f"the last is of {newest}" if newest else "no ticker has two closes yet"
        raise UserError(
            f"There is no return on or after {opening}: {found}. Check start and [prices] in pipeline.toml."
        )
    closing = config.calendar.last_open(min(last or dt.date.max, date_of(available.last)))
    return config.days_of(config.calendar.first_open(opening), closing)
