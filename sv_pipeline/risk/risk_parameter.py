"""Francq and Zakoïan's (2015) risk parameter: the parameters under which a model's volatility is the risk itself."""

from collections.abc import Sequence

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import ConditionalVariance, search_space
from sv_pipeline.models.garch.criteria import Criterion, PowerLoss, QuantileLoss
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.numerics.distributions import Distribution, Shape
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.risk import empirical

_WIDTHS = (0.1, 0.02, 0.004, 0.0008)  # of the rounded kink, in log volatility


def one_step(model: ConditionalVariance, sample: Sample, params: Matrix, factors: Vector, alpha: float) -> Matrix:
    """The variance's parameters for which factor * volatility is the 1 - 2 alpha quantile of |shock|.

    The criterion has a kink at every observation, so it is solved with the kinks rounded, ever less.
    """
    for width in _WIDTHS:
        constants = [factors, np.full(len(sample), 1 - 2 * alpha), np.full(len(sample), width)]
        params = _refit(model, sample, params, QuantileLoss(), constants)
    return params


def power_qml(model: ConditionalVariance, sample: Sample, params: Matrix, factors: Vector, s: float) -> Matrix:
    """The variance's parameters for which factor * volatility is (E|shock| ** s) ** (1 / s)."""
    return _refit(model, sample, params, PowerLoss(), [factors, np.full(len(sample), s)])


def _refit(
    model: ConditionalVariance, sample: Sample, params: Matrix, criterion: Criterion, constants: Sequence[Vector]
) -> Matrix:
    """The search only ever improves on `params`, so its best point serves even where a kink stops it early."""
    region, _, _ = search_space(model.normal(), joint_mean=False, stationary=False)
    size = len(model.bounds)
    found = model.normal().objective(sample, criterion, False, constants).maximise(params[:, :size], region, None)
    return np.column_stack([found.point, params[:, size:]])


def log_quantile_variance(residuals: Vector, alphas: Vector) -> Vector:
    """n times the variance of the log of the 1 - 2 alpha quantile of |residuals|: 2a(1 - 2a) / (2 f(q) q)²."""
    ordered = np.sort(-np.abs(residuals))
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = empirical.sparsity(ordered, 2 * alphas) / empirical.value_at_risk(ordered, 2 * alphas)
    return 2 * alphas * (1 - 2 * alphas) * spread**2


def delta(residuals: Vector, alphas: Vector) -> Vector:
    """Δ = 2a(1 - 2a) / (f(q) q)² - (kurtosis - 1). Below zero, one step is more precise than two symmetric ones."""
    return 4 * log_quantile_variance(residuals, alphas) - (np.mean(residuals**4) / np.mean(residuals**2) ** 2 - 1)


def delta_of_distribution(distribution: Distribution, shape: Shape, alpha: float) -> float:
    nodes, weights = distribution.quadrature(shape)
    quantile = distribution.quantile(np.array(alpha), shape)
    density = np.exp(distribution.log_density(quantile, 1.0, shape))
    return float(2 * alpha * (1 - 2 * alpha) / (density * quantile) ** 2 - (weights @ nodes**4 - 1))


def amplified(
    model: ConditionalVariance, params: Matrix, factors: Vector, covariance: Array, growth: Matrix, noise: Vector
) -> tuple[Matrix, Array]:
    """H(params, factor), and its covariance when log factor errs by -growth @ (the error in params) plus noise."""
    by_params = jacobian(lambda moved: model.amplify(moved, factors), params)
    by_factor = jacobian(lambda logs: model.amplify(params, np.exp(logs[:, 0])), np.log(factors)[:, None])
    total = by_params - by_factor * growth[:, None, :]
    own = noise[:, None, None] * by_factor * by_factor.swapaxes(1, 2)
    return model.amplify(params, factors), total @ covariance @ total.swapaxes(1, 2) + own
