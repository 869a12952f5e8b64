"""A portfolio's positions with their returns, and the days that follow from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.book import simple_returns
from sv_pipeline.portfolios.joint import LEAST_RETURNS
from sv_pipeline.portfolios.week import Week
from sv_pipeline.steps.batch import Tables, dates, stack
from sv_pipeline.steps.days import Days, period_start
from sv_pipeline.steps.panel import Panel
from sv_pipeline.steps.rules import Rules


@dataclass(frozen=True)
class Holdings:
    """A portfolio has a day whenever one of its holdings has a return or reopens. A *place* is one in `days`."""

    portfolio: str
    weights: Vector  # go with `returns.tickers`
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

    def in_force(self, rules: Rules) -> Integers:
        """For each place, that of the newest refit; -1 until the portfolio has `min_window` days.

        It is refitted on its first day in each period, and whenever a holding grows into a better rule.
        """
        returns, places = self.returns, np.arange(len(self.days))
        grown = returns.days[np.isin(returns.age(np.arange(len(returns))), [1, LEAST_RETURNS, rules.min_window])]
        opens = np.diff(period_start(self.days, rules.refit), prepend=np.nan) != 0
        due = opens | np.isin(self.days, grown) | (places + 1 == rules.min_window)
        return np.maximum.accumulate(np.where(due & (places + 1 >= rules.min_window), places, -1))


def portfolio_returns(holdings: Holdings) -> Tables:
    names = pa.repeat(holdings.portfolio, len(holdings.days))
    values = simple_returns(holdings.moves, holdings.weights)
    rows = pa.table({"date": dates(holdings.days), "portfolio": names, "simple_return": values})
    return stack([rows], "portfolio_returns")
