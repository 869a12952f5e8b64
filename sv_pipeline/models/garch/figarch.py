"""h[t] = omega / (1 - beta) + sum_i lambda_i e[t-i]², with 1 - lambda(L) = (1 - phi L) (1 - L)^d / (1 - beta L).

This is FIGARCH (Baillie, Bollerslev and Mikkelsen 1996) as an ARCH(∞) model, cut off after `lags` days. The state is
those days' squared shocks, oldest first. That is too wide for SIMD lanes, so the likelihood has a file of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import require_count
from sv_pipeline.models.base import Filtered, Paths, Sample
from sv_pipeline.models.garch.conditional import (
    LEAST_VARIANCE,
    NEARLY_ONE,
    Bounds,
    ConditionalVariance,
    Limit,
    Objective,
)
from sv_pipeline.models.garch.criteria import Criterion
from sv_pipeline.models.garch.figarch_likelihood import FigarchLikelihood, lag_weights
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, kernel
from sv_pipeline.numerics.lane_fits import DOUBLE_GRID, Evaluations, Maxima, rounded
from sv_pipeline.numerics.optimiser import maximise
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.rows import dot


@dataclass(frozen=True, kw_only=True)
class Figarch(ConditionalVariance):
    """FIGARCH: long memory, with weights on past squared returns that fall hyperbolically."""

    lags: int = 1000

    threaded = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("lags", self.lags, 2, 10_000)

    @property
    def bounds(self) -> Bounds:
        return {"omega": (LEAST_VARIANCE, 100.0), "phi": (0, 0.5), "d": (0, 1), "beta": (0, NEARLY_ONE)}

    def limits(self, stationary: bool) -> list[Limit]:
        """The constraints that keep every weight positive."""
        return [({"phi": 2.0, "d": 1.0}, 1.0), ({"phi": -1.0, "d": -1.0, "beta": 1.0}, 0.0)]

    def starts(self) -> list[dict[str, float]]:
        rows = [(0.1, 0.1, 0.25, 0.15), (0.005, 0.05, 0.85, 0.87), (0.04, 0.28, 0.4, 0.55), (0.2, 0.42, 0.1, 0.4)]
        return [dict(zip(self.bounds, row, strict=True)) for row in rows]

    def _terms(self, params: Vector) -> tuple[float, Vector]:
        """The constant, and the weights from the oldest lag to the newest."""
        return params[0] / (1 - params[3]), lag_weights(params[1], params[2], params[3], self.lags)[0, ::-1].copy()

    def objective(
        self, sample: Sample, criterion: Criterion, joint_mean: bool, constants: Sequence[Vector]
    ) -> Objective:
        def evaluate(points: Matrix, rows: Integers | None, outer_product: bool) -> Evaluations:
            owners = range(len(points)) if rows is None else rows
            found = [
                FigarchLikelihood(self, self.lags, sample.series(row))(point, outer_product)
                for row, point in zip(owners, points, strict=True)
            ]
            return Evaluations(*map(np.array, zip(*found, strict=True)))

        def maximise_each(starts: Matrix, region: Region, rows: Integers, known: Maxima | None = None) -> Maxima:
            found = [
                maximise(FigarchLikelihood(self, self.lags, rounded(sample.series(row), DOUBLE_GRID)), start, region)
                for row, start in zip(rows, starts, strict=True)
            ]
            return Maxima(*map(np.array, zip(*found, strict=True)))

        return Objective(evaluate, maximise_each)

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return np.column_stack([params[:, 0] * scale**2, params[:, 1:]])

    def start(self, sample: Sample, params: Matrix) -> Matrix:
        return np.repeat(sample.mean_square()[:, None], self.lags, axis=1)

    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        squares = np.hstack([states, sample.shocks**2])
        every = np.lib.stride_tricks.sliding_window_view(squares, self.lags, axis=1)
        predicted = np.sqrt([_variances(*self._terms(x), row) for x, row in zip(params, squares, strict=True)])
        return Filtered(predicted, predicted[:, :-1], every if history else every[np.arange(len(sample)), sample.n])

    def drive(self, params: Vector, state: Vector | None, errors: Matrix) -> Paths:
        if state is None:
            state = np.full(self.lags, self.facts(params).get("long_run_variance", params[0] / (1 - params[3])))
        volatility = np.sqrt(_driven(*self._terms(params), state.copy(), errors**2))
        return Paths(volatility * errors, volatility)

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        terms = self._terms(params)
        return np.vstack([_driven(*terms, state.copy(), np.ones((1, days))) for state in states])

    def news_impact(self, params: Vector, shocks: Vector) -> Vector:
        constant, weights = self._terms(params)
        return constant + weights[:-1].sum() + weights[-1] * shocks**2

    def facts(self, params: Vector) -> dict[str, float]:
        """Memory this long has no single rate of decay, so the half-life is read off the response to one shock."""
        constant, weights = self._terms(params)
        response = _driven(0.0, weights, np.eye(1, self.lags, self.lags - 1)[0], np.ones((1, self.lags)))[0]
        halved = np.flatnonzero(response <= response[0] / 2)
        facts = {"persistence": weights.sum(), "half_life": float(halved[0]) if len(halved) else math.inf}
        return facts | ({"long_run_variance": constant / (1 - weights.sum())} if weights.sum() < NEARLY_ONE else {})


@kernel
@kernel
def _variances(constant: float, weights: Vector, squares: Vector) -> Vector:
    out = np.empty(len(squares) - len(weights) + 1)
    for t in range(len(out)):
        out[t] = constant + dot(weights, squares[t:])
    return out


@kernel
def _driven(constant: float, weights: Vector, state: Vector, squared_errors: Matrix) -> Matrix:
    """The variances along each path. What the state adds is the same on all of them, so it is summed once."""
    paths, days = squared_errors.shape
    lags, out, squares = len(weights), np.empty((paths, days)), np.empty(days)
    known = np.full(days, constant)
    for t in range(min(days, lags)):
        known[t] += dot(state[t:], weights)
    for path in range(paths):
        for t in range(days):
            out[path, t] = known[t] + dot(weights[max(lags - t, 0) :], squares[max(t - lags, 0) :])
            squares[t] = out[path, t] * squared_errors[path, t]
    return out
