"""A fit's state: all that one-day risk needs, so that the filter can resume from the fit's day without its window.

The VaR's interval combines two errors that are uncorrelated in large samples (Francq and Zakoïan 2015): that of the
residual quantile, and that of the parameters by the delta method. For the second, the filter also runs with each
parameter perturbed. The interval is then put on the log scale, where the delta method cannot make a loss negative.
"""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.models.base import Model, Sample
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector

_RELATIVE_STEP = 1e-5
_LOG_FACTORS = np.log([1e-6, 10])
_ROUNDING = 1e-13  # of the returns' deviation
_MULTIPLES = ("value", "shortfall", "below", "above")

FitState = np.ndarray  # a record of `state_dtype` for each fit


class Risk(NamedTuple):
    """Value at risk and expected shortfall. Both are losses, so they are normally positive.

    Parameters
    ----------
    value_at_risk : float
        The loss that is exceeded with probability alpha.
    expected_shortfall : float
        The mean loss in the worst share alpha of outcomes.
    value_at_risk_low, value_at_risk_high : float
        The confidence interval of the VaR, which measures estimation error. It is NaN where there is none.

    Examples
    --------
    >>> risk = sv.fit(sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 1000)).risk(0.01)
    >>> risk.value_at_risk_low < risk.value_at_risk < risk.value_at_risk_high
    True
    """

    value_at_risk: Any
    expected_shortfall: Any
    value_at_risk_low: Any
    value_at_risk_high: Any


def state_dtype(spec: Spec, width: int, levels: int) -> np.dtype:
    """The record of one fit with `levels` alphas, whose filter has states of this width.

    Filter 0 is the fit's own. One-step VaR has other parameters at each level, and so a further filter for each. These
    bytes are stored, so a change to them needs a new `store.FORMAT`.
    """
    size = len(spec.model.names)
    run = [
        ("params", float, (size,)),
        ("states", float, (size + 1, width)),  # after the window: as fitted, then with each parameter perturbed
        ("covariance", float, (size, size)),
        ("mean_slope", float, (size,)),  # the window's mean slope of log volatility, which a residual quantile undoes
        # Likewise of the conditional mean, as a share of the volatility.
        *([("mean_shift", float, (size,))] if spec.model.has_mean_equation else []),
    ]
    return np.dtype(
        [
            *((name, float) for name in ("centre", "scale", "status", "filtered")),
            ("filters", run, (1 + levels * spec.takes_one_step,)),
            # For each level, as multiples of the volatility: VaR, ES, and the quantile's own interval about VaR.
            *((name, float, (levels,)) for name in _MULTIPLES),
            ("mean_variance", float),
            *([("floors", float, (2, levels))] if spec.floor else []),  # of one day's VaR and ES, in the user's units
        ]
    )


def step_sizes(model: Model, params: Matrix, states: Matrix) -> Matrix:
    """Small steps, towards zero unless they are near it, so that they stay inside every model's limits."""
    units = model.parameter_units(states)
    return np.where(np.abs(params) > 0.1 * units, -_RELATIVE_STEP * params, 0.1 * _RELATIVE_STEP * units)


def perturbed(params: Matrix, steps: Matrix) -> list[Matrix]:
    return [params + steps * unit for unit in np.eye(params.shape[1])]


def one_day_risk(spec: Spec, state: FitState, sample: Sample, alphas: Vector, wanted: Mask) -> tuple[Risk, Mask]:
    """The risk on the wanted days, [day, alpha] in the user's units, and whether its levels had to be sorted."""
    spec.model.require_forecasts()
    rows = np.nonzero(wanted)[0]
    empirical = _about_a_moving_mean if spec.model.has_mean_equation else _from_residuals
    measure = _parametric if spec.method == "parametric" else empirical
    value, shortfall, below, above, variance = measure(spec, state, sample, alphas, wanted, rows)
    spread = special.ndtri((1 + spec.confidence) / 2) ** 2 * np.maximum(
        variance + state["mean_variance"][rows, None], 0
    )
    losses = np.array([value, shortfall, value - np.sqrt(below**2 + spread), value + np.sqrt(above**2 + spread)])
    crossed = _uncross(losses, alphas) if spec.takes_one_step else np.zeros(len(rows), bool)
    scale, centre = state["scale"][rows, None], state["centre"][rows, None]
    risk = Risk(*clear_of_ties(losses * scale - centre, scale))
    # The bounds of historical simulation are order statistics, which are exact on any scale.
    risk = risk if spec.name.removesuffix("_t") == "historical" else on_log_scale(risk)
    return floored(risk, state["floors"][rows], 1) if spec.floor else risk, crossed


def floored(risk: Risk, floors: Array, horizon: int) -> Risk:
    """Raise the losses, [..., alpha], to the `floors` of fit states, which grow with the root of the horizon."""
    value, shortfall = np.moveaxis(floors, -2, 0) * np.sqrt(horizon)
    return Risk(*map(np.maximum, risk, (value, shortfall, value, value)))


def on_log_scale(risk: Risk) -> Risk:
    """Turn the bounds VaR + d into VaR exp(d / VaR), which is the delta method for log VaR.

    A VaR that is not positive has no logarithm, and keeps its bounds. So that one near zero gets bounds of a sane size,
    the lower one is at least a millionth of it, and the upper one is not raised beyond ten times it.
    """
    value, shortfall, low, high = risk
    positive = value > 0
    factors = np.exp(np.clip(np.array([low, high]) / np.where(positive, value, 1.0) - 1, *_LOG_FACTORS))
    return Risk(
        value, shortfall, *np.where(positive, [value * factors[0], np.maximum(value * factors[1], high)], [low, high])
    )


def clear_of_ties(losses: Array, scale: Array | float) -> Array:
    """Add a rounding margin. A quantile may equal a return that recurs, such as zero, which must not count as a hit."""
    margin = _ROUNDING * scale
    return np.where(np.abs(losses) < margin, 0.0, losses + margin)


def risk_on_fit_day(spec: Spec, state: FitState, alphas: Vector) -> Risk:
    """[fit, alpha] on the fits' own day."""
    return one_day_risk(spec, state, Sample.of(np.empty((len(state), 0))), alphas, np.ones((len(state), 1), bool))[0]


def _steps(spec: Spec, run: np.ndarray) -> Matrix:
    return step_sizes(spec.model, run["params"], run["states"][:, 0])


def _runs(spec: Spec, run: np.ndarray) -> list[tuple[Matrix, Matrix]]:
    """The parameters and states of one filter: as fitted, then with each parameter perturbed."""
    params = run["params"].copy()
    every = [params, *perturbed(params, _steps(spec, run))]
    return [(moved, run["states"][:, index].copy()) for index, moved in enumerate(every)]


def _from_residuals(
    spec: Spec, state: FitState, sample: Sample, alphas: Vector, wanted: Mask, rows: Integers
) -> tuple[Matrix, ...]:
    volatilities, variances = [], []
    for run in state["filters"].T[spec.takes_one_step :]:
        volatility, *moved = (spec.model.filter(sample, *each).predicted[wanted] for each in _runs(spec, run))
        changes = np.log(np.reshape(moved, (len(moved), len(rows))) / volatility).T
        slopes = changes / _steps(spec, run)[rows] - run["mean_slope"][rows]
        volatilities.append(volatility)
        variances.append(_quadratic(slopes[:, None, :], run["covariance"][rows])[:, 0])
    volatility = np.column_stack(volatilities)
    value, shortfall, below, above = (volatility * state[name][rows] for name in _MULTIPLES)
    return value, shortfall, below, above, value**2 * np.column_stack(variances)


def _about_a_moving_mean(
    spec: Spec, state: FitState, sample: Sample, alphas: Vector, wanted: Mask, rows: Integers
) -> tuple[Matrix, ...]:
    """`_from_residuals` for a model with a mean equation, whose parameters move the VaR through the mean too."""
    run = state["filters"][:, 0]
    filters = (spec.model.filter(sample, *each) for each in _runs(spec, run))
    base, *moved = (np.array([each.predicted[wanted], cast(Matrix, each.means)[wanted]]) for each in filters)
    volatility, mean = base[..., None]
    by_volatility, by_mean = (np.array(moved) - base).transpose(1, 2, 0) / _steps(spec, run)[rows]
    by_volatility -= volatility * run["mean_slope"][rows]
    by_mean -= volatility * run["mean_shift"][rows]
    slopes = state["value"][rows, :, None] * by_volatility[:, None] - by_mean[:, None]
    value, shortfall, below, above = (volatility * state[name][rows] for name in _MULTIPLES)
    return value - mean, shortfall - mean, below, above, _quadratic(slopes, run["covariance"][rows])


def _parametric(
    spec: Spec, state: FitState, sample: Sample, alphas: Vector, wanted: Mask, rows: Integers
) -> tuple[Matrix, ...]:
    run = state["filters"][:, 0]
    tails, on_days = [], None
    for params, states in _runs(spec, run):
        if on_days is None or spec.model.states_follow_params:
            on_days = _states_on(spec, sample, params, states, wanted)
        tails.append(spec.model.tail(params[rows], on_days, alphas))
    (quantiles, means), *moved = tails
    changes = np.reshape([other - quantiles for other, _ in moved], (len(moved), *quantiles.shape))
    slopes = changes.transpose(1, 2, 0) / _steps(spec, run)[rows, None, :]
    exact = np.zeros(quantiles.shape)
    return -quantiles, -means, exact, exact, _quadratic(slopes, run["covariance"][rows])


def _states_on(spec: Spec, sample: Sample, params: Matrix, states: Matrix, wanted: Mask) -> Matrix:
    rows, days = np.nonzero(wanted)
    if np.array_equal(days, sample.n[rows]):  # a nightly run needs no history
        return spec.model.filter(sample, params, states).states[rows]
    return spec.model.filter(sample, params, states, history=True).states[wanted]


def _quadratic(slopes: Array, covariance: Array) -> Matrix:
    return ((slopes @ covariance) * slopes).sum(axis=-1)


def _uncross(losses: Array, alphas: Vector) -> Mask:
    """Sort each day's levels in place, so that VaR and ES fall as alpha rises, and say on which days VaR moved."""
    by_alpha = np.argsort(alphas)
    order = np.argsort(-losses[0][:, by_alpha], axis=1, kind="stable")
    losses[:, :, by_alpha] = np.take_along_axis(losses[:, :, by_alpha], order[None], axis=2)
    losses[1][:, by_alpha] = -np.sort(-losses[1][:, by_alpha], axis=1)
    return (order != np.arange(len(alphas))).any(axis=1)
