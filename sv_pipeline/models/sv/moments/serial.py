"""Means, autocovariances and long-run covariances of series. NaN marks a day without a value."""

from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector, kernel

_LEAST_PERSISTENCE = 0.8
_LEAST_BANDWIDTHS_A_SAMPLE = 10


class Statistics(NamedTuple):
    values: Vector
    influence: Matrix  # [statistic, day]: the error of a value is about the mean of its row


def means(terms: Matrix) -> Statistics:
    """The mean of each row of `terms`."""
    seen = ~np.isnan(terms)
    known = np.where(seen, terms, 0.0)
    values = known.sum(axis=1) / seen.sum(axis=1)
    return Statistics(values, (known - values[:, None] * seen) / seen.mean(axis=1, keepdims=True))


def second_moments(series: Vector, lags: int) -> Vector:
    """The mean, then the autocovariances at lags 0 to `lags`. Each is a mean over the pairs of days that it has."""
    mean, pairs = series.mean(), len(series) - np.arange(lags + 1.0)
    centred = series - mean
    if np.isnan(mean):
        seen = ~np.isnan(series)
        mean, pairs = series[seen].mean(), _lagged_products(seen.astype(float), lags)
        centred = np.where(seen, series - mean, 0.0)
    return np.append(mean, _lagged_products(centred, lags) / np.maximum(pairs, 1))


def _lagged_products(series: Vector, lags: int) -> Vector:
    return np.array([series[lag:] @ series[: len(series) - lag] for lag in range(lags + 1)])


def covariance(series: Vector, slopes: Matrix, persistence: float) -> Matrix:
    """The covariance of a function of `second_moments`, given its slopes, [output, moment]."""
    return newey_west(influence(series, slopes), bandwidth(len(series), persistence))


def influence(series: Vector, slopes: Matrix) -> Matrix:
    """What each day adds to such a function, [output, day]: its error is about the mean of a row."""
    seen = ~np.isnan(series)
    share = np.count_nonzero(seen) / len(series)
    centred = series - series.mean() if share == 1 else np.where(seen, series - series[seen].mean(), 0.0)
    weights = slopes[:, 1:] / share**2
    weights[:, 0] *= share
    terms = _weighted_products(centred, slopes[:, 0] / share, np.ascontiguousarray(weights))
    terms -= terms.mean(axis=1, keepdims=True) / share
    terms[:, np.flatnonzero(~seen)] = 0
    return terms


@kernel
def _weighted_products(series: Vector, constants: Vector, weights: Matrix) -> Matrix:
    """x[t] (constants[i] + sum(weights[i, k] x[t-k])). The days are innermost, so that the loops vectorise."""
    terms = np.zeros((len(weights), len(series)))
    for row in range(len(weights)):
        for lag in range(weights.shape[1]):
            later, weight = terms[row, lag:], weights[row, lag]
            for day in range(len(later)):
                later[day] += weight * series[day]
        for day in range(len(series)):
            terms[row, day] = (terms[row, day] + constants[row]) * series[day]
    return terms


def bandwidth(days: int, persistence: float) -> int:
    """The lags for `newey_west`, by Andrews's (1991) rule for a series with this persistence."""
    rate = min(max(persistence, _LEAST_PERSISTENCE), 1 - 1 / days)
    best = 1.1447 * (days * (2 * rate / (1 - rate**2)) ** 2) ** (1 / 3)
    return int(min(best, days / _LEAST_BANDWIDTHS_A_SAMPLE))


def newey_west(terms: Matrix, lags: int) -> Matrix:
    """The covariance of the means of the rows of `terms`, [row, day], with Bartlett's weights (Newey and West 1987).

    It is the mean square of the moving sums of `lags` + 1 days, so its cost does not grow with `lags`.
    """
    sums = _moving_sums(terms - terms.mean(axis=1, keepdims=True), lags)
    return sums @ sums.T / ((lags + 1) * terms.shape[1] ** 2)


@kernel
def _moving_sums(terms: Matrix, lags: int) -> Matrix:
    """Over every span of `lags` + 1 days that overlaps the series."""
    rows, days = terms.shape
    sums = np.empty((rows, days + lags))
    for row in range(rows):
        total = 0.0
        for day in range(days + lags):
            total += (terms[row, day] if day < days else 0.0) - (terms[row, day - lags - 1] if day > lags else 0.0)
            sums[row, day] = total
    return sums
