"""`sv-pipeline run`: Dagster runs in this process, first of ingestion and then of the days that it calls for."""

import datetime as dt
from collections.abc import Collection

import dagster as dg

from sv_pipeline.data.ingestion import enabled_steps
from sv_pipeline.days import date_of
from sv_pipeline.engine import spans
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.spans import Span
from sv_pipeline.errors import UserError
from sv_pipeline.orchestration.graph import assets
from sv_pipeline.orchestration.instance import (
    COMMAND_TAG,
    clear_dead_runs,
    explaining_storage_errors,
    open_instance,
    repair,
)
from sv_pipeline.orchestration.names import CATCH_UP, PLAIN, RANGE, SCOPE_TAG
from sv_pipeline.orchestration.partitions import range_tags
from sv_pipeline.orchestration.pruning import prune
from sv_pipeline.orchestration.resources import report_staleness
from sv_pipeline.orchestration.schedules import unrecorded

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run(updater: PipelineRun, first: dt.date | None = None, last: dt.date | None = None) -> Span | None:
    """Ingest, then compute the partitions from `first` to `last`, and return those that were materialised.

    With a `first` day, they are computed afresh, with the missing ones that they need. Without one, only what is
    missing or stale is.
    """
    home, say = updater.config.home, updater.observer.say
    _check_range(updater, first, last)
    with updater.session(), explaining_storage_errors(home):
        repair(home, say)
        try:
            return _run(updater, first, last)
        except Exception as error:
            if error is updater.error or not repair(home, say, thorough=True, error=error):
                raise
        return _run(updater, first, last)


def _run(updater: PipelineRun, first: dt.date | None, last: dt.date | None) -> Span | None:
    config = updater.config
    with open_instance(config.home) as instance:
        if clear_dead_runs(instance, config.home):
            updater.observer.say("The last run was killed. This one finishes its work.")
        launcher, ingested = _Launcher(updater, instance), enabled_steps(config.settings).keys()
        launcher.launch(ingested)
        wanted = _days(updater, first, last)
        lacking = None if first else [updater.planner.missing(wanted.last), unrecorded(config, instance, wanted)]
        if days := wanted if lacking is None else spans.within(spans.hull(lacking), wanted):
            scope = RANGE if first else CATCH_UP
            launcher.launch(launcher.names - ingested, range_tags(config, days) | {SCOPE_TAG: scope})
        report_staleness(instance, updater, PLAIN)
        prune(instance, config.settings.keep_runs)
    return days and config.partitions_of(days)


class _Launcher:
    def __init__(self, updater: PipelineRun, instance: dg.DagsterInstance) -> None:
        self._updater, self._instance, self._assets = updater, instance, assets(updater.config)
        self.names = {key.to_user_string() for asset in self._assets for key in asset.keys}

    def launch(self, names: Collection[str], tags: dict[str, str] | None = None) -> None:
        job = dg.define_asset_job(PLAIN.job, dg.AssetSelection.assets(*names))
        definitions = dg.Definitions(self._assets, jobs=[job], resources={PLAIN.resource: self._updater})
        result = definitions.resolve_job_def(PLAIN.job).execute_in_process(
            _QUIET, self._instance, raise_on_error=False, tags={COMMAND_TAG: "run", **(tags or {})}
        )
        if not result.success:
            if isinstance(self._updater.error, dg.DagsterExecutionInterruptedError | KeyboardInterrupt):
                raise KeyboardInterrupt  # within a step, Dagster has put its own error in the place of Ctrl-C's
            if self._updater.error:
                report_staleness(self._instance, self._updater, PLAIN)
                raise self._updater.error
            causes = (event.step_failure_data.error for event in result.get_step_failure_events())
            cause = next((error.message.strip() for error in causes if error), "`sv-pipeline ui` shows why.")
            raise UserError(f"Dagster's run {result.run_id} failed. {cause}")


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
