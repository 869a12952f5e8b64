"""Multivariate designs with a known truth."""

import numpy as np
import pandas as pd

import sv_pipeline as sv

# Blasques and Gorgi's bivariate design.
TRUTH = {"phi": 0.95, "variance": 0.10, "covariance": 0.05, "correlation": 0.5}


def equal(count, diagonal, others):
    return np.where(np.eye(count, dtype=bool), diagonal, others)


def msv_returns(days, count=2, seed=0, mu=-9.0):
    params = [{"mu": mu, "phi": TRUTH["phi"]}] * count
    matrices = equal(count, 1, TRUTH["correlation"]), equal(count, TRUTH["variance"], TRUTH["covariance"])
    return pd.DataFrame(sv.simulate_msv(params, *matrices, days, seed)).add_prefix("A")


def estimates(seed, days=5000, **options):
    """The design's six parameters, from one replication."""
    fit = sv.fit_portfolio(msv_returns(days, seed=seed, mu=0.0), "msv", **options)
    (first, covariance), (_, second) = fit.volatility_covariance.to_numpy()
    found = {"phi": fit.params["phi"].mean(), "variance": (first + second) / 2, "covariance": covariance}
    residuals = (fit.returns / fit.volatility).corr().iloc[0, 1]
    return found | {"correlation": fit.correlation.iloc[0, 1], "plain correlation": residuals}
