"""What `sv.fit` returns. Everything is in the units of the returns, and is worked out when it is first asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sv_pipeline.arguments.returns import UserReturns, extended
from sv_pipeline.charts.canvas import interactive
from sv_pipeline.charts.volatility import fit_chart
from sv_pipeline.errors import UserError, require_level
from sv_pipeline.fitting.fit_summary import describe
from sv_pipeline.fitting.regressors import by_regressor
from sv_pipeline.fitting.state import Risk
from sv_pipeline.fitting.updating import joined_series
from sv_pipeline.models.base import Paths
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.risk import distortions
from sv_pipeline.risk.estimates import estimates_table, spread_over_seeds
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
    n_updated : int
        The number of returns that `update` has added since. They are no part of `n_obs` or `loglik`.
    fixed : dict of str to float
        The entries of `params` that were fixed, and not estimated.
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
    n_updated: int
    fixed: dict[str, float]
    loglik: float
    _given: UserReturns
    _series: Mapping[str, Any]  # the covariates by name, as the user gave them
    _covariates: set[str]  # the names of those that are read
    _confidence: float

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates, as a Series by parameter."""

    @property
    @abstractmethod
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`, or NaN where there are none, as for a fixed parameter."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The daily mean that is taken out of the returns and added back to VaR and ES, or the average of a moving
        one."""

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

    @abstractmethod
    def _extended(self, given: UserReturns, series: Mapping[str, Any]) -> Self:
        """This fit with its filter run through `given`, which begins with the returns that it has."""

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
    def forecast_mean(self, days: int = 1) -> Vector:
        """Forecast the return of each of the next days. It is `mean`, unless the model has a mean equation.

        Parameters
        ----------
        days : int, default 1
            How many days to forecast.

        Returns
        -------
        numpy.ndarray
            Each day's expected return. The days are not cumulated.

        Examples
        --------
        >>> fit.forecast_mean(5).shape
        (5,)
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
    def simulate(
        self, days: int, seed: int | None = 0, paths: int | None = None, *, volatility: bool = False
    ) -> Array | Paths:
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
        volatility : bool, default False
            Whether to give the volatility behind each return too. In an SV model that is the hidden `exp(h / 2)`.

        Returns
        -------
        numpy.ndarray or Paths
            The returns, of shape (days,), or (paths, days) if `paths` is given.
            With `volatility=True` the result has the attributes `returns` and `volatility`, each of that shape.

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

    def simulation_error(
        self, alpha: float = 0.01, horizon: int = 10, *, method: str | None = None, replications: int = 20
    ) -> pd.Series:
        """Estimate the standard error that simulation adds to `risk`, from its spread over other seeds.

        It falls with the square root of the option `paths`. It says nothing of the error in the parameters.

        Parameters
        ----------
        alpha, horizon, method
            As in `risk`. One day ahead nothing is simulated, so the error is zero.
        replications : int, default 20
            The number of seeds. Twenty give the error to about a sixth of its size.

        Returns
        -------
        pandas.Series
            The standard errors of `value_at_risk` and `expected_shortfall`, in the units of the returns.

        Examples
        --------
        >>> bool(fit.simulation_error(0.01, 5, replications=5)["value_at_risk"] < fit.risk(0.01, 5).value_at_risk / 50)
        True
        """
        return spread_over_seeds(
            lambda seed: self.risk(alpha, horizon, method=method, seed=seed), horizon, replications
        )

    def update(self, returns: Any, **covariates: Any) -> Self:
        """Run the filter on through later returns, without estimating anything again.

        The parameters, the mean and the residual quantiles stay as they are, as between two refits of `sv.rolling`.

        Parameters
        ----------
        returns : Series, array or float
            The returns that follow those of this fit, in the same units. If only one of the two has dates, the result
            has none.
        **covariates
            Later values of `x`, `variance_x`, `implied`, `bars` or any other series that the model reads, as in
            `sv.fit`. A series that was given before and already covers the new days need not be given again.

        Returns
        -------
        Fit
            A new fit, whose series cover all the returns and whose forecasts start after the last. This one is
            unchanged.

        Examples
        --------
        >>> later = fit.update([-4.0, 3.0])
        >>> len(later.volatility), bool(later.forecast(1)[0] > fit.forecast(1)[0])
        (1002, True)
        """
        if self.status == "failed":
            raise self._failure()
        given, days = extended(self._given, returns), len(self._given.days)
        covariates = by_regressor(covariates, self._series, given)
        series = joined_series(self.model, self._covariates, self._series, covariates, days, len(given.days) - days)
        return self._extended(given, series)

    def table(self, confidence: float | None = None) -> pd.DataFrame:
        """Tabulate the estimates with their standard errors, t-ratios, p-values and confidence intervals.

        The tests are two-sided, against zero. Tests and intervals use the normal distribution, which is a poor guide
        for an estimate on or near a limit.

        Parameters
        ----------
        confidence : float, optional
            That of the intervals. By default it is the fit's option `confidence`, which is 0.95 unless it was set.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: estimate, std_error, t, p, low and high. A fixed one has only its estimate.

        Examples
        --------
        >>> list(fit.table().columns)
        ['estimate', 'std_error', 't', 'p', 'low', 'high']
        """
        return estimates_table(self.params, self.std_errors, self._confidence if confidence is None else confidence)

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

    @cached_property
    def pit(self) -> pd.Series:
        """Each return's probability integral transform: the probability that was forecast for a return at most as
        large."""
        return self._by_day(self._probabilities(), "pit")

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

    @property
    def n_params(self) -> int:
        """The number of entries of `params` that were estimated. A sample mean that was taken out is not one of
        them."""
        return len(self.params) - len(self.fixed)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It counts `n_params`, so compare fits with the same `mean`."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts parameters as `aic` does."""
        return math.log(self.n_obs) * self.n_params - 2 * self.loglik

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
        return describe(self)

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

    def _failure(self) -> UserError:
        return UserError(f"The fit of {self.model} failed: {self.message}.")
