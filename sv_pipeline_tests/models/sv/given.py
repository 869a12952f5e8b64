"""Helpers for tests of the SV family at given parameters."""

import numpy as np

from sv_pipeline.models.base import Sample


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
