"""Auxiliary models: simple descriptions of a series, which a simulation from the right parameters would share.

Each takes a series as log y², with NaN on a day without a trade.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.sv.moments import serial, yule_walker
from sv_pipeline.models.sv.moments.distance import Statistics
from sv_pipeline.models.sv.moments.estimator import linearise
from sv_pipeline.models.sv.moments.linear import innovations, least_squares
from sv_pipeline.numerics.kernel import Array, Matrix, Vector, kernel

_LARGEST_RATIO = 0.99  # of theta to phi; at 1 the ARMA model's slopes say nothing of phi


class Auxiliary(ABC):
    @abstractmethod
    def values(self, log_squares: Vector) -> Vector:
        """The statistics of a series."""

    @abstractmethod
    def influence(self, log_squares: Vector) -> Matrix:
        """What each day adds to them, [statistic, day]."""

    def statistics(self, log_squares: Vector) -> Statistics:
        return Statistics(self.values(log_squares), self.influence(log_squares))


@dataclass(frozen=True)
class Moments(Auxiliary):
    """The variance, the kurtosis and the first autocorrelations of |y| (Blasques and Gorgi)."""

    lags: int

    def values(self, log_squares: Vector) -> Vector:
        sizes = np.exp(log_squares / 2)
        squares = serial.second_moments(sizes**2, 0)
        return np.append(_spread(squares), _autocorrelations(serial.second_moments(sizes, self.lags)))

    def influence(self, log_squares: Vector) -> Matrix:
        sizes = np.exp(log_squares / 2)
        parts = ((sizes**2, _spread, 0), (sizes, _autocorrelations, self.lags))
        return np.vstack([serial.influence(x, linearise(f, serial.second_moments(x, lags))[1]) for x, f, lags in parts])


def _spread(moments: Array) -> Array:
    """The variance and kurtosis of y, from the mean and variance of y²."""
    return np.stack([moments[..., 0], 1 + moments[..., 1] / moments[..., 0] ** 2], axis=-1)


def _autocorrelations(moments: Array) -> Array:
    return moments[..., 2:] / moments[..., 1:2]


@dataclass(frozen=True)
class Autoregression(Auxiliary):
    """The intercept, coefficients and residual variance of an AR(p) on y² (Blasques and Gorgi)."""

    lags: int

    def values(self, log_squares: Vector) -> Vector:
        return self._regress(serial.second_moments(np.exp(log_squares), self.lags))

    def influence(self, log_squares: Vector) -> Matrix:
        squares = np.exp(log_squares)
        return serial.influence(squares, linearise(self._regress, serial.second_moments(squares, self.lags))[1])

    def _regress(self, moments: Array) -> Array:
        slopes = yule_walker.solve(moments[..., 1:], self.lags)[..., 0, :]
        intercept = moments[..., 0] * (1 - slopes.sum(axis=-1))
        variance = moments[..., 1] - np.vecdot(slopes, moments[..., 2:])
        return np.concatenate([intercept[..., None], slopes, variance[..., None]], axis=-1)


class Score(Auxiliary):
    """A model that is fitted once, to the data. The statistics are its mean scores, so a simulation needs no refit."""

    @abstractmethod
    def scores(self, log_squares: Vector) -> Matrix:
        """[parameter, day], and zero on a missing day."""

    def values(self, log_squares: Vector) -> Vector:
        return self.scores(log_squares).mean(axis=1)

    def influence(self, log_squares: Vector) -> Matrix:
        scores, seen = self.scores(log_squares), ~np.isnan(log_squares)
        return scores - scores.sum(axis=1, keepdims=True) / seen.sum() * seen


@dataclass(frozen=True)
class Arma(Score):
    """ARMA(1,1) on log y² (Monfardini 1998), through the normal equations of its four parameters."""

    mean: float
    phi: float
    ratio: float  # theta / phi

    @classmethod
    def of(cls, log_squares: Vector) -> Arma:
        mean = float(np.nanmean(log_squares))
        phi, ratio = least_squares(log_squares - mean)
        return cls(mean, phi, min(ratio, _LARGEST_RATIO))

    def scores(self, log_squares: Vector) -> Matrix:
        errors, slopes = innovations(log_squares - self.mean, self.phi, self.ratio)
        return np.vstack([errors, errors * slopes, errors**2])


@dataclass(frozen=True)
class Garch(Score):
    """GARCH(1,1), with normal errors or, for a finite nu, Student's."""

    omega: float
    alpha: float
    beta: float
    nu: float = math.inf

    def scores(self, log_squares: Vector) -> Matrix:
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
