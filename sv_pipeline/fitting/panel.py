"""The returns of many tickers or portfolios, end to end in flat arrays, so that no computation loops over them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from sv_pipeline.arguments.dates import day_numbers
from sv_pipeline.days import EVER, NEVER, Days
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector


@dataclass(frozen=True)
class Panel:
    """A row for each return, sorted by series and then by day. A series may have no row."""

    names: tuple[str, ...]
    owner: Integers  # each row's place in `names`
    days: Days
    values: Vector
    skipped: Integers  # for each series, how many earlier returns it has that are not here
    simple: bool = False  # whether they are simple returns, as a portfolio's are, and not log returns

    @classmethod
    def of_one(cls, name: str, days: Days, values: Vector) -> Panel:
        return cls((name,), np.zeros(len(days), np.int64), days, values, np.zeros(1, np.int64))

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Panel:
        """Build a panel from a frame with a column for each series, and NaN on the days on which one did not trade."""
        frame = frame.sort_index()
        values, names = frame.to_numpy(dtype=float).T, tuple(map(str, frame.columns))
        owner, day = np.nonzero(~np.isnan(values))
        return cls(names, owner, day_numbers(frame.index)[day], values[owner, day], np.zeros(len(names), np.int64))

    def __len__(self) -> int:
        return len(self.days)

    @cached_property
    def starts(self) -> Integers:
        """Series i has the rows from starts[i] up to starts[i + 1]."""
        return np.searchsorted(self.owner, np.arange(len(self.names) + 1))

    @cached_property
    def _keys(self) -> Integers:
        return _key(self.owner, self.days)

    def place(self, rows: Integers) -> Integers:
        """How many of its series' rows come before each row."""
        return rows - self.starts[self.owner[rows]]

    def age(self, rows: Integers) -> Integers:
        """How many returns the series has had, up to and including each row."""
        return self.skipped[self.owner[rows]] + self.place(rows) + 1

    def later(self, rows: Integers) -> Integers:
        """How many of its series' rows come after each row."""
        return self.starts[self.owner[rows] + 1] - rows - 1

    def first_rows(self, owner: Integers, days: Days) -> Integers:
        """Each series' first row on or after the day; where it has none, the next series' first row."""
        return np.searchsorted(self._keys, _key(owner, days))

    def find(self, owner: Integers, days: Days) -> Integers:
        """The row of each series and day, or -1."""
        rows = self.first_rows(owner, days)
        return np.where(np.append(self._keys, -1)[rows] == _key(owner, days), rows, -1)

    def rows_of(self, stored: pa.Table) -> Integers:
        """The row that goes with each stored row's `entity` and `date`, or -1."""
        return self.find(stored["entity"].to_numpy(), stored["date"].to_numpy())

    def since(self, first: Days) -> Integers:
        """The rows from each series' `first` day on, by day and then by ticker, which is how they are stored."""
        rows = np.flatnonzero(self.days >= first[self.owner])
        return rows[np.argsort(self.days[rows], kind="stable")]

    def around(self, first: Days, before: int) -> Panel:
        """Keep each series' rows from its `first` day on, and `before` earlier ones if it has any such rows."""
        opening = self.first_rows(np.arange(len(self.names)), first)
        kept = np.where(opening < self.starts[1:], np.maximum(opening - before, self.starts[:-1]), opening)
        rows = np.arange(len(self)) >= kept[self.owner]
        skipped = self.skipped + kept - self.starts[:-1]
        return Panel(self.names, self.owner[rows], self.days[rows], self.values[rows], skipped, self.simple)

    def over(self, first: Integers, n: int) -> Vector:
        """The return over `n` rows from each `first` on."""
        if not self.simple:
            return sums(self.values, first, n)
        total = self.values[first]
        for step in range(1, n):
            total += np.maximum(1 + total, 0) * self.values[first + step]  # a ruined book stops
        return total


def _key(owner: Integers, days: Days) -> Integers:
    return owner.astype(np.int64) * (NEVER - EVER + 1) + (days - EVER)


def runs(values: Vector, first: Integers, n: Integers) -> Matrix:
    """A row for each run of `n[i]` values from `first[i]` on, padded with zeros. Values may have columns."""
    width = int(n.max(initial=0))
    if first.max(initial=0) + width > len(values):
        values = np.concatenate([values, np.zeros((width + 1, *values.shape[1:]))])
    rows = np.moveaxis(sliding_window_view(values, width, axis=0), -1, 1)[first]
    if (n < width).any():
        rows[np.arange(width) >= n[:, None]] = 0.0
    return rows


def sums(values: Vector, first: Integers, n: int) -> Vector:
    """The sum of `n` values from each `first` on. Unlike a running total, its rounding ignores the earlier rows."""
    total = values[first]
    for step in range(1, n):
        total += values[first + step]
    return total
