"""Keeps a home's Dagster storage small, without changing the status of any partition.

A partition is green while its newest materialisation is in the event log, and red while a newer event says that a run
which then failed had planned it. Those events stay for good, and so do such runs.
"""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import dagster as dg

from sv_pipeline.orchestration.event_log import BatchedEventLog, is_tried

_MOST_PLANNED = 3000  # events; a backfill of a year leaves more, and a hundred nights fewer
_PLANNED, _MATERIALIZED = "'ASSET_MATERIALIZATION_PLANNED'", "'ASSET_MATERIALIZATION'"

# Dagster plans every partition of a run's range even for an asset that has none.
_DELETE_OUTDATED_PLANS = f"""
    delete from event_logs as planned where dagster_event_type = {_PLANNED} and (
        exists (select 1 from event_logs where asset_key = planned.asset_key and dagster_event_type = {_MATERIALIZED}
            and partition is planned.partition and id > planned.id)
        or exists (select 1 from event_logs where asset_key = planned.asset_key and dagster_event_type = {_MATERIALIZED}
            and partition is null and id > planned.id)
        or exists (select 1 from event_logs where asset_key = planned.asset_key and dagster_event_type = {_PLANNED}
            and partition is planned.partition and id > planned.id));
    delete from asset_check_executions where execution_status = 'PLANNED' and partition is not null;"""

_DELETE_OLD_EVENTS = f"""
    delete from event_logs where run_id not in kept and id not in (
        select max(id) from event_logs where dagster_event_type = {_MATERIALIZED} group by asset_key, partition
        union all select max(id) from event_logs);
    delete from asset_event_tags where event_id not in (select id from event_logs);
    delete from asset_check_executions where run_id not in kept and id not in (
        select max(id) from asset_check_executions group by asset_key, check_name);"""


def prune(instance: dg.DagsterInstance, keep_runs: int) -> None:
    """Delete the history of all but the newest runs, once there are a tenth too many. Call it with the write lock."""
    log = instance.event_log_storage
    if not (isinstance(log, BatchedEventLog) and is_tried()):
        return
    index = Path(log.path_for_shard("index"))
    # A busy or full database is no reason to fail a run: the next one prunes.
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(index, 30, isolation_level=None)) as connection:
        planned = connection.execute(f"select count(*) from event_logs where dagster_event_type = {_PLANNED}")
        too_many_runs = instance.get_runs_count() > keep_runs + keep_runs // 10
        if planned.fetchone()[0] <= _MOST_PLANNED and not too_many_runs:
            return
        planned.close()
        connection.executescript(_DELETE_OUTDATED_PLANS)
        if too_many_runs:
            _delete_old_runs(instance, connection, index, keep_runs)
        free, pages = (
            connection.execute(f"pragma {name}").fetchall()[0][0] for name in ("freelist_count", "page_count")
        )
        if free > pages / 4:
            connection.execute("vacuum")
        connection.executescript("pragma busy_timeout = 1000; pragma wal_checkpoint(truncate);")


def _delete_old_runs(instance: dg.DagsterInstance, connection: sqlite3.Connection, index: Path, keep_runs: int) -> None:
    connection.execute("begin immediate")  # so that a run launched from now on has no event yet
    files = [*index.parent.glob("????????-????-*"), *Path(instance.storage_directory()).glob("????????-????-*")]
    runs = instance.get_runs()
    unmet = connection.execute(f"select distinct run_id from event_logs where dagster_event_type = {_PLANNED}")
    with_unmet_plans = {run_id for (run_id,) in unmet}
    kept = {""} | {run.run_id for run in runs[:keep_runs]}  # events that belong to no run have an empty id
    kept |= {run.run_id for run in runs if not run.is_finished or (run.is_failure and run.run_id in with_unmet_plans)}
    connection.execute("create temporary table kept (run_id text primary key)")
    connection.executemany("insert into kept values (?)", [(run_id,) for run_id in kept])
    for statement in _DELETE_OLD_EVENTS.split(";"):
        connection.execute(statement)
    connection.execute("commit")
    for run in runs:
        if run.run_id not in kept:
            instance.run_storage.delete_run(run.run_id)
    for path in files:
        if path.name.partition(".")[0] not in kept:
            with suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
