"""Each family's simulation as one compiled step, for risk over several days.

`Model.simulate` is the plain definition of each, and the tests hold these to it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sv_pipeline.models.base import Model
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.garch.regression import Regression
from sv_pipeline.models.pooled import paths as pooled
from sv_pipeline.models.pooled.model import Pooled
from sv_pipeline.models.sv import kalman
from sv_pipeline.models.sv.family import _LATENT, StochasticVolatility
from sv_pipeline.models.sv.posterior_average import PosteriorAverage
from sv_pipeline.models.sv.process import LARGEST_PUSH
from sv_pipeline.numerics import draws
from sv_pipeline.numerics.distributions import DISTRIBUTIONS
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.paths import Dynamics, Step
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import once


def errors_by_cell(model: Model, params: Vector, residuals: Vector | None) -> Vector | None:
    """The errors that drive `model.shocks`: the ordered `residuals` if given, else the model's own if it has such."""
    if residuals is not None:
        return residuals[draws.places(len(residuals))]
    if isinstance(model, ConditionalVariance):
        return draws.tabulated(lambda levels: model.distribution.quantile(levels, model.shape(params)))
    return None


def is_compiled(model: Model, resampled: bool) -> bool:
    """Whether the model has a compiled step, on resampled residuals or else on its own distribution."""
    if isinstance(model, PosteriorAverage):
        return False
    if isinstance(model, StochasticVolatility):
        return model.is_first_order and (not resampled or isinstance(model._filter, kalman.Kalman))
    return isinstance(model, Recursion | Pooled)


def dynamics(model: Model, params: Vector, states: Matrix, days: int, residuals: Vector | None) -> list[Dynamics]:
    """For runs of the states, in order; empty if the model has no compiled step.

    The errors are resampled from the ordered `residuals` where given, else drawn from the model's own distribution.
    """
    if not is_compiled(model, resampled=residuals is not None):
        return []
    if isinstance(model, Pooled):
        return list(_pooled(model, params, states, days, residuals))
    if (errors := errors_by_cell(model, params, residuals)) is not None:
        return [_driven(model, params, states, errors)]
    assert isinstance(model, StochasticVolatility)
    return [_latent(model, params, states, days)]


def daily_shocks(model: Model, params: Vector, state: Vector, errors: Vector, cells: draws.Cells) -> Matrix:
    """`model.shocks` as [day, path], where each of the `cells`, [day, path], stands for one of the `errors`."""
    if isinstance(model, Pooled) or not is_compiled(model, resampled=True):
        return model.shocks(params, state, np.ascontiguousarray(errors[cells.T])).T  # type: ignore[attr-defined]
    sums = _driven(model, params, state[None], errors).sums(cells[None], range(1, len(cells) + 1))[:, 0]
    return np.diff(sums, axis=0, prepend=0.0)


def _driven(model: Model, params: Vector, states: Matrix, errors: Vector) -> Dynamics:
    if isinstance(model, StochasticVolatility):
        return _kalman(model, params, states[:, _LATENT:], errors)
    assert isinstance(model, Recursion)
    model.require_forecasts()
    model = model.anonymous if isinstance(model, Regression) else model
    return Dynamics(_recursion_step(model, states.shape[1]), params, states, errors[None])


@once
def _recursion_step(model: Recursion, states: int) -> Step:
    def step(params: Numbers, state: Numbers, errors: Numbers) -> tuple[Number, Numbers]:
        error = np.sqrt(model.variance(params, state)) * errors[0]
        shock = model.mean(params, state) + error if isinstance(model, Regression) else error
        return shock, model.update(params, state, error, math.nan)

    return Step(step, len(model.names), states, columns=1)


def _latent(model: StochasticVolatility, params: Vector, states: Matrix, days: int) -> Dynamics:
    """The process itself. The first day's h - mu is drawn from the filter's distribution, and later ones follow it."""
    process = model.process(np.tile(params, (len(states), 1)))
    mu, phi, sigma, rho, nu = (
        np.ravel(x)[0] for x in (process.mu, process.phi, process.sigma, process.rho, process.nu)
    )
    starts = np.empty((len(states), 1, len(draws.SCORES)))
    lowest, spacing, masses, *_ = model._filter.mixture(process, states[:, _LATENT:])
    for row, shares in enumerate(np.cumsum(masses, axis=1)):
        ends = np.searchsorted(draws.PROBABILITIES, shares / shares[-1]) if shares[-1] > 0 else None
        nodes = lowest[row] - mu + spacing[row] * np.arange(len(shares))
        starts[row, 0] = np.nan if ends is None else np.repeat(nodes, np.diff(ends, prepend=0))
    distribution = DISTRIBUTIONS["normal" if math.isinf(nu) else "t"]
    errors = draws.tabulated(lambda levels: distribution.quantile(levels, [nu]))
    daily = np.tile([mu, phi, sigma * rho, sigma * math.sqrt(1 - rho**2)], (days, 1))
    daily[0, -1] = 0.0
    return Dynamics(_latent_step(), daily, starts, np.array([errors, draws.SCORES]), streams=(0, 1))


@once
def _latent_step() -> Step:
    def step(params: Numbers, state: Numbers, errors: Numbers) -> tuple[Number, Numbers]:
        (mu, phi, leverage, deviation), (error, noise) = params, errors
        level = state[0] + deviation * noise
        push = np.minimum(np.maximum(leverage * error, -LARGEST_PUSH), LARGEST_PUSH)
        return np.exp(0.5 * (mu + level)) * error, [phi * level + push]

    return Step(step, size=4, states=1, columns=2)


def _kalman(model: StochasticVolatility, params: Vector, states: Matrix, errors: Vector) -> Dynamics:
    """The filter of `kalman.py` learns from each shock. The log of an error's square is looked up, not computed."""
    process = model.process(params)
    mean, variance, size, covariance = process.log_square_moments()
    shared = [process.mu, process.phi[0], process.sigma, mean, process.rho * size, process.rho * covariance]
    with np.errstate(divide="ignore"):
        own = np.column_stack([2 * np.log(states[:, kalman.FLOOR]), variance - states[:, kalman.LOSS]])
        columns = np.array([errors, np.log(errors**2)])
    each = np.column_stack([np.tile(shared, (len(states), 1)), own])[:, None]
    return Dynamics(_kalman_step(bool(model.leverage)), each, states[:, kalman.MEAN :], columns, streams=(0, 0))


@once
def _kalman_step(leverage: bool) -> Step:
    def step(params: Numbers, state: Numbers, errors: Numbers) -> tuple[Number, Numbers]:
        (mu, phi, sigma, mean, size, covariance, floor, noise), (level, variance) = params, state
        log_variance = mu + level + 0.5 * variance
        log_square = log_variance + errors[1]
        log_square = select(log_square < floor, floor - 2, log_square)
        seen = log_square > -math.inf
        surprise, precision = (
            select(seen, log_square - (mu + mean) - level, 0.0),
            select(seen, 1 / (variance + noise), 0.0),
        )
        expected, gain, added = phi * level, phi * variance, sigma * sigma
        if leverage:
            sign = select(errors[0] > 0, 1.0, select(errors[0] < 0, -1.0, 0.0))
            expected, gain = expected + sigma * size * sign, gain + sigma * covariance * sign
            added = added * (1 - np.square(size * sign))
        after = [expected + gain * precision * surprise, phi * phi * variance + added - gain * gain * precision]
        return np.exp(0.5 * log_variance) * errors[0], after

    return Step(step, size=8, states=2, columns=2)


def _pooled(model: Pooled, params: Vector, states: Matrix, days: int, residuals: Vector | None) -> Iterator[Dynamics]:
    """The recursion of `pooled/paths.py`. Its errors change where the model gains or loses an input."""
    volatilities = np.sqrt(model.forecast(params, states, days, np.empty(0)))[..., None]
    _, quantiles, runs = model._distributions(np.tile(params, (len(states), 1)), states)
    for run, own in enumerate(quantiles):
        choices = pooled.equally_likely(own) if residuals is None else residuals
        errors, chosen = choices[draws.places(len(choices))], volatilities[runs == run]
        each = np.concatenate([chosen, np.full_like(chosen, pooled.mean_news(choices))], axis=-1)
        yield Dynamics(_pooled_step(), each, np.ones((len(chosen), 1)), errors[None])


@once
def _pooled_step() -> Step:
    def step(params: Numbers, state: Numbers, errors: Numbers) -> tuple[Number, Numbers]:
        (volatility, usual_news), (h,), (error,) = params, state, errors
        news = np.minimum(error * error, pooled._MOST_SQUARE) * select(error < 0, pooled._LOSS_WEIGHT, 1.0)
        reaction, memory = pooled._REACTION, pooled._MEMORY
        return volatility * np.sqrt(h) * error, [1 - reaction - memory + h * (memory + reaction / usual_news * news)]

    return Step(step, size=2, states=1, columns=1)
