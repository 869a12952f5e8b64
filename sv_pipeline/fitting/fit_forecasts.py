"""The part of a `Fit` that is about the days after its last return."""

from __future__ import annotations

from abc import ABC, abstractmethod

import pandas as pd

from sv_pipeline.fitting.state import Risk
from sv_pipeline.models.base import Paths
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.risk import distortions
from sv_pipeline.risk.estimates import spread_over_seeds

MOST_DAYS = 100_000  # ahead


class FitForecasts(ABC):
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
