"""Convergence diagnostics: R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

Each function takes one parameter's draws, [chain, draw].
"""

import numpy as np
from scipy.special import ndtri

from sv_pipeline.numerics.kernel import Matrix


def r_hat(draws: Matrix) -> float:
    """The larger of the rank-normalised split R-hats of the draws and of their distances from the median."""
    halves = _split(draws)
    return max(_scale_reduction(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves))))


def ess_bulk(draws: Matrix) -> float:
    return _effective_size(_normal_scores(_split(draws)))


def ess_tail(draws: Matrix) -> float:
    """The smaller of the effective sizes for the 5% and 95% quantiles."""
    return min(_effective_size(_split(1.0 * (draws <= edge))) for edge in np.quantile(draws, [0.05, 0.95]))


def ess_mean(draws: Matrix) -> float:
    """The effective size that gives the Monte Carlo error of the mean."""
    return _effective_size(_split(draws))


def _split(draws: Matrix) -> Matrix:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Matrix) -> Matrix:
    _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks[places] - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: Matrix) -> tuple[float, float]:
    """The variance within the chains, and the estimate of the posterior variance."""
    return draws.var(axis=1, ddof=1).mean(), draws.var(axis=1).mean() + draws.mean(axis=1).var(ddof=1)


def _scale_reduction(draws: Matrix) -> float:
    within, pooled = _variances(draws)
    return float(np.sqrt(pooled / within)) if within > 0 else np.inf


def _effective_size(draws: Matrix) -> float:
    """Autocorrelations are summed in pairs while those are positive and falling (Geyer 1992)."""
    length, (within, pooled) = draws.shape[1], _variances(draws)
    if not pooled > 0:
        return 1.0
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[: length - length % 2] / length
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1))
    return float(draws.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(draws.size)))
