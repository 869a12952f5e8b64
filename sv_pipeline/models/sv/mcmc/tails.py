"""t errors as a scale mixture of normal ones: nu with the scales tau integrated out, then the scales.

Errors have unit variance, so a new nu alone would change how wide their middle is, and the data would refuse it. mu and
the states therefore shift with nu, along the curve on which Fisher's information does not couple width and tails.
"""

import math
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.sv.latent.noise import gammas
from sv_pipeline.models.sv.latent.posterior import MU, NU, RHO, innovations
from sv_pipeline.models.sv.mcmc.observations import Observations, observe
from sv_pipeline.models.sv.mcmc.priors import log_prior
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.rows import dot
from sv_pipeline.numerics.vector_math import vector_exp, vector_log

_SLICE = 2.0  # the width of a slice in log(nu - 2)


class _Errors(NamedTuple):
    """The errors e before the move."""

    squares: Vector
    seen: Vector
    explained: float  # leverage adds explained c - spent c² / 2 to the log density when every e is multiplied by c
    spent: float


@kernel
def draw_tails(
    days: Observations, point: Vector, states: Vector, priors: Matrix, rng: np.random.Generator
) -> Observations:
    """Update nu by a shrinking slice (Neal 2003), and mu and `states` with it. Gives the days under new scales."""
    squares, pushes, tie = np.empty(len(states)), np.empty(len(states)), math.sinh(point[RHO])
    for t in range(len(states)):
        inverse = vector_exp(-0.5 * states[t])
        squares[t], pushes[t] = (days.shocks[t] * inverse) ** 2, tie * days.leads[t] * inverse
    errors = _Errors(squares, days.seen, dot(pushes, innovations(point, states)), dot(pushes, pushes))

    origin = point[NU]
    level = _log_density(origin, point, errors, priors) + math.log(rng.random())
    low = origin - _SLICE * rng.random()
    high = low + _SLICE
    while True:
        trial = low + (high - low) * rng.random()
        if _log_density(trial, point, errors, priors) >= level or high - low < 1e-12:
            break
        low, high = (trial, high) if trial < origin else (low, trial)
    shift = _curve(trial) - _curve(origin)
    point[MU], point[NU] = point[MU] + shift, trial

    excess, shrink = math.exp(trial), math.exp(-shift)
    taus = gammas(0.5 * (excess + 3), len(states), rng)
    for t in range(len(states)):  # an unseen day's scale is never used
        states[t] += shift
        taus[t] = 0.5 * (excess + shrink * squares[t]) / taus[t]
    return observe(days.shocks, days.seen, days.floor, taus)


@kernel
def _curve(log_excess: float) -> float:
    """The log variance of a t distribution whose scale is nu / (nu + 1), given log(nu - 2)."""
    nu = 2 + math.exp(log_excess)
    return math.log(nu**3 / (nu + 1) ** 2) - log_excess


@kernel
def _log_density(log_excess: float, point: Vector, errors: _Errors, priors: Matrix) -> float:
    """The log posterior, but for a constant, after moving from `point` to this log(nu - 2)."""
    shift = _curve(log_excess) - _curve(point[NU])
    nu, inverse, shrink = 2 + math.exp(log_excess), math.exp(-log_excess - shift), math.exp(-0.5 * shift)
    terms = np.empty(len(errors.squares))
    for t in range(len(terms)):
        terms[t] = vector_log(1 + errors.squares[t] * inverse)
    each_day = math.lgamma(0.5 * (nu + 1)) - math.lgamma(0.5 * nu) - 0.5 * (log_excess + shift)
    likelihood = dot(errors.seen, errors.seen) * each_day - 0.5 * (nu + 1) * dot(terms, errors.seen)
    leverage = shrink * (errors.explained - 0.5 * shrink * errors.spent)
    return likelihood + leverage + log_prior(priors, NU, log_excess) + log_prior(priors, MU, point[MU] + shift)
