"""Text with a separator. Arrow parses a regular body; Python's csv module takes one with ragged rows."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from sv_pipeline.data.reader.decoding import to_utf8
from sv_pipeline.data.reader.grid import HEAD_ROWS, Body, OpenLine, Row, cell_at
from sv_pipeline.data.reader.names import Role, name_of
from sv_pipeline.data.reader.numbers import is_number
from sv_pipeline.data.reader.refusals import MAX_COLUMNS, MAX_LINE_BYTES, require_within
from sv_pipeline.data.reader.spellings import is_date
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
_SMALL_BYTES = 100_000
_CACHED_BYTES = 100_000  # scanned at a time, so that no mask is as large as the file
_NEWLINE = ord("\n")
_SHORT_HEAD_ROWS = 32
_HAS_DATE = re.compile(rb"\d([-/.])\w+\1\d")
_HEAD_BYTES = 8_000_000
_QUOTED_LINE = re.compile(rb'^"((?:[^"\n]|"")*+)"$', re.MULTILINE)
_WRITTEN_FOR_PEOPLE = re.compile(r'"\D*[\d.]+\.\d+\D*"|[$€£]|\d\.\d+\.\d|[A-Z]{3} \d+\.')
_DATE_THEN_TIME = re.compile(rb"(?<=\d) (?=\d\d?:\d\d)")
_TWO_WORD_NAME = re.compile(rb"(?i)\b(adj\.?|adjusted) (?=close)")


class Delimited:
    first_column = 0

    def __init__(self, data: bytes, options: ReadOptions) -> None:
        self._data, encoding = to_utf8(data, options.encoding)
        lines = self._first_lines()
        if not any(map(str.strip, lines)):
            raise UserError("it is empty.")
        if _is_quoted_whole(lines):
            self._data = _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), self._data)
            lines = self._first_lines()
        self._separator = options.separator or _separator_of(lines, options.date_format)
        if self._separator == " ":
            self._data = _TWO_WORD_NAME.sub(rb"\1_", _DATE_THEN_TIME.sub(b"T", self._data))
            lines = self._first_lines()
        self._lines = lines
        self._starts = [0]  # the line on which each row starts: a quoted cell may hold several
        self.head: list[Row] = []
        for end, row in self._rows(lines, 0):
            self.head.append([cell.strip() for cell in row])
            self._starts.append(end)
        if 1 in map(len, self.head):
            self.head[:-1] = [_split_header(row, len(below)) for row, below in pairwise(self.head)]
        require_within("the table", max(map(len, self.head)), MAX_COLUMNS, "columns")
        separator = _SEPARATORS.get(self._separator, self._separator)
        self.facts = {"format": "text", "encoding": encoding, "separator": separator}

    def is_bare_csv(self, row: int) -> bool:
        return self._separator == "," and not _WRITTEN_FOR_PEOPLE.search(self._lines[self._starts[row]])

    def body(self, start: int, width: int, wanted: list[int]) -> Body:
        line = self._starts[start]
        offset = sum(len(text.encode()) for text in self._lines[:line])
        columns = self._regular(offset, len(self.head[start]), width, wanted)
        body = self._ragged(offset, start, width, wanted) if columns is None else Body(columns)
        return body if self._data.endswith(b"\n") else replace(body, open_line=self._open_line(width))

    def _open_line(self, width: int) -> OpenLine | None:
        """The unterminated last line, or None if it is blank, or is complete and ends in a closing quote."""
        *before, line = self._data[-2 * MAX_LINE_BYTES :].rsplit(b"\n", 2)
        above, text = (one.decode(errors="replace").rstrip(" ") for one in ((before or [b""])[-1], line))
        cells_above, cells = (len(next(self._rows([one], 0))[1]) for one in (above, text))
        incomplete = cells < min(cells_above or width, width) or text.count('"') % 2 == 1
        return OpenLine(text, cells - 1, incomplete) if text and (incomplete or not text.endswith('"')) else None

    def rows(self) -> list[Row]:
        rest = io.StringIO(self._data.decode(), newline="\n").readlines()[self._starts[-2] :]
        return self.head[:-1] + [[cell.strip() for cell in row] for _, row in self._rows(rest, self._starts[-2])]

    def _first_lines(self) -> list[str]:
        """The lines in which to look for the header: a few if they end in a run of dates, and otherwise more."""
        stream = io.BytesIO(self._data)
        lines = list(islice(stream, _SHORT_HEAD_ROWS))
        if not all(map(_HAS_DATE.search, lines[-12:])):
            while len(lines) < HEAD_ROWS and stream.tell() < _HEAD_BYTES and (line := stream.readline()):
                lines.append(line)
        return [line.decode() for line in lines]

    def _rows(self, lines: Iterable[str], skipped: int) -> Iterator[tuple[int, Row]]:
        """Each row, with the number of its last line."""
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
        done = 0
        try:
            for row in reader:
                if reader.line_num > done + 1 and self._has_swallowed_rows(row):
                    raise csv.Error
                done = reader.line_num
                yield skipped + done, row
        except csv.Error as error:
            raise UserError(
                f"line {skipped + done + 1} has a quote that is not closed, or an enormous cell."
            ) from error

    def _has_swallowed_rows(self, row: Row) -> bool:
        lines = (line for cell in row for line in cell.split("\n")[1:])
        return any(is_date(cell) for line in lines for cell in line.split(self._separator))

    def _regular(self, offset: int, fields: int, width: int, wanted: list[int]) -> dict[int, pa.Array] | None:
        """Parse the body the fast way. Returns None unless each line is one row of `fields` cells within the header."""
        if self._separator == " " or max(wanted) >= fields:
            return None
        end = len(self._data)
        while end > offset and self._data[end - 1] == _NEWLINE:
            end -= 1
        if any(f'{self._separator} "' in line for line in self._lines):
            return None  # Arrow would keep those quotes
        beyond = [column for column in range(width, fields) if column not in wanted]
        is_small_and_bare = end - offset < _SMALL_BYTES and self._data.find(b'"', offset) < 0
        parse = _split if is_small_and_bare else _parse
        columns = parse(np.frombuffer(self._data, np.uint8)[offset:end], self._separator, fields, [*wanted, *beyond])
        if columns is None or any(pc.max(pc.binary_length(cells)).as_py() for cells in columns[len(wanted) :]):
            return None
        return dict(zip(wanted, columns, strict=False))

    def _ragged(self, offset: int, start: int, width: int, wanted: list[int]) -> Body:
        stream = io.BytesIO(self._data)
        stream.seek(offset)
        cells: dict[int, list[str]] = {column: [] for column in wanted}
        broken: dict[int, tuple[str, str]] = {}
        last, spaced, longer = max(wanted), self._separator == " ", 0
        ends_in_number = any(is_number(cell_at(one, width - 1)) for one in self.head[start:] if not any(one[width:]))
        above: Row = []
        row: Row = []
        for index, (_, below) in enumerate(
            self._rows(io.TextIOWrapper(stream, "utf-8", newline="\n"), self._starts[start])
        ):
            above, row = row, below[:-1] if spaced and below[-1:] == [""] else below
            if spaced and len(row) != width:
                broken[index] = ("more or fewer fields than the header", " ".join(row))
            elif len(row) > width and any(map(str.strip, row[width:])):
                longer += 1
                remark = ends_in_number and not any(map(is_number, map(str.strip, row[width:])))
                if not remark and _has_shifted([cell.strip() for cell in row[: last + 2]], self._separator):
                    broken[index] = ("more fields than the header", self._separator.join(row))
            for column, values in cells.items():
                values.append(cell_at(row, column))
        if len(row) < min(len(above), width) and len(row) - 1 in wanted and not self._data.endswith(b"\n"):
            broken[len(cells[last]) - 1] = ("the last line is cut short", self._separator.join(row))
        longer -= sum(reason == "more fields than the header" for reason, _ in broken.values())
        notes = (f"{longer:,} rows have fields beyond the header's last label, which were ignored.",) if longer else ()
        return Body({column: pa.array(values, pa.string()) for column, values in cells.items()}, broken, notes)


def _split_header(row: Row, width: int) -> Row:
    """A header that has another separator than the `width` cells below it, split by its own. Other rows are kept."""
    if len(row) == 1 < width:
        for separator in _SEPARATORS:
            labels = [label.strip(' "') for label in row[0].split(separator) if label]
            if len(labels) == width and {Role.DATE, Role.CLOSE} <= {name_of(label).role for label in labels}:
                return labels
    return row


def _parse(text: np.ndarray, separator: str, fields: int, columns: list[int]) -> list[pa.Array] | None:
    names = [str(column) for column in columns]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text),
            arrow_csv.ReadOptions(column_names=list(map(str, range(fields))), use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), include_columns=names),
        )
    except pa.ArrowInvalid:
        return None
    blocks = (text[first : first + _CACHED_BYTES] for first in range(0, len(text), _CACHED_BYTES))
    every_line_is_a_row = table.num_rows == sum(np.count_nonzero(block == _NEWLINE) for block in blocks) + 1
    return [cells.combine_chunks() for cells in table.columns] if every_line_is_a_row else None


def _split(text: np.ndarray, separator: str, fields: int, columns: list[int]) -> list[pa.Array] | None:
    """`_parse` for text with no quotes, which spares a small file the start of Arrow's threads."""
    newlines = text == _NEWLINE
    ends = np.flatnonzero(newlines | (text == ord(separator)))
    rows = np.count_nonzero(newlines) + 1
    if len(ends) + 1 != rows * fields or not newlines[ends[fields - 1 :: fields]].all():
        return None
    offsets = np.empty(2 * rows * fields, np.int32)  # of the cells and the separators, in turn
    offsets[0], offsets[1:-1:2], offsets[2::2], offsets[-1] = 0, ends, ends + 1, len(text)
    pieces = pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))
    return [pieces.take(np.arange(2 * column, len(offsets), 2 * fields)) for column in columns]


def _has_shifted(cells: Row, separator: str) -> bool:
    """Whether a separator inside a cell may have pushed the wanted cells, all but the last of `cells`, rightwards."""
    if separator == ",":
        has_point = any(re.fullmatch(r"\D*\d+\.\d+\D*", cell) for cell in cells)
        before, after = (r"\D*\d{1,3}", r"\d{3}(\.\d+)?\D*") if has_point else (r"\D*\d+", r"\d+\D*")
        pairs = ((left, right) for left, right in pairwise(cells) if not is_date(left))
        if any(re.fullmatch(before, left) and re.fullmatch(after, right) for left, right in pairs):
            return True
    words = [not is_number(cell) and not is_date(cell) for cell in cells]
    cut_text = any(left and right for left, right in pairwise(words[:-1]))
    return (cut_text or "" in cells[:-1]) and not words[-1]


def _is_quoted_whole(lines: list[str]) -> bool:
    """Whether each row is one quoted cell, as a spreadsheet saves a file whose separator it did not know."""
    cells = [_QUOTED_LINE.match(line.encode()) for line in lines[-3:]]
    return all(cell and re.search(rb"[,;\t]", cell[1]) and not is_number(cell[1].decode()) for cell in cells)


def _separator_of(lines: list[str], date_format: str | None) -> str:
    """The separator that gives a date its own cell on most lines, or else the first that many lines have."""
    if declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in lines if line.strip()]
    sample = [line[:1000] for line in filled[:: -max(1, len(filled) // 12)]]

    def dated_lines(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample)
        return sum(any(is_date(cell, False, date_format) for cell in row[:12]) for row in rows)

    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample] if '"' in sample[0] else sample
    counts = {separator: sum(separator in line for line in unquoted) for separator in _SEPARATORS}
    candidates = [separator for separator, count in counts.items() if count > max(counts.values()) / 3]
    if candidates == [","] and "," not in filled[0] and all(is_number(line.strip()) for line in filled[1:]):
        return ";"  # a single column with decimal commas
    return max(candidates, key=dated_lines) if len(candidates) > 1 else candidates[0] if candidates else ","
