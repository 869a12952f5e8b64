"""The parameters given the states: the centred half of interweaving (Kastner and Frühwirth-Schnatter 2014).

The states enter only through a few sums of products, so each parameter can be slice-sampled under any prior.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.noise import normals
from sv_pipeline.models.sv.latent.posterior import MU, PHI, RHO, whitening
from sv_pipeline.models.sv.mcmc.observations import Observations
from sv_pipeline.models.sv.mcmc.priors import log_prior
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, kernel
from sv_pipeline.numerics.rows import dot
from sv_pipeline.numerics.vector_math import vector_exp

_SLICE = 20.0  # the width of a slice, times the root of the number of days


@kernel
def draw_centred(
    days: Observations, point: Vector, states: Vector, priors: Matrix, moving: Integers, rng: np.random.Generator
) -> None:
    """Update the coordinates `moving` of `point` by shrinking slices (Neal 2003), then mu from its normal
    distribution."""
    products = _products(days, point, states)
    width = _SLICE / math.sqrt(len(states))
    density = _log_density(point, states, products)
    for index in moving:
        origin = point[index]
        level = density + log_prior(priors, index, origin) + math.log(rng.random())
        low = origin - width * rng.random()
        high = low + width
        while True:
            point[index] = trial = low + (high - low) * rng.random()
            density = _log_density(point, states, products)
            if density + log_prior(priors, index, trial) >= level or high - low < 1e-12:
                break
            low, high = (trial, high) if trial < origin else (low, trial)

    mu = point[MU]  # three values give the parabola of its log density
    middle = density + log_prior(priors, MU, mu)
    point[MU] = mu - 1
    below = _log_density(point, states, products) + log_prior(priors, MU, mu - 1)
    point[MU] = mu + 1
    above = _log_density(point, states, products) + log_prior(priors, MU, mu + 1)
    precision = 2 * middle - below - above
    point[MU] = mu + 0.5 * (above - below) / precision + normals(1, rng)[0] / math.sqrt(precision)


@kernel
def _products(days: Observations, point: Vector, states: Vector) -> Matrix:
    """Sums of products of h[t], h[t-1] ... h[t-p], 1 and e[t-1], over the days with p days before them.

    The states are measured from the first one, so that the sums keep their digits when sigma is tiny.
    """
    order = len(point) - PHI
    count, size = len(states) - order, order + 2 + (point[RHO] != 0)
    columns, first = np.ones((size, count)), states[0]
    for j in range(order + 1):
        lagged = states[order - j :]
        for t in range(count):
            columns[j, t] = lagged[t] - first
    if point[RHO] != 0:
        for t in range(count):
            columns[order + 2, t] = days.leads[t] * vector_exp(-0.5 * states[t])
    products = np.zeros((order + 3, order + 3))
    for i in range(size):
        for j in range(i + 1):
            products[i, j] = products[j, i] = dot(columns[i], columns[j])
    return products


@kernel
def _log_density(point: Vector, states: Vector, products: Matrix) -> float:
    """The log density of the states at `point`, up to a constant."""
    rows = whitening(point)
    order = len(rows) - 1
    density = (len(states) - order) * math.log(rows[order, 0])
    for t in range(order):
        innovation = 0.0
        for j in range(t + 1):
            innovation += rows[t, j] * (states[t - j] - point[MU])
        density += math.log(rows[t, 0]) - 0.5 * innovation**2
    weights = np.zeros(order + 3)
    for j in range(order + 1):
        weights[j] = rows[order, j]
        weights[order + 1] += rows[order, j] * (states[0] - point[MU])
    weights[order + 2] = -math.sinh(point[RHO])
    for i in range(order + 3):
        for j in range(order + 3):
            density -= 0.5 * weights[i] * products[i, j] * weights[j]
    return density
