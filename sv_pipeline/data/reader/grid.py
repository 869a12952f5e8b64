"""What every format is opened as: rows of cells, of which the first few are at hand as text."""

from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa

HEAD_ROWS = 500  # the header is looked for in these

Row = list[str]


@dataclass(frozen=True)
class Body:
    """Columns of text (never null), or of numbers or dates where the format stores those."""

    columns: dict[int, pa.Array]
    broken: dict[int, tuple[str, str]] = field(default_factory=dict)  # row: why it cannot be trusted, and its text
    notes: tuple[str, ...] = ()


class Grid(Protocol):
    head: list[Row]
    facts: dict[str, str]  # for `inspect`

    def body(self, start: int, width: int, wanted: list[int]) -> Body:
        """The `wanted` columns, from row `start` down, of a table whose header names `width` columns."""

    def rows(self) -> list[Row]:
        """Every row as text, for a small file that may hold several tables."""

    def is_bare_csv(self, row: int) -> bool:
        """Whether the row is separated by commas with no quoted number, currency sign or dotted date."""


def cell_at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""
