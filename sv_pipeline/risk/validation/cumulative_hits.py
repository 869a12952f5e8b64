"""Du and Escanciano's (2017) tests of the whole tail, from each day's probability integral transform u.

The cumulative hit H = max(alpha - u, 0) / alpha is the share of the levels below alpha whose VaR was hit. For a right
model it is independent from day to day, with mean alpha / 2 and variance alpha (1/3 - alpha/4).
"""

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.risk.validation.nulls import LEAST_FOR_LAGS, Result, null_of, too_short, upper_tail

LAGS = 5


def cumulative_hit_tests(pits: Matrix, alpha: float) -> list[Result]:
    """The two-sided t test of the mean of H, and the Box-Pierce test of its first five autocorrelations."""
    series, n = pits.shape
    ratio = _t_ratio(pits, alpha)
    mean = Result.of(ratio, upper_tail(null_of(_distance, n, alpha), np.abs(ratio)))
    memory = too_short(series)
    if n >= LEAST_FOR_LAGS:
        statistic = _box_pierce(pits, alpha)
        memory = Result.of(statistic, upper_tail(null_of(_box_pierce, n, alpha), statistic))
        memory = memory.unless(np.isnan(statistic), "needs two hits")
    missing = np.isnan(pits).any(axis=1)
    return [result.unless(missing, "needs each day's probability integral transform") for result in (mean, memory)]


def _centred(pits: Matrix, alpha: float) -> Matrix:
    centred = np.minimum(pits, alpha)
    centred *= -1 / alpha
    centred += 1 - alpha / 2
    return centred


def _t_ratio(pits: Matrix, alpha: float) -> Vector:
    return _centred(pits, alpha).sum(axis=1) / np.sqrt(pits.shape[1] * alpha * (1 / 3 - alpha / 4))


def _distance(pits: Matrix, alpha: float) -> Vector:
    return np.abs(_t_ratio(pits, alpha))


def _box_pierce(pits: Matrix, alpha: float) -> Vector:
    n, centred = pits.shape[1], _centred(pits, alpha)
    covariances = [np.vecdot(centred[:, lag:], centred[:, : n - lag]) / (n - lag) for lag in range(LAGS + 1)]
    statistic = n * sum((covariance / covariances[0]) ** 2 for covariance in covariances[1:])
    return np.where((pits < alpha).sum(axis=1) >= 2, statistic, np.nan)
