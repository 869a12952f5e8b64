"""The forecast distribution of one fit: variances, multi-day risk, distortion risk measures and news impact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.state import clear_of_ties
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.numerics.threads import lazy
from sv_pipeline.risk import distortions, empirical

_TAIL = np.geomspace(1e-7, 0.5, 1500)
_EDGES = np.concatenate(
    [[0.0], _TAIL, 1 - _TAIL[-2::-3], [1.0]]
)  # of probability, for a distribution given by its quantiles
_SHOCKS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Forecast:
    """States and volatilities are in the shocks' units, results in the user's."""

    spec: Spec
    params: Vector
    centre: float
    scale: float
    residuals: Vector

    @lazy
    def errors(self) -> Vector | None:
        """What is resampled, in order; None for the model's own distribution."""
        if self.spec.method == "parametric":
            return None
        mirrored = [] if self.spec.method == "two_step" else [-self.residuals]
        return np.sort(np.concatenate([self.residuals, *mirrored]))

    def variances(self, states: Matrix, days: int) -> Matrix:
        return self.scale**2 * self.spec.model.forecast(self.params, states, days, self.residuals)

    def risk(self, state: Vector, horizons: Sequence[int], alphas: Vector, seed: int) -> dict[int, Matrix]:
        """For each horizon, a row of VaR and a row of ES."""
        measures = empirical.value_at_risk, empirical.expected_shortfall
        return {
            horizon: clear_of_ties(np.array([measure(sums, alphas) for measure in measures]), self.scale)
            for horizon, sums in self._sums(state, horizons, seed).items()
        }

    def _sums(self, state: Vector, horizons: Sequence[int], seed: int) -> dict[int, Vector]:
        """For each horizon, the simulated returns over that many days, in order."""
        rng, days, totals = generator(seed), max(horizons), []
        at_once = max(_SHOCKS_AT_ONCE // days, 1)
        for done in range(0, self.spec.paths, at_once):
            shape = (min(at_once, self.spec.paths - done), days)
            shocks = self.spec.model.simulate(self.params, state, shape, rng, self.errors)
            totals.append([np.einsum("pd->p", shocks[:, :horizon]) for horizon in horizons])
        ordered = np.sort(np.concatenate(totals, axis=1), axis=1)
        return {h: h * self.centre + self.scale * values for h, values in zip(horizons, ordered, strict=True)}

    def distorted(
        self,
        state: Vector,
        volatility: float,
        measures: Sequence[distortions.Distortion],
        horizons: Sequence[int],
        seed: int,
    ) -> dict[int, Vector]:
        """For each horizon, the value of each distortion risk measure. One day ahead needs no simulation."""
        beyond = [horizon for horizon in horizons if horizon > 1]
        distributions = {
            h: (_even(sums), sums) for h, sums in (self._sums(state, beyond, seed) if beyond else {}).items()
        }
        if 1 in horizons:
            edges, shocks = (
                self._own_distribution(state) if self.errors is None else (_even(self.errors), volatility * self.errors)
            )
            distributions[1] = edges, self.centre + self.scale * shocks
        return {
            horizon: -np.array([(distortions.weights(measure, edges) * returns).sum() for measure in measures])
            for horizon, (edges, returns) in distributions.items()
        }

    def _own_distribution(self, state: Vector) -> tuple[Vector, Vector]:
        """Edges of probability, and the next shock's mean between each two."""
        _, means = self.spec.model.tail(self.params[None], state[None].copy(), _EDGES[1:-1])
        return _EDGES, np.diff(np.concatenate([[0.0], means[0] * _EDGES[1:-1], [0.0]])) / np.diff(_EDGES)

    def after_returns(self, state: Vector, returns: Vector) -> Vector:
        """The next volatility forecast after each of these returns, with the covariates unchanged."""
        count = len(returns)
        one_day = Windows(returns[:, None], np.ones(count, np.int64), np.zeros(count, np.int64))
        sample = one_day.standardised(np.full(count, self.centre), np.full(count, self.scale))
        run = self.spec.model.filter(sample, np.tile(self.params, (count, 1)), np.tile(state, (count, 1)))
        return self.scale * run.predicted[:, 1]

    def drivers(self, state: Vector) -> Vector:
        """For a model that has them: a volatility, and the factors that take it to the next day's."""
        usual, *factors = self.spec.model.drivers(self.params, state)  # type: ignore[attr-defined]
        return np.array([self.scale * usual, *factors])

    def probabilities(self, states: Matrix, volatility: Vector, shocks: Vector) -> Vector:
        """The probability integral transform of each shock under the distribution that was forecast for it."""
        if self.errors is None:
            return self.spec.model.cdf(np.tile(self.params, (len(shocks), 1)), np.array(states), np.array(shocks))
        return empirical.probability(self.errors, shocks / volatility)


def _even(ordered: Vector) -> Vector:
    return np.linspace(0, 1, len(ordered) + 1)
