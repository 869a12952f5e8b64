"""A member of the SV family with every option, for tests at given parameters."""

from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.family import StochasticVolatility


@dataclass(frozen=True, kw_only=True)
class Given(StochasticVolatility):
    ma_order: int = 0
    dist: str = "normal"
    leverage: bool = False

    def estimate(self, sample, joint_mean=False):
        raise AssertionError("its parameters are given")


def simulated(model, params, days, paths=1, seed=0):
    return model.simulate(np.array(params, dtype=float), None, (paths, days), np.random.default_rng(seed))


def filtered(model, params, shocks, history=False):
    sample = Sample.of(shocks)
    each = np.tile(np.array(params, dtype=float), (len(sample), 1))
    return model.filter(sample, each, model.start(sample, each), history)


def standardised(returns):
    rows = np.atleast_2d(returns)
    mean, scale, n = rows.mean(axis=1), rows.std(axis=1), np.full(len(rows), rows.shape[1])
    return Sample((rows - mean[:, None]) / scale[:, None], n, -mean / scale, n)
