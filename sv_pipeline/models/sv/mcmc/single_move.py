"""One state at a time, given its neighbours (Jacquier, Polson and Rossi 1994).

The neighbours make a day's variance log-normal. An inverse gamma distribution with the same mean and variance, which is
conjugate to the day's return, proposes; a Metropolis-Hastings test makes up the difference.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.posterior import MU, RHO, whitening
from sv_pipeline.models.sv.mcmc.observations import Observations
from sv_pipeline.numerics.kernel import Vector, kernel


@kernel
def draw_each_state(days: Observations, point: Vector, states: Vector, rng: np.random.Generator) -> float:
    """Update `states` one at a time. Returns the share of proposals that were accepted."""
    rows, mu, tie = whitening(point), point[MU], math.sinh(point[RHO])
    order, count, moved = len(rows) - 1, len(states), 0
    for t in range(count):
        precision, pull, weight, rest = 0.0, 0.0, 0.0, 0.0
        for day in range(min(t + order, count - 1), t - 1, -1):  # the innovations in which this state takes part
            known = min(day, order)
            others = 0.0
            for j in range(known + 1):
                if day - j != t:
                    others += rows[known, j] * (states[day - j] - mu)
            if tie != 0 and day == t and t > 0:
                others -= tie * days.leads[t - 1] * math.exp(-0.5 * states[t - 1])
            precision += rows[known, day - t] ** 2
            pull -= rows[known, day - t] * others
            if day == t + 1:
                weight, rest = rows[known, 1], others
        mean, lead = mu + pull / precision, tie * days.leads[t]

        # Leverage moves the next innovation by lead exp(-h / 2). The proposal takes that at h = mean.
        aim = mean if lead == 0 else mean + weight * lead * math.exp(-0.5 * mean) / precision
        shape = 2 + 1 / math.expm1(1 / precision)
        scale = (shape - 1) * math.exp(aim + 0.5 / precision)
        trial = math.log((scale + 0.5 * days.squares[t]) / rng.standard_gamma(shape + 0.5 * days.seen[t]))
        log_ratio = 0.0
        for sign, state in ((1.0, trial), (-1.0, states[t])):
            inverse = math.exp(-0.5 * state)
            shift = lead * inverse
            exact = -0.5 * precision * (state - mean) ** 2 + shift * (rest + weight * (state - mu) - 0.5 * shift)
            log_ratio += sign * (exact + shape * state + scale * inverse**2)
        if log_ratio > 0 or math.log(rng.random()) < log_ratio:
            states[t] = trial
            moved += 1
    return moved / count
