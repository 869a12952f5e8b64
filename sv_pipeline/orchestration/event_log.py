"""Dagster's SQLite event log, with the same files and tables, made fast and small for ranges of many days.

The stock log builds an engine and commits several times for each event, and a backfill has two events for each asset
and day. This one writes a batch in one transaction, and leaves out two kinds of copies:

- The index, which gives the partitions their status, has every event, but a run's own log has only the last few of each
  asset and batch.
- A planned check is stored once, not once for each day with the whole list of holidays. No check here is partitioned.

It calls private methods, so it stands aside unless Dagster's code is the code that it was tried with.
"""

import inspect
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from itertools import groupby
from pathlib import Path
from typing import Any
from uuid import uuid4

import dagster as dg
import sqlalchemy as db
from dagster._core.storage.event_log import SqliteEventLogStorage
from filelock import FileLock

from sv_pipeline.orchestration.storage import sqlite_url

TRIED_VERSION = "1.13.28"
TRIED_CODE = "0e95330df6c3f60d"
_ENGINES = 16  # kept at most
_IN_RUN_LOG = 10  # events of one kind, asset and batch
_LAST_EVENTS = (dg.DagsterEventType.RUN_SUCCESS, dg.DagsterEventType.RUN_FAILURE, dg.DagsterEventType.RUN_CANCELED)
_RELIED_ON = (
    "_connect",
    "_event_to_row",
    "_get_asset_entry_values",
    "_initdb",
    "_store_asset_event",
    "_store_asset_event_tags",
    "store_event",
    "store_event_batch",
)


def stock_code() -> str:
    """A digest of the stock methods that this log calls or stands in for."""
    try:
        sources = [inspect.getsource(getattr(SqliteEventLogStorage, name)) for name in _RELIED_ON]
    except (AttributeError, OSError, TypeError):
        return ""
    return sha256("".join(sources).encode()).hexdigest()[:16]


@cache
def is_tried() -> bool:
    """True of the tried version, and of a patch release of it that left those methods as they were."""
    same_series = dg.__version__.split(".")[:2] == TRIED_VERSION.split(".")[:2]
    return dg.__version__ == TRIED_VERSION or (same_series and stock_code() == TRIED_CODE)


class BatchedEventLog(SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engine_of: dict[str, db.Engine] = {}
        self._open_run: str | None = None  # whose file stays open between its events
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "BatchedEventLog":
        return cls(inst_data=inst_data, **config_value)

    def conn_string_for_shard(self, shard_name: str) -> str:
        return sqlite_url(self.path_for_shard(shard_name))

    def store_event(self, event: dg.EventLogEntry) -> None:
        if is_tried() and event.dagster_event_type == dg.DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED:
            inner = event.get_dagster_event()
            planned = inner.asset_check_planned_data
            once = type(planned)(asset_key=planned.asset_key, check_name=planned.check_name, partitions_subset=None)
            event = event._replace(dagster_event=inner._replace(event_specific_data=once))
        with self._writing_to(event.run_id, is_last=event.dagster_event_type in _LAST_EVENTS):
            super().store_event(event)

    def store_event_batch(self, events: Sequence[dg.EventLogEntry]) -> None:
        if not is_tried():
            return super().store_event_batch(events)
        for (run_id, of_asset), run in groupby(events, lambda event: (event.run_id, _is_of_asset(event))):
            if of_asset:
                self._store_asset_events(run_id, list(run))
            else:
                super().store_event_batch(list(run))
        return None

    def _store_asset_events(self, run_id: str, events: list[dg.EventLogEntry]) -> None:
        from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as Log

        rows = [self._event_to_row(event) for event in events]
        alike = defaultdict(list)
        for place, row in enumerate(rows):
            alike[row["asset_key"], row["dagster_event_type"]].append(place)
        with self._writing_to(run_id), self.run_connection(run_id) as connection:
            shown = sorted(place for places in alike.values() for place in places[-_IN_RUN_LOG:])
            connection.execute(Log.insert(), [rows[place] for place in shown])
        with self.index_transaction() as connection:
            connection.execute(Log.insert(), rows)
            last = connection.execute(db.select(db.func.max(Log.c.id))).scalar_one()
            ids = range(last - len(rows) + 1, last + 1)  # consecutive, as this transaction holds the write lock
            self._store_asset_event_tags(connection, events, ids)
            # An asset's summary row keeps only what the newest event of each kind wrote.
            for place in sorted(places[-1] for places in alike.values()):
                self._store_asset_event(connection, events[place], ids[place])

    @contextmanager
    def _writing_to(self, run_id: str, is_last: bool = False) -> Iterator[None]:
        """Keep a run's file open until its last event, since SQLite syncs a file to the disk whenever it is closed."""
        self._keep_open(run_id)
        yield
        if is_last:
            self._keep_open(None)
        with suppress(OSError):  # The UI follows a run by this file's time, but the events are in its write-ahead log.
            os.utime(self.path_for_shard(run_id))

    def _keep_open(self, run_id: str | None) -> None:
        with self._db_lock:
            if run_id != self._open_run:
                for shard in self._engine_of.keys() & {run_id, self._open_run}:
                    self._engine_of.pop(shard).dispose()
                self._open_run = run_id

    @contextmanager
    def _connect(self, shard: str) -> Iterator[db.Connection]:
        """As the stock method, but an engine, with the statements that it has compiled, serves many events."""
        if not is_tried():
            with super()._connect(shard) as connection:
                yield connection
            return
        with self._db_lock:
            if not Path(self.path_for_shard(shard)).exists():
                self._create(shard)
            if shard not in self._engine_of:
                if len(self._engine_of) > _ENGINES:
                    self._close_engines()
                pool = db.StaticPool if shard in ("index", self._open_run) else db.NullPool
                self._engine_of[shard] = self._engine(shard, pool)
            with self._engine_of[shard].begin() as connection:
                yield connection

    def dispose(self) -> None:
        with self._db_lock:
            self._close_engines()
        super().dispose()

    def _engine(self, shard: str, pool: type[db.Pool]) -> db.Engine:
        options = {"timeout": 30, "check_same_thread": False}
        engine = db.create_engine(self.conn_string_for_shard(shard), poolclass=pool, connect_args=options)
        # With a write-ahead log this cannot corrupt a file: a power cut loses at most the last events.
        db.event.listen(engine, "connect", lambda connection, _: connection.execute("pragma synchronous = normal"))
        return engine

    def _close_engines(self) -> None:
        while self._engine_of:
            self._engine_of.popitem()[1].dispose()

    def _create(self, shard: str) -> None:
        """A run's file is a copy of an empty one, as making one anew loads all of Dagster's migrations."""
        path, draft = Path(self.path_for_shard(shard)), f".{uuid4().hex}"
        empty, draft_path = path.with_name(f".empty-{dg.__version__}"), Path(self.path_for_shard(draft))
        if not empty.exists():
            self._initdb(self._engine(draft, db.NullPool))
            draft_path.replace(empty)
        shutil.copyfile(empty, draft_path)
        with FileLock(path.with_name(".new-run.lock")):
            if not path.exists():
                draft_path.replace(path)
        draft_path.unlink(missing_ok=True)


def _is_of_asset(event: dg.EventLogEntry) -> bool:
    from dagster._core.events import ASSET_EVENTS

    return event.is_dagster_event and event.dagster_event_type in ASSET_EVENTS
