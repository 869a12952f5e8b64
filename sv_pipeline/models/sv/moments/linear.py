"""Least squares on the ARMA(1,1) representation of log y² (Francq and Zakoïan 2006).

With x the centred log y², x[t] - phi x[t-1] = u[t] - theta u[t-1]. The search is over phi and the ratio theta / phi,
which is the share of the variance of u that is due to log e²: the admissible values then form a box.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.moments import serial
from sv_pipeline.models.sv.moments.estimator import LARGEST_ROOT, MomentEstimator, RowFit, Unfit, linearise
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN
from sv_pipeline.numerics.kernel import Array, Matrix, Vector, kernel
from sv_pipeline.numerics.optimiser import CONVERGED, FAILURES, maximise
from sv_pipeline.numerics.region import Region

_REGION = Region.of([(-LARGEST_ROOT, LARGEST_ROOT), (0.001, 0.9999)])
_STARTS = np.array(list(itertools.product([-0.8, -0.3, 0.4, 0.8, 0.9, 0.96, 0.99], [0.3, 0.7, 0.9, 0.97])))
_TOLERANCE = 1e-10


@dataclass(frozen=True, kw_only=True)
class LinearRepresentation(MomentEstimator):
    """SV by least squares on the ARMA(1,1) representation of log y² (Francq and Zakoïan)."""

    highest_order: ClassVar[int] = 1

    def fit(self, row: Sample) -> RowFit:
        series, _ = self.finite_log_squares(row)
        arma = fit_arma(series)
        params, chain = linearise(_structural, arma.values)
        _, phi, ratio, variance = arma.values.tolist()
        covariance = serial.newey_west(chain @ arma.influence, serial.bandwidth(len(series), phi))
        message = _REGION.describe(_REGION.touched(arma.values[1:3]), ("phi", "theta / phi"))
        details = {"theta": phi * ratio, "residual_variance": variance}
        return RowFit(params, covariance, Status.BOUNDARY if message else Status.OK, message, details)


def _structural(points: Array) -> Array:
    """mu, phi and sigma, from the mean, phi, theta / phi and the variance of u."""
    mean, phi, ratio, variance = np.moveaxis(points, -1, 0)
    return np.stack([mean - LOG_SQUARE_MEAN, phi, np.sqrt(variance * (1 - ratio) * (1 - phi**2 * ratio))], axis=-1)


def fit_arma(series: Vector) -> serial.Statistics:
    """The mean, phi, theta / phi and the variance of u."""
    seen, mean = ~np.isnan(series), np.nanmean(series)
    centred = series - mean
    point = _least_squares(centred)
    errors, slopes = innovations(centred, *point)
    variance = errors @ errors / seen.sum()
    influence = [
        np.nan_to_num(centred) / seen.mean(),
        *np.linalg.solve(slopes @ slopes.T / len(series), slopes * errors),
        (errors**2 - variance * seen) / seen.mean(),
    ]
    return serial.Statistics(np.array([mean, *point, variance]), np.array(influence))


def noise_share(phi: float, signal: float) -> float:
    """theta / phi, when sigma² is `signal` times the variance of log e²: the smaller root of a quadratic."""
    middle = 1 + phi**2 + signal
    return 2 / (middle + math.sqrt(middle**2 - 4 * phi**2))


def _least_squares(centred: Vector) -> Vector:
    days = np.isfinite(centred).sum()

    def evaluate(point: Vector) -> tuple[float, Vector, Matrix]:
        errors, slopes = innovations(centred, *point)
        variance = errors @ errors / days
        return -days / 2 * np.log(variance), slopes @ errors / variance, slopes @ slopes.T / variance + 1e-6 * np.eye(2)

    start = min(_STARTS, key=lambda point: np.linalg.norm(innovations(centred, *point)[0]))
    found = maximise(evaluate, start, _REGION, _TOLERANCE)
    if found.outcome != CONVERGED:
        raise Unfit(FAILURES[found.outcome])
    return found.point


@kernel
def innovations(centred: Vector, phi: float, ratio: float) -> tuple[Vector, Matrix]:
    """u, and the slopes of the predictions x - u in phi and in theta / phi. All are zero on a missing day."""
    errors, slopes = np.zeros(len(centred)), np.zeros((2, len(centred)))
    predicted, by_phi, by_ratio = 0.0, 0.0, 0.0
    for day, value in enumerate(centred):
        error, kept = 0.0, 1.0
        if not math.isnan(value):
            error, kept = value - predicted, ratio
            errors[day], slopes[0, day], slopes[1, day] = error, by_phi, by_ratio
        updated = predicted + (1 - ratio) * error
        predicted, by_phi, by_ratio = phi * updated, updated + phi * kept * by_phi, phi * (kept * by_ratio - error)
    return errors, slopes
