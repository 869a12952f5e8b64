"""What one chain carries from sweep to sweep."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.sv.latent.posterior import MU, NU, PHI, RHO, SIGMA
from sv_pipeline.models.sv.mcmc.indicators import COMPONENTS
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector


class Chain(NamedTuple):
    """The steps change its arrays in place."""

    point: Vector
    states: Vector  # h
    priors: Matrix
    moving: Integers  # the coordinates that shape the states' distribution: sigma, the partials and perhaps rho
    heavy: bool  # t errors
    single_move: bool
    strides: Matrix  # of the collapsed walk; the warm-up learns them
    renewal: Vector  # one number, also learnt: the share of the states' variance that a joint move draws afresh
    cumulative: Matrix  # room for the mixture's densities


def start_chain(
    level: float, days: int, priors: Matrix, leverage: bool, heavy: bool, single_move: bool, rng: np.random.Generator
) -> Chain:
    """Start a chain near the log variance `level`. Starts are overdispersed, so that R-hat can detect poor mixing."""
    point = 0.4 * rng.standard_normal(len(priors))
    point[[MU, SIGMA, NU, PHI]] += level, math.log(0.3), math.log(8), math.atanh(0.9)
    point[RHO] *= leverage
    moving = np.array([SIGMA, *[RHO] * leverage, *range(PHI, len(point))])
    states = point[MU] + 0.3 * rng.standard_normal(days)
    strides = np.eye(len(moving)) * min(8 / math.sqrt(days), 1.0)
    return Chain(
        point, states, priors, moving, heavy, single_move, strides, np.ones(1), np.zeros((COMPONENTS + 1, days))
    )
