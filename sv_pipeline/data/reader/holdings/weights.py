"""Each line's share of its book, from the values or as the file states it."""

from collections import defaultdict
from math import fsum, isclose, isnan, nan

from sv_pipeline.data.reader.grid import cell_at
from sv_pipeline.data.reader.holdings.labels import Field
from sv_pipeline.data.reader.holdings.lines import HoldingsTable, Line
from sv_pipeline.errors import UserError

_MOST_LEVERAGE = 20


def unit_of(tables: list[HoldingsTable], lines: list[Line]) -> float:
    """What the weights of one day's `lines` add up to: 1 or 100. It is NaN if only the values can tell."""
    accounts: dict[str, float] = defaultdict(float)
    for line in lines:
        accounts[line.account] += 0.0 if isnan(line.weight) else line.weight
    total, wholes = fsum(accounts.values()), (1, 100)
    if any(all(isclose(part, whole, rel_tol=0.01) for part in accounts.values()) for whole in wholes):
        total /= len(accounts)
    weighted = [table for table in tables if table.has(Field.WEIGHT)]
    in_header = any(
        sign in table.columns.label(Field.WEIGHT).lower() for table in weighted for sign in ("%", "perc", "pct")
    )
    in_cells = any(
        "%" in cell_at(line.cells, table.columns.places[Field.WEIGHT])
        for table in weighted
        for line in table.lines[:50]
    )

    if in_cells or isclose(total, 100, rel_tol=0.1) or (in_header and total > 10):
        return 100
    gross = fsum(abs(line.weight) for line in lines if not isnan(line.weight))
    if gross <= _MOST_LEVERAGE and (not in_header or isclose(total, 1, rel_tol=0.01)):  # a workbook holds 5% as 0.05
        return 1
    if any(table.has(Field.VALUE) for table in tables):
        return nan
    raise UserError(f"the weights add up to {total:g}, which could be percent or not. Add a row of cash.")


def from_values(lines: list[Line]) -> None:
    """Values give weights more exactly than the file's own, unless those say that the file lists a part of the book."""
    total, stated = fsum(line.base_value for line in lines), fsum(line.weight for line in lines)
    has_several = len({line.account for line in lines}) > 1 and stated > 1.5
    if total > 0 and (isnan(stated) or has_several or isclose(stated, 1, rel_tol=0.01)):
        for line in lines:
            line.weight = line.base_value / total
    elif has_several:
        for line in lines:
            line.weight = nan


def values_from_cash(lines: list[Line]) -> bool:
    """A file of quantities and weights gives its worth by its cash, if the weight of that has five digits or more."""
    cash = max(
        (line for line in lines if line.kind == "cash" and line.value * line.weight > 0),
        key=lambda line: abs(line.weight),
        default=None,
    )
    if cash is None or any(not isnan(line.value) for line in lines if line.kind != "cash"):
        return False
    digits = next(count for count in range(1, 18) if isclose(cash.weight, float(f"{cash.weight:.{count}g}")))
    if digits < 5 or len({line.account for line in lines}) > 1:
        return False
    worth = float(f"{cash.value / cash.weight:.{digits - 1}g}")  # it is no more exact than that weight
    for line in lines:
        if line.kind != "cash":
            line.value, line.currency = round(line.weight * worth, 2), cash.currency
    return True
