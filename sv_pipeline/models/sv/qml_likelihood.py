"""The Gaussian quasi-likelihood of log y² = h + log e², by the Kalman filter, for an h that is ARMA(p, q).

It is searched over (mu, atanh of each partial autocorrelation of the two polynomials, log sigma), which reaches exactly
the stationary and invertible models (Monahan 1984) and has no cliff near a unit root. With leverage, atanh rho comes
last, and the filter conditions on the sign of each return (Harvey and Shephard 1996).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers

_MEAN_SIZE = math.sqrt(2 / math.pi)  # E|e|
_SIZE_COVARIANCE = 2 * math.log(2) * _MEAN_SIZE  # cov(|e|, log e²)


def coefficients(partials: Numbers) -> list[Number]:
    """The autoregression that has these partial autocorrelations (Durbin and Levinson)."""
    found: list[Number] = []
    for partial in partials:
        found = [*(near - partial * far for near, far in zip(found, found[::-1], strict=True)), partial]
    return found


def partials(coefficients: Numbers) -> list[Number]:
    """The inverse of `coefficients`."""
    if not len(coefficients):
        return []
    *rest, last = coefficients
    shorter = [(near + last * far) / (1 - last * last) for near, far in zip(rest, rest[::-1], strict=True)]
    return [*partials(shorter), last]


def tanh(x: Number) -> Number:
    """The hyperbolic tangent, written so that it also works on traced numbers."""
    return 1 - 2 / (np.exp(2 * x) + 1)


def _dot(left: Numbers, right: Numbers) -> Number:
    """Over the shorter of the two."""
    terms = [a * b for a, b in zip(left, right, strict=False)]
    return sum(terms[1:], terms[0]) if terms else 0.0


@dataclass(frozen=True)
class KalmanLikelihood(Likelihood):
    """The state is the latest values of an AR(p) z, with h - mu = z[t] + sum_j theta_j z[t-j].

    Its covariance starts as a Toeplitz matrix, which needs no equation to be solved. The one constant is the variance
    of log e², and a day that is NaN is skipped. With leverage, a second column holds the signs of the returns.
    """

    order: int
    ma_order: int
    leverage: bool = False

    @property
    def size(self) -> int:
        return 2 + self.order + self.ma_order + self.leverage

    @property
    def columns(self) -> int:
        return 1 + self.leverage

    @property
    def constants(self) -> int:
        return 1

    @property
    def _width(self) -> int:
        return max(self.order, self.ma_order + 1)

    @property
    def _pairs(self) -> list[tuple[int, ...]]:
        return list(combinations_with_replacement(range(self._width), 2))

    def _split(self, values: Numbers) -> tuple[Number, Numbers, Numbers, Number, Numbers]:
        """The last part holds rho, or nothing."""
        ma, sigma = 1 + self.order, 1 + self.order + self.ma_order
        return values[0], values[1:ma], values[ma:sigma], values[sigma], values[sigma + 1 : self.size]

    def params(self, point: Numbers) -> list[Number]:
        """mu, each phi, each theta, sigma and any rho."""
        mu, ar, ma, log_sigma, leverage = self._split(point)
        phi, minus_theta = (coefficients([tanh(x) for x in part]) for part in (ar, ma))
        return [mu, *phi, *(-value for value in minus_theta), np.exp(log_sigma), *map(tanh, leverage)]

    def point(self, params: Numbers) -> list[Number]:
        mu, phi, theta, sigma, rho = self._split(params)
        both = [*partials(phi), *partials([-value for value in theta])]
        return [mu, *map(np.arctanh, both), np.log(sigma), *map(np.arctanh, rho)]

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        _, partial_points, _, log_sigma, _ = self._split(params)
        ar, sigma = [tanh(x) for x in partial_points], np.exp(log_sigma)
        variance = sigma * sigma
        for partial in ar:
            variance = variance / (1 - partial * partial)
        covariances = [variance]
        for lag in range(1, self._width):
            covariances.append(_dot(coefficients(ar[:lag]), covariances[::-1]))
        return [*[0.0] * self._width, *(covariances[j - i] for i, j in self._pairs)]

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        mu, phi, theta, sigma, rho = self._split(self.params(params))
        width, noise, seen = self._width, params[self.size], np.equal(data[0], data[0])
        mean, upper = state[:width], dict(zip(self._pairs, state[width:], strict=True))
        covariance = [[upper[min(i, j), max(i, j)] for j in range(width)] for i in range(width)]

        def observe(vector: Numbers) -> Number:
            return vector[0] + _dot(theta, vector[1:]) if theta else vector[0]

        shared = [observe(row) for row in covariance]
        error = select(seen, data[0] - LOG_SQUARE_MEAN - mu - observe(mean), 0.0)
        variance = select(seen, observe(shared) + noise, 1.0)
        precision = select(seen, 1.0 / variance, 0.0)
        gains = [value * precision for value in shared]
        mean = [value + gain * error for value, gain in zip(mean, gains, strict=True)]
        upper = {(i, j): value - gains[i] * shared[j] for (i, j), value in upper.items()}

        carried = [_dot(phi, [upper[min(i, j), max(i, j)] for j in range(width)]) for i in range(width)]
        expected, spread = _dot(phi, mean), _dot(phi, carried) + sigma * sigma
        if self.leverage:  # given the sign, sigma v has a mean, and is correlated with today's noise
            signed = sigma * rho[0] * select(seen, data[1], 0.0)
            push, link = signed * _MEAN_SIZE, signed * _SIZE_COVARIANCE
            expected = expected + push + link * precision * error
            spread = spread - push * push - link * (link * precision + 2 * _dot(phi, gains))
            carried = [value - link * gain for value, gain in zip(carried, gains, strict=True)]
        newest = [spread, *carried]
        following = [newest[j] if i == 0 else upper[i - 1, j - 1] for i, j in self._pairs]
        return Day(error, variance, [expected, *mean[:-1], *following])
