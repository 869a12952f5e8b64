"""The methods of a `ModelFit` that study its model: risk parameters, the bootstrap, and what the estimates imply."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sv_pipeline.errors import (
    UserError,
    require_count,
    require_level,
)
from sv_pipeline.fitting.bands import volatility_band
from sv_pipeline.fitting.bootstrap import bootstrap_interval
from sv_pipeline.fitting.fit import Fit
from sv_pipeline.fitting.fit_filter import FitFilter
from sv_pipeline.fitting.fit_forecasts import MOST_DAYS
from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.forecast import Forecast
from sv_pipeline.fitting.news_impact import news_impact_curve
from sv_pipeline.fitting.risk_parameters import power_parameter, value_at_risk_parameter
from sv_pipeline.fitting.state import Risk
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.risk.risk_parameter import delta

if TYPE_CHECKING:
    from sv_pipeline.models.continuous import Diffusion


class FitAnalysis(Fit):
    @property
    @abstractmethod
    def _filter(self) -> FitFilter:
        """Raises the reason if the fit failed."""

    @property
    def _fitted(self) -> Fitted:
        return self._filter.fitted

    @property
    def _forecast(self) -> Forecast:
        return self._filter.forecast

    @property
    def _user_params(self) -> Vector:
        return self.params.to_numpy()[: len(self._fitted.model.names)].copy()

    def risk_parameter(self, alpha: float = 0.01, method: str | None = None) -> pd.DataFrame:
        """Estimate the VaR parameter of Francq and Zakoïan (2015), under which the model's volatility is the VaR.

        It exists where a multiple of the model's volatility is again a volatility of that model, as in GARCH.

        Parameters
        ----------
        alpha : float, default 0.01
            The tail probability of the VaR.
        method : str, optional
            As in `risk`.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter of the variance, with its estimate and std_error.

        Examples
        --------
        >>> list(fit.risk_parameter(0.05).columns)
        ['estimate', 'std_error']
        """
        return value_at_risk_parameter(self._filter.with_method(method).fitted, alpha)

    def power_risk_parameter(self, s: float) -> pd.DataFrame:
        """Estimate the parameters under which the model's volatility is `(E|return| ** s) ** (1 / s)`.

        They are estimated by their own quasi-likelihood, for the models that have a `risk_parameter`.

        Parameters
        ----------
        s : float
            The power, between 0 and 10. A power of 2 gives the usual volatility.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter of the variance, with its estimate and std_error.

        Examples
        --------
        >>> list(fit.power_risk_parameter(1).index)
        ['omega', 'alpha', 'beta']
        """
        return power_parameter(self._fitted, s)

    def one_step_delta(self, alpha: float = 0.01) -> float:
        """Estimate Francq and Zakoïan's Δ, which tells whether the VaR method "one_step" or "symmetric" is better.

        Parameters
        ----------
        alpha : float, default 0.01
            The tail probability of the VaR.

        Returns
        -------
        float
            Δ is negative where "one_step" is the more precise, which needs heavy tails.

        Examples
        --------
        >>> fit.one_step_delta(0.05) > 0  # these errors are normal
        True
        """
        require_level(alpha)
        return float(delta(self._forecast.residuals, np.array([alpha]))[0])

    def bootstrap(self, alpha: float = 0.01, replications: int = 999, seed: int = 0) -> Risk:
        """Forecast one-day risk with an interval from a residual bootstrap, in place of the large-sample interval.

        Parameters
        ----------
        alpha : float, default 0.01
            The tail probability of the VaR.
        replications : int, default 999
            The number of resampled series that are refitted.
        seed : int, default 0
            The seed of the resampling.

        Returns
        -------
        Risk
            The VaR and ES of `risk(alpha)`, with the bootstrap's bounds.

        Examples
        --------
        >>> risk = fit.bootstrap(0.05, replications=199)
        >>> risk.value_at_risk_low < risk.value_at_risk_high
        True
        """
        point = self.risk(alpha)
        low, high = bootstrap_interval(self._filter, alpha, replications, seed)
        return point._replace(value_at_risk_low=low, value_at_risk_high=high)

    def volatility_band(self, confidence: float = 0.9, kind: str = "smoothed") -> pd.DataFrame:
        """Give a band for each day's hidden volatility, `exp(h / 2)`, in a stochastic-volatility model.

        It allows for the error in the parameters: by their posterior for `sv_mcmc`, and otherwise by their covariance.

        Parameters
        ----------
        confidence : float, default 0.9
            The probability that a day's band holds that day's volatility. Half of the rest lies on either side.
        kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
            Whether the band is given all the returns, those up to and including the day, or those before it.

        Returns
        -------
        pandas.DataFrame
            A row for each return, with the columns low, median and high.

        Examples
        --------
        >>> hidden = sv.simulate("sv_qml", {"mu": 0, "phi": 0.9, "sigma": 0.5}, 3000, volatility=True)
        >>> band = sv.fit(hidden.returns, "sv_qml").volatility_band(0.9)
        >>> round(float(np.mean((band["low"] < hidden.volatility) & (hidden.volatility < band["high"]))), 1)
        0.9
        """
        band = volatility_band(self._filter, confidence, kind)
        return pd.concat([self._by_day(values, name) for name, values in band.items()], axis="columns")

    def news_impact(self, returns: Sequence[float] | Vector | None = None) -> pd.Series:
        """Trace the news impact curve: tomorrow's volatility as a function of today's return, after a typical past.

        Parameters
        ----------
        returns : sequence of float, optional
            Today's returns. By default they are 101 points within five standard deviations of the mean.

        Returns
        -------
        pandas.Series
            Tomorrow's volatility, indexed by today's return.

        Examples
        --------
        >>> fit.news_impact([0, 1, 2]).is_monotonic_increasing
        True
        """
        return news_impact_curve(self._fitted, returns)

    def drivers(self) -> pd.Series:
        """What drives the next day's volatility by `pooled`.

        Returns
        -------
        Series
            The series' `usual` volatility, then the factor by which each group of features moves it: `closes`, `VIX`,
            `ranges`, `volume`, `calendar` and `earnings`. Their product is `forecast(1)`.

        Examples
        --------
        >>> pooled = sv.fit(returns, "pooled")
        >>> bool(np.isclose(pooled.drivers().prod(), pooled.forecast(1)[0]))
        True
        """
        from sv_pipeline.models.pooled.drivers import DRIVERS

        if not hasattr(self._fitted.model, "drivers"):
            raise UserError(f"Only pooled splits its forecast by group of features, and this is {self.used_model}.")
        return pd.Series(self._forecast.drivers(self._filter.filtered.states[0]), DRIVERS, name="drivers")

    def autocorrelations(self, lags: int = 20, power: float = 2) -> pd.Series:
        """Give the autocorrelations of `|return| ** power` that a stochastic-volatility model implies.

        Parameters
        ----------
        lags : int, default 20
            The last lag.
        power : float, default 2
            The power. Zero stands for the logarithm of the squared return.

        Returns
        -------
        pandas.Series
            The autocorrelations, indexed by lag from 1.

        Examples
        --------
        >>> sv.fit(returns, "sv_qml").autocorrelations(5).is_monotonic_decreasing
        True
        """
        implied = getattr(self._fitted.model, "autocorrelations", None)
        if implied is None:
            raise UserError(f"Theoretical autocorrelations are given for SV models, not for {self.used_model}.")
        require_count("lags", lags, most=MOST_DAYS)
        return pd.Series(implied(self._user_params, lags, power), pd.RangeIndex(1, lags + 1, name="lag"))

    def diffusion(self) -> Diffusion:
        """Give the continuous-time process that a first-order SV or EGARCH fit approximates.

        Returns
        -------
        Diffusion
            What `sv.diffusion` gives at the fitted parameters.

        Examples
        --------
        >>> sv.fit(returns, "sv_qml").diffusion().kappa > 0
        True
        """
        from sv_pipeline.models.continuous import diffusion

        if getattr(self._fitted.model, "dist", None) == "ged":  # its nu would pass for the t distribution's
            raise UserError("The continuous-time limit needs normal or t errors, not the GED.")
        return diffusion(self._fitted.spec.name, {**self.params, "mean": self.mean}, self.days_a_year)
