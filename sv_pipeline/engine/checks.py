"""Validates rows with pandera before they are written. A bad row is repaired, and a table that cannot be is refused.

Each row is repaired on its own, so the result does not depend on the range or the batch that it came in.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.table import DailyTable
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.fitting.rolling import LAST_FALLBACK
from sv_pipeline.numerics.kernel import Mask
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.checks import validate


class BrokenTable(UserError):
    """Rows that are wrong as a whole. They are not written, and nothing downstream runs."""

    def __str__(self) -> str:
        return "The new rows of {} are not valid, and were not written: {}.".format(*self.args)


@dataclass
class Checked:
    tables: Tables
    problems: list[str] = field(default_factory=list)


def compute_and_check(table: DailyTable, batch: Batch | None) -> Checked:
    """The table's rows, with each number that pandera rejects made null."""
    checked = Checked({} if batch is None else table.compute(batch))
    for name, rows in checked.tables.items():
        result = validate(name, _public(name, rows))
        if not result.passed:
            checked.tables[name] = rows = _blank(name, rows, np.array(result.bad_rows, dtype=np.int64))
            if not (again := validate(name, _public(name, rows))).passed:
                raise BrokenTable(name, again.problems[0])
            checked.problems += [f"{name}: {problem}" for problem in result.problems]
    return checked


def fill_from_fallback(
    table: DailyTable, config: PipelineConfig, checked: Checked, fallback: Callable[[set[str]], Tables]
) -> None:
    """A row that lacks a required number gets the fallback model's numbers, or else the status `failed`."""
    name = table.name
    if not table.required or (rows := checked.tables.get(name)) is None or not (bad := _incomplete(table, rows)).any():
        return
    entities, key = set(rows[table.entity].filter(bad).to_pylist()), list(schemas()[name].key)
    checked.problems.append(
        f"{name}: {bad.sum():,} row(s) of {', '.join(sorted(entities)[:5])} fell back to {LAST_FALLBACK}"
    )
    rows = _decoded(rows)
    repaired = rows.filter(bad)
    if any(each.has_fallback for each in table.inputs(config)):
        spare = _decoded(fallback(entities)[name])
        repaired = spare.join(repaired.select(key), key, join_type="left semi").select(rows.column_names)
    lacking = np.logical_or.reduce(
        [np.asarray(repaired[column].is_null(nan_is_null=True)) for column in table.required]
    )
    repaired = _with(repaired, "status", pa.array(np.where(lacking, "failed", "fallback"), pa.string()))
    checked.tables[name] = pa.concat_tables([rows.filter(~bad), repaired.cast(rows.schema)])


def _incomplete(table: DailyTable, rows: pa.Table) -> Mask:
    lacking = np.zeros(len(rows), bool)
    for column in table.required:
        if rows[column].null_count:
            lacking |= np.asarray(rows[column].is_null())
    return lacking & np.asarray(pc.not_equal(rows["status"].cast(pa.string()), "failed")) if lacking.any() else lacking


def _blank(name: str, rows: pa.Table, suspects: np.ndarray) -> pa.Table:
    """Null the bad numbers. pandera names rows and not columns, so each column is checked with the others null."""
    declared = [column.name for column in schemas()[name].columns if column.type == "DOUBLE" and column.nullable]
    numbers = [column for column in declared if column in rows.column_names and column not in schemas()[name].key]
    sample = empty = _public(name, rows).take(suspects)
    for column in numbers:
        empty = _with(empty, column, pa.nulls(len(empty), pa.float64()))
    for column in numbers:
        bad = np.zeros(len(rows), bool)
        bad[suspects[list(validate(name, _with(empty, column, sample[column])).bad_rows)]] = True
        rows = _with(rows, column, pc.if_else(bad, pa.scalar(None, rows[column].type), rows[column]))
    return rows


def _public(name: str, rows: pa.Table) -> pa.Table:
    """`compute` may give a `status` that the schema does not keep."""
    return rows.drop_columns("status") if "status" in set(rows.column_names) - set(schemas()[name].names) else rows


def _with(rows: pa.Table, column: str, values: Any) -> pa.Table:
    return rows.set_column(rows.column_names.index(column), column, values)


def _decoded(rows: pa.Table) -> pa.Table:
    return rows.cast(
        pa.schema((f.name, pa.string() if pa.types.is_dictionary(f.type) else f.type) for f in rows.schema)
    )
