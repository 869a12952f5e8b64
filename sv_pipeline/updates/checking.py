"""pandera on what is about to be written. A bad row is mended alone; a table that cannot be mended is refused.

Each row is mended on its own merits, so the result does not depend on the range or the batch that it came in.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Mask
from sv_pipeline.steps.batch import Tables
from sv_pipeline.steps.walks import STAND_IN
from sv_pipeline.updates.daily import Daily
from sv_pipeline.warehouse.catalogue import TABLES
from sv_pipeline.warehouse.checks import validate


class BrokenTable(UserError):
    """Rows that are wrong as a whole. They are not written, and nothing downstream runs."""

    def __str__(self) -> str:
        return "The new rows of {} are not valid, and were not written: {}.".format(*self.args)


@dataclass
class Checked:
    tables: Tables
    problems: list[str] = field(default_factory=list)


def compute_and_check(asset: Daily, batch: Any) -> Checked:
    """The asset's rows, with each number that pandera rejects made null."""
    checked = Checked(asset.compute(batch))
    for name, rows in checked.tables.items():
        verdict = validate(name, _public(name, rows))
        if not verdict.passed:
            checked.tables[name] = rows = _blank(name, rows, np.array(verdict.bad_rows, dtype=np.int64))
            if not (again := validate(name, _public(name, rows))).passed:
                raise BrokenTable(name, again.problems[0])
            checked.problems += [f"{name}: {problem}" for problem in verdict.problems]
    return checked


def mend(asset: Daily, checked: Checked, stand_in: Callable[[set[str]], Tables]) -> None:
    """Give a row that lacks a number, without its status saying so, the stand-in's numbers, or else that status."""
    name = asset.tables[0]
    if not asset.numbers or (rows := checked.tables.get(name)) is None or not (bad := _holes(asset, rows)).any():
        return
    subjects, key = set(rows[asset.subject].filter(bad).to_pylist()), list(TABLES[name].key)
    checked.problems.append(
        f"{name}: {bad.sum():,} row(s) of {', '.join(sorted(subjects)[:5])} fell back to {STAND_IN}"
    )
    rows = _decoded(rows)
    mended = rows.filter(bad)
    if asset.has_stand_in:
        spare = _decoded(stand_in(subjects)[name])
        mended = spare.join(mended.select(key), key, join_type="left semi").select(rows.column_names)
    lacking = np.logical_or.reduce([np.asarray(mended[column].is_null(nan_is_null=True)) for column in asset.numbers])
    mended = _with(mended, "status", pa.array(np.where(lacking, "failed", "fallback"), pa.string()))
    checked.tables[name] = pa.concat_tables([rows.filter(~bad), mended.cast(rows.schema)])


def _holes(asset: Daily, rows: pa.Table) -> Mask:
    lacking = np.zeros(len(rows), bool)
    for column in asset.numbers:
        if rows[column].null_count:
            lacking |= np.asarray(rows[column].is_null())
    return lacking & np.asarray(pc.not_equal(rows["status"].cast(pa.string()), "failed")) if lacking.any() else lacking


def _blank(name: str, rows: pa.Table, suspects: np.ndarray) -> pa.Table:
    """The verdict names rows and not columns, so each column of the suspect rows is checked with the others null."""
    declared = [column.name for column in TABLES[name].columns if column.type == "DOUBLE" and column.nullable]
    numbers = [column for column in declared if column in rows.column_names and column not in TABLES[name].key]
    sample = empty = _public(name, rows).take(suspects)
    for column in numbers:
        empty = _with(empty, column, pa.nulls(len(empty), pa.float64()))
    for column in numbers:
        bad = np.zeros(len(rows), bool)
        bad[suspects[list(validate(name, _with(empty, column, sample[column])).bad_rows)]] = True
        rows = _with(rows, column, pc.if_else(bad, pa.scalar(None, rows[column].type), rows[column]))
    return rows


def _public(name: str, rows: pa.Table) -> pa.Table:
    """A step may give a `status` that its table does not keep."""
    return rows.drop_columns("status") if "status" in set(rows.column_names) - set(TABLES[name].names) else rows


def _with(rows: pa.Table, column: str, values: Any) -> pa.Table:
    return rows.set_column(rows.column_names.index(column), column, values)


def _decoded(rows: pa.Table) -> pa.Table:
    return rows.cast(
        pa.schema((f.name, pa.string() if pa.types.is_dictionary(f.type) else f.type) for f in rows.schema)
    )
