"""Dynamic conditional correlation (Engle 2002).

    Q[t+1] = (1 - a - b) S + a z[t] z[t]' + b Q[t],    R[t] = Q[t] scaled to a unit diagonal

z are the residuals and S their correlation. a and b maximise the sum of the likelihoods of pairs of assets (Pakel,
Shephard, Sheppard and Engle 2021), which needs no inverse and, unlike the full likelihood, does not push a to zero when
assets are many.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sv_pipeline.models.base import Paths
from sv_pipeline.numerics import lane_fits
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, summing_kernel
from sv_pipeline.numerics.optimiser import maximise
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers
from sv_pipeline.portfolios.correlation import of_moments, unit_diagonal
from sv_pipeline.portfolios.dependence import Constant
from sv_pipeline.portfolios.margins import Margins

_MOST_NEWS, _MOST_PERSISTENCE = 0.5, 0.9995  # a, and a + b
_REGION = Region.of([(0.0, _MOST_NEWS), (0.0, _MOST_PERSISTENCE)], [((1.0, 1.0), _MOST_PERSISTENCE)])
_MEMORIES = (0, 0.25, 0.5, 0.68, 0.8, 0.88, 0.93, 0.96, 0.977, 0.987, 0.993, 0.9965, 0.9985)  # values of b
_CLOSE_ENOUGH = 0.005  # of a pair's log-likelihood, for a start
_ENOUGH_PAIRS = 60
_COPIES = 0.9999  # a pair this correlated has no dynamics to tell of

Objective = Callable[[Vector], tuple[float, Vector, Matrix]]  # at (a, b): its value, slopes and information


@dataclass(frozen=True)
class Dynamic(Constant):
    rates: Vector  # a and b
    sizes: Vector  # each asset's root mean square residual, by which z has unit variance
    state: Matrix  # the next day's Q

    version: ClassVar[int] = 2

    @classmethod
    def estimate(cls, margins: Margins, returns: Matrix, residuals: Matrix) -> Self:
        sizes, target = np.sqrt((residuals**2).mean(axis=0)), of_moments(residuals)
        return cls(target, _estimate_rates(np.ascontiguousarray((residuals / sizes).T)), sizes, target).after(residuals)

    @property
    def params(self) -> dict[str, float]:
        return dict(zip("ab", self.rates.tolist(), strict=True))

    def after(self, residuals: Matrix) -> Self:
        (a, b), z = self.rates, residuals / self.sizes
        if np.isnan(z).any():
            state = self.state
            for day in z:
                state = (1 - a - b) * self.correlation + a * _expected_products(day, state) + b * state
            return replace(self, state=state)
        powers = b ** np.arange(len(z))[::-1]
        news, kept = z * np.sqrt(a * powers)[:, None], b ** len(z) * self.state
        return replace(self, state=(1 - a - b) * powers.sum() * self.correlation + news.T @ news + kept)

    @cached_property
    def current(self) -> Matrix:
        return unit_diagonal(self.state)

    def _fading(self, days: int) -> Vector:
        """R is taken to revert as Q does (Engle and Sheppard 2001)."""
        return self.rates.sum() ** np.arange(days)

    def correlations(self, margins: Margins, days: int) -> Array:
        return self.correlation + self._fading(days)[:, None, None] * (self.current - self.correlation)

    def past_ratios(self, residuals: Matrix, exposures: Vector) -> Vector:
        if not exposures.any():
            return np.ones(len(residuals))
        a, b = self.rates
        variances = _book_variances(residuals / self.sizes, self.correlation, a, b, exposures)
        return variances / (exposures @ self.correlation @ exposures)

    def coming_ratios(self, exposures: Vector, days: int) -> Vector:
        now, usual = (exposures @ matrix @ exposures for matrix in (self.current, self.correlation))
        return 1 + self._fading(days) * (now / usual - 1 if usual > 0 else 0.0)

    def tilt(self, exposures: Vector) -> Vector:
        now, usual = (matrix @ exposures for matrix in (self.current, self.correlation))
        return now / (now @ exposures) - usual / (usual @ exposures) if exposures.any() else now

    def simulate(self, margins: Margins, residuals: Matrix, shape: tuple[int, int], rng: np.random.Generator) -> Paths:
        """Simulate with normal shocks, whose correlation follows its equation along each path."""
        (a, b), errors = self.rates, rng.standard_normal((*shape, len(self.sizes)))
        for path in errors:
            state = self.state
            for shock in path:
                shock[:] = np.linalg.cholesky(state) @ shock / np.sqrt(np.diagonal(state))
                state = (1 - a - b) * self.correlation + a * np.outer(shock, shock) + b * state
        return margins.driven(errors * self.sizes)


def _expected_products(z: Vector, state: Matrix) -> Matrix:
    """E[z z'], given those of the day's z that are known. Zero for a missing z would bias its correlations down."""
    missing = np.isnan(z)
    if not missing.any():
        return np.outer(z, z)
    correlation, known, z = unit_diagonal(state), ~missing, z.copy()
    cross = correlation[np.ix_(known, missing)]
    slopes = np.linalg.solve(correlation[np.ix_(known, known)], cross)
    z[missing] = z[known] @ slopes
    products = np.outer(z, z)
    products[np.ix_(missing, missing)] += correlation[np.ix_(missing, missing)] - cross.T @ slopes
    return products


def chosen_pairs(z: Matrix) -> tuple[Integers, Vector]:
    """The pairs, and their correlations in `z`, which is [asset, day].

    Each asset is paired with the next, and in a small book with further ones.
    """
    count = len(z)
    reach = min(-(-_ENOUGH_PAIRS // max(count - 1, 1)), count - 1)
    pairs = np.array([(i, i + gap) for gap in range(1, reach + 1) for i in range(count - gap)], np.int64).reshape(-1, 2)
    targets = np.array([z[i] @ z[j] / z.shape[1] for i, j in pairs])
    return pairs[np.abs(targets) < _COPIES], targets[np.abs(targets) < _COPIES]


def _estimate_rates(z: Matrix) -> Vector:
    pairs, targets = chosen_pairs(z)
    if not len(pairs):
        return np.zeros(2)

    evaluate = composite_likelihood(z, pairs, targets)
    return max((maximise(evaluate, start, _REGION) for start in _starts(evaluate)), key=lambda top: top.value).point


def _starts(evaluate: Objective) -> list[Vector]:
    """A point near each local maximum. The likelihood often has one with a short memory and one with a long memory.

    The starts are the peaks of its profile in b.
    """
    points, heights, a = [], [], 0.02
    for b in _MEMORIES:
        a, height = _best_a(evaluate, a, b)
        points.append(np.array([a, b]))
        heights.append(height)
    profile = np.array([-np.inf, *heights, -np.inf])
    peaks = (profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:])
    return [points[index] for index in np.flatnonzero(peaks)]


def _best_a(evaluate: Objective, a: float, b: float) -> tuple[float, float]:
    """About the best a for this b, and the likelihood there: a step of scoring from the given a, then secant steps.

    Under fat tails the information can be a small part of the curvature, so scoring alone would overshoot.
    """
    room = min(_MOST_NEWS, _MOST_PERSISTENCE - b)
    a, step, last_slope = min(a, room), 0.0, 0.0
    for _ in range(6):
        value, (slope, _), information = evaluate(np.array([a, b]))
        secant = (last_slope - slope) / step if step else 0.0
        curvature = secant if secant > 0 else max(information[0, 0], 1e-9)
        step, last_slope = np.clip(slope / curvature, -a, room - a), slope
        a, gain = a + step, step * slope - curvature * step**2 / 2
        if gain < _CLOSE_ENOUGH:
            break
    return a, value + gain


def composite_likelihood(z: Matrix, pairs: Integers, targets: Vector) -> Objective:
    """The mean of the pairs' normal log-likelihoods. `z` is [asset, day], and `targets` has each pair's item of S."""
    series = lane_fits.LaneData.of([z[pairs[:, 0]], z[pairs[:, 1]]], np.full(len(pairs), z.shape[1]), [targets])

    def evaluate(rates: Vector) -> tuple[float, Vector, Matrix]:
        value, gradient, information = lane_fits.evaluate(PairLikelihood(), series, np.tile(rates, (len(pairs), 1)))
        return value.mean(), gradient.mean(axis=0), information.mean(axis=0)

    return evaluate


@dataclass(frozen=True)
class PairLikelihood(Likelihood):
    """That of a pair's second residual given its first, whose own does not depend on a and b.

    The state is Q - S in the cells 11, 22 and 12. The one constant is the cell 12 of S.
    """

    size = columns = 2
    constants = 1

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        return [0.0, 0.0, 0.0]

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        (a, b, target), (p, q, r), (x, y) = params, state, data
        rho = (target + r) / np.sqrt((1 + p) * (1 + q))
        later = [a * (x * x - 1) + b * p, a * (y * y - 1) + b * q, a * (x * y - target) + b * r]
        return Day(y - rho * x, 1 - rho * rho, later)


@summing_kernel
def _book_variances(z: Matrix, target: Matrix, a: float, b: float, exposures: Vector) -> Vector:
    """x' R[t] x for each day, in one pass over the lower triangle of Q."""
    days, count = z.shape
    state, scaled, variances = target.copy(), np.empty(count), np.empty(days)
    for t in range(days):
        today, total = z[t], 0.0
        for i in range(count):
            row, usual, news, cross = state[i], target[i], a * today[i], 0.0
            scaled[i] = exposures[i] / math.sqrt(row[i])
            for j in range(i + 1):
                cross += row[j] * scaled[j]
                row[j] = (1 - a - b) * usual[j] + news * today[j] + b * row[j]
            total += 2 * scaled[i] * cross - exposures[i] ** 2
        variances[t] = total
    return variances
