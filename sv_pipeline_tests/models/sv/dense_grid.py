"""The plain twin of the grid filter: fixed nodes, a full transition matrix and SciPy's densities."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Dense(NamedTuple):
    loglik: float
    levels: np.ndarray
    predicted: np.ndarray  # [day, node], with one day more than the returns
    filtered: np.ndarray
    smoothed: np.ndarray | None


def error_distribution(nu):
    return stats.norm() if np.isinf(nu) else stats.t(nu, scale=np.sqrt(1 - 2 / nu))


def dense_grid(returns, mu, phi, sigma, rho=0.0, nu=np.inf, nodes=200, span=None, smooth=False, push=np.inf):
    deviation, step = sigma / np.sqrt(1 - phi**2), sigma * np.sqrt(1 - rho**2)
    levels = np.linspace(*(span or (mu - 8 * deviation, mu + 8 * deviation)), nodes)
    spacing, errors = levels[1] - levels[0], returns[:, None] * np.exp(-levels / 2)
    densities = error_distribution(nu).pdf(errors) * np.exp(-levels / 2)

    def transition(day):
        means = mu + phi * (levels - mu) + np.clip(sigma * rho * errors[day], -push, push)
        return np.exp(-(((levels - means[:, None]) / step) ** 2) / 2) * (spacing / step / np.sqrt(2 * np.pi))

    fixed = None if rho else transition(0)
    predicted, filtered, loglik = [stats.norm.pdf(levels, mu, deviation) * spacing], [], 0.0
    for day, density in enumerate(densities):
        joint = predicted[-1] * density
        loglik += np.log(joint.sum())
        filtered.append(joint / joint.sum())
        predicted.append(filtered[-1] @ (transition(day) if rho else fixed))
    smoothed = [filtered[-1]]
    for day in range(len(returns) - 2, -1, -1) if smooth else ():
        smoothed.append(filtered[day] * (transition(day) @ (smoothed[-1] / (predicted[day + 1] + 1e-300))))
    return Dense(loglik, levels, np.array(predicted), np.array(filtered), np.array(smoothed[::-1]) if smooth else None)
