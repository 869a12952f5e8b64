"""mu and sigma given the standardised states (h - mu) / sigma: the other half of interweaving (Yu and Meng 2011).

The step works on the exact likelihood, so it needs no correction. It proposes from one step of Fisher scoring.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.noise import normals
from sv_pipeline.models.sv.latent.posterior import MU, RHO, SIGMA, innovations
from sv_pipeline.models.sv.mcmc.observations import Observations
from sv_pipeline.models.sv.mcmc.priors import log_prior
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.rows import dot
from sv_pipeline.numerics.vector_math import vector_exp


@kernel
def draw_ancillary(days: Observations, point: Vector, states: Vector, priors: Matrix, rng: np.random.Generator) -> None:
    """Update mu and sigma in `point`, and move `states` with them."""
    mu, sigma, tie = point[MU], math.exp(point[SIGMA]), math.sinh(point[RHO])
    following, standard = innovations(point, states), np.empty(len(states))
    for t in range(len(states)):
        standard[t] = (states[t] - mu) / sigma

    # With the standardised states centred, h = level + sigma (standard - centre) has a diagonal information matrix.
    each_day = 0.5 + 0.25 * tie**2
    level_precision = each_day * dot(days.seen, days.seen) + priors[MU, 1] ** -2
    centre = each_day * dot(days.seen, standard) / level_precision
    for t in range(len(states)):
        standard[t] -= centre
    sigma_precision = each_day * dot(standard, standard) + (centre / priors[MU, 1]) ** 2 + 1
    level_sd, sigma_sd = level_precision**-0.5, sigma_precision**-0.5

    level = mu + sigma * centre
    before, level_slope, sigma_slope = _score(days, level, sigma, centre, standard, following, tie, priors)
    level_noise, sigma_noise = normals(2, rng)
    new_level = level + level_sd * (level_sd * level_slope + level_noise)
    new_sigma = sigma + sigma_sd * (sigma_sd * sigma_slope + sigma_noise)
    if not new_sigma > 0:
        return
    after, level_slope, sigma_slope = _score(days, new_level, new_sigma, centre, standard, following, tie, priors)
    level_back = (level - new_level) / level_sd - level_sd * level_slope
    sigma_back = (sigma - new_sigma) / sigma_sd - sigma_sd * sigma_slope
    log_ratio = after - before + 0.5 * (level_noise**2 + sigma_noise**2 - level_back**2 - sigma_back**2)
    if math.log(rng.random()) < log_ratio:
        point[MU], point[SIGMA] = new_level - new_sigma * centre, math.log(new_sigma)
        for t in range(len(states)):
            states[t] = new_level + new_sigma * standard[t]


@kernel
def _score(
    days: Observations,
    level: float,
    sigma: float,
    centre: float,
    standard: Vector,
    following: Vector,
    tie: float,
    priors: Matrix,
) -> tuple[float, float, float]:
    """The log posterior but for a constant, and its slopes in level and sigma, sigma's own prior left out of those."""
    densities, slopes = np.empty(len(standard)), np.empty(len(standard))
    for t in range(len(standard)):
        state = level + sigma * standard[t]
        inverse = vector_exp(-0.5 * state)
        square, shift = days.squares[t] * inverse**2, tie * days.leads[t] * inverse
        densities[t] = -0.5 * (state + square + shift * (shift - 2 * following[t]))
        slopes[t] = 0.5 * (square - days.seen[t] + shift * (shift - following[t]))
    mu = level - sigma * centre
    prior = log_prior(priors, MU, mu) + log_prior(priors, SIGMA, math.log(sigma)) - math.log(sigma)
    prior_slope = (priors[MU, 0] - mu) / priors[MU, 1] ** 2
    return (
        dot(densities, days.seen) + prior,
        dot(slopes, days.seen) + prior_slope,
        dot(slopes, standard) - centre * prior_slope,
    )
