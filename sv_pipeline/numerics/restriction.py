"""Maximum likelihood with some coordinates held at given values.

A point keeps all its coordinates. The likelihood is given no slope along the held ones, so no search moves them, and
each series can have its own values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sv_pipeline.numerics.covariance import covariance_of
from sv_pipeline.numerics.dual import Dual, value_of
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.lane_fits import Evaluations, LaneData, Maxima, maximise_each
from sv_pipeline.numerics.multistart import best_maximum
from sv_pipeline.numerics.optimiser import CONVERGED, UNDEFINED, maximise
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers

_STEP = 1e-5
_MOST_PROJECTIONS = 500

Evaluator = Callable[..., Evaluations]  # (points, rows, outer_product)


@dataclass(frozen=True)
class Held(Likelihood):
    """A likelihood that is compiled without its derivatives by the held parameters."""

    whole: Likelihood
    held: tuple[bool, ...]

    @property
    def size(self) -> int:
        return self.whole.size

    @property
    def constants(self) -> int:
        return self.whole.constants

    @property
    def columns(self) -> int:
        return self.whole.columns

    def _constant(self, params: Numbers) -> Numbers:
        own = [Dual(value_of(x), {}) if held else x for x, held in zip(params, self.held, strict=False)]
        return [*own, *params[self.size :]]

    def moments(self, params: Numbers, data: Numbers) -> Numbers:
        return self.whole.moments(self._constant(params), data)

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        return self.whole.begin(self._constant(params), moments)

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        return self.whole.step(self._constant(params), state, data)


def maximise_held(likelihood: Likelihood, series: LaneData, held: Mask, *search: object) -> Maxima:
    """`maximise_each`, with the held coordinates left as they are in the starts."""
    return maximise_each(Held(likelihood, tuple(held.tolist())) if held.any() else likelihood, series, *search)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Restriction:
    """`impose(points, rows)` sets the held coordinates of points of those series. They may depend on the free ones."""

    held: Mask
    impose: Callable[[Matrix, Integers], Matrix]

    def slopes(self, points: Matrix, rows: Integers) -> Array:
        """[point, coordinate, coordinate]: how the imposed point moves with each free coordinate."""
        count, size = points.shape
        moved = points[:, None, None] + _STEP * np.array([np.eye(size), -np.eye(size)])
        imposed = self.impose(moved.reshape(-1, size), rows.repeat(2 * size)).reshape(count, 2, size, size)
        slopes = (imposed[:, 0] - imposed[:, 1]).swapaxes(1, 2) / (2 * _STEP)
        return np.where(self.held[:, None], slopes, np.eye(size)) * ~self.held

    def evaluator(self, evaluate: Evaluator) -> Evaluator:
        """The likelihood as a function of the free coordinates, by the chain rule."""

        def restricted(points: Matrix, rows: Integers | None, outer_product: bool) -> Evaluations:
            rows = np.arange(len(points)) if rows is None else rows
            found, slopes = evaluate(self.impose(points, rows), rows, outer_product), self.slopes(points, rows)
            gradient = np.einsum("pi,pij->pj", found.gradient, slopes)
            return Evaluations(found.value, gradient, slopes.swapaxes(1, 2) @ found.information @ slopes)

        return restricted

    def maximum(
        self,
        evaluate: Evaluator,
        compiled: Callable[..., Maxima] | None,
        count: int,
        starts: Matrix,
        region: Region,
        scouts: int,
    ) -> tuple[Maxima, Mask, Region]:
        """What `best_maximum` gives under the restriction, and the region that the free coordinates had.

        `compiled(held, starts, region, rows, known)` is a `maximise_held`. Without it, or where a held coordinate
        follows a free one, each search is driven from Python.
        """
        every, first = np.arange(count), np.zeros(len(starts), np.int64)
        region = section(region, self.held, self.impose(starts, first)[0])
        starts = np.array([admissible(region, start) for start in np.where(self.held, 0.0, starts)])
        points = self.impose(np.tile(starts[0], (count, 1)), every)
        if self.held.all():
            value = evaluate(points, None, False).value
            outcome = np.where(np.isfinite(value), CONVERGED, UNDEFINED)
            return Maxima(points, value, outcome, np.ones(count, np.int64)), outcome == CONVERGED, region
        follows, restricted = self.slopes(points, every)[:, self.held].any(), self.evaluator(evaluate)

        def climb(start: Vector, row: int) -> tuple[object, ...]:
            return maximise(lambda x: [part[0] for part in restricted(x[None], np.array([row]), False)], start, region)  # type: ignore[arg-type, return-value]

        def search(starts: Matrix, region: Region, rows: Integers, known: Maxima | None) -> Maxima:
            if compiled and not follows:
                return compiled(self.held, self.impose(starts, rows), region, rows, known)
            found = Maxima(*map(np.array, zip(*map(climb, starts, rows), strict=True)))
            return found._replace(point=self.impose(found.point, rows))

        return *best_maximum(search, count, starts, region, scouts), region

    def covariance(self, evaluate: Evaluator, points: Matrix, kind: str, rough: Mask | bool = False) -> Array:
        """As `covariance_of`. A held coordinate varies only as far as it follows the free ones."""
        if self.held.all():
            return np.zeros((*points.shape, points.shape[1]))
        free, slopes = (
            covariance_of(self.evaluator(evaluate), points, kind, rough),
            self.slopes(points, np.arange(len(points))),
        )
        whole = slopes @ np.where(np.isinf(free), 0.0, free) @ slopes.swapaxes(1, 2)
        return np.where(np.isinf(free) & ~self.held, np.inf, whole)


def section(region: Region, held: Mask, point: Vector) -> Region:
    """The limits that remain on the free coordinates when the held ones are those of `point`."""
    kept = region.normals[:, ~held].any(axis=1)
    known = np.where(region.normals != 0, region.normals * point, 0.0)[:, held].sum(axis=1)
    lower, upper = np.where(held, -np.inf, region.lower), np.where(held, np.inf, region.upper)
    return Region(lower, upper, np.where(held, 0.0, region.normals)[kept], (region.offsets - known)[kept])


def admissible(region: Region, point: Vector) -> Vector:
    """A point of the region near this one, by projecting on each broken limit in turn (Motzkin and Schoenberg 1954).

    If the region is empty, the result keeps the bounds and breaks another limit.
    """
    for _ in range(_MOST_PROJECTIONS):
        gaps = region.offsets - region.normals @ point
        if gaps.max(initial=0.0) < 1e-13:
            break
        normal = region.normals[gaps.argmax()]
        point = np.clip(point + 1.2 * gaps.max() * normal / (normal @ normal), region.lower, region.upper)
    return point
