"""Tables in Excel 2003 XML or in HTML, which many sites offer for download under the name .xls."""

import re
from contextlib import suppress
from html.parser import HTMLParser

from sv_pipeline.data.reader import refusals
from sv_pipeline.data.reader.decoding import to_utf8
from sv_pipeline.data.reader.workbooks import Sheet, sheets_named
from sv_pipeline.read_options import ReadOptions

_ROW, _CELL = ("row", "tr"), ("cell", "td", "th")


def sheets_in_markup(data: bytes, options: ReadOptions) -> list[Sheet]:
    """A sheet for each table that has rows. Tables with no name go by their numbers, from 1."""
    parser = _Tables()
    with suppress(AssertionError):  # raised for a malformed declaration
        parser.feed(to_utf8(re.sub(rb"(?i)(</(?:ss:)?(?:row|tr)>)", rb"\1\n", data), options.encoding)[0].decode())
    tables = {name: rows[: parser.finished[name]] for name, rows in parser.tables.items() if parser.finished[name]}
    sheets = []
    for name in sheets_named(options.sheet, list(tables)) if options.sheet and tables else tables:
        width = max(map(len, tables[name]))
        refusals.require_within("a table", width * len(tables[name]), refusals.MAX_SHEET_CELLS, "cells")
        sheets.append(Sheet(name, [row + [""] * (width - len(row)) for row in tables[name]]))
    return sheets


class _Tables(HTMLParser):
    """An HTML parser reads both formats, and accepts the bare ampersands for which an XML parser refuses a file."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, list[list]] = {}
        self.finished: dict[str, int] = {}  # rows of each table, less a last one in which the file ends
        self._name, self._span = "", 0
        self._in_cell = self._is_number = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {key.removeprefix("ss:"): value or "" for key, value in attrs}
        rows = self.tables.get(self._name, [])
        if tag == "worksheet" or (tag == "table" and (rows or not self._name)):
            self._name, self._in_cell = given.get("name") or str(len(self.tables) + 1), False
            self.tables[self._name], self.finished[self._name] = [], 0
        elif tag in _ROW:
            rows.append([])
            self._span, self._in_cell = 0, False
        elif tag in _CELL and rows:
            column = max(len(rows[-1]) + self._span, _count(given.get("index")) - 1)
            refusals.require_within("a table", column, refusals.MAX_COLUMNS, "columns")
            rows[-1] += [""] * (column + 1 - len(rows[-1]))
            self._span, self._in_cell = max(_count(given.get("mergeacross")), _count(given.get("colspan")) - 1), True
        elif tag in ("comment", "script", "style"):
            self._in_cell = False
        self._is_number = given.get("type") == "Number"

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        self._in_cell &= tag not in (*_CELL, *_ROW, "data", "table")
        if tag in (*_ROW, "table") and self._name:
            self.finished[self._name] = len(self.tables[self._name])

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            row = self.tables[self._name][-1]
            row[-1] = f"{row[-1]}{data}"
            with suppress(ValueError):
                row[-1] = float(row[-1]) if self._is_number else row[-1]


def _count(text: str | None) -> int:
    return int(text[:9]) if text and text.isdecimal() else 0
