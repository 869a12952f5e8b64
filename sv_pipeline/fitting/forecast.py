"""The forecast distribution of one fit: variances, multi-day risk, distortion risk measures and news impact."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.state import clear_of_ties
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.numerics.threads import lazy
from sv_pipeline.risk import distortions, empirical
from sv_pipeline.risk.weighted import distribution, tail_risk

if TYPE_CHECKING:
    from sv_pipeline.fitting.simulation import Sums

LEVELS = special.ndtr(np.linspace(-5, 5, 81))  # whose quantiles describe a distribution for `probabilities_under`
_TAIL = np.geomspace(1e-7, 0.5, 1500)
_EDGES = np.concatenate(
    [[0.0], _TAIL, 1 - _TAIL[-2::-3], [1.0]]
)  # of probability, for a distribution given by its quantiles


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

    def means(self, state: Vector, days: int) -> Vector:
        """The expected return of each of the next days."""
        return self.centre + self.scale * self.spec.model.forecast_means(self.params, state, days, self.residuals)

    def _next_means(self, states: Matrix) -> Vector:
        return self.spec.model.next_mean(np.tile(self.params, (len(states), 1)), states)

    def risk(self, states: Matrix, horizons: Sequence[int], alphas: Vector, seed: int | None = 0) -> dict[int, Array]:
        """For each horizon, by simulation: [state, VaR or ES, alpha]."""
        distinct, copies = _distinct(states)
        found = {horizon: np.empty((len(distinct), 2, len(alphas))) for horizon in horizons}
        for rows, horizon, values, weights in self._sums(distinct, horizons, seed):
            found[horizon][rows] = self.scale * tail_risk(values, weights, alphas) - horizon * self.centre
        return {horizon: clear_of_ties(losses[copies], self.scale) for horizon, losses in found.items()}

    def _sums(self, states: Matrix, horizons: Sequence[int], seed: int | None) -> Iterator[Sums]:
        from sv_pipeline.fitting.simulation import simulated_sums  # which imports every family of models

        return simulated_sums(self.spec, self.params, states, horizons, self.errors, seed)

    def distorted(
        self,
        states: Matrix,
        volatility: Vector,
        measures: Sequence[distortions.Distortion],
        horizons: Sequence[int],
        seed: int | None = 0,
    ) -> dict[int, Matrix]:
        """For each horizon, [state, distortion risk measure]. One day ahead needs no simulation."""

        def measured(days: int, edges: Vector, shocks: Vector) -> list[float]:
            returns = days * self.centre + self.scale * shocks
            return [-(distortions.weights(measure, edges) * returns).sum() for measure in measures]

        (distinct, copies), beyond = _distinct(states), [horizon for horizon in horizons if horizon > 1]
        found = {horizon: np.empty((len(distinct), len(measures))) for horizon in beyond}
        for rows, horizon, values, weights in self._sums(distinct, beyond, seed) if beyond else ():
            found[horizon][rows] = [measured(horizon, *distribution(sums, weights)) for sums in values]
        found = {horizon: values[copies] for horizon, values in found.items()}
        if 1 in horizons:
            errors, means = self.errors, self._next_means(states)
            next_days = (
                map(self._own_distribution, states, means)
                if errors is None
                else ((_even(errors), mean + x * errors) for mean, x in zip(means, volatility, strict=True))
            )
            found[1] = np.array([measured(1, *each) for each in next_days])
        return found

    def _own_distribution(self, state: Vector, mean: float) -> tuple[Vector, Vector]:
        """Edges of probability, and the next shock's mean between each two."""
        _, means = self.spec.model.tail(self.params[None], state[None].copy(), _EDGES[1:-1])
        return _EDGES, np.diff(np.concatenate([[0.0], means[0] * _EDGES[1:-1], [mean]])) / np.diff(_EDGES)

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

    def quantiles(self, states: Matrix, volatility: Vector, levels: Vector, horizon: int = 1) -> Matrix:
        """[state, level]: those of the return over the next `horizon` days."""
        if horizon > 1:
            return -self.risk(states, [horizon], levels)[horizon][:, 0]
        if self.errors is None:
            shocks = self.spec.model.tail(np.tile(self.params, (len(states), 1)), np.array(states), levels)[0]
        else:
            losses = np.outer(volatility, empirical.value_at_risk(self.errors, levels))
            shocks = self._next_means(states)[:, None] - losses
        return self.centre + self.scale * shocks

    def probabilities(self, states: Matrix, volatility: Vector, shocks: Vector) -> Vector:
        """The probability integral transform of each shock under the distribution that was forecast for it."""
        if self.errors is None:
            return self.spec.model.cdf(np.tile(self.params, (len(shocks), 1)), np.array(states), np.array(shocks))
        return empirical.probability(self.errors, (shocks - self._next_means(states)) / volatility)


def probabilities_under(quantiles: Matrix, levels: Vector, outcomes: Vector) -> Vector:
    """The probability integral transform of each outcome, under the distribution with its row of quantiles."""
    scores = special.ndtri(levels)
    known = np.isfinite(quantiles).all(axis=1)
    return np.where(
        known, special.ndtr([np.interp(x, row, scores) for x, row in zip(outcomes, quantiles, strict=True)]), np.nan
    )


def _distinct(states: Matrix) -> tuple[Matrix, Integers]:
    """The states that differ from the one before, and each state's place among those. A constant model has only one."""
    is_new = np.append(True, (states[1:] != states[:-1]).any(axis=1))
    return states[is_new], np.cumsum(is_new) - 1


def _even(ordered: Vector) -> Vector:
    return np.linspace(0, 1, len(ordered) + 1)
