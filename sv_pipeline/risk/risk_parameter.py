"""Francq and Zakoïan's (2015) risk parameter: the parameters under which a model's volatility is the risk itself."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sv_pipeline.errors import UserError, require_choice, require_level
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import ConditionalVariance, search_space
from sv_pipeline.models.garch.criteria import Criterion, PowerLoss, QuantileLoss
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.risk import empirical

_WIDTHS = (0.1, 0.02, 0.004, 0.0008)  # of the rounded kink, in log volatility
_LIFTS = (5.0, 25.0, 125.0, 625.0)  # of the factor


def one_step(model: ConditionalVariance, sample: Sample, params: Matrix, factors: Vector, alpha: float) -> Matrix:
    """The variance's parameters for which factor * volatility is the 1 - 2 alpha quantile of |shock|.

    The criterion has a kink at every observation, so it is solved with the kinks rounded, ever less. Under errors
    without a variance the factor can be so small that a parameter meets its upper limit. The search then goes on with
    a larger factor and smaller parameters, which give the same VaR.
    """
    found, rows = _quantile_fit(model, sample, params, factors, alpha), np.arange(len(sample))
    searched, limits = found, [most for _, most in model.bounds.values()]
    for lift in _LIFTS:
        larger = model.amplify(searched, np.full(len(rows), 1.01))
        cramped = (larger > searched)[:, : len(limits)] & (larger[:, : len(limits)] > limits)
        if not len(rows := rows[cramped.any(axis=1)]):
            break
        lifts = np.full(len(rows), lift)
        searched = _quantile_fit(
            model, sample[rows], model.amplify(found[rows], 1 / lifts), lift * factors[rows], alpha
        )
        found[rows] = model.amplify(searched, lifts)
    return found


def _quantile_fit(model: ConditionalVariance, sample: Sample, params: Matrix, factors: Vector, alpha: float) -> Matrix:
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


def one_step_delta(alpha: ArrayLike = 0.01, dist: str = "normal", nu: ArrayLike | None = None) -> float | Array:
    """Compute Francq and Zakoïan's Δ for a distribution of the errors. `ModelFit.one_step_delta` estimates it.

    Δ is `2 alpha (1 - 2 alpha) / (q f(q))² - (kurtosis - 1)`, where q is the quantile at `alpha` and f the density.
    Where it is negative, the VaR method "one_step" is more precise in large samples than "symmetric".

    Parameters
    ----------
    alpha : float or array, default 0.01
        The tail probability of the VaR.
    dist : {"normal", "t", "ged"}, default "normal"
        The distribution of the errors.
    nu : float or array, optional
        The degrees of freedom of "t", or the power in the density of "ged", which is normal at 2. It is broadcast
        against `alpha`.

    Returns
    -------
    float or numpy.ndarray
        Δ. It is minus infinity for t errors without a kurtosis, that is with `nu` of 4 or less.

    Examples
    --------
    >>> round(sv.one_step_delta(0.05), 4)
    1.1273
    >>> sv.one_step_delta(0.05, "t", nu=[5, 7]).round(2).tolist()
    [-2.55, 0.64]
    """
    from scipy import stats  # slow to import

    require_choice("symmetric distribution", dist, ("normal", "t", "ged"))
    if (nu is None) != (dist == "normal"):
        raise UserError("Give nu for the distributions 't' and 'ged', and leave it out for 'normal'.")
    try:
        levels, shape = np.broadcast_arrays(np.asarray(alpha, float), np.asarray(2.0 if nu is None else nu, float))
    except (TypeError, ValueError):
        raise UserError("alpha and nu must be numbers, or arrays whose shapes broadcast together.") from None
    for level in np.unique(levels):
        require_level(level)
    if not ((shape > 0) & np.isfinite(shape)).all():
        raise UserError(f"nu must be positive and finite, not {nu!r}.")
    errors = stats.t(shape) if dist == "t" else stats.gennorm(shape)  # Δ does not depend on the scale
    quantile = errors.ppf(levels)
    kurtosis = np.where((dist == "t") & (shape <= 4), np.inf, 3 + errors.stats("k"))
    found = 2 * levels * (1 - 2 * levels) / (quantile * errors.pdf(quantile)) ** 2 - (kurtosis - 1)
    return found if found.ndim else float(found)


def amplified(
    model: ConditionalVariance, params: Matrix, factors: Vector, covariance: Array, growth: Matrix, noise: Vector
) -> tuple[Matrix, Array]:
    """H(params, factor), and its covariance when log factor errs by -growth @ (the error in params) plus noise."""
    by_params = jacobian(lambda moved: model.amplify(moved, factors), params)
    by_factor = jacobian(lambda logs: model.amplify(params, np.exp(logs[:, 0])), np.log(factors)[:, None])
    total = by_params - by_factor * growth[:, None, :]
    own = noise[:, None, None] * by_factor * by_factor.swapaxes(1, 2)
    return model.amplify(params, factors), total @ covariance @ total.swapaxes(1, 2) + own
