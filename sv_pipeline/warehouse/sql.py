"""Small pieces of SQL: quoting, lists, rows as dicts, and the key-value table `metadata`."""

from collections.abc import Iterable
from typing import Any

from duckdb import DuckDBPyConnection as Connection


def literal(text: str) -> str:
    """`text` as an SQL string. Use it only where a parameter cannot go, or must not: binding one imports pandas."""
    return "'" + text.replace("'", "''") + "'"


def among(column: str, values: Iterable[str | float]) -> str:
    spelled = [
        literal(x) if isinstance(x, str) else f"'{x}'::double" if isinstance(x, float) else f"{x:d}" for x in values
    ]
    return f"{column} in ({', '.join(spelled)})" if spelled else "false"


def read_metadata(connection: Connection, key: str) -> str | None:
    rows = connection.execute(f"select value from metadata where key = {literal(key)}").fetchall()
    return rows[0][0] if rows else None


def write_metadata(connection: Connection, key: str, value: str) -> None:
    if read_metadata(connection, key) != value:
        connection.execute("delete from metadata where key = ?", [key])
        connection.execute("insert into metadata values (?, ?)", [key, value])


def records(connection: Connection, select: str) -> list[dict[str, Any]]:
    result = connection.execute(select)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
