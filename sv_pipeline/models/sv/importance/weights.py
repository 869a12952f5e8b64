"""From importance weights to a log-likelihood, and how far to trust it. Each function takes their logarithms."""

import math

import numpy as np

from sv_pipeline.numerics.kernel import Vector


def log_mean(log_weights: Vector) -> float:
    """log w̄ + s² / (2 M w̄²): the second term undoes the bias of the logarithm (Durbin and Koopman 1997)."""
    largest = log_weights.max()
    if not math.isfinite(largest):
        return math.nan
    weights = np.exp(log_weights - largest)
    return float(largest + math.log(weights.mean()) + 0.5 * _relative_error(weights) ** 2)


def diagnose(log_weights: Vector) -> dict[str, float]:
    weights = np.exp(log_weights - log_weights.max())
    return {
        "loglik_error": _relative_error(weights),
        "weights": len(weights),
        "effective_weights": float(weights.sum() ** 2 / (weights**2).sum()),
        "largest_share": float(1 / weights.sum()),
        "pareto_k": _pareto_shape(weights),
    }


def _relative_error(weights: Vector) -> float:
    return float(weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights)))


def _pareto_shape(weights: Vector) -> float:
    """The generalised Pareto shape k of the largest weights (Zhang and Stephens 2009). Their variance needs k < ½."""
    count = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    excesses = largest[1:] - largest[0]
    quartile, size = excesses[int(count / 4 + 0.5) - 1], 30 + int(math.sqrt(count))
    if not quartile > 1e-200:  # the weights are all alike, or a few dwarf the rest
        return -math.inf if largest[0] > 0.5 else math.inf
    thetas = 1 / excesses[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-thetas[:, None] * excesses).mean(axis=1)
    profile = count * (np.log(-thetas / shapes) - shapes)
    return float(np.log1p(-np.average(thetas, weights=np.exp(profile - profile.max())) * excesses).mean())
