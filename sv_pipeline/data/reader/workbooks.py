"""The sheets of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sv_pipeline.data.reader import refusals
from sv_pipeline.data.reader.grid import HEAD_ROWS, Body
from sv_pipeline.errors import UserError, unknown

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,9})([0-9]{1,12})"[^<>]*(?<!/)>')


class Sheet:
    def __init__(self, name: str, rows: list[list], first_column: int = 0) -> None:
        self._rows, self.first_column = rows, first_column
        self.head = [[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
        self.facts = {"format": "workbook", "sheet": name}
        if first_column:
            self.facts["column numbers"] = f"count from the first column in use: 1 is {column_letters(first_column)}"

    def rows(self) -> list[list[str]]:
        return self.head + [[_text(cell) for cell in row] for row in self._rows[HEAD_ROWS:]]

    def is_bare_csv(self, row: int) -> bool:
        return False

    def body(self, start: int, width: int, wanted: list[int]) -> Body:
        return Body({column: _array([row[column] for row in self._rows[start:]]) for column in wanted})


def sheets_of(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that is wanted, or else every visible one."""
    if zipfile.is_zipfile(io.BytesIO(data)):
        _require_within_limits(zipfile.ZipFile(io.BytesIO(data)))
    with _refusing_damage():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    names = names if wanted is None else sheets_named(wanted, book.sheet_names)
    with _refusing_damage():
        sheets = map(book.get_sheet_by_name, names)
        return [Sheet(sheet.name, sheet.to_python(), sheet.start[1] if sheet.start else 0) for sheet in sheets]


def sheets_named(wanted: str, names: list[str]) -> list[str]:
    if found := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
        return found
    raise unknown("sheet", wanted, names)


def column_letters(column: int) -> str:
    """A spreadsheet's name for a column that is counted from 0."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise UserError(f"the workbook is damaged or has a password ({error}).") from error


def _require_within_limits(archive: zipfile.ZipFile) -> None:
    """Calamine allocates the whole rectangle around a sheet's values, so one stray cell can take all the memory."""
    unpacked = sum(member.file_size for member in archive.infolist())
    refusals.require_within("the unpacked workbook", unpacked, refusals.MAX_WORKBOOK_BYTES, "bytes")
    for member in archive.infolist():
        rows = columns = 0
        with archive.open(member) as stream:  # reading to the end also proves the size that it declares
            overlap = b""
            while chunk := stream.read(1 << 22):
                if cells := _FILLED_CELL.findall(overlap + chunk):
                    letters, numbers = map(set, zip(*cells, strict=True))
                    rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
                overlap = chunk[-200:]
        refusals.require_within("the area in use on a sheet", rows * columns, refusals.MAX_SHEET_CELLS, "cells")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _array(cells: list) -> pa.Array:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_text(cell) for cell in cells], pa.string())


def _text(cell: object) -> str:
    """A stored fraction is written as 1.234e+00, which cannot be taken for a thousand among cells of text."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else np.format_float_scientific(cell, trim="0")
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell).strip()
