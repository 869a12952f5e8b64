"""Bringing a part of a table up to date, and logging only what differs."""

import datetime as dt

import pandas as pd
import pyarrow as pa

from sv_pipeline.data.ingestion.outcome import Ingested
from sv_pipeline.warehouse import Connection, changes, writes
from sv_pipeline.warehouse.catalog import schemas

# Changes to the column `attributes` alone are logged under the table's name with this ending, as they move no number.
LABELS = ".attributes"

_TYPES = {"DATE": pa.date32(), "VARCHAR": pa.string(), "DOUBLE": pa.float64(), "BOOLEAN": pa.bool_()}


def as_rows(table: str, frame: pd.DataFrame) -> pa.Table:
    """The frame's columns in the table's order and types, with null for what is missing."""
    columns = {
        one.name: pa.array(frame[one.name], from_pandas=True).cast(_TYPES[one.type]) for one in schemas()[table].columns
    }
    return pa.table(columns)


def among_days(days: list[dt.date]) -> str:
    if not days:
        return "false"
    listed = ", ".join(f"'{day}'" for day in days)  # DuckDB would try each item of a plain list on every row
    return f"date between '{min(days)}' and '{max(days)}' and date in (select unnest([{listed}]::date[]))"


def update(
    connection: Connection, outcome: Ingested, fresh: pa.Table, scope: str, label: str, each_day: bool = False
) -> None:
    """Make the rows that meet the SQL condition `scope` equal `fresh`, writing only the days that differ.

    `label` is the SQL expression under which a change is logged, from its earliest day or with `each_day` for every
    day that differs. A row whose source alone is new is no change, and one whose attributes are is logged as LABELS.
    """
    table = outcome.table

    def differing(columns: list[str]) -> str:
        names = ", ".join(f'"{name}"' for name in columns)
        stored, new = f"select {names} from {table} where {scope}", f"select {names} from fresh"
        return f"(({stored} except {new}) union all ({new} except {stored}))"

    with writes.registered(connection, fresh=fresh):
        days = [
            day
            for (day,) in connection.execute(f"select distinct date from {differing(fresh.column_names)}").fetchall()
        ]
        if not days:
            return
        compared = [name for name in fresh.column_names if name != "source"]
        changed = f"select distinct '{table}' as table_name, {label} as ticker, date from "
        changed += differing([name for name in compared if name != "attributes"])
        if "attributes" in compared:
            changed = f"""
                with numbers as ({changed}) from numbers union
                select '{table}{LABELS}', {label}, date from {differing(compared)}
                where ({label}, date) not in (select (ticker, date) from numbers)"""
        logged = connection.sql(
            f"""select {changes.revision(connection) + 1} as revision, table_name, ticker, min(date) as since
                from ({changed}) group by table_name, ticker{", date" if each_day else ""} order by all"""
        ).to_arrow_table()
        rows = connection.sql(f"from fresh where {among_days(days)} order by all").to_arrow_table()
    outcome.check(rows)
    outcome.changed += writes.replace(connection, table, rows, f"{scope} and {among_days(days)}")
    writes.append(connection, "_changes", logged)
