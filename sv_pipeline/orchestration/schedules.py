"""The run after each close, and further tries while something is late or has failed."""

import datetime as dt
from zoneinfo import ZoneInfo

import dagster as dg

from sv_pipeline.data import ingestion
from sv_pipeline.home import Home
from sv_pipeline.orchestration.assets import CATCH_UP, SCOPE_TAG
from sv_pipeline.orchestration.partitions import RANGE_TAGS, days_of, range_tags
from sv_pipeline.steps.days import day_of
from sv_pipeline.updates import spans
from sv_pipeline.updates.feeds import lateness
from sv_pipeline.updates.journal import Journal
from sv_pipeline.updates.needs import Ledgers
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span

JOB = "update"
RETRY_HOURS = (1, 2, 4, 8, 16)  # after the schedule's time


def after_the_close(scene: Scene) -> dg.ScheduleDefinition:
    at, home = scene.settings.schedule_time, scene.home

    @dg.schedule(
        name="after_the_close",
        job_name=JOB,
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=scene.settings.schedule_zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Ingests, then computes the day that has closed and every day that was missed, in one run."""
        return tick(Scene.of(home), context.instance, context.scheduled_execution_time)

    return schedule


def late_data(home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        name="late_data", job_name=JOB, minimum_interval_seconds=600, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Runs again, at growing intervals after the schedule, if that run failed or data has come late."""
        return retry(Scene.of(home), context.instance, dt.datetime.now(dt.UTC))

    return sensor


def tick(scene: Scene, instance: dg.DagsterInstance, now: dt.datetime) -> dg.RunRequest | dg.SkipReason:
    due, finished = scene.due(now), scene.calendar.last_finished(now)
    if due < scene.first_partition:
        return dg.SkipReason(f"The first trading day, {scene.first_partition}, has not closed yet.")
    missed = _missed(scene, instance, due)
    if not missed and due != finished:
        return dg.SkipReason(f"{finished} has no partition, and no day was missed.")
    return _request(scene, missed, due)


def retry(scene: Scene, instance: dg.DagsterInstance, now: dt.datetime) -> dg.RunRequest | dg.SkipReason:
    local = now.astimezone(ZoneInfo(scene.settings.schedule_zone))
    fired = dt.datetime.combine(local.date(), scene.settings.schedule_time, local.tzinfo)
    fired -= dt.timedelta(days=fired > local)
    tries = sum(local >= fired + dt.timedelta(hours=hours) for hours in RETRY_HOURS)
    warehouse, journal, due = scene.home.warehouse, Journal.of(scene.home), scene.due(fired)
    if not tries or due < scene.first_partition or not warehouse.exists() or warehouse.is_busy():
        return dg.SkipReason("It is not the time for another try.")
    sources = {source.source for source in (scene.settings.prices, *scene.settings.implied)}
    with warehouse.read() as connection:
        late = any(lateness(connection, scene, table, fired) for table in ("prices", "implied_volatility"))
    arrived = ingestion.changed_sources(scene.home, scene.settings)
    if not (journal.failure or journal.unfinished or arrived or (late and "yahoo" in sources)):
        return dg.SkipReason("The last run succeeded, and no late data is to be had.")
    return _request(scene, _missed(scene, instance, due), due, run_key=f"{fired.date()}/{tries}")


def unrecorded(scene: Scene, instance: dg.DagsterInstance) -> Span | None:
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
    return spans.hull(days_of(scene, first, last) for first, last in ranges if first and last)


def _missed(scene: Scene, instance: dg.DagsterInstance, due: dt.date) -> Span | None:
    everything = Span(scene.rules.start, day_of(due))
    if not scene.home.warehouse.exists():
        return everything
    with scene.home.warehouse.read() as connection:
        missing = Ledgers(connection, scene).missing(everything.last) if scene.tickers(connection) else everything
    return spans.within(spans.hull([missing, unrecorded(scene, instance)]), everything)


def _request(scene: Scene, missed: Span | None, due: dt.date, run_key: str | None = None) -> dg.RunRequest:
    days = Span(missed.first if missed else day_of(due), day_of(due))
    return dg.RunRequest(run_key=run_key, tags=range_tags(scene, days) | {SCOPE_TAG: CATCH_UP})
