"""Auxiliary models: simple descriptions of a series, which a simulation from the right parameters would share.

Each takes a series as log y², with NaN on a day without a trade.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.sv.moments import serial, yule_walker
from sv_pipeline.models.sv.moments.estimator import linearise
from sv_pipeline.models.sv.moments.linear import fit_arma, innovations, noise_share
from sv_pipeline.models.sv.moments.serial import Statistics
from sv_pipeline.models.sv.process import LOG_SQUARE_VARIANCE
from sv_pipeline.numerics.kernel import Array, Matrix, Vector, kernel

_REFITTING_STEPS = 2
_DAMPING = 100.0  # the information of a deviation of 0.1; it matters only where a simulation has almost none


class Auxiliary(ABC):
    @abstractmethod
    def data_findings(self, log_squares: Vector) -> Statistics: ...

    @abstractmethod
    def of_simulation(self, log_squares: Vector, params: Vector) -> Vector:
        """The same statistics, as a smooth function of the SV parameters that gave the series."""


@dataclass(frozen=True)
class Arma(Auxiliary):
    """The four parameters of an ARMA(1,1) on log y² (Monfardini 1998)."""

    loss: float  # what censoring took from the variance of log e²

    def data_findings(self, log_squares: Vector) -> Statistics:
        return fit_arma(log_squares)

    def of_simulation(self, log_squares: Vector, params: Vector) -> Vector:
        """The limit for an endless simulation is known, and a few Gauss-Newton steps from it reach the estimate."""
        _, phi, sigma = params
        point = np.array([phi, noise_share(phi, sigma**2 / (LOG_SQUARE_VARIANCE - self.loss))])
        seen = log_squares[~np.isnan(log_squares)]
        centred = log_squares - seen.mean()
        for _ in range(_REFITTING_STEPS):
            errors, slopes = innovations(centred, *point)
            pull = slopes @ errors
            curvature = np.vecdot(slopes[:, None], slopes) + _DAMPING * LOG_SQUARE_VARIANCE * np.eye(2)
            step = np.linalg.solve(curvature, pull)
            point += step
        return np.array([seen.mean(), *point, (errors @ errors - step @ pull) / len(seen)])


@dataclass(frozen=True)
class Moments(Auxiliary):
    """The variance, the kurtosis and the first autocorrelations of |y| (Blasques and Gorgi)."""

    lags: int

    def data_findings(self, log_squares: Vector) -> Statistics:
        sizes = np.exp(log_squares / 2)
        parts = _function_of_moments(sizes**2, 0, _spread), _function_of_moments(sizes, self.lags, _autocorrelations)
        return Statistics(*map(np.concatenate, zip(*parts, strict=True)))

    def of_simulation(self, log_squares: Vector, params: Vector) -> Vector:
        sizes = np.exp(log_squares / 2)
        squares = serial.second_moments(sizes**2, 0)
        return np.append(_spread(squares), _autocorrelations(serial.second_moments(sizes, self.lags)))


def _function_of_moments(series: Vector, lags: int, function: Callable[[Array], Array]) -> Statistics:
    values, slopes = linearise(function, serial.second_moments(series, lags))
    return Statistics(values, serial.influence(series, slopes))


def _spread(moments: Array) -> Array:
    """The variance and kurtosis of y, from the mean and variance of y²."""
    return np.stack([moments[..., 0], 1 + moments[..., 1] / moments[..., 0] ** 2], axis=-1)


def _autocorrelations(moments: Array) -> Array:
    return moments[..., 2:] / moments[..., 1:2]


@dataclass(frozen=True)
class Autoregression(Auxiliary):
    """The intercept, coefficients and residual variance of an AR(p) on y² (Blasques and Gorgi)."""

    lags: int

    def data_findings(self, log_squares: Vector) -> Statistics:
        return _function_of_moments(np.exp(log_squares), self.lags, self._regress)

    def of_simulation(self, log_squares: Vector, params: Vector) -> Vector:
        return self._regress(serial.second_moments(np.exp(log_squares), self.lags))

    def _regress(self, moments: Array) -> Array:
        slopes = yule_walker.solve(moments[..., 1:], self.lags)[..., 0, :]
        intercept = moments[..., 0] * (1 - slopes.sum(axis=-1))
        variance = moments[..., 1] - np.vecdot(slopes, moments[..., 2:])
        return np.concatenate([intercept[..., None], slopes, variance[..., None]], axis=-1)


@dataclass(frozen=True)
class GarchScore(Auxiliary):
    """The mean scores of a GARCH(1,1) fitted to the data, with normal errors or, for a finite nu, Student's."""

    omega: float
    alpha: float
    beta: float
    nu: float = math.inf

    def data_findings(self, log_squares: Vector) -> Statistics:
        return serial.means(np.where(np.isnan(log_squares), np.nan, self._scores(log_squares)))

    def of_simulation(self, log_squares: Vector, params: Vector) -> Vector:
        return self._scores(log_squares).sum(axis=1) / np.count_nonzero(~np.isnan(log_squares))

    def _scores(self, log_squares: Vector) -> Matrix:
        """For nu, the log term of its score stands in: the rest is nearly a multiple of the score of the scale."""
        scores = _garch_scores(np.exp(log_squares), self.omega, self.alpha, self.beta, 1 / self.nu)
        if math.isinf(self.nu):
            return scores[:3]
        np.log1p(scores[3] / (self.nu - 2), out=scores[3])
        return scores


@kernel
def _garch_scores(squares: Vector, omega: float, alpha: float, beta: float, inverse_nu: float) -> Matrix:
    """Twice the scores of omega, alpha and beta, then y² over its variance."""
    scores = np.zeros((4, len(squares)))
    variance, by_omega, by_alpha, by_beta = 1.0, 0.0, 0.0, 0.0
    for day, square in enumerate(squares):
        if math.isnan(square):
            square = variance
        else:
            pull = ((1 + inverse_nu) * square / ((1 - 2 * inverse_nu) * variance + inverse_nu * square) - 1) / variance
            scores[0, day], scores[1, day], scores[2, day] = pull * by_omega, pull * by_alpha, pull * by_beta
            scores[3, day] = square / variance
        by_omega, by_alpha, by_beta = 1 + beta * by_omega, square + beta * by_alpha, variance + beta * by_beta
        variance = omega + alpha * square + beta * variance
    return scores
