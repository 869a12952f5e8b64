"""t errors as a scale mixture of normal ones: nu with the scales tau integrated out, then the scales.

Leverage plays no part here, because the next state depends on e, which the data and the states fix.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.banded import dot
from sv_pipeline.models.sv.latent.law import NU
from sv_pipeline.models.sv.latent.noise import gammas
from sv_pipeline.models.sv.mcmc.days import Days, observe
from sv_pipeline.models.sv.mcmc.priors import log_prior
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.vector_math import vector_exp, vector_log

_SLICE = 2.0  # the width of a slice in vector_log(nu - 2)


@kernel
def draw_tails(days: Days, point: Vector, states: Vector, priors: Matrix, rng: np.random.Generator) -> Days:
    """Update nu in `point` by a shrinking slice (Neal 2003), and give the days under new scales."""
    squares = np.empty(len(states))
    for t in range(len(states)):
        squares[t] = days.shocks[t] ** 2 * vector_exp(-states[t])
    origin = point[NU]
    level = _log_density(origin, squares, days.seen, priors) + math.log(rng.random())
    low = origin - _SLICE * rng.random()
    high = low + _SLICE
    while True:
        point[NU] = trial = low + (high - low) * rng.random()
        if _log_density(trial, squares, days.seen, priors) >= level or high - low < 1e-12:
            break
        low, high = (trial, high) if trial < origin else (low, trial)

    excess = math.exp(point[NU])
    taus = gammas(0.5 * (excess + 3), len(states), rng)
    for t in range(len(states)):  # an unseen day's scale is never used
        taus[t] = 0.5 * (excess + squares[t]) / taus[t]
    return observe(days.shocks, days.seen, days.floor, taus)


@kernel
def _log_density(log_excess: float, squares: Vector, seen: Vector, priors: Matrix) -> float:
    """The log posterior of log(nu - 2), given the squares of errors from a t law of unit variance."""
    nu, inverse = 2 + math.exp(log_excess), math.exp(-log_excess)
    terms = np.empty(len(squares))
    for t in range(len(squares)):
        terms[t] = vector_log(1 + squares[t] * inverse)
    constant = math.lgamma(0.5 * (nu + 1)) - math.lgamma(0.5 * nu) - 0.5 * log_excess
    return dot(seen, seen) * constant - 0.5 * (nu + 1) * dot(terms, seen) + log_prior(priors, NU, log_excess)
