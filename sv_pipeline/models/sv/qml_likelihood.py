"""The Gaussian quasi-likelihood of log y² = h + log e², by the Kalman filter, for an h that is ARMA(p, q).

It is searched over (mu, atanh of each partial autocorrelation of the two polynomials, log sigma), which reaches exactly
the stationary and invertible models (Monahan 1984) and has no cliff near a unit root.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers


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
    of log e², and a day that is NaN is skipped.
    """

    order: int
    ma_order: int

    @property
    def size(self) -> int:
        return 2 + self.order + self.ma_order

    @property
    def constants(self) -> int:
        return 1

    @property
    def _width(self) -> int:
        return max(self.order, self.ma_order + 1)

    @property
    def _pairs(self) -> list[tuple[int, ...]]:
        return list(combinations_with_replacement(range(self._width), 2))

    def _split(self, values: Numbers) -> tuple[Number, Numbers, Numbers, Number]:
        return values[0], values[1 : 1 + self.order], values[1 + self.order : self.size - 1], values[self.size - 1]

    def params(self, point: Numbers) -> list[Number]:
        """mu, each phi, each theta and sigma."""
        mu, ar, ma, log_sigma = self._split(point)
        phi, minus_theta = (coefficients([tanh(x) for x in part]) for part in (ar, ma))
        return [mu, *phi, *(-value for value in minus_theta), np.exp(log_sigma)]

    def point(self, params: Numbers) -> list[Number]:
        mu, phi, theta, sigma = self._split(params)
        return [mu, *map(np.arctanh, [*partials(phi), *partials([-value for value in theta])]), np.log(sigma)]

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        ar, sigma = [tanh(x) for x in self._split(params)[1]], np.exp(params[self.size - 1])
        variance = sigma * sigma
        for partial in ar:
            variance = variance / (1 - partial * partial)
        covariances = [variance]
        for lag in range(1, self._width):
            covariances.append(_dot(coefficients(ar[:lag]), covariances[::-1]))
        return [*[0.0] * self._width, *(covariances[j - i] for i, j in self._pairs)]

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        mu, phi, theta, sigma = self._split(self.params(params))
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
        newest = [_dot(phi, carried) + sigma * sigma, *carried]
        following = [newest[j] if i == 0 else upper[i - 1, j - 1] for i, j in self._pairs]
        return Day(error, variance, [_dot(phi, mean), *mean[:-1], *following])
