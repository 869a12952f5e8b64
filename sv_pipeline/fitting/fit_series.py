"""The part of a `Fit` that has a value for each day of its returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sv_pipeline.arguments.returns import UserReturns
from sv_pipeline.charts.canvas import interactive
from sv_pipeline.charts.volatility import fit_chart
from sv_pipeline.errors import require_level
from sv_pipeline.numerics.kernel import Array, Vector

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from sv_pipeline.risk.diagnostics import Diagnostics


class FitSeries(ABC):
    used_model: str | None
    _given: UserReturns

    @abstractmethod
    def _volatility(self, kind: str) -> Vector:
        """ "predicted", "filtered" or "smoothed", on the days that have a return."""

    @abstractmethod
    def _means(self) -> Vector:
        """On the days that have a return."""

    @abstractmethod
    def _past_risk(self, alpha: float, method: str | None) -> Array:
        """[VaR or ES, day], on the days that have a return."""

    @abstractmethod
    def _probabilities(self) -> Vector:
        """On the days that have a return."""

    @property
    def returns(self) -> pd.Series:
        """The returns that were given, as a Series."""
        return pd.Series(self._given.values[0], self._given.days, name=self._given.names[0])

    @property
    def days_a_year(self) -> float:
        """How many returns make a year: 252 or 365 for daily ones, 52 for weekly ones, 12 for monthly ones."""
        return self._given.days_a_year

    @cached_property
    def volatility(self) -> pd.Series:
        """Each day's volatility as predicted from the returns before it, like arch's `conditional_volatility`.

        The Series also has the attributes `filtered` and `smoothed`.
        """
        predicted = self._by_day(self._volatility("predicted"), "volatility")
        for kind in ("filtered", "smoothed"):
            object.__setattr__(predicted, kind, getattr(self, kind))
        return predicted

    @cached_property
    def filtered(self) -> pd.Series:
        """Each day's volatility as estimated from the returns up to and including that day."""
        return self._by_day(self._volatility("filtered"), "filtered")

    @cached_property
    def smoothed(self) -> pd.Series:
        """Each day's volatility as estimated from all the returns, later ones included."""
        return self._by_day(self._volatility("smoothed"), "smoothed")

    @cached_property
    def conditional_mean(self) -> pd.Series:
        """Each day's expected return, given the days before it. It moves only under a mean equation."""
        return self._by_day(self._means(), "conditional_mean")

    @property
    def residuals(self) -> pd.Series:
        """The returns less their conditional mean, divided by their predicted volatility, like arch's `std_resid`."""
        return (
            (self.returns - self.conditional_mean) / self._by_day(self._volatility("predicted"), "volatility")
        ).rename("residuals")

    @cached_property
    def pit(self) -> pd.Series:
        """Each return's probability integral transform: the probability that was forecast for a return at most as
        large."""
        return self._by_day(self._probabilities(), "pit")

    def value_at_risk(self, alpha: float = 0.01, *, method: str | None = None) -> pd.Series:
        """Give each day's one-day VaR, from the returns before it.

        It is in-sample on the days that were fitted, since the parameters and quantiles have seen them. To judge
        forecasts, use `sv.rolling`.

        Parameters
        ----------
        alpha, method
            As in `risk`.

        Returns
        -------
        pandas.Series
            Losses, indexed like `returns`.

        Examples
        --------
        >>> int((fit.returns < -fit.value_at_risk(0.05)).sum())
        49
        """
        return self._by_day(self._past_risk(require_level(alpha), method)[0], "value_at_risk")

    def expected_shortfall(self, alpha: float = 0.01, *, method: str | None = None) -> pd.Series:
        """Give each day's one-day expected shortfall, as `value_at_risk` gives its VaR.

        Parameters
        ----------
        alpha, method
            As in `risk`.

        Returns
        -------
        pandas.Series
            Losses, indexed like `returns`.

        Examples
        --------
        >>> bool((fit.expected_shortfall(0.05) > fit.value_at_risk(0.05)).all())
        True
        """
        return self._by_day(self._past_risk(require_level(alpha), method)[1], "expected_shortfall")

    def diagnose(self, lags: int = 10) -> Diagnostics:
        """Test the residuals for autocorrelation, clustering and asymmetry that the model has not explained.

        Parameters
        ----------
        lags : int, default 10
            The number of lags in the correlations and the tests.

        Returns
        -------
        Diagnostics
            What `sv.diagnose` gives for `residuals`.

        Examples
        --------
        >>> fit.diagnose().tests.loc["arch_lm", "verdict"]
        'not rejected'
        """
        from sv_pipeline.risk.diagnostics import diagnose

        return diagnose(self.residuals, lags=lags)

    def plot(self) -> go.Figure:
        """Plot the returns within a band of two predicted standard deviations, and below them the volatility.

        Returns
        -------
        plotly.graph_objects.Figure
            Call its `show` or `write_html` outside a notebook.

        Examples
        --------
        >>> figure = fit.plot()
        """
        drawn = fit_chart(self.returns, self.conditional_mean, self.volatility, self.smoothed)
        return interactive(drawn, f"Volatility by {self.used_model}")

    def _by_day(self, known: Vector, name: str) -> pd.Series:
        values = np.full(len(self._given.days), np.nan)
        values[~np.isnan(self._given.values[0])] = known
        return pd.Series(values, self._given.days, name=name)
