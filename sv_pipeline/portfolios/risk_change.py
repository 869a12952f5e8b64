"""Splits the change in a portfolio's one-day VaR from one close to the next into its causes."""

from functools import lru_cache

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.portfolios.forecaster import Forecaster
from sv_pipeline.portfolios.holdings import Holdings
from sv_pipeline.portfolios.positions import Positions

CAUSES = ("prices", "currencies", "volatility", "refit", "positions")  # in the order in which they are applied


class RiskChange:
    """It moves from one close to the next by one cause at a time, so that the parts add up to the whole change."""

    def __init__(self, holdings: Holdings, forecaster: Forecaster, alphas: Vector) -> None:
        self._holdings, self._forecaster, self._alphas = holdings, forecaster, alphas
        self._positions = lru_cache(maxsize=len(CAUSES))(holdings.carried)
        self._value_at_risk = lru_cache(maxsize=len(CAUSES))(self._in_money)

    def between(self, before: int, day: int) -> Matrix:
        """[cause, alpha], in money. It is NaN if one of the two closes has no VaR."""
        old, carried = self._positions(before, before, before), self._positions(before, day, day)
        has_rates = any(factor.kind == "rate" for factor in old.factors)
        is_traded = self._holdings.statement_day(before) != self._holdings.statement_day(day)
        steps = (
            (old, before, before),
            (self._positions(before, day, before) if has_rates else carried, before, before),
            (carried, before, before),
            (carried, day, before),
            (carried, day, day),
            (self._positions(day, day, day) if is_traded else carried, day, day),
        )
        levels = [
            self._value_at_risk(positions, on, self._forecaster.fit_day(fit_of, positions))
            for positions, on, fit_of in steps
        ]
        return np.diff(levels, axis=0)

    def _in_money(self, positions: Positions, day: int, fit_day: int | None) -> Vector:
        forecast = None if fit_day is None else self._forecaster.on(day, positions, fit_day)
        if forecast and forecast.book:
            return positions.worth * forecast.book.one_day_risk(self._alphas)[0]
        return np.full(len(self._alphas), 0.0 if positions.is_cash else np.nan)
