"""Rows printed as a table, as CSV or as JSON."""

import csv
import json
import math
import re
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

Rows = Sequence[Sequence[Any]]

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """With control characters spelled out, so that a ticker cannot steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _table_cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return "" if value is None else printable(str(value))


def print_table(columns: Sequence[str], rows: Rows) -> None:
    """Plain aligned text: nothing is cut off or wrapped, however wide."""
    lines = [[_table_cell(value) for value in row] for row in (columns, *rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    pads = [str.rjust if any(_is_number(row[i]) for row in rows) else str.ljust for i in range(len(columns))]
    lines.insert(1, ["-" * width for width in widths])
    for cells in lines:
        print("  ".join(pad(cell, width) for pad, cell, width in zip(pads, cells, widths, strict=True)).rstrip())


def _csv_cell(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def print_csv(columns: Sequence[str], rows: Rows) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers are left as they are."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows([_csv_cell(value) for value in row] for row in (columns, *rows))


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
    print("[" + ",\n ".join(records) + "]")


PRINTERS = {"table": print_table, "csv": print_csv, "json": print_json}
