"""Engle and Manganelli's (2004) test: do the last four hits or the VaR itself predict a hit?

DQ = e'X (X'X)⁻ X'e / (alpha (1 - alpha)), with e = hit - alpha and X = (1, four lagged hits, VaR). Its law depends on
the VaR's path, so each series has a simulation of its own. That is quick because the regression on the lags is solved
once for all series, which leaves a few sums over the days with a hit to add the VaR to it.

Holding the path fixed ignores that hits raise the VaR, which biases its slope (Stambaugh 1999) and would reject 7% of
right models at 250 days. So the p-value is the larger of that one and one from a VaR that hits alone drive.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector, kernel
from sv_pipeline.risk.validation.nulls import (
    ENOUGH,
    LEAST_FOR_LAGS,
    Hits,
    Result,
    ranked,
    right_hits,
    sequential_p,
    too_short,
    upper_tail,
)

LAGS = 4
_COLLINEAR = 1e-8
_DECAY = 0.94  # of a hit's effect on the VaR, as in RiskMetrics


class _OnLags(NamedTuple):
    """Each window's regression on a constant and the lags, Z."""

    starts: Integers
    days: Integers
    factors: Array  # L with LL' = Z'Z; its diagonal is inverted, and is 0 for a column that adds nothing
    scores: Matrix  # L⁻¹ Z'e


def dynamic_quantile(hit: Mask, value_at_risk: Matrix, alpha: float) -> Result:
    series, n = hit.shape
    if n < LEAST_FOR_LAGS:
        return too_short(series)
    paths = _unit_paths(value_at_risk)
    explained, p_value = _simulate(_regress(Hits.of(hit), n, alpha), _null(n, alpha), paths)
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
    return ranked(_explained_with_feedback(_null(n, alpha), n, alpha))


@lru_cache(maxsize=8)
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


@kernel
def _explained(fits: _OnLags, window: int, path: Vector, overlaps: Vector) -> float:
    """The sum of squares that the lags explain, plus what `path` (centred, of unit length) adds to them."""
    score = lag_1 = lag_2 = lag_3 = lag_4 = 0.0
    for place in range(fits.starts[window], fits.starts[window + 1]):
        day = np.uint32(fits.days[place])  # unsigned, to spare the check for a negative index
        score += path[day]
        lag_1, lag_2 = lag_1 + path[day + 1], lag_2 + path[day + 2]
        lag_3, lag_4 = lag_3 + path[day + 3], lag_4 + path[day + 4]
    overlaps[1], overlaps[2], overlaps[3], overlaps[4] = lag_1, lag_2, lag_3, lag_4
    explained, length = fits.scores[window, 0] ** 2, 1.0
    for lag in range(1, LAGS + 1):
        overlap = overlaps[lag]
        for earlier in range(1, lag):
            overlap -= fits.factors[window, lag, earlier] * overlaps[earlier]
        overlaps[lag] = overlap = overlap * fits.factors[window, lag, lag]
        explained += fits.scores[window, lag] ** 2
        score -= overlap * fits.scores[window, lag]
        length -= overlap**2
    return explained + score**2 / length if length > _COLLINEAR else explained


@kernel
def _simulate(observed: _OnLags, null: _OnLags, paths: Matrix) -> tuple[Vector, Vector]:
    explained, p_values, scratch = np.empty(len(paths)), np.empty(len(paths)), np.empty(LAGS + 1)
    for series in range(len(paths)):
        path = paths[series]
        explained[series] = _explained(observed, series, path, scratch)
        extreme = draws = 0
        while extreme < ENOUGH and draws < len(null.scores):
            extreme += _explained(null, draws, path, scratch) >= explained[series] * (1 - 1e-9)
            draws += 1
        p_values[series] = sequential_p(extreme, draws)
    return explained, p_values


@kernel
def _explained_with_feedback(null: _OnLags, n: int, alpha: float) -> Vector:
    explained, path, scratch = np.empty(len(null.scores)), np.empty(n + LAGS), np.empty(LAGS + 1)
    for draw in range(len(explained)):
        path[:] = 0.0
        for day in null.days[null.starts[draw] : null.starts[draw + 1]]:
            path[day + 1] = 1.0
        total = squares = 0.0
        for t in range(1, n):
            path[t] += _DECAY * path[t - 1] - alpha
            if t >= LAGS:
                total, squares = total + path[t], squares + path[t] ** 2
        mean, scale = total / (n - LAGS), 1 / math.sqrt(squares - total**2 / (n - LAGS))
        for t in range(n + LAGS):
            path[t] = (path[t] - mean) * scale if LAGS <= t < n else 0.0
        explained[draw] = _explained(null, draw, path, scratch)
    return explained
