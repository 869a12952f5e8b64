"""phi, sigma and rho given the indicators, with the states integrated out (Kim, Shephard and Chib 1998).

Given the states these parameters can hardly move; given only the indicators they cross their posterior in a few sweeps.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.noise import normals
from sv_pipeline.models.sv.latent.posterior import Information, Posterior, condition
from sv_pipeline.models.sv.mcmc.priors import log_prior
from sv_pipeline.models.sv.mcmc.state import Chain
from sv_pipeline.numerics.kernel import Vector, kernel

_ACCEPTANCE = 0.3


@kernel
def walk(
    chain: Chain, posterior: Posterior, information: Information, learning: float, rng: np.random.Generator
) -> tuple[Vector, Posterior]:
    """Metropolis steps from the chain's point and its `posterior`, each to a random place on the ellipsoid of strides.

    A positive `learning` rate stretches the ellipsoid along steps that were likely to pass (Vihola 2012).
    """
    point, priors, moving, strides = chain.point, chain.priors, chain.moving, chain.strides
    size = len(moving)
    for _ in range(size):
        direction, length = normals(size, rng), 0.0
        for i in range(size):
            length += direction[i] ** 2
        for i in range(size):
            direction[i] /= math.sqrt(length)
        trial, log_ratio = point.copy(), 0.0
        for i, index in enumerate(moving):
            for j in range(size):
                trial[index] += strides[i, j] * direction[j]
            log_ratio += log_prior(priors, index, trial[index]) - log_prior(priors, index, point[index])
        candidate = condition(trial, information)
        log_ratio += candidate.log_evidence - posterior.log_evidence
        chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
        stretch = math.sqrt(1 + learning * (chance - _ACCEPTANCE)) - 1
        for i, index in enumerate(moving):
            for j in range(size):
                strides[i, j] += stretch * (trial[index] - point[index]) * direction[j]
        if rng.random() < chance:
            point, posterior = trial, candidate
    return point, posterior
