"""A fit's band for the hidden volatility, in the units of the returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.special import ndtri

from sv_pipeline.errors import UserError, require_choice, require_share
from sv_pipeline.fitting.fit_filter import FitFilter
from sv_pipeline.fitting.state import perturbed, step_sizes
from sv_pipeline.numerics.kernel import Vector

if TYPE_CHECKING:
    from sv_pipeline.models.sv.family import StochasticVolatility

_KINDS = ("smoothed", "filtered", "predicted")
_MEDIAN = np.array([0.5])
_MOST_CONFIDENT = 0.99999  # the quantiles of h are tabulated to five deviations


def volatility_band(run: FitFilter, confidence: float, kind: str) -> dict[str, Vector]:
    """The low, median and high quantile of each return's volatility."""
    fitted = run.fitted
    require_share("confidence", confidence, _MOST_CONFIDENT)
    require_choice("kind of band", kind, _KINDS)
    if not hasattr(fitted.model, "band"):
        raise UserError(
            f"The volatility of {fitted.spec.name} follows from the returns, so it is not hidden and has no band. "
            "Fit a stochastic-volatility model, such as sv."
        )
    model = cast("StochasticVolatility", fitted.model)
    probabilities = (1 + confidence * np.array([-1.0, 0.0, 1.0])) / 2
    low, median, high = np.log(model.band(run.sample, fitted.params[0], fitted.start[0], kind, probabilities)).T
    # Where the data hardly determine a parameter, a linear error would be vast. So it may at most double the variance.
    spread = np.minimum(ndtri(probabilities[-1]) * _estimation_error(run, model, kind, median), (high - low) / 2)
    ends = median - np.hypot(median - low, spread), median, median + np.hypot(high - median, spread)
    return dict(zip(("low", "median", "high"), fitted.scale[0] * np.exp(ends), strict=True))


def _estimation_error(run: FitFilter, model: StochasticVolatility, kind: str, median: Vector) -> Vector:
    """The standard error that the estimates give each day's median log volatility (Hamilton 1986).

    It is zero where they have no covariance, and for a model whose band already averages over their posterior.
    """
    fitted = run.fitted
    params, count = fitted.params, fitted.params.shape[1]
    if len(model.members(params, fitted.start)[0]) > 1 or not np.isfinite(covariance := fitted.covariance[0]).all():
        return np.zeros(len(median))
    steps = step_sizes(model, params, fitted.start)
    medians = [
        model.band(run.sample, moved[0], model.start_like(fitted.sample, moved, fitted.start)[0], kind, _MEDIAN)[:, 0]
        for moved in perturbed(params, steps)
    ]
    slopes = (np.log(medians) - median) / steps.T
    return np.sqrt(np.fmax(np.einsum("it,ij,jt->t", slopes, covariance[:count, :count], slopes), 0.0))
