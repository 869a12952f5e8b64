"""The distribution of a series' errors: the pooled residuals' quantiles, with each tail stretched to suit the series.

    quantile(u) = pooled(u) * exp(tail * depth(u)), rescaled to a mean square of 1

`tail` is `lower_tail` for losses and `upper_tail` for gains. The depth is 0 at the median, 1/2 at 5% and 1 at 1%.
Between the `PROBABILITIES` the quantile is linear.
"""

import numpy as np
from scipy import special

from sv_pipeline.models.pooled.vintages import PROBABILITIES, SCORES
from sv_pipeline.numerics.kernel import Array, Matrix, Vector, kernel

_MATCHED = np.array([0.005, 0.01, 0.02, 0.035, 0.06, 0.1])  # the quantiles that calibrate, in each tail
_SPREADS = np.array([0.05, 0.06, 0.06])  # of the level and the two tails among series
_PRIOR_FREEDOM = 4  # of the t prior, which lets a series that is unlike the others keep its difference
_WIDTHS = np.diff(PROBABILITIES)


def _depth(scores: Array) -> Array:
    return np.minimum((scores / special.ndtri(0.01)) ** 2, 1.5)


_DEPTHS = _depth(SCORES)


@kernel
def mean_square(quantiles: Vector) -> float:
    low, high = quantiles[:-1], quantiles[1:]
    return (_WIDTHS * (low * low + low * high + high * high)).sum() / 3


@kernel
def _stretched(pooled: Vector, lower: float, upper: float) -> Vector:
    """In order, however thin a tail is made."""
    return np.sort(pooled * np.exp(np.where(SCORES < 0, lower, upper) * _DEPTHS))


@kernel
def own_quantiles(pooled: Vector, params: Vector) -> Vector:
    quantiles = _stretched(pooled, params[1], params[2])
    return quantiles / np.sqrt(mean_square(quantiles))


def lower_tail(quantiles: Matrix, alphas: Vector) -> tuple[Matrix, Matrix]:
    """[row, alpha]: the quantiles at `alphas`, and the means below them."""
    cell = np.searchsorted(PROBABILITIES, alphas, side="left") - 1
    low, high, part = quantiles[:, cell], quantiles[:, cell + 1], alphas - PROBABILITIES[cell]
    value = low + (high - low) * part / _WIDTHS[cell]
    areas = _WIDTHS * (quantiles[:, :-1] + quantiles[:, 1:]) / 2
    below = np.column_stack([np.zeros(len(areas)), np.cumsum(areas, axis=1)])
    return value, (below[:, cell] + part * (low + value) / 2) / alphas


def calibrated(residuals: Vector, pooled: Vector) -> tuple[Vector, Matrix]:
    """The level, the two tails and their covariance, from a window's residuals.

    The logs of its tail quantiles over the pooled ones are regressed on the depth by generalised least squares, and
    shrunk towards zero by the prior. A short window has no deep quantiles, and so keeps the pooled distribution.
    """
    tails = _MATCHED[len(residuals) * _MATCHED >= 2]
    levels = np.concatenate([tails, 1 - tails[::-1]])
    near = (special.ndtr(special.ndtri(levels) + step) for step in (-0.15, 0.0, 0.15))
    before, expected, after = (np.interp(each, PROBABILITIES, pooled) for each in near)
    scores = special.ndtri(levels)
    slopes = (after - before) / 0.3 / expected * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2)  # of log |quantile| in u
    noise = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) * np.outer(slopes, slopes)
    own = np.interp(levels * (len(residuals) + 1 / 3) - 2 / 3, *_ranked(residuals)) if len(levels) else levels
    design = np.column_stack([np.ones(len(levels)), _depth(scores) * (scores < 0), _depth(scores) * (scores > 0)])
    weighted = len(residuals) * np.linalg.solve(noise + 1e-3 * np.eye(len(levels)), design).T
    information, evidence = weighted @ design, weighted @ np.log(np.clip(own / expected, 0.2, 5.0))

    params = np.zeros(3)
    for _ in range(5):
        variances = (_PRIOR_FREEDOM * _SPREADS**2 + params**2) / _PRIOR_FREEDOM
        covariance = np.linalg.inv(information + np.diag(1 / variances))
        params = covariance @ evidence

    # The regression's level multiplies the stretched quantiles before they are rescaled.
    shifts = np.array([[0, 0], [1e-4, 0], [0, 1e-4]]) + params[1:]
    size, *moved = (np.log(mean_square(_stretched(pooled, lower, upper))) / 2 for lower, upper in shifts)
    jacobian = np.eye(3)
    jacobian[0, 1:] = (np.array(moved) - size) / 1e-4
    return params + np.array([size, 0, 0]), jacobian @ covariance @ jacobian.T


def _ranked(values: Vector) -> tuple[Vector, Vector]:
    return np.arange(len(values), dtype=float), np.sort(values)
