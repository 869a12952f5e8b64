"""The columns of a table's body, read as dates, numbers or names."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.dates import DateColumn, read_dates
from sv_pipeline.data.reader.grid import Body, Grid
from sv_pipeline.data.reader.header import TableHead
from sv_pipeline.data.reader.layout import SeriesColumns
from sv_pipeline.data.reader.numbers import Hints, Numbers, read_amounts, read_numbers
from sv_pipeline.data.reader.refusals import AmbiguousFile
from sv_pipeline.data.reader.spellings import is_date
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_KEPT_AS_TEXT = re.compile(r"""^'(\w[^']*)$|^="(.*)"$""")  # how '000001 and ="000001" keep their zeros in Excel


class Cells:
    """Columns of one kind are read together, so that one decimal mark and one order of dates holds for all of them."""

    def __init__(self, grid: Grid, table: TableHead, body: Body, options: ReadOptions) -> None:
        self.grid, self.table, self.options = grid, table, options
        self.columns, self.broken = body.columns, body.broken
        self.height = body.height

    def text(self, column: int, row: int) -> str:
        cell = self.columns[column][row]
        return (cell.cast(pa.string()).as_py() or "").strip()

    def as_written(self, series: SeriesColumns, row: int, dated: bool) -> str:
        """A rejected value, with as much of its row as is needed to find it again."""
        if row in self.broken:
            return self.broken[row][1]
        value = self.text(series.value, row)
        return value if dated or series.date is None else f"{self.text(series.date, row)}: {value}"

    def dates(self, series: list[SeriesColumns]) -> tuple[DateColumn, np.ndarray]:
        """Read the dates, with a row of days for each series. A table with no dates gets row numbers instead."""
        columns = list(dict.fromkeys(one.date for one in series if one.date is not None))
        if not columns:
            return DateColumn(np.arange(self.height), "none"), np.tile(np.arange(self.height), (len(series), 1))
        arrays = [self.columns[column] for column in columns]
        cells = pa.concat_arrays(list(map(as_text, arrays))) if arrays[1:] else arrays[0]
        dates = read_dates(
            cells, self.options, taiwanese=_is_traditional_chinese("".join(map("".join, self.table.header)))
        )
        days = dates.days.reshape(len(columns), self.height)
        return dates, days[[columns.index(one.date or 0) for one in series]] if series[1:] else days

    def numbers(self, series: list[SeriesColumns]) -> Numbers:
        """The values, with a row for each series."""
        hints = hints_for(self.grid, self.table, self.height, self.options.decimal)
        arrays = [self.columns[one.value] for one in series]
        values = np.empty((len(arrays), self.height))
        unreadable = np.empty(values.shape, bool)
        decimal = None
        for kind in {array.type for array in arrays}:
            alike = [index for index, array in enumerate(arrays) if array.type == kind]
            numbers = read_numbers(pa.concat_arrays([arrays[i] for i in alike]) if arrays[1:] else arrays[0], hints)
            values[alike] = numbers.values.reshape(len(alike), -1)
            unreadable[alike] = numbers.unreadable.reshape(len(alike), -1)
            decimal = decimal or numbers.decimal
        if len(series) == 1 and any(row[series[0].value].lower() in words.SIGNED_CLOSE for row in self.table.header):
            np.abs(values, out=values)
        return Numbers(values, unreadable, decimal)

    def more_columns(self, columns: list[int]) -> dict[int, pa.Array]:
        """Columns that the closes do not need. They are parsed apart, so that a fault in them never costs a close.

        A cell is null where its row is broken, or where the file may end in the middle of it.
        """
        body = self.grid.body(self.table.start, self.table.width, sorted(set(columns)))
        rows = np.arange(self.height)
        found = {}
        for column, cells in body.columns.items():
            lost = list(body.broken)
            if body.open_line and body.open_line.column == column:
                lengths = pc.utf8_length(cells[-21:]).to_numpy()
                if body.open_line.incomplete or lengths[-1] < lengths[:-1].min(initial=99):
                    lost.append(len(cells) - 1)
            is_whole = not lost and len(cells) == self.height
            found[column] = (
                cells if is_whole else cells.take(pa.array(rows, mask=np.isin(rows, lost) | (rows >= len(cells))))
            )
        return found

    def more_numbers(self, columns: list[int], decimal: str | None) -> dict[int, np.ndarray]:
        """`more_columns` as numbers, which are NaN where they cannot be read."""
        found = {column: np.full(self.height, np.nan) for column in columns}
        with suppress(UserError, pa.ArrowException):
            for column, cells in self.more_columns(columns).items() if columns else ():
                for mark in dict.fromkeys([decimal or self.options.decimal, self.options.decimal]):
                    with suppress(AmbiguousFile, pa.ArrowException):
                        found[column] = read_amounts(cells, hints_for(self.grid, self.table, self.height, mark))
                        break
        return found


def hints_for(grid: Grid, table: TableHead, height: int, decimal: str | None) -> Hints:
    """What the table's first rows, `height` at most, say about its decimal mark."""
    neighbours = (cell for row in grid.head[table.start :][:height] for cell in row[:40] if not is_date(cell))
    return Hints(decimal, neighbours, grid.is_bare_csv(table.start))


def encode_names(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The distinct names in a column, sorted, and each cell's position among them."""
    distinct = pc.dictionary_encode(cells, null_encoding="encode")
    return sort_names(as_text(distinct.dictionary).to_pylist(), distinct.indices.to_numpy())


def sort_names(names: list[str], indices: np.ndarray) -> tuple[list[str], np.ndarray]:
    names = [_KEPT_AS_TEXT.sub(r"\1\2", " ".join(name.split())) for name in names]
    positions = {name: position for position, name in enumerate(sorted(set(names)))}
    return list(positions), np.array([positions[name] for name in names], np.int32)[indices]


def _is_traditional_chinese(text: str) -> bool:
    """Whether Taiwan's code page has all of the text's ideographs, and mainland China's lacks some."""
    ideographs = re.sub("[^\u4e00-\u9fff]", "", text)
    return (
        bool(ideographs)
        and b"?" in ideographs.encode("gb2312", "replace")
        and b"?" not in ideographs.encode("big5", "replace")
    )


def as_text(cells: pa.Array) -> pa.Array:
    return cells if pa.types.is_string(cells.type) else cells.cast(pa.string()).fill_null("")
