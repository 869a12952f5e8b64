"""The log of what ingestion changed. Whatever is built from a table keeps the revision that it has seen."""

import datetime as dt
from collections.abc import Mapping

from duckdb import DuckDBPyConnection as Connection


def revision(connection: Connection) -> int:
    """The newest revision; 0 before anything was ingested."""
    return connection.execute("select coalesce(max(revision), 0) from _changes").fetchall()[0][0]


def since(connection: Connection, table: str, seen: int) -> dict[str, dt.date]:
    """For each ticker whose rows of `table` changed after the revision `seen`, the earliest day that did."""
    select = "select ticker, min(since) from _changes where table_name = ? and revision > ? group by ticker order by 1"
    return dict(connection.execute(select, [table, seen]).fetchall())


def record(connection: Connection, table: str, earliest: Mapping[str, dt.date]) -> None:
    """Call it in the transaction that makes the change."""
    import pyarrow as pa

    from sv_pipeline.warehouse.writes import append

    count = len(earliest)
    columns = {"revision": [revision(connection) + 1] * count, "table_name": [table] * count}
    append(connection, "_changes", pa.table({**columns, "ticker": list(earliest), "since": list(earliest.values())}))
