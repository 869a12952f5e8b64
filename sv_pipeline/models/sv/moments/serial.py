"""Means, autocovariances and long-run covariances of series. NaN marks a day without a value."""

import numpy as np

from sv_pipeline.numerics.kernel import Array, Matrix, Vector

_LEAST_PERSISTENCE = 0.8
_LEAST_BANDWIDTHS_A_SAMPLE = 10


def second_moments(series: Array, lags: int) -> Array:
    """The mean, then the autocovariances at lags 0 to `lags`, along the last axis. Each is a mean over its pairs."""
    days = series.shape[-1]
    missing = np.isnan(series)
    if missing.any():
        mean = np.nanmean(series, axis=-1, keepdims=True)
        products = _lagged_products(np.where(missing, 0.0, series - mean), lags)
        pairs = _lagged_products(1.0 - missing, lags)
    else:
        mean = series.mean(axis=-1, keepdims=True)
        products = _lagged_products(series - mean, lags)
        pairs = days - np.arange(lags + 1.0)
    return np.concatenate([mean, products / np.maximum(pairs, 1)], axis=-1)


def _lagged_products(series: Array, lags: int) -> Array:
    days = series.shape[-1]
    return np.stack([np.vecdot(series[..., lag:], series[..., : days - lag]) for lag in range(lags + 1)], axis=-1)


def influence(series: Vector, slopes: Matrix) -> Matrix:
    """What each day adds to a function of `second_moments` with these slopes, [output, moment]: [output, day].

    The function's error is about the mean of a row, so the rows' long-run covariance over the days is its covariance.
    """
    seen = ~np.isnan(series)
    share = seen.mean()
    centred = np.where(seen, series - series[seen].mean(), 0.0)
    weights = slopes[:, 1:] / share**2
    weights[:, 0] *= share
    past = np.stack([np.convolve(centred, row)[: len(series)] for row in weights])
    terms = (past + slopes[:, :1] / share) * centred
    return (terms - terms.mean(axis=1, keepdims=True) / share) * seen


def bandwidth(days: int, persistence: float) -> int:
    """Lags for `newey_west`, by Andrews's (1991) rule for a series that forgets at this rate."""
    rate = min(max(persistence, _LEAST_PERSISTENCE), 1 - 1 / days)
    best = 1.1447 * (days * (2 * rate / (1 - rate**2)) ** 2) ** (1 / 3)
    return int(min(best, days / _LEAST_BANDWIDTHS_A_SAMPLE))


def newey_west(terms: Matrix, lags: int) -> Matrix:
    """The covariance of the means of the rows of `terms`, [row, day], with Bartlett's weights (Newey and West 1987).

    It is the mean square of the moving sums of `lags` + 1 days, so its cost does not grow with `lags`.
    """
    days = terms.shape[1]
    sums = np.zeros((len(terms), days + lags))
    np.cumsum(terms - terms.mean(axis=1, keepdims=True), axis=1, out=sums[:, :days])
    sums[:, lags + 1 :] -= sums[:, : days - 1].copy()
    return sums @ sums.T / ((lags + 1) * days**2)
