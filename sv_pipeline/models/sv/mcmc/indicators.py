"""The normal mixture that approximates the distribution of log z², and the draw of each day's component.

It is that of Omori, Chib, Shephard and Nakajima (2007). Within a component |z| is taken as linear in log z², which
keeps the model Gaussian under leverage.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.noise import uniforms
from sv_pipeline.models.sv.latent.posterior import MU, RHO, Information, innovations
from sv_pipeline.models.sv.mcmc.observations import Observations
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.rows import dot
from sv_pipeline.numerics.vector_math import vector_exp, vector_log

WEIGHTS = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
MEANS = np.array([1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65])
VARIANCES = np.array([0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342])
COMPONENTS = len(WEIGHTS)

_PRECISIONS = 1 / VARIANCES
_LOG_PEAKS = np.log(WEIGHTS / np.sqrt(VARIANCES))
_SIZES = np.exp(MEANS / 2 + VARIANCES / 8)  # |z| is about size (1 + (log z² - mean) / 2)


@kernel
def weigh(days: Observations, point: Vector, states: Vector, cumulative: Matrix) -> float:
    """The log of the exact density over the mixture's, but for a constant.

    Row j + 1 of `cumulative` gets each day's density summed over the components up to j; row 0 must be zero.
    """
    tie, following = math.sinh(point[RHO]), innovations(point, states)
    if tie == 0:
        following[:] = 0.0  # the same in both densities
    logs, signs = days.logs, days.signs
    for j in range(COMPONENTS):
        mean, half_precision, log_peak, size = MEANS[j], 0.5 * _PRECISIONS[j], _LOG_PEAKS[j], tie * _SIZES[j]
        earlier, summed = cumulative[j], cumulative[j + 1]
        for t in range(len(states)):
            gap = logs[t] - states[t] - mean
            surprise = following[t] - size * signs[t] * (1 + 0.5 * gap)
            summed[t] = earlier[t] + vector_exp(log_peak - half_precision * gap**2 - 0.5 * surprise**2)
    mixture, ratios = cumulative[COMPONENTS], np.empty(len(states))
    for t in range(len(states)):
        inverse = vector_exp(-0.5 * states[t])
        surprise = following[t] - tie * days.leads[t] * inverse
        exact = -0.5 * (states[t] + days.squares[t] * inverse**2 + surprise**2)
        ratios[t] = exact - vector_log(mixture[t])
    return dot(ratios, days.seen)


@kernel
def draw_indicators(days: Observations, point: Vector, cumulative: Matrix, rng: np.random.Generator) -> Information:
    """Draw a component for each day from what `weigh` left, and give what the days then say about the states."""
    count = len(days.logs)
    targets, chosen = uniforms(count, rng), np.zeros(count, np.uint64)
    for t in range(count):
        targets[t] *= cumulative[COMPONENTS, t]
    for j in range(1, COMPONENTS):
        for t in range(count):
            chosen[t] += np.uint64(cumulative[j, t] < targets[t])
    precision, pull, level, slope = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    mu = point[MU]
    for t in range(count):
        j = chosen[t]
        gap, weight, size = days.logs[t] - MEANS[j] - mu, days.seen[t] * _PRECISIONS[j], days.signs[t] * _SIZES[j]
        precision[t], pull[t], level[t], slope[t] = weight, weight * gap, size * (1 + 0.5 * gap), 0.5 * size
    return Information(precision, pull, level, slope)
