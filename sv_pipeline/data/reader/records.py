"""What the readers of holdings, instruments and profits share: small tables that are found by their labels."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.data.reader import currencies
from sv_pipeline.data.reader.dates import read_dates
from sv_pipeline.data.reader.grid import Grid, Row, cell_at
from sv_pipeline.data.reader.names import key_of, words_of
from sv_pipeline.data.reader.numbers import Hints, is_missing, is_number, read_numbers
from sv_pipeline.data.reader.opening import open_grids
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.spellings import NO_DAY
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_BARE = re.compile(r"-?[\d.,]*\d|").fullmatch
_UNITS = re.compile(r"(?i)(?<=\d)\s*(?:stk|stück|st|pcs|shs|shares?|units?)\.?$")


class Amounts(NamedTuple):
    values: list[float]  # NaN where a cell is missing or unreadable
    currencies: list[str]  # "" where a cell names none
    unreadable: list[bool]


def grids_with(path: Path, options: ReadOptions, is_header: Callable[[Row], bool]) -> list[Grid]:
    """The file's grids that have a header. Titles and names mislead about the separator, so the header settles it."""
    if options.separator:
        return _with_header(open_grids(path, options), is_header)
    refusal = None
    fallback: list[Grid] = []
    for separator in (None, "\t", ";", "|", ","):
        try:
            grids = open_grids(path, replace(options, separator=separator))
        except UserError as error:
            refusal = refusal or error
            continue
        found = _with_header(grids, is_header)
        if not grids or "separator" not in grids[0].facts or (found and grids[0].facts["separator"] != "spaces"):
            return found
        fallback = fallback or found
    if refusal and not fallback:
        raise refusal
    return fallback


def _with_header(grids: Sequence[Grid], is_header: Callable[[Row], bool]) -> list[Grid]:
    return [grid for grid in grids if any(map(is_header, grid.head))]


def read_amounts(cells: list[str], hints: Hints) -> Amounts:
    """Signed numbers, with the currency that each cell names."""
    split = [(cell, "") if _BARE(cell) else _without_currency(cell) for cell in cells]
    numbers = read_numbers(pa.array([number for number, _ in split], pa.string()), hints)
    infinite = np.isinf(numbers.values)
    values = np.where(infinite, np.nan, numbers.values)
    return Amounts(values.tolist(), [code for _, code in split], (numbers.unreadable | infinite).tolist())


def _without_currency(cell: str) -> tuple[str, str]:
    if is_missing(cell):
        return "", ""
    number, code = cell, ""
    if mark := currencies.MARK.search(cell):
        number, code = cell[: mark.start()].strip() + cell[mark.end() :].strip(), currencies.currency_of(mark[0])
    elif cell.endswith("p"):
        number, code = cell[:-1], "GBX"
    number = _UNITS.sub("", number).removeprefix("+").replace("–", "-")
    if number.endswith("-") and number[:1].isdigit():  # as ledgers write a minus
        number = "-" + number[:-1].strip()
    return number or cell, code


def read_days(cells: list[str], options: ReadOptions) -> np.ndarray:
    """The cells as datetime64 days, with NaT for those that are no dates."""
    if not any(cells):
        return np.full(len(cells), "NaT", "datetime64[D]")
    days = read_dates(pa.array(cells, pa.string()), options).days
    return np.where(days == NO_DAY, np.datetime64("NaT", "D"), days.astype("datetime64[D]"))


def column_named(header: Row, name: str) -> int | None:
    """The place of the column that an option names, by its label or by its number from 1."""
    for same in (str.strip, key_of):
        if same(name) and same(name) in (labels := [same(label) for label in header]):
            return labels.index(same(name))
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(header) else None


def snake_case(label: str) -> str:
    return "_".join(words_of(label))


def refuse_shifted(number: int, row: Row, width: int, numeric: Iterable[int]) -> None:
    """Cells beyond the header are a remark, unless a separator inside a cell may have pushed the numbers along."""
    if not any(row[width:]):
        return
    split = any(re.fullmatch(r"\D*\d{1,3} (\d{3}(\.\d+)?|\d\d?)\D?", " ".join(pair)) for pair in pairwise(row))
    words = any(not is_number(row[place]) and not is_missing(row[place]) for place in numeric)
    if split or words or any(map(is_number, row[width:])):
        raise UserError(
            f"row {number}, {quoted(' '.join(row))}, has more fields than the header. "
            "Quote the cells that hold the separator, or save it with another."
        )


@dataclass(frozen=True)
class Records:
    """The one table of a file, less its empty rows."""

    header: Row
    rows: list[Row]
    numbers: list[int]  # of the rows in the file, from 1
    options: ReadOptions
    bare_csv: bool

    def cells(self, column: int | None) -> list[str]:
        return [cell_at(row, column) if column is not None else "" for row in self.rows]

    def amounts(self, column: int | None) -> Amounts:
        cells = self.cells(column)
        found = read_amounts(cells, Hints(self.options.decimal, self._cells_beside(column), self.bare_csv))
        self.refuse_first(found.unreadable, cells, "where a number should be.")
        return found

    def days(self, column: int | None) -> np.ndarray:
        cells = ["" if is_missing(cell) else cell for cell in self.cells(column)]
        days = read_days(cells, self.options)
        self.refuse_first(np.isnat(days) & np.array(cells, bool), cells, "where a date should be. Write 2024-03-28.")
        return days

    def refuse_first(self, faulty: Iterable[bool], cells: Sequence[str], what: str) -> None:
        for number, is_faulty, cell in zip(self.numbers, faulty, cells, strict=True):
            if is_faulty:
                raise UserError(f"row {number} has {quoted(cell)} {what}")

    def _cells_beside(self, column: int | None) -> Iterator[str]:
        return (cell for row in self.rows for place, cell in enumerate(row) if place != column)


def read_records(path: Path, options: ReadOptions, is_header: Callable[[Row], bool], needs: str) -> Records:
    """The table under the first row that `is_header`. `needs` is the message for a file that has none."""
    grids = grids_with(path, options, is_header)
    if not grids:
        raise UserError(needs)
    if len(grids) > 1:
        raise AmbiguousFile(f"the sheets {listed([grid.facts['sheet'] for grid in grids])} all hold tables.", "sheet")
    rows = grids[0].rows()
    top = next(index for index, row in enumerate(rows) if is_header(row))
    header = rows[top][: max(place for place, label in enumerate(rows[top]) if label) + 1]
    body = {
        number: row
        for number, row in enumerate(rows[top + 1 :], top + 2)
        if any(row) and row != rows[top] and not row[0].startswith("#")
    }
    for number, row in body.items():
        refuse_shifted(number, row, len(header), ())
    bare = grids[0].is_bare_csv(min(top + 1, len(grids[0].head) - 1))
    return Records(header, list(body.values()), list(body), options, bare)
