"""Volatility, risk and simulations that average over a posterior distribution of the parameters.

A few draws stand for the posterior, and each has its own filter. They travel in the state, so a stored fit resumes
like any other. Such a state is minus the number of draws, then for each its distance from `params` and its filter's
state. `start` knows no draws, and gives the family's plain state, whose first number is never negative.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sv_pipeline.models.base import Estimate, Filtered, Paths, Sample
from sv_pipeline.models.sv.family import AnySv, StochasticVolatility
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.numerics.threads import lazy

DRAWS = 16
_EXCHANGES = 6  # passes over the chosen draws
_WEIGHT_OF_MEANS = 4.0  # an error in a mean moves a forecast in proportion, and one in a covariance much less


class PosteriorAverage(StochasticVolatility):
    """For an estimator whose details have `draws`: by parameter, an array of the draws from the posterior."""

    @lazy
    def _one_draw(self) -> AnySv:
        return AnySv(order=self.order, filter_=self.filter_, zeros=self.zeros, dist=self.dist, leverage=self.leverage)

    def start_of(self, sample: Sample, estimate: Estimate) -> Matrix:
        distances = np.zeros((len(sample), DRAWS, len(self.names)))
        for row, details in enumerate(estimate.details):
            if "draws" in details:
                draws = np.column_stack([details["draws"][name].ravel() for name in self.names])
                distances[row] = draws[representative(self._coordinates(draws), DRAWS)] - estimate.params[row]
        return self._start(sample, estimate.params, distances)

    def _coordinates(self, draws: Matrix) -> Matrix:
        """Those in which a forecast is nearly linear: the intercept for mu, which strays as phi nears 1, and 1 / nu."""
        points = draws.copy()
        points[:, 0] *= 1 - self.process(draws).phi.sum(axis=1)
        if self.dist == "t":
            points[:, -1] = 1 / points[:, -1]
        return points

    def start_like(self, sample: Sample, params: Matrix, states: Matrix) -> Matrix:
        return self._start(sample, params, self._split(states)[0])

    def _start(self, sample: Sample, params: Matrix, distances: Array) -> Matrix:
        rows, count, size = distances.shape
        draws = (params[:, None] + distances).reshape(-1, size)
        own = self._one_draw.start(sample[np.arange(rows).repeat(count)], draws)
        return _join(distances, own.reshape(rows, count, own.shape[-1]))

    def _split(self, states: Matrix) -> tuple[Array, Array]:
        """The draws' distances from `params`, and their filters' states: [row, draw, ...] each."""
        if not (len(states) and states[0, 0] < 0):
            return np.zeros((len(states), 1, len(self.names))), states[:, None]
        by_draw = states[:, 1:].reshape(len(states), int(-states[0, 0]), -1)
        return by_draw[..., : len(self.names)], by_draw[..., len(self.names) :]

    def members(self, params: Matrix, states: Matrix) -> tuple[Matrix, Matrix]:
        distances, own = self._split(states)
        return (params[:, None] + distances).reshape(-1, params.shape[1]), own.reshape(-1, own.shape[-1])

    def _of_one_fit(self, params: Vector, state: Vector) -> list[tuple[Vector, Vector]]:
        return list(zip(*self.members(params[None], state[None]), strict=True))

    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        distances, own = self._split(states)
        runs = [
            self._one_draw.filter(sample, params + distances[:, draw], own[:, draw], history)
            for draw in range(own.shape[1])
        ]
        predicted, filtered, later, _ = zip(*runs, strict=True)
        kept = _join(distances[:, None] if history else distances, np.stack(later, axis=-2))
        return Filtered(_root_mean_square(predicted), _root_mean_square(filtered), kept)

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        distances, own = self._split(states)
        each = [
            self._one_draw.forecast(params + distance, own[:, draw], days, residuals)
            for draw, distance in enumerate(distances[0])
        ]
        return np.mean(each, axis=0)

    def simulate_paths(
        self,
        params: Vector,
        state: Vector | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
        residuals: Vector | None = None,
    ) -> Paths:
        if state is None:
            return self._one_draw.simulate_paths(params, None, shape, rng, residuals)

        def simulate(draw: Vector, own: Vector, rows: range) -> Paths:
            return self._one_draw.simulate_paths(draw, own, (len(rows), shape[1]), rng, residuals)

        members = self._of_one_fit(params, state)
        return _in_turn([members[at] for at in rng.permutation(len(members))], shape, simulate)

    def drive(self, params: Vector, state: Vector, errors: Matrix) -> Paths:
        def drive(draw: Vector, own: Vector, rows: range) -> Paths:
            return self._one_draw.drive(draw, own, errors[rows])

        return _in_turn(self._of_one_fit(params, state), errors.shape, drive)


def representative(draws: Matrix, count: int) -> Integers:
    """The rows of `count` draws whose means and covariances are close to those of all.

    The mean of a smooth function over them is then right to second order, where a random few would err at first order.
    Each in turn is exchanged for the draw that best closes the gap. Being real draws, they all define a process.
    """
    values, vectors = np.linalg.eigh(np.cov(draws, rowvar=False))
    whitened = (draws - draws.mean(axis=0)) @ vectors / np.sqrt(values.clip(1e-12))
    first, second = np.triu_indices(draws.shape[1])
    features = np.column_stack([_WEIGHT_OF_MEANS * whitened, whitened[:, first] * whitened[:, second]])
    features -= features.mean(axis=0)
    squares, chosen = (features**2).sum(axis=1), np.linspace(0, len(draws) - 1, count).astype(int)
    for place in np.tile(np.arange(count), _EXCHANGES):
        others = features[chosen].sum(axis=0) - features[chosen[place]]
        chosen[place] = np.argmin(squares + 2 * features @ others)
    return chosen


def _join(distances: Array, own: Array) -> Array:
    """The inverse of `_split`, with any leading axes."""
    *lead, count, width = own.shape
    if count == 1:
        return own[..., 0, :]
    by_draw = np.concatenate([np.broadcast_to(distances, (*lead, count, distances.shape[-1])), own], axis=-1)
    flat = by_draw.reshape(*lead, count * (distances.shape[-1] + width))
    return np.concatenate([np.full((*lead, 1), -float(count)), flat], axis=-1)


def _root_mean_square(volatilities: tuple[Matrix, ...]) -> Matrix:
    return np.sqrt(sum(each**2 for each in volatilities) / len(volatilities))


def _in_turn(
    members: list[tuple[Vector, Vector]], shape: tuple[int, ...], simulate: Callable[[Vector, Vector, range], Paths]
) -> Paths:
    """Deal the paths out to the draws in turn. A path keeps its draw on every day."""
    found = Paths(np.empty(shape), np.empty(shape))
    for first, (draw, own) in enumerate(members[: shape[0]]):
        rows = range(first, shape[0], len(members))
        found.returns[rows], found.volatility[rows] = simulate(draw, own, rows)
    return found
