"""Engle and Manganelli's (2004) test: do the last four hits or the VaR itself predict a hit?

DQ = e'X (X'X)⁻ X'e / (alpha (1 - alpha)), with e = hit - alpha and X = (1, four lagged hits, VaR). Its distribution
depends on the VaR's path, so each series has a simulation of its own. That is quick because the regression on the lags
is solved once for all series, which leaves a few sums over the days with a hit to add the VaR to it.

Holding the path fixed ignores that hits raise the VaR, which biases its slope (Stambaugh 1999) and would reject 7% of
right models at 250 days. So the p-value is the larger of that one and one from a VaR that hits alone drive.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector, aligned, kernel
from sv_pipeline.numerics.simd import WIDTH, Pack
from sv_pipeline.risk.validation.nulls import (
    ENOUGH,
    LEAST_FOR_LAGS,
    Hits,
    Result,
    cached_by_size,
    ranked,
    right_hits,
    sequential_p,
    too_short,
    upper_tail,
)

LAGS = 4
_AT_ONCE = 8  # draws
_CELLS_AT_ONCE = 50_000
_COLLINEAR = 1e-8
_DECAY = 0.94  # of a hit's effect on the VaR, as in RiskMetrics


class _OnLags(NamedTuple):
    """Each window's regression on a constant and the lags, Z."""

    starts: Integers
    days: Integers
    factors: Array  # L with LL' = Z'Z; its diagonal is inverted, and is 0 for a column that adds nothing
    scores: Matrix  # L⁻¹ Z'e

    def part(self, first: int, stop: int) -> "_OnLags":
        return _OnLags(self.starts[first : stop + 1], self.days, self.factors[first:stop], self.scores[first:stop])


def dynamic_quantile(hit: Mask, value_at_risk: Matrix, alpha: float) -> Result:
    series, n = hit.shape
    if n < LEAST_FOR_LAGS:
        return too_short(series)
    paths = _unit_paths(value_at_risk)
    explained = _explained(_regress(Hits.of(hit), n, alpha), paths)
    p_value = _simulate(explained, _null(n, alpha), paths, np.argsort(explained))
    with_feedback = upper_tail(_feedback_null(n, alpha), explained) * paths.any(axis=1)
    return Result.of(explained / (alpha * (1 - alpha)), np.maximum(p_value, with_feedback))


def _unit_paths(value_at_risk: Matrix) -> Matrix:
    """Centred and of unit length over the regression's days, with LAGS zeros at each end. All zeros if constant."""
    series, n = value_at_risk.shape
    centred = value_at_risk[:, LAGS:] - value_at_risk[:, LAGS:].mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    varies = norms > _COLLINEAR * np.linalg.norm(value_at_risk, axis=1, keepdims=True)
    paths = np.zeros((series, n + LAGS))
    np.divide(centred, norms, out=paths[:, LAGS:n], where=varies)
    return paths


@lru_cache(maxsize=1024)
def _feedback_null(n: int, alpha: float) -> Vector:
    null, size = _null(n, alpha), max(_CELLS_AT_ONCE // n, 1)
    parts = (null.part(first, first + size) for first in range(0, len(null.scores), size))
    return ranked(np.concatenate([_explained(part, _paths_with_feedback(part, n, alpha)) for part in parts]))


@cached_by_size
def _null(n: int, alpha: float) -> _OnLags:
    return _regress(right_hits(n, alpha), n, alpha)


def _regress(hits: Hits, n: int, alpha: float) -> _OnLags:
    series = len(hits.starts) - 1
    fits = _OnLags(*hits, np.zeros((series, LAGS + 1, LAGS + 1)), np.zeros((series, LAGS + 1)))
    _cross_products(fits, n, alpha)
    _factorise(fits)
    return fits


@kernel
def _cross_products(fits: _OnLags, n: int, alpha: float) -> None:
    """The lower triangle of Z'Z into `factors`, and Z'e into `scores`."""
    hit = np.zeros(n)
    for series in range(len(fits.scores)):
        days = fits.days[fits.starts[series] : fits.starts[series + 1]]
        products, scores = fits.factors[series], fits.scores[series]
        products[0, 0], scores[0] = n - LAGS, -alpha * (n - LAGS)
        for day in days:
            hit[day] = 1.0
        for day in days:
            scores[0] += day >= LAGS
            for lag in range(max(1, LAGS - day), min(LAGS + 1, n - day)):
                products[lag, 0] += 1
                scores[lag] += hit[day + lag] - alpha
                for other in range(1, lag + 1):
                    products[lag, other] += hit[day + lag - other]
        for day in days:
            hit[day] = 0.0


@kernel
def _factorise(fits: _OnLags) -> None:
    """Cholesky's method and the forward substitution, in place."""
    for series in range(len(fits.scores)):
        factor, scores = fits.factors[series], fits.scores[series]
        for row in range(LAGS + 1):
            for column in range(row + 1):
                rest = factor[row, column]
                for earlier in range(column):
                    rest -= factor[row, earlier] * factor[column, earlier]
                if column < row:
                    factor[row, column] = rest * factor[column, column]
                    scores[row] -= factor[row, column] * scores[column]
                else:
                    factor[row, row] = 1 / math.sqrt(rest) if rest > _COLLINEAR else 0.0
            scores[row] *= factor[row, row]


@simd.inner
def _explain(fits: _OnLags, window: int, paths: Matrix) -> Pack:
    """The sum of squares that a window's lags explain, plus what each of the unit `paths`, [day, lane], adds to them.

    The substitution through the factor is written out, so that it stays in registers.
    """
    score = u1 = u2 = u3 = u4 = simd.spread(0.0)
    for place in range(fits.starts[window], fits.starts[window + 1]):
        at = fits.days[place] * WIDTH
        score += simd.load(paths, at)
        u1, u2 = u1 + simd.load(paths, at + WIDTH), u2 + simd.load(paths, at + 2 * WIDTH)
        u3, u4 = u3 + simd.load(paths, at + 3 * WIDTH), u4 + simd.load(paths, at + 4 * WIDTH)
    factor, w = fits.factors[window], fits.scores[window]
    u1 = u1 * factor[1, 1]
    u2 = (u2 - factor[2, 1] * u1) * factor[2, 2]
    u3 = (u3 - factor[3, 1] * u1 - factor[3, 2] * u2) * factor[3, 3]
    u4 = (u4 - factor[4, 1] * u1 - factor[4, 2] * u2 - factor[4, 3] * u3) * factor[4, 4]
    score -= u1 * w[1] + u2 * w[2] + u3 * w[3] + u4 * w[4]
    length = 1 - (u1 * u1 + u2 * u2 + u3 * u3 + u4 * u4)
    by_lags = w[0] ** 2 + w[1] ** 2 + w[2] ** 2 + w[3] ** 2 + w[4] ** 2
    return by_lags + simd.where(length > _COLLINEAR, score * score / length, 0.0)


@kernel
def _explained(fits: _OnLags, paths: Matrix) -> Vector:
    """Each window with its own path."""
    explained, packed = np.empty(len(paths)), aligned(paths.shape[1], WIDTH)
    for window in range(len(paths)):
        for day in range(paths.shape[1]):
            simd.store(packed, day * WIDTH, simd.spread(paths[window, day]))
        explained[window] = simd.largest(_explain(fits, window, packed))
    return explained


@kernel
def _simulate(explained: Vector, null: _OnLags, paths: Matrix, order: Integers) -> Vector:
    """A series to each lane, until all in the pack have ENOUGH. In `order`, neighbours need about as many draws."""
    p_values, packed, counts = np.empty(len(paths)), aligned(paths.shape[1], WIDTH), aligned(3, WIDTH)
    for first in range(0, len(order), WIDTH):
        pack = order[first : first + WIDTH]
        counts[0] = -np.inf
        for lane, series in enumerate(pack):
            counts[0, lane] = explained[series] * (1 - 1e-9)
            for day in range(paths.shape[1]):
                packed[day, lane] = paths[series, day]
        least, extreme, draws = simd.load(counts, 0), simd.spread(0.0), simd.spread(0.0)
        for draw in range(len(null.scores)):
            going = simd.where(extreme < ENOUGH, 1.0, 0.0)
            if draw % _AT_ONCE == 0 and simd.total(going) == 0:
                break
            extreme, draws = extreme + simd.where(_explain(null, draw, packed) < least, 0.0, going), draws + going
        simd.store(counts, WIDTH, extreme)
        simd.store(counts, 2 * WIDTH, draws)
        for lane, series in enumerate(pack):
            p_values[series] = sequential_p(int(counts[1, lane]), int(counts[2, lane]))
    return p_values


@kernel
def _paths_with_feedback(hits: _OnLags, n: int, alpha: float) -> Matrix:
    """For each window, the unit path of a VaR that its hits alone drive."""
    paths = np.zeros((len(hits.scores), n + LAGS))
    for draw, path in enumerate(paths):
        for day in hits.days[hits.starts[draw] : hits.starts[draw + 1]]:
            path[day + 1] = 1.0
        total = squares = 0.0
        for t in range(1, n):
            path[t] += _DECAY * path[t - 1] - alpha
            if t >= LAGS:
                total, squares = total + path[t], squares + path[t] ** 2
        mean, scale = total / (n - LAGS), 1 / math.sqrt(squares - total**2 / (n - LAGS))
        for t in range(n + LAGS):
            path[t] = (path[t] - mean) * scale if LAGS <= t < n else 0.0
    return paths
