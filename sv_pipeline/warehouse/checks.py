"""pandera schemas for the catalog's tables, and what they find."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pandera.pandas as pandera
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.schema import Column

if TYPE_CHECKING:
    from sv_pipeline.warehouse.writes import Rows

EXAMPLES = 5

_DTYPES = {"DATE": "datetime64[ms]", "VARCHAR": "category", "DOUBLE": "float64", "BOOLEAN": "bool"}
_RULES = {
    "finite": lambda values: np.abs(values) < np.inf,
    "positive": lambda values: (values > 0) & (values < np.inf),
    "not_negative": lambda values: (values >= 0) & (values < np.inf),
    "probability": lambda values: (values >= 0) & (values <= 1),
}


@dataclass(frozen=True)
class ValidationResult:
    """What pandera found in rows meant for a table."""

    table: str
    rows: int
    problems: tuple[str, ...] = ()
    bad_rows: tuple[int, ...] = ()  # their positions; empty too when the fault is the whole table's

    @property
    def passed(self) -> bool:
        return not self.problems

    def __add__(self, later: ValidationResult) -> ValidationResult:
        """The result for both batches, end to end."""
        bad_rows = self.bad_rows + tuple(self.rows + row for row in later.bad_rows)
        return ValidationResult(self.table, self.rows + later.rows, self.problems + later.problems, bad_rows)


def _column_schema(column: Column) -> pandera.Column:
    checks = [pandera.Check.isin(column.choices, name=f"one of {', '.join(column.choices)}")] if column.choices else []
    if rule := column.rule:
        # Nulls are let through here, which is far faster than pandera's own `ignore_na`; `nullable` judges them.
        checks.append(pandera.Check(lambda v: _RULES[rule](v) | v.isna(), name=rule.replace("_", " "), ignore_na=False))
    return pandera.Column(_DTYPES.get(column.type), checks, nullable=column.nullable, description=column.description)


def _is_first_of_its_key(frame: pd.DataFrame, key: tuple[str, ...]) -> Any:
    """Sorting one packed integer a row shows that there is no repeat several times faster than `duplicated` does."""
    packed = np.zeros(len(frame), dtype=np.int64)
    for name in key:
        column = frame[name]
        codes = column.cat.codes.to_numpy() if column.dtype == "category" else pd.factorize(column)[0]
        packed *= int(codes.max()) + 2  # a null's code is -1
        packed += codes
    packed.sort()
    return bool((packed[1:] != packed[:-1]).all()) or ~frame.duplicated(list(key))


@cache
def schema(table: str) -> pandera.DataFrameSchema:
    key = schemas()[table].key
    unique = pandera.Check(
        lambda f: _is_first_of_its_key(f, key), name=f"one row for each {', '.join(key)}", ignore_na=False
    )
    columns = {column.name: _column_schema(column) for column in schemas()[table].columns}
    return pandera.DataFrameSchema(columns, [unique] if key else [], name=table, strict=True)


def _as_frame(rows: Rows) -> pd.DataFrame:
    """With text as categories and every kind of date as one type."""
    arrow = rows if isinstance(rows, pa.Table) else pa.Table.from_pandas(rows, preserve_index=False)
    columns = {}
    for name, values in zip(arrow.column_names, arrow.columns, strict=True):
        if pa.types.is_date(values.type) or pa.types.is_timestamp(values.type):
            values = values.cast(pa.timestamp("ms"), safe=False)
        elif values.type in (pa.string(), pa.large_string(), pa.null()):
            values = pc.dictionary_encode(values.cast(pa.string()))
        columns[name] = values
    return pa.table(columns).to_pandas(split_blocks=True)


def validate(table: str, rows: Rows) -> ValidationResult:
    """Check rows against the table's columns, types, rules and key. It reports, and never raises."""
    if not len(rows):
        return ValidationResult(table, 0)
    try:
        schema(table).validate(_as_frame(rows), lazy=True, inplace=True)
    except pandera.errors.SchemaErrors as errors:
        cases = errors.failure_cases
        problems = tuple(_describe(error) for error in errors.schema_errors)
        return ValidationResult(
            table, len(rows), problems, tuple(sorted({int(row) for row in cases["index"].dropna()}))
        )
    return ValidationResult(table, len(rows))


def _describe(error: pandera.errors.SchemaError) -> str:
    cases = error.failure_cases
    if not isinstance(cases, pd.DataFrame):
        return str(error)
    examples = ", ".join(map(str, cases["failure_case"].head(EXAMPLES)))
    rule = getattr(error.check, "name", error.check)
    return f"{error.schema.name} fails '{rule}' in {cases['index'].nunique():,} row(s), such as {examples}"
