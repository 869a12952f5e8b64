"""The SQLite files under a home's `dagster/`: creating them, opening them at any path, and setting damaged ones
aside."""

import datetime as dt
import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, Self

import dagster as dg
import sqlalchemy as db
from dagster._core.storage.runs import SqliteRunStorage
from dagster._core.storage.schedules import SqliteScheduleStorage

_FILES = {"history": ("runs.db", "runs/index.db"), "schedules": ("schedules.db",)}  # by folder
_SIGNS_OF_DAMAGE = (
    "malformed",
    "not a database",
    "no such table",
    "decode to UTF-8",
    "DeserializationError",
    "JSONDecodeError",
)


def sqlite_url(path: str | Path) -> str:
    """Dagster pastes a path into a URL as it is, where `?` and `%` mean something else."""
    return db.URL.create("sqlite", database=str(path)).render_as_string()


class RunStorage(SqliteRunStorage):
    """The stock storage, for a path that needs quoting."""

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(sqlite_url(Path(config_value["base_dir"], "runs.db")), inst_data)


class ScheduleStorage(SqliteScheduleStorage):
    """The stock storage, for a path that needs quoting."""

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(sqlite_url(Path(config_value["base_dir"], "schedules.db")), inst_data)


def storage_yaml(folder: Path) -> str:
    """The sections of dagster.yaml that say where the storage is."""
    sections = {"event_log_storage": ("sv_pipeline.orchestration.event_log", "BatchedEventLog", "history/runs")}
    if {"?", "%"} & set(str(folder)):
        sections["run_storage"] = (__name__, "RunStorage", "history")
        sections["schedule_storage"] = (__name__, "ScheduleStorage", "schedules")
    return "".join(
        f"{section}:\n  module: {module}\n  class: {name}\n  config:\n"
        f"    base_dir: {json.dumps(str(folder / part), ensure_ascii=False)}\n"
        for section, (module, name, part) in sections.items()
    )


def create_missing(folder: Path) -> None:
    """Built elsewhere and renamed: Dagster does not recover from a kill while it creates its databases."""
    draft = folder / ".new"
    for name in (name for name in _FILES if not (folder / name).exists()):
        shutil.rmtree(draft, ignore_errors=True)
        for file, content in _empty_storage()[name].items():
            (draft / file).parent.mkdir(parents=True, exist_ok=True)
            (draft / file).write_bytes(content)
        draft.replace(folder / name)


@cache
def _empty_storage() -> dict[str, dict[Path, bytes]]:
    """The files of a new instance, by folder."""
    with tempfile.TemporaryDirectory() as plain_path:
        with dg.DagsterInstance.local_temp(plain_path, overrides={"telemetry": {"enabled": False}}) as instance:
            _ = instance.run_storage, instance.event_log_storage, instance.schedule_storage
        folders = {name: Path(plain_path, name) for name in _FILES}
        return {
            name: {file.relative_to(part): file.read_bytes() for file in part.rglob("*") if file.is_file()}
            for name, part in folders.items()
        }


def set_aside_damaged(folder: Path, thorough: bool = False, error: BaseException | None = None) -> Iterator[str]:
    """Rename each part of the storage that is damaged, and say so.

    Only each file's head is read, unless `thorough`. An `error` that a run met can reveal damage inside a record, which
    SQLite does not see.
    """
    revealed = error is not None and any(sign in f"{type(error).__name__} {error}" for sign in _SIGNS_OF_DAMAGE)
    for name, files in _FILES.items():
        part = folder / name
        paths = [*(part / file for file in files), *part.glob("runs/.empty-*[0-9]")]
        if part.exists() and ((revealed and name == "history") or not all(_is_whole(path, thorough) for path in paths)):
            aside = part.replace(folder / f"{name}-damaged-{dt.datetime.now():%Y%m%d-%H%M%S-%f}")
            yield (
                f"Dagster's {name} folder was damaged, and was moved to {aside}, which you may delete. No result is "
                "lost, and a run records the partitions again. If `sv-pipeline ui` is running, restart it."
            )


def _is_whole(path: Path, thorough: bool) -> bool:
    if not path.exists():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=30)) as connection:
            connection.execute("select count(*) from alembic_version").fetchall()
            return not thorough or connection.execute("pragma quick_check(1)").fetchall() == [("ok",)]
    except sqlite3.DatabaseError as error:
        return not any(sign in str(error) for sign in _SIGNS_OF_DAMAGE)  # a locked file or a full disk is no damage
    except UnicodeDecodeError:
        return False
