"""The corrections file, in which a user overrules a close or drops a day."""

import csv
import datetime as dt
import hashlib
import math
from contextlib import suppress
from pathlib import Path

from sv_pipeline.data.ingestion.outcome import append_records, store_warnings
from sv_pipeline.data.sources.base import PRICES, DataWarning
from sv_pipeline.errors import UserError
from sv_pipeline.warehouse import Connection, sql

Key = tuple[str, dt.date]
Overrules = dict[Key, float | None]

_COLUMNS = ("date", "ticker", "close")


def read_overrules(path: Path) -> Overrules:
    """A CSV file with the columns date, ticker and close, and any others for remarks. `#` starts a comment line."""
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
            key, close = _parse(header, _cells(line))
            if overrules.setdefault(key, close) != close:
                raise ValueError(f"{key[0]} on {key[1]} was given another close above")
        except ValueError as error:
            raise UserError(f"{path}, line {number}: {error}.") from None
    return overrules


def _cells(line: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
    except csv.Error:
        return []


def _parse(header: list[str], cells: list[str]) -> tuple[Key, float | None]:
    if not max(map(header.index, _COLUMNS)) < len(cells) <= len(header):
        raise ValueError(f"it has {len(cells)} fields, and the header {len(header)}")
    date, ticker, close = (cells[header.index(name)] for name in _COLUMNS)
    try:
        day = dt.date.fromisoformat(date)
    except ValueError:
        raise ValueError(f"{date!r} is not a date. Write it as 2018-01-02") from None
    if not close:
        return (ticker, day), None
    with suppress(ValueError):
        if 0 < float(close) < math.inf:
            return (ticker, day), float(close)
    raise ValueError(f"{close!r} is not a positive number such as 101.25. Leave it empty to drop the day")


def adopt(connection: Connection, wanted: Overrules, source: str) -> tuple[list[Key], list[DataWarning]]:
    """Make `_overrules` say what the file does. Gives the days that this changes, and the lines that fit no data."""
    sql.write_metadata(connection, "corrections", _digest(wanted))
    spans = connection.execute(
        "select ticker, min(first_date), max(last_date) from _series where feed = 'prices' group by ticker"
    ).fetchall()
    span_of = {ticker: (first, last) for ticker, first, last in spans}
    fitting = {
        (t, day): close for (t, day), close in wanted.items() if t in span_of and span_of[t][0] <= day <= span_of[t][1]
    }
    message = f"{source} is not applied here, as there are no prices of that ticker around that day."
    warnings = [DataWarning("unapplied", message, *key) for key in wanted if key not in fitting]
    connection.execute("delete from warnings where kind = 'unapplied'")
    store_warnings(connection, PRICES.name, warnings)

    rows = connection.execute("select ticker, date, close, factor from _overrules").fetchall()
    stored = {(ticker, day): close for ticker, day, close, _ in rows}
    changed = sorted({key for key, _ in stored.items() ^ fitting.items()})
    if changed:
        factors = {(ticker, day): factor for ticker, day, _, factor in rows if (ticker, day) not in changed}
        connection.execute("delete from _overrules")
        records = [
            {"ticker": ticker, "date": day, "close": close, "factor": factors.get((ticker, day), 1.0)}
            for (ticker, day), close in fitting.items()
        ]
        append_records(connection, "_overrules", records)
    return changed, warnings


def is_adopted(connection: Connection, path: Path) -> bool:
    """Whether the file still says what it did when a run last read it."""
    try:
        return (sql.read_metadata(connection, "corrections") or _digest({})) == _digest(read_overrules(path))
    except UserError:
        return False


def _digest(overrules: Overrules) -> str:
    return hashlib.sha256(repr(sorted(overrules.items())).encode()).hexdigest()


def mark_overruled(connection: Connection) -> None:
    connection.execute(
        """update quarantine set overruled = not overruled
           where feed = 'prices' and overruled != exists (
               from _overrules where _overrules.ticker = quarantine.ticker and _overrules.date = quarantine.date)"""
    )
