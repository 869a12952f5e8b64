"""Multivariate designs with a known truth."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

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


def dcc_errors(replications, days, count, nu=None, a=0.04, b=0.93):
    """Each replication's table of a and b, less their truth, on GARCH margins with normal or t errors."""
    rng, target = np.random.default_rng(0), equal(count, 1, 0.5)
    errors = rng.standard_normal((days, replications, count))
    errors *= np.sqrt((nu - 2) / rng.chisquare(nu, (days, replications, 1))) if nu else 1
    state, variances, returns = np.tile(target, (replications, 1, 1)), 1.0, np.empty_like(errors)
    for day, error in enumerate(errors):
        z = (np.linalg.cholesky(state) @ error[..., None])[..., 0] / np.sqrt(np.diagonal(state, 0, 1, 2))
        returns[day] = np.sqrt(variances) * z
        state = (1 - a - b) * target + a * z[:, :, None] * z[:, None, :] + b * state
        variances = 0.03 + 0.07 * returns[day] ** 2 + 0.9 * variances
    tables = pd.concat(sv.fit_portfolio(each / 100, "dcc").table().loc[["a", "b"]] for each in returns.swapaxes(0, 1))
    return pd.DataFrame({"error": tables["estimate"] - [a, b] * replications, "std_error": tables["std_error"]})


def dcc_shortfall(pair, steps=60):
    """How far the log-likelihood of `dcc`'s estimate for two assets lies below the best on a grid of a and b."""
    fit = sv.fit_portfolio(pair, "dcc")
    z = ((fit.returns - fit.mean) / fit.volatility).to_numpy()
    x, y = (z / np.sqrt((z**2).mean(axis=0))).T
    products = np.array([x * x, y * y, x * y])
    target = products.mean(axis=1, keepdims=True)

    def loglik(a, b):
        q = target + np.multiply.outer(a, lfilter([0, 1], [1, -b], products - target))
        rho = q[:, 2] / np.sqrt(q[:, 0] * q[:, 1])
        return -(np.log(1 - rho**2) + (x * x + y * y - 2 * rho * x * y) / (1 - rho**2)).sum(axis=1) / 2

    shares = np.geomspace(0.002, 1, steps)
    best = max(loglik(shares * min(0.5, 0.9995 - b), b).max() for b in 1 - np.geomspace(1, 0.0006, steps))
    return best - loglik([fit.dynamics["a"]], fit.dynamics["b"])[0]
