"""Where the exact search starts: the Kalman fit, improved under a cheap approximation of the exact likelihood.

The approximation takes the predicted distribution of h to be normal with a constant variance P, and so the shock's
distribution to be a t with the same mean and variance of log y². The filtered mean of h then moves by P times the score
(Masreliez 1975). Its maximum is usually within a standard error of the exact one, and its information serves for the
exact one's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.exact_search import unpack
from sv_pipeline.numerics.kernel import Array, Mask, Matrix
from sv_pipeline.numerics.lane_fits import SINGLE_GRID, LaneData, evaluate, maximise_each, rounded
from sv_pipeline.numerics.lanes import SINGLE, select
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.restriction import Held, Restriction
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers

_USUAL = np.array([0.0, math.atanh(0.98), math.log(0.15), -0.4, -1 / 7, 0.0])  # for the daily returns of a stock
_TOLERANCE = 1e-2
_CLOSE_RIVAL = 5.0  # in log-likelihood: a second maximum so near the first gets an exact search too


@dataclass(frozen=True)
class ApproximateLikelihood(Likelihood):
    """The state is the predicted mean of h - mu. A day that is NaN is skipped."""

    free: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.free)

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        return [0.0]

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        mu, phi, sigma, rho, tail, mean = unpack(params, self.free)
        information, noise = 0.5 / (1 + 3 * tail), sigma * sigma * (1 - rho * rho)
        linear = 1 - phi * phi - np.square(sigma * rho) / 4 - information * noise
        variance = (np.sqrt(linear * linear + 4 * information * noise) - linear) / (2 * information)  # Riccati's
        thin = 1 / (1 + 2 / (2 * tail / (1 - tail) + variance))  # 1 / nu of the shock's distribution
        centre = mu + np.log(1 - 2 * tail) + tail - thin + (tail * tail - thin * thin) / 3
        constant = thin * (thin * thin / 24 - 0.25) - centre / 2 - math.log(2 * math.pi) / 2

        seen = np.equal(data[0], data[0])
        error = select(seen, data[0] - mean, 0.0) * np.exp(-0.5 * state[0])
        base = 1 + error * error * (thin * np.exp(-centre))
        log_density = constant - 0.5 * state[0] - (0.5 + 0.5 / thin) * np.log(base)
        update = select(seen, variance * (0.5 / thin - (0.5 + 0.5 / thin) / base), 0.0)
        push = error * (sigma * rho * np.exp(variance / 8 - mu / 2)) / (1 + np.maximum(0.5 * update, -0.5))
        following = phi * (state[0] + update) + np.minimum(np.maximum(push, -2.0), 2.0)
        return Day(error, select(seen, 1.0, 1.0), [following], select(seen, log_density, 0.0))


class Starts(NamedTuple):
    """Three points for each row: the approximation's better maximum, its other one, and the usual point."""

    points: Array  # [row, 3, k]
    information: Array  # [row, 3, k, k]
    has_rival: Mask  # whether the second is another maximum, nearly as high as the first


def starts(
    traded: Sample, kalman: Matrix, free: tuple[int, ...], region: Region, restriction: Restriction | None
) -> Starts:
    """The Kalman filter takes heavy tails for short bursts of volatility, so the usual point competes with its fit."""
    approximation: Likelihood = ApproximateLikelihood(free)
    rows, size = np.arange(len(traded)), len(free)
    mu, phi, sigma = rounded(kalman, SINGLE_GRID).T  # or the returns' units could steer the search
    points = np.tile(_USUAL, (len(rows), 3, 1))
    points[:, :, 0] = mu[:, None]
    points[:, 1, 1], points[:, 1, 2] = np.arctanh(phi.clip(-0.9, 0.997)), np.log(sigma.clip(0.05, 5))
    points, series = points[..., free], LaneData.of([traded.shocks], traded.n)
    if restriction:
        approximation = Held(approximation, tuple(restriction.held.tolist()))
        points = restriction.impose(points.reshape(-1, size), rows.repeat(3)).reshape(points.shape)

    found = maximise_each(
        approximation, series, points[:, :2].reshape(-1, size), region, rows.repeat(2), tolerance=_TOLERANCE
    )
    values, tops = found.value.reshape(-1, 2), found.point.reshape(-1, 2, size)
    points[:, :2] = np.where((values[:, 1] > values[:, 0] + _TOLERANCE)[:, None, None], tops[:, ::-1], tops)
    apart = np.abs(tops[:, 0] - tops[:, 1])[:, 1:3].max(axis=1) > 0.3
    information = evaluate(
        approximation, series, points.reshape(-1, size), rows.repeat(3), precision=SINGLE
    ).information
    return Starts(
        points, information.reshape(-1, 3, size, size), apart & (values.min(axis=1) > values.max(axis=1) - _CLOSE_RIVAL)
    )
