"""Rows printed as a table, as CSV or as JSON. They are printed as they come, so there may be any number."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import Any

Rows = Iterable[Sequence[Any]]

MEASURED_ROWS = 50_000  # a table's first rows, which set the widths of its columns
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")  # also those that reverse the line


def printable(text: str) -> str:
    """With control characters spelled out, so that a ticker cannot steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def printable_lines(text: str) -> str:
    """`printable`, for a message of several lines."""
    return "\n".join(map(printable, text.split("\n")))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _table_cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return "" if value is None else printable(str(value))


def print_table(columns: Sequence[str], rows: Rows) -> None:
    """Plain aligned text: nothing is cut off or wrapped, however wide."""
    rows = iter(rows)
    first = list(islice(rows, MEASURED_ROWS))
    header, *lines = [[_table_cell(value) for value in row] for row in (columns, *first)]
    widths = [max(map(len, cells)) for cells in zip(header, *lines, strict=True)]
    pads = [str.rjust if any(_is_number(row[i]) for row in first) else str.ljust for i in range(len(columns))]
    later = ([_table_cell(value) for value in row] for row in rows)
    for cells in chain([header, ["-" * width for width in widths]], lines, later):
        print("  ".join(pad(cell, width) for pad, cell, width in zip(pads, cells, widths, strict=True)).rstrip())


def _csv_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def print_csv(columns: Sequence[str], rows: Rows) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers are left as they are."""
    safe = (lambda text: printable(_csv_text(text))) if sys.stdout.isatty() else _csv_text
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows(
        [safe(value) if isinstance(value, str) else value for value in row] for row in chain([columns], rows)
    )


def _json_value(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value


def print_json(columns: Sequence[str], rows: Rows) -> None:
    """A list of objects, one a line. JSON has no NaN or infinity, so they become null. A repeated name is numbered."""
    keys = [f"{name}_{i + 1}" if name in columns[:i] else name for i, name in enumerate(columns)]
    records = (json.dumps(_json_value(dict(zip(keys, row, strict=True))), default=str) for row in rows)
    sys.stdout.write(f"[{next(records, '')}")
    sys.stdout.writelines(f",\n {record}" for record in records)
    print("]")


PRINTERS = {"table": print_table, "csv": print_csv, "json": print_json}
