"""A holdings file as the constant mix of a portfolio's `path`: one set of weights, and their worth."""

from collections import defaultdict
from collections.abc import Callable
from math import fsum, isnan
from pathlib import Path
from typing import NamedTuple

from sv_pipeline.data.reader.holdings.labels import Field, is_vague_date
from sv_pipeline.data.reader.holdings.lines import Line
from sv_pipeline.data.reader.holdings.parsing import Parsed, parse, shared_tickers
from sv_pipeline.data.reader.holdings.weights import unit_of
from sv_pipeline.data.reader.opening import naming_the_file
from sv_pipeline.data.reader.refusals import listed, quoted
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import PositionOptions


class MixReading(NamedTuple):
    weights: dict[str, float]
    value: float | None  # of them all, where the file is in money


def read_holdings(
    path: Path,
    value: float | None = None,
    on_note: Callable[[str], None] | None = None,
    options: PositionOptions | None = None,
    section: str | None = None,
) -> MixReading:
    """Amounts of money become shares of `value`, which by default is their sum. `on_note` is told what was left out."""
    with naming_the_file(path, section):
        found = parse(path, options or PositionOptions(), constant_mix=True)
        lines = _newest_book(found)
        if shared := shared_tickers(lines):
            raise UserError(f"one ticker stands for several securities: {listed(shared)}. Give each its own.")
        if futures := [line for line in lines if line.kind == "future" and line.value == 0]:
            lines = [line for line in lines if line not in futures]
            names = listed([line.ticker for line in futures])
            found.warnings.append(f"A constant mix leaves out futures, which have no value: {names}. Use `positions`.")
        mix = _mix(found, lines, value)
    if on_note:
        for warning in found.warnings:
            on_note(f"{path}: {warning}")
    return mix


def _newest_book(found: Parsed) -> list[Line]:
    days = sorted({line.date for line in found.lines if line.date is not None})
    if len(days) < 2:
        return found.lines
    for table in found.tables:
        if table.has(Field.DATE) and is_vague_date(label := table.columns.label(Field.DATE)):
            raise UserError(
                f"{quoted(label)} holds several dates, {days[0]} to {days[-1]}, but `path` is one set of weights. Name "
                "the file as `positions`, set date to pick one, or, if these are the dates of purchases, call the "
                "column 'Purchase date'."
            )
    found.warnings.append(f"It holds {len(days):,} dates, and only the newest, {days[-1]}, was read.")
    return [line for line in found.lines if line.date == days[-1]]


def _mix(found: Parsed, lines: list[Line], value: float | None) -> MixReading:
    has_values, has_weights = (any(table.has(field) for table in found.tables) for field in (Field.VALUE, Field.WEIGHT))
    codes = sorted({line.currency for line in lines if line.value})
    amounts = [line.value if len(codes) == 1 and codes[0] else line.base_value for line in lines]
    if (has_values or not has_weights) and not any(map(isnan, amounts)):
        sums = _by_ticker(lines, amounts)
        total = fsum(sums.values())
        if value is None and total <= 0:
            raise UserError(f"the positions add up to {total:,.2f}. Add a row of cash, or set the portfolio's value.")
        return MixReading({name: amount / (value or total) for name, amount in sums.items()}, value or total)

    weights, unit = [line.weight for line in lines], unit_of(found.tables, lines)
    if has_weights and not isnan(fsum(weights) / unit):
        if len({line.account for line in lines}) > 1 and fsum(weights) > 1.5 * unit:
            raise UserError("its weights are those of several accounts. Keep one, or give the values in one currency.")
        return MixReading({name: weight / unit for name, weight in _by_ticker(lines, weights).items()}, value)
    if not has_values and not has_weights and any(isnan(line.value) for line in lines):
        raise UserError(
            "it has no column of weights or values. Numbers of shares will not do for `path`, as the weights are "
            "restored at each close. Name the file as `positions`."
        )
    if blank := [line for line in lines if isnan(line.value if has_values else line.weight)]:
        raise UserError(f"in row {blank[0].number}, {quoted(blank[0].label)} has '' where a number should be.")
    raise UserError(
        f"its values are in {listed([code or 'no named currency' for code in codes])}, and it gives no rate between "
        "them. Name the file as `positions`, or set value_currency if the values are all in one."
    )


def _by_ticker(lines: list[Line], amounts: list[float]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for line, amount in zip(lines, amounts, strict=True):
        sums[_name_of(line)] += amount
    return sums


def _name_of(line: Line) -> str:
    """Cash under another name is in lower case, as CASH is also a listed share."""
    if line.kind != "cash":
        return line.ticker
    return line.symbol if line.symbol.lower() == "cash" else "cash"
