"""All that one-day risk needs of a fit, so that the filter can run on from the fit's day without its window.

The interval joins two errors, which are uncorrelated in large samples (Francq and Zakoïan 2015): that of the residual
quantile, and that of the parameters by the delta method. For that, the filter also runs with each parameter nudged.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.models.base import Sample
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector

_NUDGE = 1e-5
_ROUNDING = 1e-13  # of the returns' deviation


class Risk(NamedTuple):
    """Losses, so normally positive. The interval is NaN where there is none."""

    value_at_risk: Any
    expected_shortfall: Any
    value_at_risk_low: Any
    value_at_risk_high: Any


def layout(spec: Spec, width: int, levels: int) -> np.dtype:
    """The record of one fit, whose filter has states of this width.

    Track 0 is the fit itself. One-step VaR has other parameters at each level, and so a further track for each.
    """
    size = len(spec.model.names)
    track = [
        ("params", float, (size,)),
        ("states", float, (size + 1, width)),  # after the window: as fitted, then with each parameter nudged
        ("covariance", float, (size, size)),
        ("growth", float, (size,)),  # the window's mean slope of log volatility, which a residual quantile undoes
    ]
    return np.dtype(
        [
            *((name, float) for name in ("centre", "scale", "status", "filtered")),
            ("tracks", track, (1 + levels * spec.takes_one_step,)),
            # For each level, as multiples of the volatility: VaR, ES, and the quantile's own interval about VaR.
            *((name, float, (levels,)) for name in ("value", "shortfall", "below", "above")),
            ("mean_variance", float),
        ]
    )


def nudges(params: Matrix) -> Matrix:
    """Small steps, towards zero unless they are near it, so that they stay inside every model's limits."""
    return np.where(np.abs(params) > 0.1, -_NUDGE * params, 0.1 * _NUDGE)


def nudged(params: Matrix) -> list[Matrix]:
    steps = nudges(params)
    return [params + steps * unit for unit in np.eye(params.shape[1])]


def read(spec: Spec, gauge: np.ndarray, sample: Sample, alphas: Vector, wanted: Mask) -> tuple[Risk, Mask]:
    """The risk on the wanted days, [day, alpha] in the user's units, and whether its levels had to be sorted."""
    rows = np.nonzero(wanted)[0]
    measure = _parametric if spec.method == "parametric" else _from_residuals
    value, shortfall, below, above, variance = measure(spec, gauge, sample, alphas, wanted, rows)
    spread = special.ndtri((1 + spec.confidence) / 2) ** 2 * np.maximum(
        variance + gauge["mean_variance"][rows, None], 0
    )
    losses = np.array([value, shortfall, value - np.sqrt(below**2 + spread), value + np.sqrt(above**2 + spread)])
    crossed = _uncross(losses, alphas) if spec.takes_one_step else np.zeros(len(rows), bool)
    scale, centre = gauge["scale"][rows, None], gauge["centre"][rows, None]
    return Risk(*clear_of_ties(losses * scale - centre, scale)), crossed


def clear_of_ties(losses: Array, scale: Array | float) -> Array:
    """A quantile may be a return that comes again, above all zero. Rounding must not make a hit of it."""
    margin = _ROUNDING * scale
    return np.where(np.abs(losses) < margin, 0.0, losses + margin)


def read_today(spec: Spec, gauge: np.ndarray, alphas: Vector) -> Risk:
    """[fit, alpha] on the fits' own day."""
    return read(spec, gauge, Sample.of(np.empty((len(gauge), 0))), alphas, np.ones((len(gauge), 1), bool))[0]


def _runs(track: np.ndarray) -> list[tuple[Matrix, Matrix]]:
    """The parameters and states of a track, then of each nudge."""
    params = track["params"].copy()
    return [(moved, track["states"][:, index].copy()) for index, moved in enumerate([params, *nudged(params)])]


def _from_residuals(
    spec: Spec, gauge: np.ndarray, sample: Sample, alphas: Vector, wanted: Mask, rows: Integers
) -> tuple[Matrix, ...]:
    volatilities, variances = [], []
    for track in gauge["tracks"].T[spec.takes_one_step :]:
        volatility, *moved = (spec.model.filter(sample, *run).predicted[wanted] for run in _runs(track))
        changes = np.log(np.reshape(moved, (len(moved), len(rows))) / volatility).T
        slopes = changes / nudges(track["params"])[rows] - track["growth"][rows]
        volatilities.append(volatility)
        variances.append(_quadratic(slopes[:, None, :], track["covariance"][rows])[:, 0])
    volatility = np.column_stack(volatilities)
    value, shortfall, below, above = (
        volatility * gauge[name][rows] for name in ("value", "shortfall", "below", "above")
    )
    return value, shortfall, below, above, value**2 * np.column_stack(variances)


def _parametric(
    spec: Spec, gauge: np.ndarray, sample: Sample, alphas: Vector, wanted: Mask, rows: Integers
) -> tuple[Matrix, ...]:
    track = gauge["tracks"][:, 0]
    (quantiles, means), *moved = (
        spec.model.tail(params[rows], _states_on(spec, sample, params, states, wanted), alphas)
        for params, states in _runs(track)
    )
    changes = np.reshape([other - quantiles for other, _ in moved], (len(moved), *quantiles.shape))
    slopes = changes.transpose(1, 2, 0) / nudges(track["params"])[rows, None, :]
    exact = np.zeros(quantiles.shape)
    return -quantiles, -means, exact, exact, _quadratic(slopes, track["covariance"][rows])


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
