"""A home's Dagster storage, and the runs that died in it."""

import datetime as dt
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout
from sqlalchemy.exc import OperationalError

from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.orchestration import storage

ENVIRONMENT = {"DAGSTER_EVENT_BATCH_SIZE": "5000", "DAGSTER_DISABLE_TELEMETRY": "1"}
COMMAND_TAG = "sv-pipeline/command"
_START_UP = dt.timedelta(minutes=10)  # the longest that a launched run may take to show a sign of life

_HEADER = "# Written by sv-pipeline. Delete this line to keep your own changes.\n"
_CONFIG = """\
telemetry:
  enabled: false
nux:
  enabled: false
"""


def prepare(home: Home) -> None:
    """Write dagster.yaml unless the user has taken it over, and set what Dagster reads from the environment."""
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    with _setting_up(home) as present:
        if present is None:
            return
        storage.create_missing(home.dagster)
        wanted = _HEADER + _CONFIG + storage.storage_yaml(home.dagster)
        if present != wanted:  # also after the home was moved
            draft = home.dagster / "dagster.new"
            draft.write_text(wanted, encoding="utf-8")
            draft.replace(home.dagster / "dagster.yaml")


def repair(
    home: Home, say: Callable[[str], object], thorough: bool = False, error: BaseException | None = None
) -> bool:
    """Move aside what is damaged in the storage, so that `prepare` makes it anew, and return whether anything was."""
    with _setting_up(home) as present:
        messages = list(storage.set_aside_damaged(home.dagster, thorough, error)) if present else []
    for message in messages:
        say(message)
    return bool(messages)


@contextmanager
def _setting_up(home: Home) -> Iterator[str | None]:
    """Lock the folder, and give the text of dagster.yaml, or None if the user has taken it over."""
    home.dagster.mkdir(parents=True, exist_ok=True)
    file = home.dagster / "dagster.yaml"
    with FileLock(home.dagster / ".setup.lock"):
        present = file.read_text(encoding="utf-8") if file.exists() else _HEADER
        yield present if present.startswith(_HEADER) else None


def belongs_to(instance: dg.DagsterInstance, home: Home) -> bool:
    return instance.is_persistent and Path(instance.root_directory).resolve() == home.dagster.resolve()


def open_instance(home: Home) -> dg.DagsterInstance:
    prepare(home)
    return dg.DagsterInstance.from_config(str(home.dagster))


@contextmanager
def explaining_storage_errors(home: Home) -> Iterator[None]:
    """A full disk may stop Dagster's SQLite files before it stops the warehouse."""
    try:
        yield
    except (OperationalError, sqlite3.OperationalError) as error:
        raise UserError(
            f"Dagster cannot write to {home.dagster} ({getattr(error, 'orig', error)}). "
            "If the disk is full, free some space and run again. What was stored is whole."
        ) from error


@contextmanager
def alive(home: Home, run_id: str) -> Iterator[None]:
    """Hold a lock that shows the run's process to be alive, even while it waits for the write lock.

    Dagster marks a run as finished a moment after the block ends, so the block leaves a file that says when it did.
    """
    path = _liveness_lock(home, run_id)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path):
        try:
            yield
        finally:
            with suppress(OSError):
                path.with_suffix(".ended").touch()
    path.unlink(missing_ok=True)


def clear_dead_runs(instance: dg.DagsterInstance, home: Home, sparing: str | None = None) -> list[str]:
    """Mark as failed the runs whose process is gone. Call it with the write lock, and no run of the command."""
    for ended in (home.dagster / "alive").glob("*.ended"):
        if time.time() - ended.stat().st_mtime > _START_UP.total_seconds():
            ended.unlink()
    status = dg.DagsterRunStatus
    unfinished = dg.RunsFilter(statuses=[status.NOT_STARTED, status.STARTING, status.STARTED, status.CANCELING])
    others = (record for record in instance.get_run_records(unfinished) if record.dagster_run.run_id != sparing)
    dead = [record.dagster_run for record in others if _is_dead(record, home)]
    for run in dead:
        instance.report_run_failed(run, "Its process was killed. The next run finishes its work.")
        _liveness_lock(home, run.run_id).unlink(missing_ok=True)
    return [run.run_id for run in dead]


def _is_dead(record: dg.RunRecord, home: Home) -> bool:
    if COMMAND_TAG in record.dagster_run.tags:  # the command holds the write lock from before its runs until after them
        return True
    path = _liveness_lock(home, record.dagster_run.run_id)
    if path.exists():
        try:
            with FileLock(path, blocking=False):
                pass
        except Timeout:
            return False
    elif dt.datetime.now(dt.UTC) - record.update_timestamp <= _START_UP:
        return False
    return not path.with_suffix(".ended").exists()


def _liveness_lock(home: Home, run_id: str) -> Path:
    return home.dagster / "alive" / f"{run_id}.lock"
