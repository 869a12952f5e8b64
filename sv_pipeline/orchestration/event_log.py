"""Dagster's SQLite event log, with the same files and rows, but a batch of events in one transaction.

The stock log builds an engine and commits several times for each event, and a backfill has two events for each asset
and day. This one calls private methods, so it stands aside unless Dagster's code is the code that it was tried with.
"""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from itertools import groupby
from typing import Any

import dagster as dg
import sqlalchemy as db
from dagster._core.storage.event_log import SqliteEventLogStorage

TRIED_VERSION = "1.13.28"
TRIED_CODE = "5955315e642d68f7"
_RELIED_ON = (
    "_connect",
    "_event_to_row",
    "_get_asset_entry_values",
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
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "BatchedEventLog":
        return cls(inst_data=inst_data, **config_value)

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
        with self.run_connection(run_id) as connection:
            connection.execute(Log.insert(), rows)
        with self.index_transaction() as connection:
            connection.execute(Log.insert(), rows)
            last = connection.execute(db.select(db.func.max(Log.c.id))).scalar_one()
            ids = range(last - len(rows) + 1, last + 1)  # consecutive, as this transaction holds the write lock
            self._store_asset_event_tags(connection, events, ids)
            # An asset's summary row keeps only what the newest event of each kind wrote.
            newest = {(row["asset_key"], row["dagster_event_type"]): place for place, row in enumerate(rows)}
            for place in sorted(newest.values()):
                self._store_asset_event(connection, events[place], ids[place])

    @contextmanager
    def _connect(self, shard: str) -> Iterator[db.Connection]:
        """As the stock method, but an engine, with the statements that it has compiled, serves many events."""
        if not is_tried() or shard not in self._initialized_dbs:
            with super()._connect(shard) as connection:
                yield connection
            return
        with self._db_lock:
            if shard not in self._engine_of:
                if len(self._engine_of) > 16:
                    self._engine_of.clear()
                url = self.conn_string_for_shard(shard)
                self._engine_of[shard] = db.create_engine(url, poolclass=db.NullPool, connect_args={"timeout": 30})
            with self._engine_of[shard].begin() as connection:
                yield connection


def _is_of_asset(event: dg.EventLogEntry) -> bool:
    from dagster._core.events import ASSET_EVENTS

    return event.is_dagster_event and event.dagster_event_type in ASSET_EVENTS
