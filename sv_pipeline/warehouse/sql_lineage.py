"""Which columns a select's results are computed from, read from DuckDB's syntax tree."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import duckdb

from sv_pipeline.warehouse.sql import literal
from sv_pipeline.warehouse.sql_files import SqlFile


def columns_behind(file: SqlFile) -> Callable[[str], set[str]]:
    """A function from a column's name to the names that its value is made of, its own included.

    It follows aliases through every step of the select, and does not tell apart two tables' columns of one name.
    """
    with duckdb.connect() as connection:
        text = file.select(**dict.fromkeys(file.variables, 0))
        tree = json.loads(connection.execute(f"select json_serialize_sql({literal(text)})").fetchall()[0][0])
    made_of: dict[str, set[str]] = defaultdict(set)
    for node in _nodes(tree):
        if "class" in node and node.get("alias"):
            made_of[node["alias"]] |= {part["column_names"][-1] for part in _nodes(node) if "column_names" in part}

    def behind(column: str) -> set[str]:
        found = {column}
        while more := set().union(*(made_of[name] for name in found)) - found:
            found |= more
        return found

    return behind


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    """Every node, less those that only group or order the rows of a window."""
    if isinstance(tree, dict):
        yield tree
        yield from _nodes([branch for key, branch in tree.items() if key not in ("partitions", "orders")])
    elif isinstance(tree, list):
        for branch in tree:
            yield from _nodes(branch)
