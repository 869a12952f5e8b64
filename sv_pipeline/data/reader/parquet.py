"""A Parquet file as a grid, with its column names as the header."""

import re
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sv_pipeline.data.reader import refusals
from sv_pipeline.data.reader.grid import HEAD_ROWS, Body
from sv_pipeline.errors import UserError

_LEVELS = re.compile(r"\('(.*)', '(.*)'\)")  # how pandas writes a header of two rows
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


class Parquet:
    first_column = 0

    def __init__(self, path: Path) -> None:
        self._path = path
        with pq.ParquetFile(path) as file:
            names, rows = file.schema_arrow.names, file.metadata.num_rows
            refusals.require_within("the table", len(names), refusals.MAX_COLUMNS, "columns")
            refusals.require_within("the table", rows * len(names), refusals.MAX_PARQUET_CELLS, "cells")
            first = next(file.iter_batches(HEAD_ROWS // 10, use_threads=False), None)
        self._names = names
        self._header = _header_rows(["" if _UNNAMED_INDEX.fullmatch(name) else name for name in names])
        columns = [_shown(column) for column in first.columns] if first else []
        self.head = self._header + [list(row) for row in zip(*columns, strict=True)]
        self.facts = {"format": "Parquet"}

    def rows(self) -> list[list[str]]:
        with pq.ParquetFile(self._path) as file:
            columns = [_shown(column.combine_chunks()) for column in file.read(use_threads=False).columns]
        return self._header + [list(row) for row in zip(*columns, strict=True)]

    def is_bare_csv(self, row: int) -> bool:
        return False

    def body(self, start: int, width: int, wanted: list[int]) -> Body:
        names = [self._names[column] for column in wanted]
        with pq.ParquetFile(self._path) as file:
            table = file.read(names, use_threads=False)
        if table.column_names != names:
            raise UserError("two of its columns have the same name.")
        table = table.slice(max(0, start - len(self._header)))
        return Body({column: _simple(cells) for column, cells in zip(wanted, table.columns, strict=True)})


def _header_rows(names: list[str]) -> list[list[str]]:
    levels = [_LEVELS.fullmatch(name) for name in names]
    if not any(levels):
        return [names]
    return [
        [pair[1] if pair else "" for pair in levels],
        [pair[2] if pair else name for pair, name in zip(levels, names, strict=True)],
    ]


def _simple(chunks: pa.ChunkedArray) -> pa.Array:
    """Cast a column to text, numbers, dates or timestamps."""
    kind = chunks.type
    if pa.types.is_temporal(kind) or pa.types.is_integer(kind) or pa.types.is_float64(kind):
        return chunks.combine_chunks()
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return chunks.cast(pa.string()).cast(pa.float64()).combine_chunks()  # keeps 0.1 from becoming 0.10000000149
    return chunks.cast(pa.string()).fill_null("").combine_chunks()


def _shown(cells: pa.Array) -> list[str]:
    if pa.types.is_nested(cells.type):
        return ["(nested)"] * len(cells)
    return [(text or "").strip() for text in pc.cast(cells, pa.string(), safe=False).to_pylist()]
