"""The distributions of the errors, each with mean zero and unit variance.

`shape` holds a distribution's parameters in the order of its `names`; they may be arrays, and broadcast. `log_density`
is plain arithmetic, so it also runs on dual numbers and SIMD lanes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy import special

from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.lanes import select

Shape = Sequence[Number]

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_SHIFT = 10


def log_gamma(x: Number) -> Number:
    """Stirling's series at x + 10, brought back by the recurrence. Good to 1e-14 for x > 0."""
    far = x + _SHIFT
    series: Number = 0.0
    for coefficient in reversed(_STIRLING):
        series = series / np.square(far) + coefficient
    rising = math.prod((x + step for step in range(1, _SHIFT)), start=x)
    return (far - 0.5) * np.log(far) - far + 0.5 * math.log(2 * math.pi) + series / far - np.log(rising)


def power(base: Number, exponent: Number) -> Number:
    """base ** exponent for base >= 0 and exponent > 0."""
    return select(base > 0, np.exp(exponent * np.log(np.maximum(base, 1e-300))), 0.0)


class Distribution(ABC):
    names: ClassVar[tuple[str, ...]] = ()
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()
    start: ClassVar[tuple[float, ...]] = ()

    @abstractmethod
    def log_density(self, error: Number, variance: Number, shape: Shape) -> Number:
        """The log density of error / sqrt(variance). The two come separately, so a symmetric one needs no root."""

    @abstractmethod
    def cdf(self, z: Array, shape: Shape) -> Array: ...

    @abstractmethod
    def quantile(self, probability: Array, shape: Shape) -> Array: ...

    @abstractmethod
    def partial_mean(self, z: Array, shape: Shape) -> Array:
        """E[Z; Z < z]."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Shape) -> Array: ...

    def quadrature(self, shape: Shape) -> tuple[Vector, Vector]:
        """Nodes and weights for expectations: the trapezium rule in log |z|, which a kink at zero does not upset."""
        sizes = np.exp(np.arange(-25, 25, 0.05))
        nodes = np.concatenate([-sizes, sizes])
        weights = np.exp(self.log_density(nodes, 1.0, shape)) * np.abs(nodes)
        matters = weights * (1 + nodes**2) > 1e-20
        return nodes[matters], weights[matters] / weights.sum()

    def downside(self, shape: Shape) -> float:
        """E[Z²; Z < 0]."""
        return 0.5


class Normal(Distribution):
    def log_density(self, error: Number, variance: Number, shape: Shape) -> Number:
        return -0.5 * (math.log(2 * math.pi) + np.square(error) / variance)

    def cdf(self, z: Array, shape: Shape) -> Array:
        return special.ndtr(z)

    def quantile(self, probability: Array, shape: Shape) -> Array:
        return special.ndtri(probability)

    def partial_mean(self, z: Array, shape: Shape) -> Array:
        return -np.exp(self.log_density(z, 1.0, shape))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Shape) -> Array:
        return rng.standard_normal(size)


class StudentT(Distribution):
    names = ("nu",)
    bounds = ((2.05, 500.0),)
    start = (6.0,)

    def log_density(self, error: Number, variance: Number, shape: Shape) -> Number:
        nu = shape[0]
        return self.log_peak(nu) - 0.5 * (nu + 1) * np.log(1 + np.square(error) / variance * (1 / (nu - 2)))

    def log_peak(self, nu: Number) -> Number:
        return log_gamma(0.5 * (nu + 1)) - log_gamma(0.5 * nu) - 0.5 * np.log(math.pi * (nu - 2))

    def cdf(self, z: Array, shape: Shape) -> Array:
        nu = shape[0]
        return special.stdtr(nu, z * np.sqrt(nu / (nu - 2)))

    def quantile(self, probability: Array, shape: Shape) -> Array:
        nu = shape[0]
        return special.stdtrit(nu, probability) * np.sqrt((nu - 2) / nu)

    def partial_mean(self, z: Array, shape: Shape) -> Array:
        nu = shape[0]
        return -(nu - 2 + z**2) / (nu - 1) * np.exp(self.log_density(z, 1.0, shape))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Shape) -> Array:
        nu = shape[0]
        return rng.standard_t(nu, size) * np.sqrt((nu - 2) / nu)


_T = StudentT()


class SkewedT(Distribution):
    """Hansen (1994): a t whose left half is stretched by 1 - skew and right half by 1 + skew, then standardised."""

    names = ("nu", "skew")
    bounds = (*StudentT.bounds, (-0.99, 0.99))
    start = (*StudentT.start, 0.0)

    def _moments(self, shape: Shape) -> tuple[Number, Number]:
        """The stretched t's mean and deviation: Hansen's a and b."""
        nu, skew = shape
        mean = 4 * skew * np.exp(_T.log_peak(nu)) * (nu - 2) / (nu - 1)
        return mean, np.sqrt(1 + 3 * np.square(skew) - np.square(mean))

    def _unstretched(self, z: Number, shape: Shape) -> tuple[Number, Number]:
        mean, deviation = self._moments(shape)
        x = deviation * z + mean
        stretch = select(x < 0, 1 - shape[1], 1 + shape[1])
        return x / stretch, stretch

    def log_density(self, error: Number, variance: Number, shape: Shape) -> Number:
        t, _ = self._unstretched(error / np.sqrt(variance), shape)
        return np.log(self._moments(shape)[1]) + _T.log_density(t, 1.0, shape)

    def cdf(self, z: Array, shape: Shape) -> Array:
        t, stretch = self._unstretched(z, shape)
        return stretch * _T.cdf(t, shape) - np.where(t < 0, 0, shape[1])

    def quantile(self, probability: Array, shape: Shape) -> Array:
        skew, (mean, deviation) = shape[1], self._moments(shape)
        left = probability < (1 - skew) / 2
        stretch = np.where(left, 1 - skew, 1 + skew)
        return (stretch * _T.quantile((probability + np.where(left, 0, skew)) / stretch, shape) - mean) / deviation

    def partial_mean(self, z: Array, shape: Shape) -> Array:
        (t, stretch), (mean, deviation) = self._unstretched(z, shape), self._moments(shape)
        stretched = stretch**2 * _T.partial_mean(t, shape) + np.where(t < 0, 0, mean)
        return (stretched - mean * self.cdf(z, shape)) / deviation

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Shape) -> Array:
        skew, (mean, deviation) = shape[1], self._moments(shape)
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        return (stretch * np.abs(_T.draw(rng, size, shape)) - mean) / deviation

    def downside(self, shape: Shape) -> float:
        nodes, weights = self.quadrature(shape)
        return float(weights @ np.minimum(nodes, 0) ** 2 / (weights @ nodes**2))


class GeneralisedError(Distribution):
    """Nelson (1991): a density proportional to exp(-|z / width| ** nu). It is normal at nu = 2 and Laplace at 1."""

    names = ("nu",)
    bounds = ((0.5, 50.0),)
    start = (1.3,)

    def _log_width(self, nu: Number) -> Number:
        return 0.5 * (log_gamma(1 / nu) - log_gamma(3 / nu))

    def _gamma_variate(self, z: Array, nu: Number) -> Array:
        return np.abs(z * np.exp(-self._log_width(nu))) ** nu

    def log_density(self, error: Number, variance: Number, shape: Shape) -> Number:
        nu = shape[0]
        square = np.square(error) / variance * np.exp(-2 * self._log_width(nu))
        return np.log(0.5 * nu) - self._log_width(nu) - log_gamma(1 / nu) - power(square, 0.5 * nu)

    def cdf(self, z: Array, shape: Shape) -> Array:
        beyond = special.gammaincc(1 / shape[0], self._gamma_variate(z, shape[0])) / 2
        return np.where(z < 0, beyond, 1 - beyond)

    def quantile(self, probability: Array, shape: Shape) -> Array:
        nu = shape[0]
        variate = special.gammainccinv(1 / nu, 2 * np.minimum(probability, 1 - probability))
        return np.sign(probability - 0.5) * np.exp(self._log_width(nu)) * variate ** (1 / nu)

    def partial_mean(self, z: Array, shape: Shape) -> Array:
        nu = shape[0]
        mean_size = np.exp(self._log_width(nu) + log_gamma(2 / nu) - log_gamma(1 / nu))
        return -mean_size / 2 * special.gammaincc(2 / nu, self._gamma_variate(z, nu))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Shape) -> Array:
        nu = shape[0]
        return rng.choice([-1.0, 1.0], size) * np.exp(self._log_width(nu)) * rng.gamma(1 / nu, size=size) ** (1 / nu)


DISTRIBUTIONS: dict[str, Distribution] = {"normal": Normal(), "t": _T, "skewt": SkewedT(), "ged": GeneralisedError()}
