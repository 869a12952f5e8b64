"""What `sv.fit` returns. Everything is in the units of the returns, and is worked out when it is first asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sv_pipeline.arguments.dates import PERIODS
from sv_pipeline.arguments.returns import UserReturns
from sv_pipeline.charts.canvas import interactive
from sv_pipeline.charts.volatility import fit_chart
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.state import Risk
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.risk import distortions
from sv_pipeline.risk.summary import Summarised, Summary

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from sv_pipeline.risk.diagnostics import Diagnostics
    from sv_pipeline.risk.option_prices import OptionPrice


class Fit(Summarised, ABC):
    """A fitted model, as `sv.fit` returns it. Printing it shows its summary.

    Every figure is in the units of the returns. A single model's fit is a `ModelFit`, which has further methods.

    Attributes
    ----------
    model : str
        The model that was asked for.
    used_model : str or None
        The model that was fitted: `model`, or its fallback. It is None if the fit failed.
    status : str
        "ok"; "boundary" if the estimate lies on a limit or needs another caution; "fallback"; or "failed".
    message : str
        The reason for any status other than "ok".
    n_obs : int
        The number of returns that were fitted.
    loglik : float
        The log-likelihood, or NaN where the estimator has none.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 1000)
    >>> fit = sv.fit(returns, "garch")
    >>> fit.status, fit.n_obs
    ('ok', 1000)
    """

    model: str
    used_model: str | None
    status: str
    message: str
    n_obs: int
    loglik: float
    _given: UserReturns

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates, as a Series by parameter."""

    @property
    @abstractmethod
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`, or NaN where there are none."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The daily mean that is taken out of the returns, and added back to VaR and ES."""

    @abstractmethod
    def _volatility(self, kind: str) -> Vector:
        """ "predicted", "filtered" or "smoothed", on the days that have a return."""

    @abstractmethod
    def forecast(self, days: int = 1) -> Vector:
        """Forecast the volatility of each of the next days.

        Parameters
        ----------
        days : int, default 1
            How many days to forecast.

        Returns
        -------
        numpy.ndarray
            The square root of each day's expected variance. The days are not cumulated.

        Examples
        --------
        >>> daily = fit.forecast(10)
        >>> over_ten_days = np.sqrt(np.sum(daily**2))
        """

    @abstractmethod
    def risk(self, alpha: float = 0.01, horizon: int = 1, *, method: str | None = None, seed: int = 0) -> Risk:
        """Forecast the value at risk and expected shortfall of the return over the next days.

        Parameters
        ----------
        alpha : float, default 0.01
            The tail probability: 0.01 gives the 99% VaR.
        horizon : int, default 1
            The number of days whose returns are summed.
        method : {"two_step", "parametric", "symmetric", "one_step", "auto"}, optional
            How VaR follows from the fit. "two_step" scales the quantile of the residuals, and "parametric" uses the
            model's own distribution; docs/risk.md explains all five. By default it is the fit's option `method`.
        seed : int, default 0
            The seed of the simulation that a horizon beyond one day needs.

        Returns
        -------
        Risk
            VaR and ES as losses. The VaR of a single model has a confidence interval one day ahead.

        Examples
        --------
        >>> risk = fit.risk(0.025)
        >>> risk.expected_shortfall > risk.value_at_risk > 0
        True
        """

    @abstractmethod
    def spectral_risk(self, distortion: str | distortions.Distortion, horizon: int = 1, *, seed: int = 0) -> float:
        """Forecast a distortion (spectral) risk measure, which is a weighted mean of the loss's quantiles.

        Parameters
        ----------
        distortion : str or callable
            "exponential:k", "proportional_hazard:g", "wang:s" or "expected_shortfall:alpha", with a number after the
            colon. It may also be any function of probabilities that rises from (0, 0) to (1, 1).
        horizon : int, default 1
            The number of days whose returns are summed.
        seed : int, default 0
            The seed of the simulation that a horizon beyond one day needs.

        Returns
        -------
        float
            The measure, as a loss.

        Examples
        --------
        >>> fit.spectral_risk("wang:1") > fit.spectral_risk("wang:0.5")
        True
        """

    @abstractmethod
    def simulate(self, days: int, seed: int | None = 0, paths: int | None = None) -> Array:
        """Simulate the returns that follow the fitted ones, from the model's own distribution.

        An ensemble does not simulate; use one of its members.

        Parameters
        ----------
        days : int
            The length of each path.
        seed : int or None, default 0
            The seed of the random draws. None gives new draws each time.
        paths : int, optional
            The number of independent paths.

        Returns
        -------
        numpy.ndarray
            The returns, of shape (days,), or (paths, days) if `paths` is given.

        Examples
        --------
        >>> fit.simulate(20, paths=500).shape
        (500, 20)
        """

    def option_price(
        self,
        spot: ArrayLike,
        strike: ArrayLike,
        days: ArrayLike | None = None,
        *,
        years: ArrayLike | None = None,
        rate: ArrayLike = 0.0,
        dividend_yield: ArrayLike = 0.0,
        kind: Any = "call",
        percent: bool | None = None,
        method: str = "parametric",
        paths: int = 100_000,
        seed: int | None = 0,
    ) -> OptionPrice:
        """Price European options by simulating the log returns that follow the fitted ones.

        The paths follow the fitted model, rescaled so that their mean is the forward. So the prices hold no premium
        for volatility or jump risk: see docs/premium.md. The terms broadcast as in `sv.black_scholes`.

        Parameters
        ----------
        spot, strike : float or array
            The price of the underlying at the last close, and the strike price.
        days : int or array, optional
            The number of returns until expiry: 21 for a month of trading days.
        years : float or array, optional
            The time to expiry in years of `days_a_year` returns, in place of `days`.
        rate, dividend_yield : float or array, default 0
            The interest rate and the dividend yield, as yearly fractions that compound continuously.
        kind : {"call", "put"} or array of them, default "call"
            The kind of option.
        percent : bool, optional
            Whether the fitted returns are in percent. By default they are fractions, and are refused if they look
            like percent.
        method : {"parametric", "two_step"}, default "parametric"
            Whether the errors come from the model's own distribution, or are resampled from its residuals.
        paths : int, default 100000
            The number of simulated paths. Four times as many halve the errors.
        seed : int or None, default 0
            The seed of the random draws. None gives new draws each time.

        Returns
        -------
        OptionPrice
            The price and its implied volatility, each with the standard error of the simulation.

        Examples
        --------
        >>> puts = fit.option_price(100, [95, 100], days=5, rate=0.04, kind="put", percent=True)
        >>> puts.implied_volatility.shape
        (2,)
        """
        from sv_pipeline.fitting.options import price_under_fit

        terms = spot, strike, days, years, rate, dividend_yield, kind
        return price_under_fit(self, *terms, percent=percent, method=method, paths=paths, seed=seed)

    def _mean_of(self, measure: Callable[[Any], Any]) -> Array:
        """A figure of a single model's fit. An ensemble gives the weighted mean over its members."""
        return np.asarray(measure(self))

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
        predicted = self._by_day("predicted")
        for kind in ("filtered", "smoothed"):
            object.__setattr__(predicted, kind, getattr(self, kind))
        return predicted

    @cached_property
    def filtered(self) -> pd.Series:
        """Each day's volatility as estimated from the returns up to and including that day."""
        return self._by_day("filtered")

    @cached_property
    def smoothed(self) -> pd.Series:
        """Each day's volatility as estimated from all the returns, later ones included."""
        return self._by_day("smoothed")

    @property
    def residuals(self) -> pd.Series:
        """The demeaned returns divided by their predicted volatility, like arch's `std_resid`."""
        return ((self.returns - self.mean) / self._by_day("predicted")).rename("residuals")

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It counts the entries of `params`, so compare fits with the same `mean`."""
        return 2 * len(self.params) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts parameters as `aic` does."""
        return math.log(self.n_obs) * len(self.params) - 2 * self.loglik

    @property
    def facts(self) -> dict[str, float]:
        """The figures that the parameters imply, such as the persistence, in a dict by name."""
        return {}

    @property
    def persistence(self) -> float:
        """The share of a shock to volatility that is left a day later, or NaN where the model defines none."""
        return self.facts.get("persistence", math.nan)

    @property
    def half_life(self) -> float:
        """The days until half of a shock to volatility is gone."""
        return self.facts.get("half_life", math.nan)

    @property
    def long_run_variance(self) -> float:
        """The daily variance to which the forecasts revert, or NaN where the model has none."""
        return self.facts.get("long_run_variance", math.nan)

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

    def summary(self) -> Summary:
        """Summarise the estimates, the likelihood and the next day's volatility.

        Returns
        -------
        str
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> fit.summary().splitlines()[0]
        'garch on 1,000 returns'
        """
        return _describe(self)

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
        drawn = fit_chart(self.returns, self.mean, self.volatility, self.smoothed)
        return interactive(drawn, f"Volatility by {self.used_model}")

    def _by_day(self, kind: str) -> pd.Series:
        values = np.full(len(self._given.days), np.nan)
        values[~np.isnan(self._given.values[0])] = self._volatility(kind)
        return pd.Series(values, self._given.days, name="volatility" if kind == "predicted" else kind)

    def _failure(self) -> UserError:
        return UserError(f"The fit of {self.model} failed: {self.message}.")


def _describe(fit: Fit) -> Summary:
    missing = int(fit.returns.isna().sum())
    title = f"{fit.model} on {fit.n_obs:,} returns" + (f" ({missing:,} missing left out)" if missing else "")
    status = f"Status: {fit.status}" + (f" ({fit.message})" if fit.message else "")
    if fit.status == "failed":
        return Summary.of(title, status)

    params = pd.concat([fit.params, fit.std_errors], axis="columns").map("{:.6g}".format, na_action="ignore")
    year, tomorrow, details = fit.days_a_year, fit.forecast(1)[0], getattr(fit, "details", {})
    period = PERIODS.get(round(year), "day" if 200 < year < 370 else "period")
    figures = {
        "log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
        "J test's p-value": f"{details.get('j_p_value', math.nan):.3g}",
        "daily mean" if period == "day" else f"mean per {period}": f"{fit.mean:.5g}",
        "persistence": f"{fit.persistence:.5g}",
        "half-life": f"{fit.half_life:.1f} {period}s",
        "long-run volatility": f"{math.sqrt(fit.long_run_variance * year):.4g} a year",
        f"next {period}'s volatility": f"{tomorrow:.4g}, or {tomorrow * math.sqrt(year):.4g} a year",
    }
    known = pd.DataFrame([item for item in figures.items() if not item[1].startswith("nan")], columns=["", "value"])
    units = f"In the units of the returns, annualised by {year:g} {period}s."
    return Summary.of(title, status, params.reset_index(names="parameter"), known, units)
