"""Minimum-variance weights (Markowitz 1952): the least w'Sw with weights that sum to one, and perhaps w'm = target."""

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Mask, Matrix, Vector

_ROUNDING = 1e-11


def minimum_variance(covariance: Matrix, means: Vector, target: float | None = None, long_only: bool = False) -> Vector:
    """The weights of least variance. `covariance` must be positive definite."""
    covariance, weights = covariance / np.diagonal(covariance).mean(), np.zeros(len(means))
    excess = np.zeros(len(means)) if target is None else means - target
    if long_only and (excess.min() > 0 or excess.max() < 0):
        raise UserError(
            f"Without short positions the expected return lies between {means.min():.6g} and {means.max():.6g}, "
            f"so it cannot be {target:.6g}."
        )
    if excess.any() and np.ptp(excess) <= _ROUNDING * np.abs(means).max():
        raise UserError(f"Every asset is expected to return {means[0]:.6g}, so no weights give {target:.6g}.")

    # A target at either end leaves only the assets that meet it.
    held = excess == 0 if long_only and 0 in (excess.min(), excess.max()) else np.ones(len(means), bool)
    covariance, excess = covariance[np.ix_(held, held)], excess[held]
    rules = np.array([np.ones(len(excess)), *([excess / np.abs(excess).max()] if excess.any() else [])])
    weights[held] = _long_only(covariance, rules) if long_only else _on(covariance, rules, held[held])[0]
    return weights


def _on(covariance: Matrix, rules: Matrix, free: Mask) -> tuple[Vector, Vector]:
    """The optimal weights of the `free` assets subject to rules @ w = (1, 0), and the Lagrange multipliers."""
    directions = np.linalg.solve(covariance[np.ix_(free, free)], rules[:, free].T)
    multipliers = np.linalg.lstsq(rules[:, free] @ directions, np.eye(len(rules))[0], rcond=1e-14)[0]
    weights = np.zeros(len(free))
    weights[free] = directions @ multipliers
    return weights, multipliers


def _long_only(covariance: Matrix, rules: Matrix) -> Vector:
    """The primal active-set method (Nocedal and Wright 2006, algorithm 16.3), from the two extreme assets."""
    free = np.isin(np.arange(len(covariance)), [rules[-1].argmin(), rules[-1].argmax()])
    weights = _on(covariance, rules, free)[0]
    for _ in range(50 * len(free)):
        best, multipliers = _on(covariance, rules, free)
        if len(short := np.flatnonzero(best < -_ROUNDING)):
            shares = weights[short] / (weights[short] - best[short])
            weights = (weights + shares.min() * (best - weights)).clip(0)
            free[short[shares.argmin()]] = False
            continue
        weights = best.clip(0)
        costs = np.where(free, 0.0, covariance @ weights - multipliers @ rules)
        if costs.min() >= -_ROUNDING * multipliers[0]:
            return weights
        free[costs.argmin()] = True
    raise UserError("No long-only weights were found, as the covariance is nearly singular. Leave out copied assets.")
