"""A holdings file: a row for each position, with its ticker and its weight or its value in money."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.data.reader.grid import Grid
from sv_pipeline.data.reader.numbers import Hints, read_numbers
from sv_pipeline.data.reader.opening import DAMAGE, open_grids
from sv_pipeline.data.reader.refusals import quoted
from sv_pipeline.data.reader.words import plain
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_HEADERS = {
    "ticker": ("ticker", "symbol", "asset", "security"),
    "value": ("value", "marketvalue", "currentvalue", "positionvalue", "amount"),
    "weight": ("weight", "weights", "allocation"),
}
_TOTAL = re.compile(r"|sum|(.* )?totals?( .*)?")


class Positions(NamedTuple):
    weights: dict[str, float]
    value: float | None  # of them all, where the file is in money


class _Header(NamedTuple):
    row: int
    tickers: int  # their column
    amounts: int
    kind: str  # of the amounts: value or weight


def read_holdings(path: Path, value: float | None = None) -> Positions:
    """Amounts of money become shares of `value`, which by default is their sum."""
    try:
        for grid in _readings(path):
            if header := _header(grid):
                return _positions(grid, header, value)
        raise UserError(
            "a holdings file needs a column named ticker, one named weight or value, and a row for each position. "
            "Numbers of shares will not do, as the weights are restored at each close."
        )
    except (UserError, *DAMAGE) as error:
        raise UserError(f"{path}: {error}") from None


def _readings(path: Path) -> Iterator[Grid]:
    """The separator is inferred from dates, and those of a title mislead: the header settles it."""
    for separator in (None, "\t", ";", "|", ","):
        yield open_grids(path, ReadOptions(separator=separator))[0]


def _positions(grid: Grid, header: _Header, value: float | None) -> Positions:
    top, ticker_column, column, kind = header
    body = grid.body(top + 1, len(grid.head[top]), [ticker_column, column])
    for why, line in body.broken.values():
        raise UserError(f"{quoted(line)} cannot be read: {why}.")
    names, cells = (
        [cell or "" for cell in body.columns[place].cast(pa.string()).to_pylist()] for place in (ticker_column, column)
    )
    numbers = read_numbers(body.columns[column], Hints(None, (), grid.is_bare_csv(top + 1))).values
    amounts = _by_ticker([name.strip() for name in names], cells, numbers)
    total = math.fsum(amounts.values())
    if kind == "weight":
        unit = _unit(total, "%" in grid.head[top][column], any("%" in cell for cell in cells))
        return Positions({name: amount / unit for name, amount in amounts.items()}, value)
    if value is None and total <= 0:
        raise UserError(f"the positions add up to {total:,.2f}. Add a row of cash, or set the portfolio's value.")
    return Positions({name: amount / (value or total) for name, amount in amounts.items()}, value or total)


def _header(grid: Grid) -> _Header | None:
    for top, row in enumerate(grid.head[:-1]):
        keys = [re.sub(r"\(.*\)|[^a-z]", "", plain(cell)) for cell in row]
        found = {kind: [keys.index(word) for word in words if word in keys] for kind, words in _HEADERS.items()}
        if found["ticker"] and (kinds := [kind for kind in ("value", "weight") if found[kind]]):
            return _Header(top, found["ticker"][0], found[kinds[0]][0], kinds[0])
    return None


def _by_ticker(names: list[str], cells: list[str], numbers: np.ndarray) -> dict[str, float]:
    """Several rows of one ticker add up. Only a remark or the total of the rows above is no position."""
    amounts: dict[str, float] = defaultdict(float)
    for name, cell, number in zip(names, cells, numbers.tolist(), strict=True):
        if not cell.strip() and (not name or " " in name):
            continue
        if not math.isfinite(number):
            raise UserError(f"{quoted(name)} has {quoted(cell)} where a number should be.")
        if _TOTAL.fullmatch(plain(name)) and math.isclose(number, sum(amounts.values()), rel_tol=0.01):
            continue
        if not name:
            raise UserError(f"the row with {quoted(cell)} has no ticker.")
        amounts[name] += number
    return amounts


def _unit(total: float, in_header: bool, in_cells: bool) -> float:
    """What stands for the whole: 1, or 100 for weights in percent."""
    if in_cells or math.isclose(total, 100, rel_tol=0.01) or (in_header and total > 10):
        return 100
    if in_header and not math.isclose(total, 1, rel_tol=0.01):  # a workbook holds 5% as 0.05
        raise UserError(f"the weights add up to {total:g}, which could be percent or not. Add a row of cash.")
    return 1
