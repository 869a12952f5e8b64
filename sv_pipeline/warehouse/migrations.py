"""The warehouse's format: its version, the steps between versions, and the tables and views that it must have."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import duckdb
from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.warehouse import sql_files
from sv_pipeline.warehouse.catalog import layout_digest, schemas
from sv_pipeline.warehouse.engine import stop_statement
from sv_pipeline.warehouse.repairs import REPAIRS
from sv_pipeline.warehouse.schema import Column
from sv_pipeline.warehouse.sql import read_metadata, write_metadata


def _start(connection: Connection) -> None:
    connection.execute("create table metadata (key varchar not null, value varchar not null)")


# Step n takes format n - 1 to n. Append one whenever stored rows must be rewritten, and never edit one that was
# released. A new table, view or nullable column needs none, nor does a correction in `repairs.py`.
# A step must cope with its table not being there yet.
MIGRATIONS: list[Callable[[Connection], None]] = [_start]


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        stop_statement(connection)
        with suppress(duckdb.Error):  # after a fatal error there is nothing left to roll back
            connection.rollback()
        raise
    connection.commit()


def format_version(connection: Connection) -> int:
    try:
        return int(read_metadata(connection, "format_version") or 0)
    except duckdb.CatalogException:
        return 0


def upgrade(connection: Connection) -> None:
    """Bring a warehouse to this release's format, a transaction for each step."""
    for version in range(format_version(connection), len(MIGRATIONS)):
        with transaction(connection):
            MIGRATIONS[version](connection)
            write_metadata(connection, "format_version", str(version + 1))
    if read_metadata(connection, "layout") != (layout := layout_digest()):
        with transaction(connection):
            _create_missing(connection)
            write_metadata(connection, "layout", layout)
    for name, statement in REPAIRS.items():
        if read_metadata(connection, name) is None:
            with transaction(connection):
                connection.execute(statement)
                write_metadata(connection, name, "applied")


def _create_missing(connection: Connection) -> None:
    for name, lacking in _missing_columns(connection).items():
        connection.execute(f"create table if not exists {name} ({', '.join(map(_declared, schemas()[name].columns))})")
        for column in lacking:
            connection.execute(f"alter table {name} add column if not exists {_declared(column)}")
    for schema in schemas().values():
        meanings = {column.name: column.description for column in schema.columns}
        sql_files.comment(connection, "table", schema.name, schema.description, meanings)
    for file in sql_files.sql_files().values():
        if file.is_view:
            sql_files.create_view(connection, file.name)


def overlay_missing(connection: Connection) -> None:
    """Let a read-only connection see an earlier release's warehouse with this release's tables, empty where new."""
    if read_metadata(connection, "layout") == layout_digest():
        return
    stored = _stored_columns(connection)
    for name, lacking in _missing_columns(connection).items():
        nulls = ", ".join(f'null::{column.type} as "{column.name}"' for column in lacking)
        rows = f"*, {nulls} from warehouse.main.{name}" if name in stored else f"{nulls} where false"
        connection.execute(f"create temporary view {name} as select {rows}")
    for file in sql_files.sql_files().values():
        if file.is_view and file.name not in stored:
            connection.execute(f"create temporary view {file.name} as {file.select()}")


def _stored_columns(connection: Connection) -> dict[str, list[str]]:
    select = "select table_name, list(column_name) from duckdb_columns() where database_name = 'warehouse' group by 1"
    return dict(connection.execute(select).fetchall())


def _missing_columns(connection: Connection) -> dict[str, list[Column]]:
    stored = _stored_columns(connection)
    missing = {
        name: [column for column in schema.columns if column.name not in stored.get(name, ())]
        for name, schema in schemas().items()
    }
    return {name: columns for name, columns in missing.items() if columns}


def _declared(column: Column) -> str:
    return f'"{column.name}" {column.type}'
