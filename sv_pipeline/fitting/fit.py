"""What `sv.fit` returns. Everything is in the units of the returns, and is worked out when it is first asked for."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sv_pipeline.arguments.returns import UserReturns, extended
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.fit_estimates import FitEstimates
from sv_pipeline.fitting.fit_forecasts import FitForecasts
from sv_pipeline.fitting.fit_series import FitSeries
from sv_pipeline.fitting.fit_summary import describe
from sv_pipeline.fitting.regressors import by_regressor
from sv_pipeline.fitting.updating import joined_series, require_dates
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.risk.summary import Summarised, Summary

if TYPE_CHECKING:
    from sv_pipeline.risk.option_prices import OptionPrice


class Fit(FitEstimates, FitSeries, FitForecasts, Summarised):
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
    status: str
    message: str
    n_updated: int
    _series: Mapping[str, Any]  # the covariates by name, as the user gave them
    _covariates: set[str]  # the names of those that are read

    @abstractmethod
    def _extended(self, given: UserReturns, series: Mapping[str, Any]) -> Self:
        """This fit with its filter run through `given`, which begins with the returns that it has."""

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
        read = {name: series for name, series in self._series.items() if name in self._covariates}
        require_dates(self.model, read, self._given.days, given.days)
        covariates = by_regressor(covariates, self._series, given)
        series = joined_series(self.model, self._covariates, self._series, covariates, days, len(given.days) - days)
        return self._extended(given, series)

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

    def _failure(self) -> UserError:
        return UserError(f"The fit of {self.model} failed: {self.message}.")
