"""The shape that the GARCH family shares: level[t] = omega + sum_i news_i[t - i] + sum_j beta_j level[t - j].

The level is the variance, its logarithm or a power of it. The state holds today's level, then what the past has already
added to each later one, so its width is the larger order.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.errors import require_count
from sv_pipeline.models.garch.conditional import Bounds
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Array, Matrix
from sv_pipeline.numerics.sweep import Numbers

MOST_LAGS = 22
_MOST_PARAMETERS = 28


class Terms(NamedTuple):
    """The parameters by their role, a lag to each item."""

    omega: Number
    alpha: Numbers
    gamma: Numbers
    beta: Numbers


@dataclass(frozen=True, kw_only=True)
class Lagged(Recursion):
    arch_lags: int = 1
    garch_lags: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("arch_lags", self.arch_lags, 1, MOST_LAGS)
        require_count("garch_lags", self.garch_lags, 0, MOST_LAGS)
        require_count("The number of parameters", len(self.bounds), 1, _MOST_PARAMETERS)

    @abstractmethod
    def news(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        """What today's shock adds at each lag."""

    @abstractmethod
    def presample(self, params: Numbers, mean_square: Number, moments: Numbers) -> tuple[Number, Numbers]:
        """The level and the news of the days before the window."""

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        owed = list(accumulate(reversed(self._additions(params, *self.presample(params, mean_square, moments)))))[::-1]
        return [params[0] + owed[0], *owed[1:]]

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        additions = self._additions(params, state[0], self.news(params, state, shock, extra))
        owed = [new + old for new, old in zip_longest(additions, state[1 : len(additions)], fillvalue=-0.0)]
        return [params[0] + owed[0], *owed[1:]]

    def _additions(self, params: Numbers, level: Number, news: Numbers) -> list[Number]:
        memory = [beta * level for beta in self.terms(params).beta]
        return [new + old for new, old in zip_longest(news, memory, fillvalue=-0.0)]

    def order_of(self, name: str) -> int:
        return self.garch_lags if name == "beta" else self.arch_lags

    def lags(self, name: str, value: Any) -> Bounds:
        """`value` under the name of each lag: alpha, or alpha_1, alpha_2..."""
        count = self.order_of(name)
        return {name: value} if count == 1 else {f"{name}_{lag}": value for lag in range(1, count + 1)}

    def total(self, **weights: float) -> dict[str, Any]:
        """Repeat each weight under the names of all its lags, to state a linear constraint."""
        return {lag: weight for name, weight in weights.items() for lag in self.lags(name, None)}

    def shared(self, **totals: float) -> dict[str, float]:
        """Each total split among its lags, for a starting value. Each lag gets half as much as the one before."""
        shares = {name: {lag: 0.5**i for i, lag in enumerate(self.lags(name, None))} for name in totals}
        return {lag: totals[name] * x / sum(of.values()) for name, of in shares.items() for lag, x in of.items()}

    def terms(self, params: Numbers | Array) -> Terms:
        named = list(zip(self.names, params, strict=False))
        alpha, gamma, beta = ([x for name, x in named if name.startswith(role)] for role in ("alpha", "gamma", "beta"))
        return Terms(params[0], alpha, gamma, beta)

    def by_lag(self, *weights: Numbers) -> list[Number]:
        """Sum these coefficients, lag by lag."""
        return [sum(lag) for lag in zip_longest(*weights, fillvalue=0.0)]

    def times(self, params: Matrix, factor: Array, *roles: str) -> Matrix:
        """Multiply the parameters that have these roles by each row's factor."""
        return params * np.where([name.startswith(roles) for name in self.names], factor[:, None], 1.0)


@dataclass(frozen=True, kw_only=True)
class Asymmetric(Lagged):
    """A model whose `gamma` tells a fall from a rise, at `asymmetry_lags` lags: by default as many as `alpha` has."""

    asymmetry_lags: int | None = None

    def __post_init__(self) -> None:
        if self.asymmetry_lags is not None:
            require_count("asymmetry_lags", self.asymmetry_lags, 0, MOST_LAGS)
        super().__post_init__()

    def order_of(self, name: str) -> int:
        return self.asymmetry_lags if name == "gamma" and self.asymmetry_lags is not None else super().order_of(name)
