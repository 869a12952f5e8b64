"""Hurlin and Tokpavi's (2007) test: does a hit at any level predict one at any other?"""

import numpy as np

from sv_pipeline.numerics.kernel import Mask, Matrix, Vector
from sv_pipeline.risk.validation.nulls import LEAST_FOR_LAGS, Result, null_of, too_short, upper_tail

LAGS = 5
_MOST_CELLS = 8_000_000  # in one array, which many levels would otherwise make gigabytes large


def portmanteau(hit: Mask, alphas: tuple[float, ...]) -> Result:
    """`hit` is [series, level, day], the levels rising."""
    series, _, n = hit.shape
    if n < LEAST_FOR_LAGS:
        return too_short(series)
    statistic = _statistic(hit, alphas)
    result = Result.of(statistic, upper_tail(null_of(_of_pits, n, alphas), statistic))
    return result.unless(np.isnan(statistic), "needs a hit")


def _of_pits(pits: Matrix, alphas: tuple[float, ...]) -> Vector:
    cells = len(pits) * len(alphas) * max(pits.shape[1], len(alphas))
    parts = np.array_split(pits, min(len(pits), 1 + cells // _MOST_CELLS))
    return np.concatenate([_statistic(part[:, None, :] < np.array(alphas)[:, None], alphas) for part in parts])


def _statistic(hit: Mask, alphas: tuple[float, ...]) -> Vector:
    """Q = n Σₖ tr(Cₖ' C₀⁻¹ Cₖ C₀⁻¹), where Cₖ is the autocovariance of hit - alpha.

    A level with no hit, or none beyond those of the level below, is left out. It would put a constant among the
    columns, whose autocorrelation of one drowns all else, and at 250 days that befalls one right model in ten.
    """
    used = np.count_nonzero(np.diff(hit, axis=1, prepend=False), axis=2) > 0
    centred = hit - np.array(alphas)[:, None]
    centred[~used] = 0.0
    inverse = np.linalg.pinv(centred @ centred.mT, rcond=1e-12, hermitian=True)
    total = np.zeros(len(hit))
    for lag in range(1, LAGS + 1):
        products = centred[..., lag:] @ centred[..., :-lag].mT
        total += ((inverse @ products) * (products @ inverse)).sum(axis=(1, 2))
    return np.where(used.any(axis=1), hit.shape[2] * total, np.nan)
