"""Builds a fit's resumable state: the residual quantiles or one-step estimates behind VaR, and their errors."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from scipy import special

from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.state import FitState, perturbed, state_dtype, step_sizes
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.numerics.covariance import inverse
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector
from sv_pipeline.risk import empirical, risk_parameter


class Calibration(NamedTuple):
    alphas: Vector
    state: FitState
    noise: Matrix  # [row, alpha]: the variance of the log of the residual quantile, or zero after one step


def calibrate(fitted: Fitted, alphas: Vector, intervals: bool = True) -> Calibration:
    """Without `intervals`, the costly errors are left out, and the bounds of a VaR from the state mean nothing."""
    spec, size = fitted.spec, len(fitted.model.names)
    state = np.zeros(len(fitted), state_dtype(spec, fitted.start.shape[1], len(alphas)))
    noise = np.zeros((len(fitted), len(alphas)))
    state["centre"], state["scale"] = fitted.centre, fitted.scale
    state["filtered"] = fitted.filtered.filtered[np.arange(len(fitted)), fitted.sample.n - 1]
    # A quantile of the signed residuals makes up for an error in the mean; no other method does.
    state["mean_variance"] = fitted.mean_variance if intervals and spec.method != "two_step" else 0.0
    if spec.floor:
        state["floors"] = [floors_of(fitted, row, alphas) for row in range(len(fitted))]

    run = state["filters"][:, 0]
    if intervals:
        _, slopes = _follow(fitted, fitted.params, run)
        covariance = fitted.covariance[:, :size, :size]
        run["covariance"] = np.where(np.isinf(covariance), 0.0, covariance)  # what the likelihood ignores, VaR does too
        run["mean_slope"] = _means(fitted, slopes) if slopes else 0.0
    else:
        run["params"], run["states"] = fitted.params, fitted.filtered.states[:, None]
    if spec.method == "parametric":
        return Calibration(alphas, state, noise)
    noise = _read_quantiles(fitted, alphas, state, intervals)
    if spec.takes_one_step:
        _take_one_step(fitted, alphas, state, noise)
    return Calibration(alphas, state, noise)


def floors_of(fitted: Fitted, row: int, alphas: Vector) -> Matrix:
    """The least VaR and ES of one day that the option `floor` allows: a row of each."""
    ordered = np.sort(fitted.windows.returns[row, : fitted.windows.n[row]])
    measures = empirical.value_at_risk, empirical.expected_shortfall
    return fitted.spec.floor * np.array([measure(ordered, alphas) for measure in measures])


def refitted(fitted: Fitted, params: Matrix, run: np.ndarray) -> tuple[Matrix, Array]:
    """Fill in a filter's record for other parameters. Returns their volatility, and the inverse of J = sum D D' over
    the window."""
    size = len(cast(ConditionalVariance, fitted.model).bounds)
    predicted, slopes = _follow(fitted, params, run)
    products = np.array([[_means(fitted, [a * b])[:, 0] for a in slopes[:size]] for b in slopes[:size]])
    inverted = np.zeros(run["covariance"].shape)
    inverted[:, :size, :size] = inverse(products.T * fitted.sample.n[:, None, None])
    return predicted, inverted


def _follow(fitted: Fitted, params: Matrix, run: np.ndarray) -> tuple[Matrix, list[Matrix]]:
    """Filter the window to fill in a filter's record. Returns the volatility, and each parameter's slope D of its
    log."""
    model, sample = fitted.model, fitted.sample
    start = fitted.start if params is fitted.params else model.start(sample, params)
    base = fitted.filtered if params is fitted.params else model.filter(sample, params, start)
    run["params"], run["states"][:, 0] = params, base.states
    slopes: list[Matrix] = []
    steps = step_sizes(model, params, base.states)
    if fitted.spec.method == "parametric" and not model.states_follow_params:
        run["states"] = base.states[:, None]
        return base.predicted, slopes
    if fitted.spec.method == "parametric":  # it needs only the last states
        recent = model.remembered(sample, params, start, base.states)
        for index, moved in enumerate(perturbed(params, steps), start=1):
            run["states"][:, index] = model.filter(recent, moved, start).states
        return base.predicted, slopes
    for index, (moved, step) in enumerate(zip(perturbed(params, steps), steps.T[..., None], strict=True), start=1):
        other = model.filter(sample, moved, model.start_like(sample, moved, start))
        run["states"][:, index] = other.states
        with np.errstate(all="ignore"):  # past a row's end
            slopes.append(np.log(other.predicted[:, :-1] / base.predicted[:, :-1]) / step)
            if model.has_mean_equation and fitted.spec.method == "two_step":  # only a signed quantile undoes a shift
                shifts = (fitted.errors - other.errors(sample.shocks)) / (base.predicted[:, :-1] * step)
                run["mean_shift"][:, index - 1] = _means(fitted, [shifts])[:, 0]
    return base.predicted, slopes


def _means(fitted: Fitted, values: list[Matrix]) -> Matrix:
    """Each row's means over the days that the estimate uses: [row, item]."""
    share = fitted.seen.n / fitted.sample.n
    if fitted.model.required_covariates:
        values = [np.where(fitted.counted, value, 0.0) for value in values]
    return np.reshape([fitted.sample.mean_of(value) / share for value in values], (len(values), len(fitted))).T


def _read_quantiles(fitted: Fitted, alphas: Vector, state: FitState, intervals: bool) -> Matrix:
    """Store each fit's VaR and ES as multiples of the volatility, and return the variance of their logarithms."""
    ordered, counts, levels = fitted.every_residual(), fitted.seen.n, alphas
    if fitted.spec.method != "two_step":
        ordered, levels = -np.abs(ordered), 2 * alphas
    ordered.sort(axis=1)
    value, state["shortfall"] = empirical.tails(ordered, counts, levels)
    low, high, confidence = value, value, fitted.spec.confidence
    if intervals:
        bounds = [
            empirical.value_at_risk_bounds(x[:n], levels, confidence) for x, n in zip(ordered, counts, strict=True)
        ]
        low, high = np.swapaxes(bounds, 0, 1)
    state["value"], state["below"], state["above"] = value, value - low, high - value
    with np.errstate(divide="ignore", invalid="ignore"):
        return ((high - low) / (2 * special.ndtri((1 + confidence) / 2) * value)) ** 2


def _take_one_step(fitted: Fitted, alphas: Vector, state: FitState, noise: Matrix) -> None:
    """Replace the symmetric two-step VaR by the one-step VaR: everywhere, or for "auto" where Δ is negative."""
    model = cast(ConditionalVariance, fitted.model)
    chosen: Mask = state["value"] > 0
    if fitted.spec.method == "auto":
        chosen &= np.array([risk_parameter.delta(fitted.residuals(row), alphas) for row in range(len(fitted))]) < 0
    for level, alpha in enumerate(alphas):
        factors = np.where(chosen[:, level], state["value"][:, level], 1.0)
        run = state["filters"][:, 1 + level]
        params = risk_parameter.one_step(model, fitted.sample, fitted.params, factors, alpha)
        predicted, inverted = refitted(fitted, params, run)
        for row in np.flatnonzero(chosen[:, level]).tolist():
            residuals = fitted.residuals(row, predicted)
            run["covariance"][row] = inverted[row] * risk_parameter.log_quantile_variance(residuals, alphas[[level]])
            state["shortfall"][row, level] = factors[row] * _tail_ratio(np.sort(residuals), alpha)
            state["below"][row, level] = state["above"][row, level] = noise[row, level] = 0.0
        run[~chosen[:, level]] = state["filters"][~chosen[:, level], 0]


def _tail_ratio(ordered: Vector, alpha: float) -> float:
    (value,), (shortfall,) = (
        f(ordered, np.array([alpha])) for f in (empirical.value_at_risk, empirical.expected_shortfall)
    )
    return shortfall / value if value > 0 else 1.0
