"""Estimates of correlation matrices that stay positive definite when assets are many and days few."""

import math
from collections.abc import Callable

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import distance

from sv_pipeline.numerics.kernel import Mask, Matrix, Vector

_BLOCK = 50  # days
_LEAST_EIGENVALUE = 1e-8  # for assets that are copies of each other


def unit_diagonal(products: Matrix) -> Matrix:
    """The correlations of a covariance matrix. A row without variance is uncorrelated."""
    variances = np.diagonal(products)
    factors = np.where(variances > 0, variances, np.inf) ** -0.5
    correlation = products * np.outer(factors, factors)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def admissible(matrix: Matrix) -> Matrix:
    """The correlation matrix that results from dropping a symmetric matrix's negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    kept = vectors * np.sqrt(values.clip(_LEAST_EIGENVALUE))
    return unit_diagonal(kept @ kept.T)


def shrunk(estimate: Callable[[Mask], Matrix], days: int) -> Matrix:
    """What `estimate` makes of all the days, moved towards a plainer matrix (Ledoit and Wolf 2004).

    The target's weight is the share of the correlations' spread that is noise, so it vanishes as the days grow. The
    noise is read from the difference between two halves of the sample, in alternating blocks.
    """
    whole = admissible(estimate(np.ones(days, bool)))
    if len(whole) < 3:
        return whole
    half, pairs = np.arange(days) // min(_BLOCK, max(days // 8, 1)) % 2 == 0, ~np.eye(len(whole), dtype=bool)
    noise, spread = (estimate(half) - estimate(~half))[pairs].var() / 4, whole[pairs].var()
    weight = noise / spread if noise < spread else 1.0
    return (1 - weight) * whole + weight * _target(whole, _beyond_chance(whole[pairs], noise))


def _beyond_chance(correlations: Vector, noise: float) -> float:
    """The correlation that noise alone would give no pair, if all were truly equal. It uses Fisher's z scale."""
    mean = min(abs(correlations.mean()), 1 - _LEAST_EIGENVALUE)
    return math.tanh(math.atanh(mean) + math.sqrt(2 * math.log(len(correlations)) * noise) / (1 - mean**2))


def _target(correlation: Matrix, close: float) -> Matrix:
    """Assets that are tied more than `close` keep the ties of their cluster, and all other pairs get their mean.

    A close hedge's variance is one less its correlation, which a step towards the mean would multiply. Average linkage
    gives nested blocks, which are positive definite (Tumminello, Lillo and Mantegna 2007).
    """
    tree = hierarchy.average(distance.squareform(1 - np.abs(correlation), checks=False))
    ties = 1 - distance.squareform(hierarchy.cophenet(tree))
    together = ties >= close
    leaders = np.where(together, correlation.sum(axis=1), -np.inf).argmax(axis=1)
    signs = np.where(correlation[np.arange(len(leaders)), leaders] < 0, -1.0, 1.0)  # negative for an inverse fund
    flips = np.outer(signs, signs)
    others = (flips * correlation)[~together]
    return flips * np.where(together, ties, max(others.mean(), 0.0) if len(others) else 0.0)


def of_moments(values: Matrix) -> Matrix:
    """Pearson's correlations of the columns of [day, asset]."""
    centred = values - values.mean(axis=0)
    return shrunk(lambda days: _cosines(centred[days]), len(values))


def of_signs(values: Matrix) -> Matrix:
    """From how often two columns lie on the same side of their medians: sin(pi/2 E[sign sign]) (Sheppard 1899).

    That holds for every elliptical distribution, and no error in a volatility changes a sign.
    """
    signs = np.sign(values - np.median(values, axis=0))
    return shrunk(lambda days: np.sin(np.pi / 2 * _cosines(signs[days])), len(values))


def _cosines(values: Matrix) -> Matrix:
    return unit_diagonal(values.T @ values)
