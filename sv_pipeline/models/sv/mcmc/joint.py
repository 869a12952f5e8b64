"""The mixture sampler's move: the parameters and all the states at once, corrected to the exact posterior.

Given the indicators, the proposal is reversible under the mixture model. The Metropolis-Hastings ratio is therefore
the exact density over the mixture's, after the move against before it.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.banded import colour, whiten
from sv_pipeline.models.sv.latent.noise import normals
from sv_pipeline.models.sv.latent.posterior import MU, Posterior, condition
from sv_pipeline.models.sv.mcmc.collapsed import walk
from sv_pipeline.models.sv.mcmc.indicators import draw_indicators, weigh
from sv_pipeline.models.sv.mcmc.observations import Observations
from sv_pipeline.models.sv.mcmc.state import Chain
from sv_pipeline.numerics.kernel import Vector, kernel

_ACCEPTANCE = 0.4  # below this, the warm-up shortens the states' step
_LEAST_RENEWAL = 0.01


@kernel
def draw_jointly(days: Observations, chain: Chain, learning: float, corrected: bool, rng: np.random.Generator) -> float:
    """Update the chain's point and states. Returns the move's acceptance probability."""
    point, states = chain.point, chain.states
    log_ratio = -weigh(days, point, states, chain.cumulative)
    information = draw_indicators(days, point, chain.cumulative, rng)
    before = condition(point, information)
    new_point, after = walk(chain, before, information, learning, rng)
    new_states = _propose_states(point[MU], states, before, after, chain.renewal[0], rng)
    log_ratio += weigh(days, new_point, new_states, chain.cumulative)

    chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if rng.random() < chance or not corrected:
        for i in range(len(point)):
            point[i] = new_point[i]
        for t in range(len(states)):
            states[t] = new_states[t]
    if corrected:
        renewal = chain.renewal[0] * math.exp(learning * (chance - _ACCEPTANCE))
        chain.renewal[0] = min(max(renewal, _LEAST_RENEWAL), 1.0)
    return chance


@kernel
def _propose_states(
    mu: float, states: Vector, before: Posterior, after: Posterior, renewal: float, rng: np.random.Generator
) -> Vector:
    """States from the distribution `after`. The share `renewal` of their variance is new; the rest is what `states` had
    under the distribution `before` (a Crank-Nicolson step), so that a long series can take shorter steps and still pass
    the test.
    """
    noise = normals(len(states), rng)
    if renewal < 1:
        deviations = np.empty(len(states))
        for t in range(len(states)):
            deviations[t] = states[t] - mu
        old, kept, new = whiten(before.factor, before.centre, deviations), math.sqrt(1 - renewal), math.sqrt(renewal)
        for t in range(len(states)):
            noise[t] = kept * old[t] + new * noise[t]
    proposal = colour(after.factor, after.centre, noise)
    for t in range(len(states)):
        proposal[t] += mu
    return proposal
