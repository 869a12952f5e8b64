"""The interface that every file format is opened as: rows of cells, of which the first few are given as text."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import pyarrow as pa

HEAD_ROWS = 500  # the header is looked for in these

Row = list[str]


class OpenLine(NamedTuple):
    """The last line of a text file that has no final newline."""

    text: str
    column: int  # the column in which the file ends
    incomplete: bool  # it has fewer cells than the line above, or ends inside quotes


@dataclass(frozen=True)
class Body:
    """Columns of text (never null), or of numbers or dates where the format stores those."""

    columns: dict[int, pa.Array]
    broken: dict[int, tuple[str, str]] = field(default_factory=dict)  # row: why it cannot be trusted, and its text
    notes: tuple[str, ...] = ()
    open_line: OpenLine | None = None

    @property
    def height(self) -> int:
        return len(next(iter(self.columns.values())))

    def without_last_row(self) -> "Body":
        broken = {row: fault for row, fault in self.broken.items() if row < self.height - 1}
        return Body({column: cells[:-1] for column, cells in self.columns.items()}, broken, self.notes)


class Grid(Protocol):
    head: list[Row]
    facts: dict[str, str]  # for `inspect`
    first_column: int  # how many empty columns of a sheet are skipped on the left

    def body(self, start: int, width: int, wanted: list[int]) -> Body:
        """The `wanted` columns, from row `start` down, of a table whose header names `width` columns."""

    def rows(self) -> list[Row]:
        """Every row as text, for a small file that may hold several tables."""

    def is_bare_csv(self, row: int) -> bool:
        """Whether the row is separated by commas with no quoted number, currency sign or dotted date."""


def cell_at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""
