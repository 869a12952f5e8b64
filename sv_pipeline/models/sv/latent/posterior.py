"""The distribution of the deviations x = h - mu, before and after Gaussian information about each day.

A point holds the parameters on the whole real line: mu, log sigma, atanh rho, log(nu - 2), then the atanh of each
partial autocorrelation, so that every point is stationary. rho ties v to e itself, and needs order 1.
"""

import math
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.sv.latent.banded import factorise
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel

MU, SIGMA, RHO, NU, PHI = range(5)


class Information(NamedTuple):
    """Day t multiplies the density by exp(pull x - precision x² / 2), and its error is e = level - slope x."""

    precision: Vector
    pull: Vector
    level: Vector
    slope: Vector


class Posterior(NamedTuple):
    """A Gaussian distribution of x, as `banded.factorise` leaves it, and the log of the constant that normalised it."""

    factor: Matrix
    centre: Vector
    log_evidence: float


@kernel
def whitening(point: Vector) -> Matrix:
    """Row k weighs x[t], x[t-1] ... x[t-k] into a standard innovation, where only k days are known (Levinson).

    The last row serves every later day. Its innovation is standard once sinh(point[RHO]) e[t-1] is taken off.
    """
    order = len(point) - PHI
    rows = np.zeros((order + 1, order + 1))
    rows[0, 0] = 1.0
    for k in range(1, order + 1):
        partial = math.tanh(point[PHI + k - 1])
        for j in range(k + 1):
            rows[k, j] = rows[k - 1, j] - partial * rows[k - 1, k - j]
    scale = math.exp(-point[SIGMA])
    for k in range(order, -1, -1):
        weight = scale * math.cosh(point[RHO]) if k == order else scale
        for j in range(k + 1):
            rows[k, j] *= weight
        if k > 0:
            scale /= math.cosh(point[PHI + k - 1])
    return rows


@kernel
def innovations(point: Vector, states: Vector) -> Vector:
    """What follows each day: v[t] / sqrt(1 - rho²). It is 0 on the last day, and of use at order 1 only."""
    rows, mu = whitening(point), point[MU]
    now, before, later = rows[1, 0], rows[1, 1], states[1:]
    result = np.zeros(len(states))
    for t in range(len(later)):
        result[t] = now * (later[t] - mu) + before * (states[t] - mu)
    return result


@kernel
def condition(point: Vector, information: Information) -> Posterior:
    """The stationary distribution of x at `point` times `information`, normalised."""
    rows = whitening(point)
    order, days = len(rows) - 1, len(information.pull)
    band = np.zeros((order + 1, days))
    for lag in range(order + 1):  # each innovation adds the outer product of its weights
        for j in range(order + 1 - lag):
            product, entries = rows[order, j] * rows[order, j + lag], band[lag, order - j : days - j]
            for t in range(len(entries)):
                entries[t] += product
            for t in range(j + lag, order):
                band[lag, t - j] += rows[t, j] * rows[t, j + lag]
    for t in range(days):
        band[0, t] += information.precision[t]
    pull = information.pull.copy()
    log_evidence = (days - order) * math.log(rows[order, 0])
    for t in range(order):
        log_evidence += math.log(rows[t, 0])
    if point[RHO] != 0:
        log_evidence += _add_leverage(math.sinh(point[RHO]), rows[1, 0], rows[1, 1], information, band, pull)
    return Posterior(band, pull, log_evidence + factorise(band, pull))


@kernel
def _add_leverage(tie: float, now: float, before: float, information: Information, band: Matrix, pull: Vector) -> float:
    """The innovation becomes now x[t+1] + (before + tie slope) x[t] - tie level. Gives its log density at x = 0."""
    diagonal, below, next_pull = band[0], band[1, 1:], pull[1:]
    level, slope = information.level, information.slope
    for t in range(len(below)):
        extra = tie * slope[t]
        diagonal[t] += extra * (2 * before + extra)
        below[t] += now * extra
        pull[t] += (before + extra) * tie * level[t]
    squares = 0.0
    for t in range(len(below)):
        next_pull[t] += now * tie * level[t]
        squares += level[t] ** 2
    return -0.5 * tie**2 * squares


@kernel
def parameters(points: Matrix, leverage: bool, heavy: bool) -> Matrix:
    """Each point as mu, phi..., sigma, and then rho and nu where the model has them."""
    order = points.shape[1] - PHI
    result = np.empty((len(points), order + 2 + leverage + heavy))
    for i, point in enumerate(points):
        weights = whitening(point)[order]
        result[i, 0], result[i, order + 1] = point[MU], math.exp(point[SIGMA])
        for j in range(1, order + 1):
            result[i, j] = -weights[j] / weights[0]
        if leverage:
            result[i, order + 2] = math.tanh(point[RHO])
        if heavy:
            result[i, -1] = 2 + math.exp(point[NU])
    return result
