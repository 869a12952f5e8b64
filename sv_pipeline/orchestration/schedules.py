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
from sv_pipeline.orchestration.assets import CATCH_UP, SCOPE_TAG
from sv_pipeline.orchestration.partitions import RANGE_TAGS, days_of, range_tags

JOB = "update"
RETRY_HOURS = (1, 2, 4, 8, 16)  # after the schedule's time


def after_the_close(config: PipelineConfig) -> dg.ScheduleDefinition:
    at, home = config.settings.schedule_time, config.home

    @dg.schedule(
        name="after_the_close",
        job_name=JOB,
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=config.settings.schedule_zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Ingests, then computes the day that has closed and every day that was missed, in one run."""
        return tick(PipelineConfig.of(home), context.instance, context.scheduled_execution_time)

    return schedule


def late_data(home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        name="late_data", job_name=JOB, minimum_interval_seconds=600, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Runs again, at growing intervals after the schedule, if that run failed or data has come late."""
        return retry(PipelineConfig.of(home), context.instance, dt.datetime.now(dt.UTC))

    return sensor


def tick(config: PipelineConfig, instance: dg.DagsterInstance, now: dt.datetime) -> dg.RunRequest | dg.SkipReason:
    due, finished = config.due(now), config.calendar.last_finished(now)
    if due < config.first_partition:
        return dg.SkipReason(f"The first trading day, {config.first_partition}, has not closed yet.")
    missed = _missed(config, instance, due)
    if not missed and due != finished:
        return dg.SkipReason(f"{finished} has no partition, and no day was missed.")
    return _request(config, missed, due)


def retry(config: PipelineConfig, instance: dg.DagsterInstance, now: dt.datetime) -> dg.RunRequest | dg.SkipReason:
    local = now.astimezone(ZoneInfo(config.settings.schedule_zone))
    fired = dt.datetime.combine(local.date(), config.settings.schedule_time, local.tzinfo)
    fired -= dt.timedelta(days=fired > local)
    tries = sum(local >= fired + dt.timedelta(hours=hours) for hours in RETRY_HOURS)
    warehouse, state, due = config.home.warehouse, RunState.of(config.home), config.due(fired)
    if not tries or due < config.first_partition or not warehouse.exists() or warehouse.is_busy():
        return dg.SkipReason("It is not the time for another try.")
    with warehouse.read() as connection:
        late = any(lateness(connection, config, table, now, due) for table in ("prices", "implied_volatility"))
    arrived = ingestion.changed_sources(config.home, config.settings)
    if not (
        state.failure
        or state.unfinished
        or arrived
        or (late and ingestion.has_remote_source(config.home, config.settings))
    ):
        return dg.SkipReason("The last run succeeded, and no late data is to be had.")
    return _request(config, _missed(config, instance, due), due, run_key=f"{fired.date()}/{tries}")


def unrecorded(config: PipelineConfig, instance: dg.DagsterInstance) -> Span | None:
    """The days of the runs that failed since the last catch-up. Their rows may be whole, yet Dagster shows them red."""
    caught_up = dg.RunsFilter(statuses=[dg.DagsterRunStatus.SUCCESS], tags={SCOPE_TAG: CATCH_UP})
    newest = instance.get_run_records(caught_up, limit=1)
    failed = dg.RunsFilter(
        statuses=[dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED],
        updated_after=newest[0].update_timestamp if newest else None,
    )
    ranges = (
        [run.tags.get(tag, run.tags.get("dagster/partition")) for tag in RANGE_TAGS]
        for run in instance.get_runs(failed)
    )
    return spans.hull(days_of(config, first, last) for first, last in ranges if first and last)


def _missed(config: PipelineConfig, instance: dg.DagsterInstance, due: dt.date) -> Span | None:
    everything = Span(config.rolling.start, day_of(due))
    if not config.home.warehouse.exists():
        return everything
    with config.home.warehouse.read() as connection:
        missing = Planner(connection, config).missing(everything.last) if config.tickers(connection) else everything
    return spans.within(spans.hull([missing, unrecorded(config, instance)]), everything)


def _request(config: PipelineConfig, missed: Span | None, due: dt.date, run_key: str | None = None) -> dg.RunRequest:
    days = Span(missed.first if missed else day_of(due), day_of(due))
    return dg.RunRequest(run_key=run_key, tags=range_tags(config, days) | {SCOPE_TAG: CATCH_UP})
