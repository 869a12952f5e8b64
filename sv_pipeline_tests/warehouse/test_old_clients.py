"""Every stored view must be readable by DuckDB 1.2, the oldest client that the manual promises.

A view is stored as its parse tree, so a client must know each function and each kind of node in it. To try a real
client too, install it in another environment and put that Python's path in $SV_PIPELINE_OLD_DUCKDB.
"""

import json
import os
import subprocess
from pathlib import Path

import pytest

from sv_pipeline.settings import parse_settings
from sv_pipeline.warehouse import Warehouse
from sv_pipeline.warehouse.queries import narrow_views
from sv_pipeline.warehouse.sql import literal, write_metadata
from sv_pipeline.warehouse.sql_files import sql_files

# What `select distinct function_name from duckdb_functions()` gives in DuckDB 1.2.0, less its internal functions.
FUNCTIONS = set(Path(__file__).with_name("duckdb_1_2_functions.txt").read_text().split())
WINDOW_FUNCTIONS = {"row_number", "rank", "dense_rank", "percent_rank", "cume_dist", "ntile"}
WINDOW_FUNCTIONS |= {"lag", "lead", "first_value", "last_value", "nth_value"}
EXPRESSIONS = {"BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"}
EXPRESSIONS |= {"FUNCTION", "LAMBDA", "OPERATOR", "STAR", "SUBQUERY", "WINDOW"}
VIEWS = [name for name, file in sql_files().items() if file.is_view]


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("views") / "warehouse.duckdb")
    settings = parse_settings('start = 2020-01-02\n[prices]\nsource = "sample"\ntickers = ["^GSPC"]')
    with warehouse.write() as connection:
        narrow_views(connection, settings, ["garch"])
    return warehouse


def unknown_to_old_clients(warehouse):
    def search(node):
        if isinstance(node, dict) and "class" in node:
            yield from {node["class"]} - EXPRESSIONS - {"TYPE"}
            yield from {node.get("function_name", "+").lower()} - FUNCTIONS - WINDOW_FUNCTIONS
        if isinstance(node, dict | list):
            for part in node.values() if isinstance(node, dict) else node:
                yield from search(part)

    found = {}
    with warehouse.read() as connection:
        stored = "select view_name, sql from duckdb_views() where database_name = 'warehouse'"
        for name, sql in connection.execute(stored).fetchall():
            select = literal(sql.split(" AS ", 1)[1])
            tree = json.loads(connection.execute(f"select json_serialize_sql({select})").fetchall()[0][0])
            found[name] = set(search(tree["statements"]))
    return found


def test_no_view_uses_what_an_old_client_lacks(warehouse):
    assert unknown_to_old_clients(warehouse) == {name: set() for name in VIEWS}


def test_the_next_run_mends_the_views_of_an_older_home(tmp_path):
    older = Warehouse(tmp_path / "warehouse.duckdb")
    with older.write() as connection:
        connection.execute("create or replace view outcomes as select if(horizon = 1, 0, 1) as outcome from risk")
        write_metadata(connection, "layout", "an earlier release's")
    assert unknown_to_old_clients(older)["outcomes"] == {"if"}
    older.prepare()
    assert not any(unknown_to_old_clients(older).values())


def test_a_real_old_client_reads_every_view(warehouse):
    if not (python := os.environ.get("SV_PIPELINE_OLD_DUCKDB")):
        pytest.skip("SV_PIPELINE_OLD_DUCKDB does not name a Python")
    code = """if True:
        import duckdb, sys
        connection = duckdb.connect(sys.argv[1], read_only=True)
        print([connection.execute(f"from {name}").fetchall() for name in sys.argv[2:]])"""
    done = subprocess.run([python, "-c", code, warehouse.path, *VIEWS], capture_output=True, text=True, check=False)
    assert done.stdout == f"{[[]] * len(VIEWS)}\n", done.stderr
