"""The warehouse's format: its version, the steps between versions, and the tables and views that it must have."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import duckdb
from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.warehouse import sql_files
from sv_pipeline.warehouse.catalogue import TABLES
from sv_pipeline.warehouse.metadata import recall, remember


def _start(connection: Connection) -> None:
    connection.execute("create table metadata (key varchar not null, value varchar not null)")


# Step n takes format n - 1 to n. Append one whenever a stored table changes its columns or its meaning, and never edit
# one that was released. A new table or view needs none. A step must cope with its table not being there yet.
MIGRATIONS: list[Callable[[Connection], None]] = [_start]


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):  # after a fatal error there is nothing left to roll back
            connection.rollback()
        raise
    connection.commit()


def format_version(connection: Connection) -> int:
    try:
        return int(recall(connection, "format_version") or 0)
    except duckdb.CatalogException:
        return 0


def upgrade(connection: Connection) -> None:
    """Bring a warehouse to this release's format, a transaction for each step."""
    for version in range(format_version(connection), len(MIGRATIONS)):
        with transaction(connection):
            MIGRATIONS[version](connection)
            remember(connection, "format_version", str(version + 1))
    layout = hashlib.sha256(repr((TABLES, sql_files.sql_files())).encode()).hexdigest()
    if recall(connection, "layout") != layout:
        with transaction(connection):
            _create_missing(connection)
            remember(connection, "layout", layout)


def _create_missing(connection: Connection) -> None:
    for table in TABLES.values():
        columns = ", ".join(f'"{column.name}" {column.type}' for column in table.columns)
        connection.execute(f"create table if not exists {table.name} ({columns})")
        sql_files.comment(
            connection, "table", table.name, table.description, {c.name: c.description for c in table.columns}
        )
    for file in sql_files.sql_files().values():
        if file.is_view:
            sql_files.create_view(connection, file.name)
