"""Forecasts of a model with `Equations`. The regressors follow their own forecasts, as if those were certain."""

from __future__ import annotations

import math

import numpy as np

from sv_pipeline.models.garch.equations import Equations
from sv_pipeline.models.garch.regression_state import Past, simulator_of
from sv_pipeline.numerics.kernel import Matrix, Vector

_SMALL_STEP = 1e-3  # in a log variance, so that the response stays clear of EGARCH's ceiling


def simulated(equations: Equations, params: Vector, states: Matrix, errors: Matrix) -> tuple[Matrix, Matrix]:
    """The volatilities and the means, [path, day], as the errors drive the model. Each has one day more than those."""
    (paths, days), width = errors.shape, states.shape[-1]
    inputs = np.broadcast_to(params, (paths, len(params))), np.broadcast_to(states, (paths, width))
    kept, _ = simulator_of(equations.anonymous, width)(*inputs, [errors], np.full(paths, days))
    return kept[..., 0], kept[..., 1]


def variances(equations: Equations, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
    """The expected variances, [state, day], from the recursion's own closed form.

    That form, or its logarithm, is linear in each day's omega. So a path of omega adds the sum of the responses to its
    daily changes, and the response to one lasting change is the difference of two forecasts.
    """
    model, past, given = equations.recursion, Past.of(equations, list(states.T)), equations.split(params)
    own = np.array(equations.recursion_params(given, [x.mean[0] for x in past.regressors[: len(given.variance_x)]]))
    starts = np.column_stack(past.recursion)
    steady = model.forecast(own, starts, days, residuals)
    if not equations.variance_x:
        return steady

    omegas = np.empty((len(states), days))
    for day in range(days):
        today = past.day(list(params), variance=math.nan)
        omegas[:, day], past = today.params[equations.omega], today.shifted(math.nan)
    changes = np.diff(omegas, axis=1, prepend=own[equations.omega])
    level, step = (np.asarray, 1.0) if equations.is_additive else (np.log, _SMALL_STEP)
    typical = model.steady_state(own)[None]
    low, high = (
        level(model.forecast(own + shift * np.eye(len(own))[equations.omega], typical, days, residuals)[0])
        for shift in (0.0, step)
    )
    added = np.array([np.convolve(row, (high - low) / step)[:days] for row in changes])
    return steady + added if equations.is_additive else steady * np.exp(added)


def means(equations: Equations, params: Vector, state: Vector, in_mean_variances: Vector) -> Vector:
    """The expected shock of each next day, given the variance that the term `in_mean` is to take on each."""
    past, found = Past.of(equations, list(state)), []
    for variance in in_mean_variances:
        today = past.day(list(params), variance=variance)
        found.append(today.mean)
        past = today.shifted(today.mean)
    return np.array(found, dtype=float)


def responses(ar: list[float], days: int) -> Vector:
    """The shocks of so many days after a unit error on the first, under an autoregression."""
    found = [1.0]
    for _ in range(days - 1):
        found.append(sum(weight * shock for weight, shock in zip(ar, reversed(found), strict=False)))
    return np.array(found)
