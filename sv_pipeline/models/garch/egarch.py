"""log h[t] = omega + sum_i (alpha_i (|z[t-i]| - sqrt(2/pi)) + gamma_i z[t-i]) + sum_j beta_j log h[t-j] (Nelson 1991).

z is the shock over its volatility, so an error in h feeds back. The filter forgets its start only if that feedback
contracts (Wintenberger 2013). alpha >= 0 and beta < 1 make it do so on average, and each estimate is checked for it.
"""

import math
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.decay import decay_facts
from sv_pipeline.models.garch.conditional import NEARLY_ONE, Bounds, Limit
from sv_pipeline.models.garch.lagged import Asymmetric
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.sweep import Numbers

MEAN_SIZE = math.sqrt(2 / math.pi)
# The news is unbounded and is exponentiated, so one freak return could send the variance anywhere. It is held within
# these distances of the window's log variance: from 1/400 to 19 times its deviation.
_FLOOR, _CEILING = -12.0, 5.9


@dataclass(frozen=True, kw_only=True)
class Egarch(Asymmetric):
    """EGARCH: the log variance follows the size and the sign of the standardised return."""

    version = 2
    closed_under_scaling = True

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return "gjr", {"dist": self.dist}

    @property
    def bounds(self) -> Bounds:
        alphas = self.lags("alpha", (-1.0, 1.0))
        alphas[next(iter(alphas))] = (0.0, 1.0)
        return {
            "omega": (-10.0, 10.0),
            **alphas,
            **self.lags("gamma", (-1.0, 1.0)),
            **self.lags("beta", (0, NEARLY_ONE)),
        }

    def limits(self, stationary: bool) -> list[Limit]:
        sizes: list[Limit] = [(self.total(alpha=-1), 0.0)] if self.arch_lags > 1 else []
        return sizes + ([(self.total(beta=1), NEARLY_ONE)] if self.garch_lags > 1 else [])

    def starts(self) -> list[dict[str, float]]:
        pairs = [(0.05, 0.995), (0.3, 0.85), (0.02, 0.999), (0.15, 0.97), (0.3, 0.4)]
        return [self.shared(alpha=alpha, beta=beta) for alpha, beta in pairs]

    @property
    def scouts(self) -> int:
        """Under thin tails, one crash can lead two starts to the same poor maximum."""
        return 2 if self.dist in ("t", "skewt") else 3

    def news(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        _, alphas, gammas, _ = self.terms(params)
        z = shock * np.exp(-0.5 * state[0])
        lags = zip_longest(alphas, gammas, fillvalue=0.0)
        return [alpha * (np.abs(z) - MEAN_SIZE) + gamma * z for alpha, gamma in lags]

    def presample(self, params: Numbers, mean_square: Number, moments: Numbers) -> tuple[Number, Numbers]:
        return np.log(mean_square), [0.0] * max(self.arch_lags, self.order_of("gamma"))

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [*super().begin(params, mean_square, moments), np.log(mean_square)]

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        level, *owed = super().update(params, state, shock, extra)
        return [np.minimum(np.maximum(level, state[-1] + _FLOOR), state[-1] + _CEILING), *owed, state[-1]]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return 1 / np.square(np.exp(-0.5 * state[0]))  # the same exponential as in `news`, so it is taken once

    def objections(self, sample: Sample, params: Matrix) -> dict[int, tuple[Status, str]]:
        start = self.start(sample, params)
        moved = start + np.eye(start.shape[1])[0] * 1e-3
        gap = self.filter(sample, params, moved).states[:, 0] - self.filter(sample, params, start).states[:, 0]
        message = "the filter does not forget its start, so the estimate is not invertible"
        return dict.fromkeys(np.flatnonzero(~(np.abs(gap) <= 1e-3)).tolist(), (Status.FAILED, message))

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        moved = params.copy()
        moved[:, 0] += 2 * np.log(scale) * (1 - sum(self.terms(params.T).beta))
        return moved

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        moved = self.times(self.rescale(params, factor), factor, "alpha", "gamma")
        moved[:, 0] += (factor - 1) * MEAN_SIZE * sum(self.terms(params.T).alpha)
        return moved

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        """The path without news, times a factor for each day whose error is still to come.

        Under any distribution but the normal the expectation may be infinite, so it is taken over the residuals.
        """
        omega, alphas, gammas, betas = self.terms(params)
        nodes, weights = self.distribution.quadrature(()) if self.dist == "normal" else (residuals, None)
        inputs = np.zeros((len(states) + 2, days + states.shape[1]))
        inputs[2:, 1:] = omega
        inputs[2:, : states.shape[1] - 1] += states[:, :-1]
        inputs[0, 1 : 1 + len(alphas)], inputs[1, 1 : 1 + len(gammas)] = alphas, gammas
        paths = _carried(inputs[:, :days], betas)
        responses = np.column_stack([np.abs(nodes) - MEAN_SIZE, nodes]) @ paths[:2]
        responses *= _CEILING / responses.max(axis=1, keepdims=True, initial=_CEILING)  # a freak one stops there
        levels = paths[2:] + np.log(np.average(np.exp(responses), axis=0, weights=weights)).cumsum()
        levels[:, 1:] = np.clip(levels[:, 1:], states[:, -1:] + _FLOOR, states[:, -1:] + _CEILING)
        return np.exp(levels)

    def typical_variance(self, params: Vector) -> float:
        return math.exp(np.clip(params[0] / (1 - sum(self.terms(params).beta)), -100, 100))

    def facts(self, params: Vector) -> dict[str, float]:
        betas = self.terms(params).beta
        return self.log_linear_facts(params, betas) if self.dist == "normal" else decay_facts(betas)


def _carried(inputs: Matrix, betas: Numbers) -> Matrix:
    """Along each row, x[t] = inputs[t] + sum_j beta_j x[t-j]."""
    paths = inputs.T.copy()
    for day in range(1, len(paths)):
        for lag, beta in enumerate(betas[:day], start=1):
            paths[day] += beta * paths[day - lag]
    return paths.T
