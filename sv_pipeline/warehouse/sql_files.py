"""The selects in dbt_like_sql: their descriptions, their lineage, and running them.

A file starts with comments: what it holds, then a line `-- name: description` for each column. A file in marts is a
view. One in staging fills the table of its name, whose schema describes the columns.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from graphlib import TopologicalSorter
from itertools import takewhile
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline import bundled
from sv_pipeline.warehouse.sql import literal

_CALL = re.compile(r"\{\{\s*(ref|source|var)\('(\w+)'(?:, '(\w+)')?\)\s*\}\}")
_COLUMN = re.compile(r"(\w+): (.+)")


@dataclass(frozen=True)
class SqlFile:
    name: str
    layer: str  # staging or marts
    description: str
    columns: dict[str, str]  # each one's description
    refs: tuple[str, ...]
    text: str

    @property
    def is_view(self) -> bool:
        return self.layer == "marts"

    @property
    def variables(self) -> list[str]:
        return [name for call, name, _ in _CALL.findall(self.text) if call == "var"]

    def select(self, **given: str | int) -> str:
        """The SQL to run. `given` has the value of each `var`, and may put a narrower relation in place of a `ref`.

        A `source` is a table that is read without being part of the lineage. A `var` may name its default second.
        """

        def value(call: re.Match[str]) -> str:
            kind, name, default = call.groups()
            return str(given[name] if kind == "var" and not default else given.get(name, default or name))

        return _CALL.sub(value, self.text)


def _parse(path: Path) -> SqlFile:
    text = path.read_text(encoding="utf-8")
    header = [line[2:].strip() for line in takewhile(lambda line: line.startswith("--"), text.splitlines())]
    columns = {match[1]: match[2] for line in header if (match := _COLUMN.fullmatch(line))}
    description = " ".join(line for line in header if line and not _COLUMN.fullmatch(line))
    refs = tuple(dict.fromkeys(name for call, name, _ in _CALL.findall(text) if call == "ref"))
    return SqlFile(path.stem, path.parent.name, description, columns, refs, text)


@cache
def sql_files() -> dict[str, SqlFile]:
    """Every file by name, each after those that it refers to."""
    files = {path.stem: _parse(path) for path in sorted(bundled.SQL.glob("*/*.sql"))}
    order = TopologicalSorter({name: file.refs for name, file in files.items()}).static_order()
    return {name: files[name] for name in order if name in files}


def create_view(connection: Connection, name: str, **given: str) -> None:
    file = sql_files()[name]
    connection.execute(f"create or replace view {name} as {file.select(**given)}")
    comment(connection, "view", name, file.description, file.columns)


def comment(connection: Connection, kind: str, name: str, description: str, columns: Mapping[str, str]) -> None:
    """Store the descriptions in the warehouse, where any SQL client shows them."""
    connection.execute(f"comment on {kind} {name} is {literal(description)}")
    for column, meaning in columns.items():
        connection.execute(f'comment on column {name}."{column}" is {literal(meaning)}')
