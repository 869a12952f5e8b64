"""A holdings statement: the lines that a portfolio holds at one close, before they are valued."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sv_pipeline.numerics.kernel import Mask, Vector
from sv_pipeline.portfolios.positions import CASH, Names

TEXTS = ("ticker", "kind", "series", "proxy", "currency", "value_currency", "attributes")


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A portfolio's rows of `raw_positions` for one day. A missing number is NaN, and missing text is empty."""

    day: int
    base: str  # the portfolio's currency
    ticker: Names
    kind: Names
    series: Names
    proxy: Names
    currency: Names
    quantity: Vector
    multiplier: Vector
    strike: Vector
    expiry: Vector  # a day
    value: Vector  # for a future, its notional
    value_currency: Names
    level: Vector  # the price of `series` at the statement's close
    attributes: Names  # JSON objects of the other columns

    @classmethod
    def of(cls, day: int, base: str, worth: float, weight: Vector, **lines: Any) -> Statement:
        """Lines with only a `weight` are shares of `worth`. If all are, what they leave of it is cash."""
        weighted = np.isfinite(weight)
        lines["value"] = np.where(weighted, worth * weight, lines["value"])
        lines["value_currency"] = np.where(weighted, base, lines["value_currency"])
        rest = worth - lines["value"][lines["kind"] != "future"].sum()
        statement = cls(day=day, base=base, **lines)
        return statement.with_cash(rest) if weighted.all() and abs(rest) > 1e-9 * worth else statement

    @classmethod
    def of_lines(cls, day: int, base: str, lines: Sequence[Mapping[str, object]]) -> Statement:
        """From each line's fields by name. Those that it lacks, or that are None, are missing."""
        columns = {
            name: np.array([line.get(name) or "" for line in lines], object)
            if name in TEXTS
            else np.array([line.get(name) for line in lines], float)
            for name in _COLUMNS
        }
        return cls(day=day, base=base, **columns)

    def only(self, kept: Mask) -> Statement:
        return replace(self, **{name: getattr(self, name)[kept] for name in _COLUMNS})

    def joined(self, other: Statement) -> Statement:
        columns = {name: np.append(getattr(self, name), getattr(other, name)) for name in _COLUMNS}
        return replace(self, **columns)  # type: ignore[arg-type]

    def with_cash(self, amount: float) -> Statement:
        """With one more line, of cash in the portfolio's currency."""
        cash = {"ticker": CASH, "kind": "cash", "currency": self.base, "value": amount, "value_currency": self.base}
        return self.joined(Statement.of_lines(self.day, self.base, [cash]))


_COLUMNS = tuple(field.name for field in fields(Statement) if field.name not in ("day", "base"))
