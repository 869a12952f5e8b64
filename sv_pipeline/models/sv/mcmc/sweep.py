"""The order of the steps in one sweep of the sampler. Each leaves the exact posterior invariant."""

import numpy as np

from sv_pipeline.models.sv.mcmc.ancillary import draw_ancillary
from sv_pipeline.models.sv.mcmc.centred import draw_centred
from sv_pipeline.models.sv.mcmc.joint import draw_jointly
from sv_pipeline.models.sv.mcmc.observations import Observations
from sv_pipeline.models.sv.mcmc.single_move import draw_each_state
from sv_pipeline.models.sv.mcmc.state import Chain
from sv_pipeline.models.sv.mcmc.tails import draw_tails
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.vector_math import vector_exp

# A warm-up opens with uncorrected joint moves, which bring the states near their posterior from anywhere. Single moves
# follow, which lift them under any huge return that the mixture has put down to one of its wide components.
_OPENING = 20  # sweeps of each


@kernel
def run(
    days: Observations, chain: Chain, warmup: int, points: Matrix, variances: Vector, rng: np.random.Generator
) -> float:
    """Warm up, fill `points` with draws and add the mean of exp(h) to `variances`. Gives the states' acceptance."""
    point, states, acceptance, opening = chain.point, chain.states, 0.0, min(_OPENING, warmup // 2)
    for sweep in range(warmup + len(points)):
        rough = sweep < opening
        if chain.heavy:
            days = draw_tails(days, point, states, chain.priors, rng)
        if not rough and (chain.single_move or sweep < 2 * opening):
            accepted = draw_each_state(days, point, states, rng)
        else:
            learning = min(1.0, 4 * (1 + sweep) ** -0.66) if sweep < warmup else 0.0
            accepted = draw_jointly(days, chain, learning, not rough, rng)
        draw_centred(days, point, states, chain.priors, chain.moving, rng)
        draw_ancillary(days, point, states, chain.priors, rng)
        if sweep >= warmup:
            share = 1 / len(points)
            acceptance += share * accepted
            for i in range(len(point)):
                points[sweep - warmup, i] = point[i]
            for t in range(len(states)):
                variances[t] += share * vector_exp(states[t])
    return acceptance
