"""Simulated samples for the moment estimators' tests."""

import numpy as np

from sv_pipeline.models import table
from sv_pipeline.models.base import Sample

TRUTH = (-0.35, 0.9, 0.363)  # Cantin's design, at about unit variance


def simulated(days, rows=1, truth=TRUTH, seed=0):
    model = table.build("sv_warma", order=len(truth) - 2)
    return model.simulate(np.array(truth), None, (rows, days), np.random.default_rng(seed))


def standardised(returns):
    returns = np.atleast_2d(returns)
    mean, scale = returns.mean(axis=1, keepdims=True), returns.std(axis=1, keepdims=True)
    rows, days = returns.shape
    return Sample((returns - mean) / scale, np.full(rows, days), ((0 - mean) / scale)[:, 0], np.arange(rows))


def estimate(name, shocks, **options):
    return table.build(name, **options).estimate(Sample.of(shocks))


def std_errors(found):
    return np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))
