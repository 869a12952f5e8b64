"""The corrections file, in which a user overrules or confirms a close, or drops a day."""

import csv
import datetime as dt
import hashlib
import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sv_pipeline.errors import UserError
from sv_pipeline.warehouse import Connection, sql


class Overrule(NamedTuple):
    """What the file says of one ticker and day. With no close and no confirmation, it drops the day."""

    close: float | None
    confirmed: bool = False  # the source's close is right
    previous_close: float | None = None  # in the units of `close`


Key = tuple[str, dt.date]
Overrules = dict[Key, Overrule]

CONFIRMED = "confirmed"
_COLUMNS = ("date", "ticker", "close")


def read_overrules(path: Path) -> Overrules:
    """A CSV file with the columns date, ticker, close and optionally previous_close. `#` starts a comment line."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        return {}
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text. Save it as CSV in that encoding.") from None
    lines = [
        (n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(" ,\t") and not line.startswith("#")
    ]
    if not lines:
        return {}
    header = [name.lower() for name in _cells(lines[0][1])]
    if not set(_COLUMNS) <= set(header):
        raise UserError(f"{path}: the first line must name the columns {','.join(_COLUMNS)}.")
    overrules: Overrules = {}
    for number, line in lines[1:]:
        try:
            key, parsed = _parse(header, _cells(line))
            if overrules.setdefault(key, parsed) != parsed:
                raise ValueError(f"{key[0]} on {key[1]} was given another close above")
        except ValueError as error:
            raise UserError(f"{path}, line {number}: {error}.") from None
    return overrules


def _cells(line: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
    except csv.Error:
        return []


def _parse(header: list[str], cells: list[str]) -> tuple[Key, Overrule]:
    if not max(map(header.index, _COLUMNS)) < len(cells) <= len(header):
        raise ValueError(f"it has {len(cells)} fields, and the header {len(header)}")
    date, ticker, close = (cells[header.index(name)] for name in _COLUMNS)
    try:
        day = dt.date.fromisoformat(date)
    except ValueError:
        raise ValueError(f"{date!r} is not a date. Write it as 2018-01-02") from None
    if close.lower() == CONFIRMED:
        return (ticker, day), Overrule(None, confirmed=True)
    if not close:
        return (ticker, day), Overrule(None)
    previous = dict(zip(header, cells, strict=False)).get("previous_close")
    advice = f"Leave it empty to drop the day, or write {CONFIRMED} to keep the source's close"
    return (ticker, day), Overrule(
        _positive(close, advice),
        previous_close=_positive(previous, "Give the close before that day, or nothing") if previous else None,
    )


def _positive(cell: str, advice: str) -> float:
    with suppress(ValueError):
        if 0 < float(cell) < math.inf:
            return float(cell)
    raise ValueError(f"{cell!r} is not a positive number such as 101.25. {advice}")


def is_adopted(connection: Connection, path: Path) -> bool:
    """Whether the file still says what it did when a run last read it."""
    try:
        return (sql.read_metadata(connection, "corrections") or digest({})) == digest(read_overrules(path))
    except UserError:
        return False


def digest(overrules: Overrules) -> str:
    lines = [
        (key, line.close if line == Overrule(line.close) else tuple(line)) for key, line in sorted(overrules.items())
    ]
    return hashlib.sha256(repr(lines).encode()).hexdigest()
