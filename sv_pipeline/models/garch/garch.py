"""h[t] = omega + sum_i (alpha_i + gamma_i [e[t-i] < 0]) e[t-i]² + sum_j beta_j h[t-j].

Engle (1982) without beta and gamma, Bollerslev (1986) without gamma, and Glosten, Jagannathan and Runkle (1993).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.decay import decay_facts
from sv_pipeline.models.garch.conditional import LEAST_VARIANCE, NEARLY_ONE, Bounds, Limit
from sv_pipeline.models.garch.lagged import Asymmetric, Lagged
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.sweep import Numbers

# (alpha, beta), from a slow variance to a quick one
STARTS = [(0.012, 0.985), (0.2, 0.78), (0.25, 0.5), (0.07, 0.9), (0.002, 0.9975), (0.15, 0.05)]
MOST_ALPHA = 100.0  # stationarity is the real limit; a risk parameter may pass 1
EXPLOSIVE = Status.BOUNDARY, "the persistence is 1 or more"


@dataclass(frozen=True, kw_only=True)
class Garch(Lagged):
    """GARCH: the variance follows yesterday's variance and squared return."""

    closed_under_scaling = True

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return ("ewma" if self == Garch() else "garch"), {}

    @property
    def bounds(self) -> Bounds:
        return {"omega": (LEAST_VARIANCE, 100.0), **self.lags("alpha", (0, MOST_ALPHA)), **self.lags("beta", (0, 1))}

    def limits(self, stationary: bool) -> list[Limit]:
        weights = self.total(alpha=1, gamma=0.5, beta=1) if stationary else self.total(beta=1)
        return [(weights, NEARLY_ONE)] if stationary or self.garch_lags else []

    def starts(self) -> list[dict[str, float]]:
        pairs = STARTS if self.garch_lags else [(0.15, 0.0), (0.8, 0.0)]
        starts = [{"omega": 1 - alpha - beta, **self.shared(alpha=alpha, beta=beta)} for alpha, beta in pairs]
        if self.garch_lags > 1:  # maxima at higher orders often load on a single lag
            betas = self.total(beta=0.0)
            first, *others = (starts[index] | betas | {lag: pairs[index][1]} for lag in betas for index in (3, 0))
            starts = [*starts[:2], first, *starts[2:], *others]
        return starts

    @property
    def scouts(self) -> int:
        """At higher orders and under the GED, two starts may meet on the lower of two maxima."""
        return 3 if self.garch_lags > 1 or self.dist == "ged" else 2

    def news(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        return [alpha * np.square(shock) for alpha in self.terms(params).alpha]

    def presample(self, params: Numbers, mean_square: Number, moments: Numbers) -> tuple[Number, Numbers]:
        return mean_square, [alpha * mean_square for alpha in self.terms(params).alpha]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return state[0]

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return self.times(params, scale**2, "omega")

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        return self.times(params, factor**2, "omega", "alpha", "gamma")

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        downside = self.distribution.downside(self.shape(params))
        return self.linear_forecast(params, states, days, {-1.0: downside, 1.0: 1 - downside})

    def facts(self, params: Vector) -> dict[str, float]:
        omega, alpha, gamma, beta = self.terms(params)
        downside = self.distribution.downside(self.shape(params))
        return linear_facts(omega, self.by_lag(alpha, [downside * weight for weight in gamma], beta))


def linear_facts(omega: float, weights: Sequence[float]) -> dict[str, float]:
    """The `facts` of a model whose expected variance is omega plus its own past with these weights."""
    long_run = {"long_run_variance": omega / (1 - sum(weights))} if sum(weights) < NEARLY_ONE - 1e-9 else {}
    return decay_facts(weights) | long_run


@dataclass(frozen=True, kw_only=True)
class Arch(Garch):
    """ARCH: the variance follows the last few squared returns alone."""

    garch_lags: int = field(default=0, init=False)


@dataclass(frozen=True, kw_only=True)
class Gjr(Garch, Asymmetric):
    """GJR-GARCH: GARCH in which a fall counts for more, or less, than a rise."""

    @property
    def bounds(self) -> Bounds:
        alpha, gamma = self.lags("alpha", (0, MOST_ALPHA)), self.lags("gamma", (-MOST_ALPHA, MOST_ALPHA))
        return {"omega": (LEAST_VARIANCE, 100.0), **alpha, **gamma, **self.lags("beta", (0, 1))}

    def limits(self, stationary: bool) -> list[Limit]:
        """A fall never lowers the variance."""
        lags = zip_longest(self.lags("alpha", None), self.lags("gamma", None))
        falls = [({name: -1.0 for name in (alpha, gamma) if name}, 0.0) for alpha, gamma in lags if gamma]
        return [*super().limits(stationary), *falls]

    def objections(self, sample: Sample, params: Matrix) -> dict[int, tuple[Status, str]]:
        """The limit gives falls half of the variance, and a skewed distribution may give them more."""
        if "skew" not in self.names:
            return {}
        explosive = [row for row, x in enumerate(params) if np.isfinite(x).all() and self.facts(x)["persistence"] >= 1]
        return dict.fromkeys(explosive, EXPLOSIVE)

    def news(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        _, alphas, gammas, _ = self.terms(params)
        fall = select(shock < 0, np.square(shock), 0.0)
        lags = zip_longest(alphas, gammas, fillvalue=0.0)
        return [alpha * np.square(shock) + gamma * fall for alpha, gamma in lags]

    def presample(self, params: Numbers, mean_square: Number, moments: Numbers) -> tuple[Number, Numbers]:
        _, alphas, gammas, _ = self.terms(params)
        lags = zip_longest(alphas, gammas, fillvalue=0.0)
        return mean_square, [(alpha + 0.5 * gamma) * mean_square for alpha, gamma in lags]
