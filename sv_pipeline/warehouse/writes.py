"""Putting rows into the catalog's tables. Inside `Warehouse.write()`, all of it happens or none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import duckdb
from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.warehouse.catalog import schemas

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Rows: TypeAlias = "pa.Table | pd.DataFrame"


@contextmanager
def registered(connection: Connection, **relations: Rows) -> Iterator[None]:
    """Let SQL see Arrow tables or frames under the given names."""
    for name, rows in relations.items():
        connection.register(name, rows)
    try:
        yield
    finally:
        for name in relations:
            with suppress(duckdb.Error):  # in a transaction that has failed, whose own error is the one to raise
                connection.unregister(name)


def append(connection: Connection, table: str, rows: Rows) -> int:
    """Add rows, matching columns by name. NaN is stored as null. Returns how many there were."""
    if not len(rows):
        return 0
    columns = schemas()[table].columns
    values = ", ".join(
        f"""nullif("{c.name}"::double, 'nan'::double)""" if c.type == "DOUBLE" and c.nullable else f'"{c.name}"'
        for c in columns
    )
    names = ", ".join(f'"{column.name}"' for column in columns)
    if hasattr(rows, "combine_chunks"):  # uneven chunks leave row groups part full, for the checkpoint to write again
        rows = rows.combine_chunks()
    with registered(connection, appended=rows):
        connection.execute(f"insert into {table} ({names}) select {values} from appended")
    return len(rows)


def replace(connection: Connection, table: str, rows: Rows, where: str, parameters: Sequence[Any] = ()) -> int:
    """Delete the rows that meet the SQL condition `where`, then add `rows`."""
    connection.execute(f"delete from {table} where {where}", list(parameters))
    return append(connection, table, rows)
