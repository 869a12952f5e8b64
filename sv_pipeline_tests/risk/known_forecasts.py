"""Returns whose true VaR, ES and probability integral transforms are known."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Known(NamedTuple):
    returns: np.ndarray  # [series, day]
    var: np.ndarray  # [series, level, day]
    es: np.ndarray
    pits: np.ndarray
    volatility: np.ndarray


def garch_t(series, days, alphas=(0.05,), nu=5.0, seed=0, alpha=0.08, gamma=0.0, beta=0.9):
    draws = np.random.default_rng(seed).standard_t(nu, (days + 100, series))
    unit, levels = np.sqrt((nu - 2) / nu), np.array(alphas)[:, None]
    variance = np.ones_like(draws)
    for t, error in enumerate(unit * draws[:-1]):
        variance[t + 1] = 1 - alpha - gamma / 2 - beta + ((alpha + gamma * (error < 0)) * error**2 + beta) * variance[t]
    volatility, draws = np.sqrt(variance[100:].T), draws[100:].T
    quantile = stats.t.isf(levels, nu)
    tail_mean = stats.t.pdf(quantile, nu) * (nu + quantile**2) / (nu - 1) / levels
    scale = unit * volatility[:, None, :]
    return Known(unit * volatility * draws, scale * quantile, scale * tail_mean, stats.t.cdf(draws, nu), volatility)


def hits_on(days, n=250):
    """One series, as the tests of many take it."""
    return np.isin(np.arange(n), days)[None]
