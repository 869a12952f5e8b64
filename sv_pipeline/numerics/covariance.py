"""Standard errors of a maximum of the likelihood (White 1982)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sv_pipeline.numerics.kernel import Array, Mask, Matrix
from sv_pipeline.numerics.lane_fits import Evaluations, LaneData, evaluate
from sv_pipeline.numerics.sweep import Likelihood

KINDS = ("sandwich", "hessian", "outer_product")
_STEP = 1e-4  # in standard errors with the other parameters held, so that it suits any scale
_NO_INFORMATION = 1e-8
_LARGE = 1000  # a parameter beyond this gets a step in proportion, which rounding cannot swallow


def lane_covariance(likelihood: Likelihood, series: LaneData, points: Matrix, kind: str) -> Array:
    covariance = covariance_of(partial(evaluate, likelihood, series), points, kind)
    return np.where(np.isinf(covariance), np.nan, covariance)


def covariance_of(evaluate: Callable[..., Evaluations], points: Matrix, kind: str, rough: Mask | bool = False) -> Array:
    """[series, k, k], given `evaluate(points, rows, outer_product)`.

    A parameter that the likelihood ignores, such as the decay of a component with no weight, is held fixed: its
    variance is infinite, and its covariances are zero. Along a `rough` one the curvature is taken over a whole
    standard error each way, since a maximum often lies on a kink, where it would be infinite.
    """
    outer, unit = evaluate(points, None, True).information, np.eye(points.shape[1])
    idle = np.diagonal(outer, axis1=1, axis2=2) < _NO_INFORMATION
    held = idle[:, :, None] | idle[:, None, :]
    outer = np.where(held, unit, outer)
    if kind == "outer_product":
        covariance = inverse(outer)
    else:
        curvature = _curvature(evaluate, points, difference_steps(outer) / np.where(rough, _STEP, 1.0))
        covariance = from_curvature(np.where(held, unit, curvature), outer, kind)
    return np.where(held, np.where(unit, np.inf, 0.0), covariance)


def _curvature(evaluate: Callable[..., Evaluations], points: Matrix, steps: Matrix) -> Array:
    """Minus the Hessian, by differences of the gradient."""
    count, size = points.shape
    moves = np.array([1.0, -1.0])[:, None, None, None] * steps[:, :, None] * np.eye(size)
    trials = (
        (points[:, None, :] + moves).transpose(0, 2, 1, 3).reshape(2 * size * count, size)
    )  # a series stays in its lane
    gradients = evaluate(trials, np.tile(np.arange(count), 2 * size), False).gradient
    above, below = gradients.reshape(2, size, count, size)
    return (below - above).transpose(1, 0, 2) / (2 * steps[:, :, None])


def difference_steps(outer: Array) -> Matrix:
    return _STEP / np.sqrt(np.maximum(np.diagonal(outer, axis1=-2, axis2=-1), 1.0))


def from_curvature(curvature: Array, outer: Array, kind: str) -> Array:
    """The covariance, from minus the Hessian and the scores' outer product.

    On a boundary the Hessian need not be definite. The outer product is then used in its place.
    """
    bread = inverse((curvature + curvature.swapaxes(-1, -2)) / 2)
    covariance = bread @ outer @ bread if kind == "sandwich" else bread
    return np.where(np.isnan(covariance), inverse(outer), covariance)


def inverse(matrices: Array) -> Array:
    """Invert symmetric matrices, [row, k, k]. One that is not clearly positive definite gives NaN."""
    with np.errstate(all="ignore"):
        scale = 1 / np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
        scales = scale[:, :, None] * scale[:, None, :]
        values, vectors = np.linalg.eigh(np.nan_to_num(matrices * scales, nan=0, posinf=0, neginf=0))
        values[values.min(axis=-1, initial=1) < 1e-11] = np.nan
        return (vectors / values[:, None, :]) @ vectors.swapaxes(-1, -2) * scales


def jacobian(function: Callable[[Matrix], Matrix], points: Matrix) -> Array:
    """[row, output, input] of a smooth change of parameters, by central differences."""
    steps = _STEP * np.fmax(np.abs(points) / _LARGE, 1.0)
    slopes = [
        (function(points + steps * unit) - function(points - steps * unit)) / (2 * step[:, None])
        for unit, step in zip(np.eye(points.shape[1]), steps.T, strict=True)
    ]
    return np.stack(slopes, axis=-1) if slopes else np.empty((len(points), 0, 0))
