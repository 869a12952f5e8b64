"""Ahsan and Dufour's (2021) estimators of SV(p), which need no optimiser.

Each reads mu and the autocovariances g of h from the second moments of one series, solves for phi, and takes
sigma² = g[0] - sum(phi[k] g[k]).
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import UserError, require_choice, require_count
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.moments import serial, yule_walker
from sv_pipeline.models.sv.moments.estimator import LARGEST_ROOT, MomentEstimator, RowFit, Unfit, linearise
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN, LOG_SQUARE_VARIANCE
from sv_pipeline.numerics.kernel import Array, Vector

_LEAST_ZERO = 0.01  # in deviations: a smaller mean would make outliers of the demeaned zeros, once in logs
_WEIGHT_OF_VARIANCE = 1 / 6  # the sample variance of log e² is six times as noisy as its autocovariances
_IMPLAUSIBLE = 3.0  # times the returns' mean square; sound estimates of the long-run variance stay within 1.7 times it
_MOST_LAGS = 500


@dataclass(frozen=True, kw_only=True)
class ClosedForm(MomentEstimator):
    """An estimator that is a function of the mean and autocovariances of one series."""

    restrict: bool = True  # pull roots into the stationary region; if not, an estimate outside it is a failure

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_flag("restrict", self.restrict)

    @property
    @abstractmethod
    def longest_lag(self) -> int: ...

    @abstractmethod
    def observed(self, row: Sample) -> tuple[Vector, float]:
        """The series, and what censoring took from its variance."""

    @abstractmethod
    def from_log_squares(self, log_squares: Vector) -> Vector:
        """That series, from simulated values of log y²."""

    @abstractmethod
    def latent(self, moments: Array) -> tuple[Array, Array]:
        """mu and g, from `serial.second_moments` of the series."""

    @abstractmethod
    def coefficients(self, autocovariances: Array) -> Array:
        """phi, from g."""

    def noise_variance(self, autocovariances: Array, phi: Array) -> Array:
        """sigma², from g and phi."""
        return autocovariances[..., 0] - np.vecdot(phi, autocovariances[..., 1 : self.order + 1])

    def solve(self, moments: Array) -> Array:
        """mu, phi and sigma², admissible or not."""
        mu, autocovariances = self.latent(moments)
        phi = self.coefficients(autocovariances)
        return np.concatenate([mu[..., None], phi, self.noise_variance(autocovariances, phi)[..., None]], axis=-1)

    def moments(self, series: Vector, loss: float) -> Vector:
        moments = serial.second_moments(series, self.longest_lag)
        moments[1] += loss
        return moments

    def fit(self, row: Sample) -> RowFit:
        if 2 * self.longest_lag > row.n[0]:
            raise Unfit(f"{row.n[0]} returns are too few for autocovariances up to lag {self.longest_lag}")
        series, loss = self.observed(row)
        moments = self.moments(series, loss)
        solution, slopes = linearise(self.solve, moments)
        if not np.isfinite(solution).all():
            raise Unfit("the autocovariances do not identify the parameters")

        mu, phi, variance, faults = solution[0], solution[1:-1], solution[-1], []
        root, (_, autocovariances) = yule_walker.largest_root(phi), self.latent(moments)
        if root >= 1:
            faults.append(f"a root has modulus {root:.4g}" + self.restrict * f", restricted to {LARGEST_ROOT}")
            if self.restrict:
                phi = yule_walker.restricted(phi, LARGEST_ROOT)
                variance = self.noise_variance(autocovariances, phi)
        if variance <= 0:
            faults.append(f"sigma squared is {variance:.3g}, so sigma is set to zero")
        sigma = np.sqrt(max(variance, 0.0))

        slopes[-1] *= 0.5 / sigma if sigma > 0 else np.nan
        covariance = serial.covariance(series, slopes, root)
        params, notes = np.array([mu, *phi, sigma]), [f"inadmissible: {fault}" for fault in faults]
        details = {
            "admissible": not faults,
            "unrestricted_phi": solution[1:-1],
            "unrestricted_sigma_squared": float(solution[-1]),
        }
        if root >= 1 and not self.restrict:
            return RowFit(params, covariance, Status.FAILED, "; ".join(notes), details)
        long_run = np.exp(mu + variance * yule_walker.implied_autocovariances(phi, self.order)[0] / 2)
        if (excess := long_run / np.nanmean(self.traded(row).shocks ** 2)) > _IMPLAUSIBLE:
            notes.append(f"the long-run volatility is {excess**0.5:.3g} times the sample's: forecasts are too high")
        return RowFit(params, covariance, Status.BOUNDARY if notes else Status.OK, "; ".join(notes), details)


@dataclass(frozen=True, kw_only=True)
class WinsorisedArma(ClosedForm):
    """SV(p) in closed form, from the autocovariances of log y² (Ahsan and Dufour's W-ARMA-SV)."""

    lags: int = 10  # their J; 1 gives their ARMA-SV
    winsorise: str = "ols"  # or "mean", "declining", "median"
    robust: bool = False  # censor tiny returns, and read sigma from every lag: for errors that are not quite normal
    match_variance: bool = False  # choose sigma so that h has the variance g[0], as the authors' package wARMASVp does

    version = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("lags", self.lags, most=_MOST_LAGS)
        require_choice("winsorisation", self.winsorise, yule_walker.WINSORISATIONS)
        _require_flag("robust", self.robust)
        _require_flag("match_variance", self.match_variance)
        if self.robust and self.match_variance:
            raise UserError("robust and match_variance each choose sigma in their own way. Set only one.")

    @property
    def longest_lag(self) -> int:
        return 2 * self.order + self.lags - 1

    def observed(self, row: Sample) -> tuple[Vector, float]:
        if self.robust:
            return self.finite_log_squares(row)
        sizes = np.abs(self.traded(row).shocks[0])
        zero = (row.shocks[0] == row.zero[0]) | (sizes == 0)
        return 2 * np.log(np.where(zero, np.maximum(sizes, _LEAST_ZERO), sizes)), 0.0

    def from_log_squares(self, log_squares: Vector) -> Vector:
        return log_squares

    def latent(self, moments: Array) -> tuple[Array, Array]:
        autocovariances = moments[..., 1:].copy()
        autocovariances[..., 0] -= LOG_SQUARE_VARIANCE
        return moments[..., 0] - LOG_SQUARE_MEAN, autocovariances

    def coefficients(self, autocovariances: Array) -> Array:
        return yule_walker.winsorised(autocovariances, self.order, self.lags, self.winsorise)

    def noise_variance(self, autocovariances: Array, phi: Array) -> Array:
        if self.robust:
            return fitted_noise_variance(autocovariances, phi)
        if self.match_variance:  # (1 - phi²) g[0] at order 1
            return autocovariances[..., 0] / yule_walker.implied_autocovariances(phi, self.order)[..., 0]
        return super().noise_variance(autocovariances, phi)


@dataclass(frozen=True, kw_only=True)
class DufourValery(ClosedForm):
    """SV(p) in closed form, from the kurtosis and the autocovariances of y² (extended Dufour and Valéry)."""

    @property
    def longest_lag(self) -> int:
        return self.order

    def observed(self, row: Sample) -> tuple[Vector, float]:
        return self.traded(row).shocks[0] ** 2, 0.0

    def from_log_squares(self, log_squares: Vector) -> Vector:
        squares = np.exp(log_squares)
        return squares / np.nanmean(squares)

    def latent(self, moments: Array) -> tuple[Array, Array]:
        """E[y²(t) y²(t-k)] = E[y²]² exp(g[k]), and three times that at lag 0."""
        variance = moments[..., :1]
        autocovariances = np.log1p(moments[..., 1:] / variance**2)
        autocovariances[..., 0] -= np.log(3)
        return np.log(variance[..., 0]) - autocovariances[..., 0] / 2, autocovariances

    def coefficients(self, autocovariances: Array) -> Array:
        return yule_walker.solve(autocovariances, self.order)[..., 0, :]

    def fit(self, row: Sample) -> RowFit:
        squares, _ = self.observed(row)
        kurtosis = np.nanmean(squares**2) / np.nanmean(squares) ** 2
        if kurtosis <= 3:
            raise Unfit(f"inadmissible: the kurtosis is {kurtosis:.3g}, and this estimator needs more than 3")
        return super().fit(row)


def fitted_noise_variance(autocovariances: Array, phi: Array) -> Array:
    """The sigma² that brings the autocovariances of an AR(p) closest to those read from log y².

    The variance of log y², which rests on the distribution of the errors, gets little weight.
    """
    shape = yule_walker.implied_autocovariances(phi, autocovariances.shape[-1] - 1)
    weighted = shape.copy()
    weighted[..., 0] *= _WEIGHT_OF_VARIANCE
    return np.vecdot(weighted, autocovariances) / np.vecdot(weighted, shape)


def _require_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise UserError(f"{name} must be true or false, not {value!r}.")
