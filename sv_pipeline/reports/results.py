"""One entity's results in the shapes that a page asks for."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from sv_pipeline.labels import coverage, level_label
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Selector, Text


class Level(NamedTuple):
    alpha: float
    horizon: int

    @property
    def label(self) -> str:
        return level_label(self.alpha) + (f", {self.horizon} days" if self.horizon > 1 else "")

    def measure(self, name: str = "VaR") -> str:
        """As in "the 99% one-day VaR"."""
        return f"{coverage(self.alpha)} {'one' if self.horizon == 1 else self.horizon}-day {name}"


class _Absent:
    def __getattr__(self, column: str) -> float:
        return math.nan


class Rows:
    """A table's rows by model and level, as named tuples: a page makes hundreds of look-ups, too many for pandas."""

    def __init__(self, table: pd.DataFrame | Sequence[Any]) -> None:
        self._groups: dict[tuple[str, float | None, int], list[Any]] = defaultdict(list)
        for row in table.itertuples(index=False) if isinstance(table, pd.DataFrame) else table:
            self._groups[row.model, row.alpha if say.known(row.alpha) else None, row.horizon].append(row)

    def every(self, model: str, level: Level) -> list[Any]:
        """With those that are of all levels."""
        return self._groups[model, *level] + self._groups[model, None, level.horizon]

    def one(self, model: str, level: Level) -> Any:
        """If there is none, a row of NaNs."""
        return next(iter(self.every(model, level)), _Absent())


@dataclass(frozen=True)
class History:
    """The forecasts of one level, as fractions, by the day of their outcome. A column for each model."""

    level: Level
    outcomes: pd.Series
    value_at_risk: pd.DataFrame
    expected_shortfall: pd.DataFrame

    def since(self, date: Any) -> History:
        return self._take(slice(self.outcomes.index.searchsorted(pd.Timestamp(date)), None))

    def tested(self, window: int) -> History:
        """What a backtest covers: of the last `window` forecasts, those that do not overlap."""
        kept = range(len(self.outcomes))[: -window - 1 : -self.level.horizon]
        return self._take(slice(min(kept, default=0), None, self.level.horizon))

    def _take(self, days: slice) -> History:
        parts = (part.iloc[days] for part in (self.outcomes, self.value_at_risk, self.expected_shortfall))
        return History(self.level, *parts)


def by_level(levels: Sequence[Level], blocks: Callable[[Level], Sequence[Block]]) -> Selector:
    return Selector("Level", {level.label: blocks(level) for level in levels})


def answers(levels: Sequence[Level], answer: Callable[[Level], Text]) -> Selector:
    """An answer that follows the level which the reader chooses."""
    return Selector("Level", {level.label: [answer(level)] for level in levels}, has_buttons=False)


def by_model(rows: pd.DataFrame, values: str, models: Sequence[str]) -> pd.DataFrame:
    """By date, a column for each model."""
    return rows.pivot(index="date", columns="model", values=values).reindex(columns=list(models)).astype(float)
