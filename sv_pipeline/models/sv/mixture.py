"""The distribution of the next shock: a normal or t error times a volatility whose log lies on evenly spaced nodes.

What makes it fast: the error's tail comes from continued fractions of a fixed depth, a pack of nodes at a time, and
Halley's method needs about three passes over the nodes.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import Array, Matrix, Vector, kernel
from sv_pipeline.numerics.simd import WIDTH, Pack
from sv_pipeline.numerics.threads import in_parts

_DEPTH = 32  # of both fractions, which then agree to about 1e-13 where one takes over from the other
_FAR = 3.0  # the t at which that is
_LAST_STEP = 1e-4  # in the log of the quantile: Halley's method leaves its cube
_LEAST_A_THREAD = 2000


class Mixture(NamedTuple):
    """For each row, h is lowest + j spacing with a probability in proportion to weights[j]. They fill whole packs.

    Each run of `members` rows makes one distribution, in which they are equally likely.
    """

    lowest: Vector
    spacing: Vector
    weights: Matrix
    nu: Vector
    members: int = 1

    def cdf(self, shocks: Vector) -> Vector:
        each = np.repeat(np.array(shocks, dtype=float), self.members)
        return _cdf(*self._rows(slice(0, len(shocks))), each).reshape(-1, self.members).mean(axis=1)

    def tail(self, alphas: Vector) -> tuple[Matrix, Matrix]:
        """The quantiles, and the means below them."""
        levels = np.array(alphas, dtype=float)
        guesses = np.array([abs(NormalDist().inv_cdf(alpha)) for alpha in levels])
        quantiles, means = np.empty((2, len(self.nu) // self.members, len(levels)))

        def work(part: slice) -> None:
            _tail(*self._rows(part), self.members, levels, guesses, quantiles[part], means[part])

        in_parts(work, len(quantiles), _LEAST_A_THREAD)
        return quantiles, means

    def _rows(self, part: slice) -> tuple[Vector, Vector, Matrix, Vector]:
        rows = slice(part.start * self.members, part.stop * self.members)
        lowest, spacing, weights, nu = (np.ascontiguousarray(field[rows]) for field in self[:4])
        return lowest, spacing, weights, nu


@kernel
def _fractions(nu: float, terms: Matrix) -> None:
    """The numerators of Gauss's fractions for the t distribution, near zero and far out, and its density at zero.

    They are those of the incomplete beta function (DLMF 8.17.22, and 15.7.5 after Pfaff's transformation), written in
    r = 2 / nu so that the normal distribution is r = 0.
    """
    r = 2 / nu
    for m in range(_DEPTH // 2):
        terms[0, 2 * m] = -(m + 0.5) * (1 + (m + 0.5) * r) / (2 * (2 * m + 0.5) * (2 * m + 1.5))
        terms[0, 2 * m + 1] = (m + 1) * (1 - (m + 1) * r) / (2 * (2 * m + 1.5) * (2 * m + 2.5))
        terms[1, 2 * m] = (2 * m + 1) * (1 + m * r) / ((1 + 2 * m * r) * (1 + (2 * m + 1) * r))
        terms[1, 2 * m + 1] = (2 * m + 2) * (1 + (m + 0.5) * r) / ((1 + (2 * m + 1) * r) * (1 + (2 * m + 2) * r))
    gammas = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) * math.sqrt(r) if r > 0 else 1.0
    terms[0, _DEPTH] = gammas / math.sqrt(2 * math.pi)


@simd.inner
def _student(t: Pack, nu: float, terms: Matrix) -> tuple[Pack, Pack, Pack]:
    """For t >= 0: the probability above t, the density, and 1 + t² / nu."""
    square = t * t
    base = square * (1 / nu) + 1
    density = simd.exp(square * -0.5 if math.isinf(nu) else simd.log(base) * (-(nu + 1) / 2)) * terms[0, _DEPTH]
    near = t < _FAR
    argument = simd.where(near, square, 1.0) / simd.where(near, base, square)
    whole = rest = simd.spread(1.0)
    for k in range(_DEPTH - 1, -1, -1):
        whole, rest = whole + simd.where(near, terms[0, k], terms[1, k]) * argument * rest, whole
    part = density * t * rest / whole
    return simd.where(near, 0.5 - part, part * base * argument), density, base


@kernel
def _sums(
    size: float, lowest: float, spacing: float, weights: Vector, nu: float, terms: Matrix
) -> tuple[float, float, float, float]:
    """P(y > size), its first two derivatives by log size, and E(y; y > size)."""
    unit = 1 / math.sqrt(1 - 2 / nu)
    mass = above = slope = bend = partial = simd.spread(0.0)
    for at in range(0, len(weights), WIDTH):
        weight = simd.load(weights, at)
        if simd.total(weight) == 0:
            continue
        precision = simd.exp((simd.counting(at) * spacing + lowest) * -0.5) * unit
        t = simd.minimum(precision * size, 1e100)
        survival, density, base = _student(t, nu, terms)
        mass += weight
        above += weight * survival
        slope -= weight * density * t
        bend -= weight * density * t * (1 - t * t * (1 + 1 / nu) / base)
        partial += weight * density * base / precision
    scale = 1 / simd.total(mass)
    mean = simd.total(partial) * scale / (1 - 1 / nu)
    return simd.total(above) * scale, simd.total(slope) * scale, simd.total(bend) * scale, mean


@kernel
def _cdf(lowest: Vector, spacing: Vector, weights: Matrix, nu: Vector, shocks: Vector) -> Vector:
    terms, found = np.empty((2, _DEPTH + 1)), np.empty(len(nu))
    for row in range(len(nu)):
        if row == 0 or nu[row] != nu[row - 1]:
            _fractions(nu[row], terms)
        above = _sums(abs(shocks[row]), lowest[row], spacing[row], weights[row], nu[row], terms)[0]
        found[row] = above if shocks[row] < 0 else 1 - above
    return found


@kernel
def _tail(
    lowest: Vector,
    spacing: Vector,
    weights: Matrix,
    nu: Vector,
    members: int,
    alphas: Vector,
    guesses: Vector,
    quantiles: Matrix,
    means: Matrix,
) -> None:
    terms = np.empty((members, 2, _DEPTH + 1))
    for row in range(len(quantiles)):
        first = row * members
        for at in range(first, first + members):
            if row == 0 or nu[at] != nu[at - members]:
                _fractions(nu[at], terms[at - first])
        mass, moment = 0.0, 0.0
        for node in range(weights.shape[1]):
            mass, moment = mass + weights[first, node], moment + node * weights[first, node]
        typical = math.exp((lowest[first] + spacing[first] * moment / mass) / 2)
        for column, alpha in enumerate(alphas):
            distribution = first, lowest, spacing, weights, nu, terms
            size, partial = _solve(min(alpha, 1 - alpha), typical * guesses[column], distribution)
            quantiles[row, column], means[row, column] = math.copysign(size, alpha - 0.5), -partial / alpha


@kernel
def _mean_sums(
    size: float, first: int, lowest: Vector, spacing: Vector, weights: Matrix, nu: Vector, terms: Array
) -> tuple[float, float, float, float]:
    """The means of `_sums` over the rows from `first` on, one for each of `terms`."""
    above = slope = bend = partial = 0.0
    for member in range(len(terms)):
        at = first + member
        sums = _sums(size, lowest[at], spacing[at], weights[at], nu[at], terms[member])
        above, slope, bend, partial = above + sums[0], slope + sums[1], bend + sums[2], partial + sums[3]
    return above / len(terms), slope / len(terms), bend / len(terms), partial / len(terms)


@kernel
def _solve(
    level: float, size: float, distribution: tuple[int, Vector, Vector, Matrix, Vector, Array]
) -> tuple[float, float]:
    """The size that is exceeded with that probability, and E(y; y > size). It works on the logs of both."""
    low, high = 0.0, math.inf
    for _ in range(200):
        above, slope, bend, partial = _mean_sums(size, *distribution)
        if size == 0 or math.isnan(above):
            return size, partial
        low, high = (size, high) if above > level else (low, size)
        rate = slope / above
        step = math.log(level / above) / rate
        step /= max(1 + step * (bend / slope - rate) / 2, 0.5)
        if abs(step) < _LAST_STEP:
            return size * math.exp(step), partial + size * step * (slope + (slope + bend) * step / 2)
        size *= math.exp(step) if abs(step) < 2 else math.exp(2 if above > level else -2)
        if not low < size < high:
            size = math.sqrt(low * high)
    return np.nan, np.nan
