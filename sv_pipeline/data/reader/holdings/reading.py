"""Holdings files as frames of positions, with what was inferred on the way."""

import warnings
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.data.reader.currencies import CODES
from sv_pipeline.data.reader.finding import Paths, find_files
from sv_pipeline.data.reader.grid import cell_at
from sv_pipeline.data.reader.holdings.labels import Field
from sv_pipeline.data.reader.holdings.lines import Line
from sv_pipeline.data.reader.holdings.parsing import Parsed, parse
from sv_pipeline.data.reader.numbers import is_missing
from sv_pipeline.data.reader.opening import naming_the_file
from sv_pipeline.data.reader.records import snake_case
from sv_pipeline.data.reader.refusals import listed
from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.read_options import PositionOptions

_COLUMNS = """date account ticker kind quantity value currency weight base_value local_currency price multiplier
    exposure underlying strike expiry isin cusip sedol name quote_units is_at_price"""
_PUBLIC = ["date", "ticker", "quantity", "value", "weight", "currency"]
_TYPES = {field.name: field.type for field in fields(Line)}


@dataclass(frozen=True)
class PositionsReading:
    """`positions` has a row for each line of the file, so a ticker may recur. What the file does not say is missing.

    `value` and `exposure` are in `currency`, `base_value` in `base_currency`, and `price` in `local_currency`, which is
    what the line trades in. None of those is ever pence. Cash has the ticker CASH, the kind cash and no quantity.
    """

    path: Path
    positions: pd.DataFrame
    attributes: pd.DataFrame  # the file's other columns of text, such as sector, with the index of `positions`
    base_currency: str | None
    inferred: dict[str, str]
    notes: tuple[str, ...]  # what was inferred or left out
    warnings: tuple[str, ...]  # what a user should look into


def read_positions_file(
    path: Path, options: PositionOptions | None = None, section: str | None = None
) -> PositionsReading:
    """`section` is the part of pipeline.toml in which a refusal tells the user to set an option."""
    path = Path(path)
    with naming_the_file(path, section):
        found = parse(path, options or PositionOptions())
    columns = {name: _column(name, [getattr(line, name) for line in found.lines]) for name in _COLUMNS.split()}
    positions = pd.DataFrame(columns | {"line": np.array([line.number for line in found.lines])})
    base, notes = found.base_currency or None, tuple(found.notes)
    return PositionsReading(path, positions, _attributes(found), base, _inferences(found), notes, tuple(found.warnings))


def read_positions(path: Paths, *, currency: str | None = "USD", **options: Any) -> pd.DataFrame:
    """Read holdings as a broker, a custodian or a fund provider saved them.

    Totals and lots are left out, short positions are negative, and the lines of one ticker are added up. A file that
    could be read in two ways is refused with a `UserError` that names the option to set.

    Parameters
    ----------
    path : str, path or a list of them
        A CSV, text, Excel or Parquet file, a folder or a glob. Several files must each have a date.
    currency : str or None, default "USD"
        The currency of a file that names none. None leaves it missing.
    **options
        What a file leaves open, such as `account`, `date`, `quantity_column`, `value_currency` or `dayfirst`.
        docs/holdings.md lists them.

    Returns
    -------
    pandas.DataFrame
        Columns date, ticker, quantity, value, weight and currency. `value` is in `currency`, which may differ from row
        to row, and `weight` is a fraction of the day's book. Each line of cash has the ticker CASH and no quantity.
        What the file does not give is missing.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "positions_2024-03-28.csv"
    >>> _ = path.write_text("Symbol,Quantity,Market Value\\nACME,30,7500\\nZETA,50,2500\\nTotal,,10000\\n")
    >>> sv.read_positions(path)
            date ticker  quantity   value  weight currency
    0 2024-03-28   ACME      30.0  7500.0    0.75      USD
    1 2024-03-28   ZETA      50.0  2500.0    0.25      USD
    """
    for name in options:
        require_choice("option", name, [field.name for field in fields(PositionOptions)])
    if currency is not None:
        require_choice("currency", currency, sorted(CODES - {"GBX", "ZAC", "ILA"}))
    settled = PositionOptions(**options)
    readings = [read_positions_file(file, settled) for file in find_files(path)]
    _require_own_dates(readings)
    for reading in readings:
        for warning in reading.warnings:
            warnings.warn(f"{reading.path}: {warning}", stacklevel=2)
    positions = pd.concat([_with_currency(reading, currency) for reading in readings], ignore_index=True)
    return _by_ticker(positions).sort_values("date", kind="stable", ignore_index=True)[_PUBLIC]


def _with_currency(reading: PositionsReading, default: str | None) -> pd.DataFrame:
    """A value with no currency of its own is in the file's. The default is for a file that names none at all."""
    positions = reading.positions
    if default is None:
        return positions
    if positions["currency"].isna().all() and not reading.base_currency:
        return positions.assign(currency=default)
    valued = pd.Series(reading.base_currency, positions.index, "str").where(positions["value"].notna())
    return positions.assign(currency=positions["currency"].fillna(valued))


def _require_own_dates(readings: list[PositionsReading]) -> None:
    owners: dict[pd.Timestamp, Path] = {}
    for reading in readings if len(readings) > 1 else ():
        for day in reading.positions["date"].unique():
            if pd.isna(day):
                raise UserError(f"{reading.path}: it has no date. Put one in its name, as in positions_2024-03-28.csv.")
            if owners.setdefault(day, reading.path) != reading.path:
                raise UserError(f"{owners[day]} and {reading.path} both hold {day:%Y-%m-%d}. Read them one at a time.")


def _by_ticker(positions: pd.DataFrame) -> pd.DataFrame:
    """Add up the lines of each ticker. A sum is missing if any of its terms is."""
    keys = positions[["date", "ticker", "currency", "isin"]].assign(
        cash=positions.index.where(positions["kind"] == "cash", -1)
    )
    if not keys.duplicated().any():
        return positions
    groups = positions.groupby([keys[name] for name in keys], dropna=False, sort=False)
    sums = groups[["quantity", "value", "weight"]].sum(skipna=False)
    return sums.reset_index()


def _column(name: str, values: list[Any]) -> Any:
    if _TYPES[name] is float:
        return np.array(values) + 0.0  # which turns -0.0 into 0.0
    if _TYPES[name] is bool:
        return np.array(values)
    if _TYPES[name] is str:
        return pd.array([value or None for value in values], "str")
    return np.array(values, "datetime64[D]").astype("datetime64[s]")


def _attributes(found: Parsed) -> pd.DataFrame:
    texts: dict[str, list[str | None]] = {}
    start = 0
    for table in found.tables:
        for place in table.columns.attributes:
            column = texts.setdefault(snake_case(table.columns.header[place]), [None] * len(found.lines))
            cells = (cell_at(line.cells, place) for line in table.lines)
            column[start : start + len(table.lines)] = [None if is_missing(cell) else cell for cell in cells]
        start += len(table.lines)
    return pd.DataFrame(texts, pd.RangeIndex(len(found.lines)), dtype="str")


def _inferences(found: Parsed) -> dict[str, str]:
    columns = found.tables[0].columns
    facts = dict(found.tables[0].section.grid.facts)
    if len(found.tables) > 1 or found.tables[0].section.tag is not None:
        facts["tables"] = listed([table.section.name for table in found.tables])
    facts |= {"header row": str(found.tables[0].section.top), "date": found.date_source}
    places = {
        field.replace("_", " "): place
        for field, place in columns.places.items()
        if field not in (Field.OTHER, Field.TRADE)
    }
    more = {"base value": columns.base_value, "local currency": columns.local_currency}
    places |= {name: place for name, place in more.items() if place is not None}
    facts |= {
        f"{name} column": columns.header[place] for name, place in sorted(places.items(), key=lambda pair: pair[1])
    }
    if found.base_currency:
        facts["base currency"] = found.base_currency
    return facts
