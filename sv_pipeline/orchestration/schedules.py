"""The run after each close, and further tries while something is late or has failed."""

import datetime as dt
from zoneinfo import ZoneInfo

import dagster as dg

from sv_pipeline.data import ingestion
from sv_pipeline.days import day_of
from sv_pipeline.engine import spans
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.planner import Planner
from sv_pipeline.engine.run_state import RunState
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.status import lateness
from sv_pipeline.home import Home
from sv_pipeline.orchestration.checks import changed_staleness
from sv_pipeline.orchestration.instance import belongs_to
from sv_pipeline.orchestration.names import CATCH_UP, PLAIN, SCOPE_TAG, Names
from sv_pipeline.orchestration.partitions import RANGE_TAGS, days_of, keys_of, range_tags

RETRY_HOURS = (1, 2, 4, 8, 16)  # after the schedule's time


def after_the_close(config: PipelineConfig, names: Names) -> dg.ScheduleDefinition:
    at, home = config.settings.schedule_time, config.home

    @dg.schedule(
        name=names.prefixed("after_the_close"),
        job_name=names.job,
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=config.settings.schedule_zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Ingests, then computes the day that has closed and every day that was missed, in one run."""
        return tick(PipelineConfig.of(home), context.instance, context.scheduled_execution_time, names)

    return schedule


def late_data(home: Home, names: Names) -> dg.SensorDefinition:
    @dg.sensor(
        name=names.prefixed("late_data"),
        job_name=names.job,
        minimum_interval_seconds=600,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Runs again, at growing intervals after the schedule, if that run failed or data has come late.

        Between runs, it also keeps the checks `up_to_date` true to the settings.
        """
        config = PipelineConfig.of(home)
        outcome = retry(config, context.instance, dt.datetime.now(dt.UTC), names)
        if isinstance(outcome, dg.RunRequest):
            return dg.SensorResult([outcome])
        return dg.SensorResult(skip_reason=outcome, asset_events=list(_staleness(config, context.instance, names)))

    return sensor


def tick(
    config: PipelineConfig, instance: dg.DagsterInstance, now: dt.datetime, names: Names = PLAIN
) -> dg.RunRequest | dg.SkipReason:
    due, finished = config.due(now), config.calendar.last_finished(now)
    if due < config.first_partition:
        return dg.SkipReason(f"The first trading day, {config.first_partition}, has not closed yet.")
    missed = _missed(config, instance, due, names)
    if not missed and due != finished:
        return dg.SkipReason(f"{finished} has no partition, and no day was missed.")
    return _request(config, missed, due)


def retry(
    config: PipelineConfig, instance: dg.DagsterInstance, now: dt.datetime, names: Names = PLAIN
) -> dg.RunRequest | dg.SkipReason:
    local = now.astimezone(ZoneInfo(config.settings.schedule_zone))
    fired = dt.datetime.combine(local.date(), config.settings.schedule_time, local.tzinfo)
    fired -= dt.timedelta(days=fired > local)
    tries = sum(local >= fired + dt.timedelta(hours=hours) for hours in RETRY_HOURS)
    warehouse, state, due = config.home.warehouse, RunState.of(config.home), config.due(fired)
    if not tries or due < config.first_partition or not warehouse.exists() or warehouse.is_busy():
        return dg.SkipReason("It is not the time for another try.")
    with warehouse.read() as connection:
        late = any(lateness(connection, config, table, now, due) for table in ("prices", "implied_volatility"))
        late_rates = ingestion.has_late_rates(connection, config.home, config.settings, now, due)
    arrived = ingestion.changed_sources(config.home, config.settings)
    if not (
        state.failure
        or state.unfinished
        or arrived
        or late_rates
        or (late and ingestion.has_remote_source(config.home, config.settings))
    ):
        return dg.SkipReason("The last run succeeded, and no late data is to be had.")
    return _request(config, _missed(config, instance, due, names), due, run_key=f"{fired.date()}/{tries}")


def unrecorded(config: PipelineConfig, instance: dg.DagsterInstance, days: Span, names: Names = PLAIN) -> Span | None:
    """Those of the days that Dagster does not show as materialised, though their rows may be whole.

    A run failed on them since the last catch-up, or the home's own instance has no record of them, as after its
    history was deleted. On a team's instance, recording a whole history is slow, and is left to the team.
    """
    keys = {names.key(name) for name in config.tables}
    status = dg.DagsterRunStatus
    caught_up = dg.RunsFilter(job_name=names.job, statuses=[status.SUCCESS], tags={SCOPE_TAG: CATCH_UP})
    newest = instance.get_run_records(caught_up, limit=1)
    since = newest[0].update_timestamp if newest else None
    failed = instance.get_runs(dg.RunsFilter(statuses=[status.FAILURE, status.CANCELED], updated_after=since))
    ranges = [
        [run.tags.get(tag, run.tags.get("dagster/partition")) for tag in RANGE_TAGS]
        for run in failed
        if run.job_name == names.job or keys.intersection(run.asset_selection or ())
    ]
    if belongs_to(instance, config.home):
        wanted = set(keys_of(config, days))
        if unseen := set().union(*(wanted - instance.get_materialized_partitions(key) for key in keys)):
            ranges.append([min(unseen), max(unseen)])
    return spans.within(spans.hull(days_of(config, first, last) for first, last in ranges if first and last), days)


def _missed(config: PipelineConfig, instance: dg.DagsterInstance, due: dt.date, names: Names) -> Span | None:
    everything = Span(config.rolling.start, day_of(due))
    if not config.home.warehouse.exists():
        return everything
    with config.home.warehouse.read() as connection:
        missing = Planner(connection, config).missing(everything.last) if config.tickers(connection) else everything
    return spans.within(spans.hull([missing, unrecorded(config, instance, everything, names)]), everything)


def _staleness(config: PipelineConfig, instance: dg.DagsterInstance, names: Names) -> list[dg.AssetCheckEvaluation]:
    """What went stale between runs, as when a setting was changed."""
    warehouse = config.home.warehouse
    if not warehouse.exists() or warehouse.is_busy():
        return []
    with warehouse.read() as connection:
        planner = Planner(connection, config)
    return changed_staleness(instance, planner, names)


def _request(config: PipelineConfig, missed: Span | None, due: dt.date, run_key: str | None = None) -> dg.RunRequest:
    days = Span(missed.first if missed else day_of(due), day_of(due))
    return dg.RunRequest(run_key=run_key, tags=range_tags(config, days) | {SCOPE_TAG: CATCH_UP})
