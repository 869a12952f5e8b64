"""s[t]^delta = omega + sum_i alpha_i (|e[t-i]| - gamma_i e[t-i])^delta + sum_j beta_j s[t-j]^delta.

s is the volatility (Ding, Granger and Engle 1993). The days before the window have its means of e² and of each shock
term, as in Laurent (2004).
"""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.decay import decay_facts
from sv_pipeline.models.garch.conditional import LEAST_VARIANCE, NEARLY_ONE, Bounds, Limit
from sv_pipeline.models.garch.garch import EXPLOSIVE, MOST_ALPHA, STARTS, linear_facts
from sv_pipeline.models.garch.lagged import Asymmetric
from sv_pipeline.numerics.distributions import power
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.sweep import Numbers


@dataclass(frozen=True, kw_only=True)
class Aparch(Asymmetric):
    """APARCH: asymmetric GARCH on an estimated power of the volatility."""

    closed_under_scaling = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order_of("gamma") > self.arch_lags:
            raise UserError(
                f"In aparch each gamma tilts the alpha of its lag, so asymmetry_lags cannot exceed arch_lags, "
                f"which is {self.arch_lags}."
            )

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return "gjr", {"dist": self.dist}

    @property
    def bounds(self) -> Bounds:
        news = self.lags("alpha", (0, MOST_ALPHA)) | self.lags("gamma", (-0.9999, 0.9999))
        return {"omega": (LEAST_VARIANCE, 100.0), **news, **self.lags("beta", (0, NEARLY_ONE)), "delta": (0.05, 4.0)}

    def limits(self, stationary: bool) -> list[Limit]:
        return [(self.total(beta=1), NEARLY_ONE)] if self.garch_lags > 1 else []

    def starts(self) -> list[dict[str, float]]:
        return [
            {"omega": 1 - 0.8 * alpha - beta, "delta": delta} | self.shared(alpha=alpha, gamma=0.3, beta=beta)
            for delta in (1.2, 0.5, 2.5)
            for alpha, beta in STARTS[:4]
        ]

    def _delta(self, params: Any) -> Number:
        return params[len(self.bounds) - 1]

    def moments(self, params: Numbers, shock: Number) -> Numbers:
        _, alphas, gammas, _ = self.terms(params)
        lags = zip_longest(alphas, gammas, fillvalue=0.0)
        return [power(np.abs(shock) - gamma * shock, self._delta(params)) for _, gamma in lags]

    def news(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        return self._weighted(params, self.moments(params, shock))

    def presample(self, params: Numbers, mean_square: Number, moments: Numbers) -> tuple[Number, Numbers]:
        return np.exp(0.5 * self._delta(params) * np.log(mean_square)), self._weighted(params, moments)

    def _weighted(self, params: Numbers, sizes: Numbers) -> Numbers:
        return [alpha * size for alpha, size in zip(self.terms(params).alpha, sizes, strict=True)]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return np.exp(2 / self._delta(params) * np.log(state[0]))

    def objections(self, sample: Sample, params: Matrix) -> dict[int, tuple[Status, str]]:
        explosive = [row for row, values in enumerate(params) if self._persistence(values) >= 1]
        return dict.fromkeys(explosive, EXPLOSIVE)

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return self.times(params, scale ** self._delta(params.T), "omega")

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        return self.times(params, factor ** self._delta(params.T), "omega", "alpha")

    def _memory(self, params: Vector) -> list[float]:
        """The weights with which the expected volatility to the power delta follows its own past."""
        nodes, weights = self.distribution.quadrature(self.shape(params))
        news = [weights @ lag for lag in self.news(list(params), (), nodes, None)]
        return self.by_lag(news, self.terms(params).beta)

    def _persistence(self, params: Vector) -> float:
        return float(sum(self._memory(params)))

    def typical_variance(self, params: Vector) -> float:
        return float((params[0] / max(1 - self._persistence(params), 1e-3)) ** (2 / self._delta(params)))

    def facts(self, params: Vector) -> dict[str, float]:
        memory = self._memory(params)
        return linear_facts(params[0], memory) if self._delta(params) == 2 else decay_facts(memory)
