"""A portfolio's positions with their returns, and the days that follow from them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sv_pipeline.days import Days, date_of, period_start
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.schedule import RollingSpec
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.joint import LEAST_RETURNS
from sv_pipeline.portfolios.week import Week


@dataclass(frozen=True)
class Holdings:
    """A portfolio has a day whenever one of its holdings has a return or reopens. A *place* is one in `days`."""

    portfolio: str
    weights: Vector  # go with `returns.names`
    returns: Panel
    reopenings: Panel  # the moves across halts, which the portfolio has and no model sees

    @cached_property
    def days(self) -> Days:
        return np.union1d(self.returns.days, self.reopenings.days)

    @cached_property
    def matrix(self) -> Matrix:
        """[holding, place], NaN where it has no return."""
        return self._laid_out(self.returns)

    @property
    def moves(self) -> Matrix:
        """`matrix`, with the reopenings."""
        return self._laid_out(self.returns, self.reopenings)

    def _laid_out(self, *panels: Panel) -> Matrix:
        matrix = np.full((len(self.weights), len(self.days)), np.nan)
        for panel in panels:
            matrix[panel.owner, np.searchsorted(self.days, panel.days)] = panel.values
        return matrix

    def week_after(self, place: int) -> Week:
        return Week.after(self.days[: place + 1], self.matrix[:, : place + 1])

    def in_force(self, rolling: RollingSpec) -> Integers:
        """For each place, that of the newest refit; -1 until the portfolio has `min_window` days.

        It is refitted on its first day in each period, and whenever a holding's history grows long enough for a
        better model.
        """
        returns, places = self.returns, np.arange(len(self.days))
        grown = returns.days[np.isin(returns.age(np.arange(len(returns))), [1, LEAST_RETURNS, rolling.min_window])]
        opens = np.diff(period_start(self.days, rolling.refit), prepend=np.nan) != 0
        due = opens | np.isin(self.days, grown) | (places + 1 == rolling.min_window)
        return np.maximum.accumulate(np.where(due & (places + 1 >= rolling.min_window), places, -1))


class HoldingNote(NamedTuple):
    """What a user must be told of a holding on one day: a row of `portfolio_notes`."""

    holding: int
    rule: str
    message: str


def price_notes(holdings: Holdings, place: int, modelled: Integers) -> Iterator[HoldingNote]:
    """For the holdings that have no return on the day."""
    reopenings = holdings.reopenings
    today = reopenings.days == holdings.days[place]
    for holding, move in zip(reopenings.owner[today], reopenings.values[today], strict=True):
        words = f"It reopens {math.expm1(move):+.1%} from its last close."
        yield HoldingNote(holding, "reopened", f"{words} The portfolio's return holds that move, but no model sees it.")
    for holding in np.setdiff1d(modelled[np.isnan(holdings.matrix[modelled, place])], reopenings.owner[today]):
        yield HoldingNote(
            holding, "no_price", "It has no price on this day, so it keeps its last price and its volatility."
        )


def closed_notes(week: Week, modelled: Integers) -> Iterator[HoldingNote]:
    """For the holdings that do not trade on the portfolio's next day."""
    for holding in modelled[~week.trading[0, modelled]]:
        words = f"It does not trade on {date_of(week.days[0]):%A}s, so the one-day risk leaves it out."
        yield HoldingNote(holding, "closed", words)
