"""Local Monte Carlo tests that a parameter of SV(p) is zero (Dufour 2006; Ahsan and Dufour 2021).

The statistic is the closed-form estimate over its standard error. Its distribution comes from simulating the null
hypothesis, with the other parameters at their estimates under it. That distribution is far from normal when the order
is too high.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.moments import serial, yule_walker
from sv_pipeline.models.sv.moments.closed_forms import ClosedForm, WinsorisedArma, fitted_noise_variance
from sv_pipeline.models.sv.moments.estimator import LARGEST_ROOT, draw_log_square_errors, linearise
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.numerics.seeds import seed_of

_BURN_IN = 1000


def local_test(model: ClosedForm, row: Sample, names: Sequence[str], draws: int) -> tuple[Vector, Vector]:
    """For each of the named parameters, its statistic and p-value. `row` is one series that the model can fit.

    Tests of phi are two-sided. That of sigma is one-sided, on sigma², and exact: its null leaves nothing to estimate.
    """
    columns = [model.names.index(name) for name in names]
    series, loss = model.observed(row)
    rng, missing = np.random.default_rng(seed_of("local test", int(row.seeds[0]))), np.isnan(series)
    simulated = np.empty((draws, len(columns)))
    with np.errstate(all="ignore"):
        observed = np.array([_statistic(model, series, loss, column) for column in columns])
        nulls = [_null(model, row, column) for column in columns]
        for statistics in simulated:
            noise = draw_log_square_errors(missing, loss, rng)
            moves = rng.standard_normal(_BURN_IN + len(series))
            for at, (column, (phi, sigma)) in enumerate(zip(columns, nulls, strict=True)):
                log_squares = sigma * yule_walker.autoregression(phi, moves)[_BURN_IN:] + noise
                statistics[at] = _statistic(model, model.from_log_squares(log_squares), loss, column)
    two_sided = np.array([name != "sigma" for name in names])
    as_extreme = np.where(two_sided, np.abs(simulated) >= np.abs(observed), simulated >= observed)
    return observed, (1 + as_extreme.sum(axis=0)) / (1 + draws)


def _statistic(model: ClosedForm, series: Vector, loss: float, column: int) -> float:
    """Zero for a series that gives no estimate, as it is no evidence."""
    solution, slopes = linearise(model.solve, model.moments(series, loss))
    if not np.isfinite(slopes).all():
        return 0.0
    variance = serial.covariance(series, slopes[[column]], yule_walker.largest_root(solution[1:-1]))
    return float(solution[column] / np.sqrt(variance[0, 0]))


def _null(model: ClosedForm, row: Sample, column: int) -> tuple[Vector, float]:
    """phi and sigma under the null, by the most precise estimator of log y² at hand: the test's size depends on it."""
    if column > model.order:
        return np.zeros(1), 0.0
    if column == model.order > 1:
        lower = KalmanQml(order=model.order - 1, zeros=model.zeros).estimate(row)
        if lower.status[0] != Status.FAILED:
            return lower.params[0, 1:-1].copy(), lower.params[0, -1]
    precise = WinsorisedArma(order=model.order, robust=True, zeros=model.zeros)
    _, autocovariances = precise.latent(precise.moments(*precise.observed(row)))
    phi = yule_walker.regress(autocovariances, model.order, precise.lags, without=column - 1)
    # Shrinking all roots by one factor keeps the zero in its place.
    phi *= (LARGEST_ROOT / max(yule_walker.largest_root(phi), LARGEST_ROOT)) ** np.arange(1, model.order + 1)
    return phi, float(np.sqrt(fitted_noise_variance(autocovariances, phi).clip(0)))
