"""The base of every model with shock = sqrt(variance) * error, where the variance is known a day ahead.

Signs are those of the arch package: bad news raises volatility when `gamma` is positive in `gjr`, `aparch` and
`beta_t_egarch`, and negative in `egarch`.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sv_pipeline.errors import require_choice
from sv_pipeline.models.base import Estimate, Model, Paths, Sample, Status
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.garch.criteria import Criterion, DensityLikelihood
from sv_pipeline.numerics.covariance import covariance_of
from sv_pipeline.numerics.distributions import DISTRIBUTIONS, Distribution
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector
from sv_pipeline.numerics.lane_fits import Evaluations, Maxima
from sv_pipeline.numerics.multistart import best_maximum
from sv_pipeline.numerics.optimiser import CONVERGED, FAILURES
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.restriction import Restriction, admissible, section
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import lazy

NEARLY_ONE = 1 - 1e-7
LEAST_VARIANCE = 1e-8
BURN_IN = 1000
_ON_A_KINK = Status.BOUNDARY, "the search ended on a kink of the likelihood, above every smooth maximum"

Bounds = dict[str, tuple[float, float]]
Limit = tuple[dict[str, float], float]  # the weighted sum of these parameters is at most this


class Objective(NamedTuple):
    """A criterion on a sample. Its points hold 1 / nu in place of nu, which is far nearer to quadratic."""

    evaluate: Callable[..., Evaluations]  # (points, rows, outer_product)
    maximise: Callable[..., Maxima]  # (starts, region, rows)
    maximise_held: Callable[..., Maxima] | None = None  # (held, starts, region, rows), where it is compiled


@dataclass(frozen=True, kw_only=True)
class ConditionalVariance(Model):
    dist: str = "normal"

    dists: ClassVar[tuple[str, ...]] = tuple(DISTRIBUTIONS)
    estimates_mean: ClassVar[bool] = True
    closed_under_scaling: ClassVar[bool] = False  # whether `amplify` exists

    def __post_init__(self) -> None:
        require_choice("dist", self.dist, self.dists)

    @property
    @abstractmethod
    def bounds(self) -> Bounds:
        """The variance's parameters in order, with their least and greatest values for standardised shocks."""

    def limits(self, stationary: bool) -> list[Limit]:
        """Further constraints. Those that only keep the variance finite are left out unless `stationary`."""
        return []

    @abstractmethod
    def starts(self) -> list[dict[str, float]]:
        """Starting values; what is left out is zero. The first two should lie far apart."""

    @abstractmethod
    def objective(
        self, sample: Sample, criterion: Criterion, joint_mean: bool, constants: Sequence[Vector]
    ) -> Objective: ...

    @abstractmethod
    def drive(self, params: Vector, state: Vector | None, errors: Matrix) -> Paths:
        """The paths that these errors give from `state`; with None, from a typical state."""

    def shocks(self, params: Vector, state: Vector | None, errors: Matrix) -> Matrix:
        return self.drive(params, state, errors).returns

    @abstractmethod
    def news_impact(self, params: Vector, shocks: Vector) -> Vector:
        """Tomorrow's variance after each of these shocks, when the past was at the window's variance."""

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        """The parameters whose volatility is `factor` times as large on the same shocks (Francq and Zakoïan's H)."""
        raise TypeError(f"{type(self).__name__} is not closed under scaling.")

    def objections(self, sample: Sample, params: Matrix) -> dict[int, tuple[Status, str]]:
        """By row, what is wrong with an estimate in ways that linear constraints cannot rule out."""
        return {}

    @property
    def scouts(self) -> int:
        """How many of the starting points are always tried. The others are tried only if these disagree."""
        return 2

    @property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.dist]

    @lazy
    def names(self) -> tuple[str, ...]:
        return (*self.bounds, *self.distribution.names)

    def shape(self, params: Numbers | Array) -> Any:
        """The distribution's parameters."""
        return params[len(self.bounds) : len(self.names)]

    def normal(self) -> Self:
        return replace(self, dist="normal")

    def invert_nu(self, params: Numbers | Array) -> list[Any]:
        """Replace nu by 1 / nu, which converts the model's parameters to the optimiser's, and back."""
        nu = self.names.index("nu") if "nu" in self.names else None
        return [1 / value if index == nu else value for index, value in enumerate(params)]

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate:
        region, starts, names = search_space(self, joint_mean)
        objective, search = self._likelihood(sample, joint_mean), (len(sample), starts, region, self.scouts)
        if fixed is None:
            best, converged = self.maxima(objective, *search)
        else:
            restriction = self._restriction(fixed, len(names))
            best, converged, region = restriction.maximum(objective.evaluate, objective.maximise_held, *search)
        points = self._invert_columns(best.point)
        params, edges = np.ascontiguousarray(points[:, : len(self.names)]), region.touched(best.point)

        remarks = {row: (Status.BOUNDARY, region.describe(edges[row], names)) for row in np.flatnonzero(edges.any(1))}
        remarks |= dict.fromkeys(np.flatnonzero(best.outcome != CONVERGED), _ON_A_KINK)
        remarks |= self.objections(sample, params)  # type: ignore[arg-type]
        remarks |= {row: (Status.FAILED, FAILURES[best.outcome[row]]) for row in np.flatnonzero(~converged)}
        status, messages = np.zeros(len(sample), np.int64), [""] * len(sample)
        for row, remark in remarks.items():
            status[row], messages[row] = remark
        return Estimate(params, best.value, status, messages, mean=points[:, -1] if joint_mean else None)

    def maxima(
        self, objective: Objective, count: int, starts: Matrix, region: Region, scouts: int
    ) -> tuple[Maxima, Mask]:
        return best_maximum(objective.maximise, count, starts, region, scouts)

    @property
    def rough(self) -> Mask | bool:
        """The parameters along which the likelihood may have kinks that its curvature must average over."""
        return False

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array:
        points = estimate.params if estimate.mean is None else np.column_stack([estimate.params, estimate.mean])
        evaluate = self._likelihood(sample, estimate.mean is not None).evaluate
        estimator = covariance_of if fixed is None else self._restriction(fixed, points.shape[1]).covariance
        covariance = estimator(evaluate, self._invert_columns(points), kind, self.rough)
        slopes = np.ones(points.shape)
        if "nu" in self.names:
            nu = self.names.index("nu")
            slopes[:, nu] = -(points[:, nu] ** 2)
        return covariance * slopes[:, :, None] * slopes[:, None, :]

    def _restriction(self, fixed: Fixed, size: int) -> Restriction:
        return fixed.restriction(size, self._invert_columns, self._invert_columns)

    def check_fixed(self, values: Mapping[str, float]) -> str:
        region, starts, _ = search_space(self, joint_mean=False)
        held, given = np.isin(self.names, list(values)), np.array([values.get(name, 1.0) for name in self.names])
        with np.errstate(all="ignore"):
            others = admissible(section(region, held, np.array(self.invert_nu(given))), starts[0])
        return self.check(np.where(held, given, self.invert_nu(others)))

    def loglik(self, sample: Sample, params: Matrix) -> Vector:
        return self._likelihood(sample, joint_mean=False).evaluate(self._invert_columns(params), None, False).value

    def _likelihood(self, sample: Sample, joint_mean: bool) -> Objective:
        return self.objective(sample, DensityLikelihood(self.dist), joint_mean, ())

    def _invert_columns(self, points: Matrix) -> Matrix:
        return np.column_stack(self.invert_nu(points.T)) if "nu" in self.names else points

    def next_volatility(self, params: Matrix, states: Matrix) -> Vector:
        return self.filter(Sample.of(np.empty((len(params), 0))), params, states).predicted[:, 0]

    def tail(self, params: Matrix, states: Matrix, alphas: Vector) -> tuple[Matrix, Matrix]:
        volatility, shape = self.next_volatility(params, states)[:, None], self.shape(params.T[:, :, None])
        quantiles = self.distribution.quantile(alphas, shape)
        return volatility * quantiles, volatility * self.distribution.partial_mean(quantiles, shape) / alphas

    def cdf(self, params: Matrix, states: Matrix, shocks: Vector) -> Vector:
        return self.distribution.cdf(shocks / self.next_volatility(params, states), self.shape(params.T))

    def simulate_paths(
        self,
        params: Vector,
        state: Vector | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
        residuals: Vector | None = None,
    ) -> Paths:
        burn_in = BURN_IN if state is None else 0
        size = (shape[0], burn_in + shape[1])
        errors = (
            self.distribution.draw(rng, size, self.shape(params)) if residuals is None else rng.choice(residuals, size)
        )
        return Paths(*(values[:, burn_in:] for values in self.drive(params, state, errors)))

    def check(self, params: Vector) -> str:
        values = dict(zip(self.names, params, strict=True))
        for name, (least, most) in (
            self.bounds | dict(zip(self.distribution.names, self.distribution.bounds, strict=True))
        ).items():
            if name in ("omega", "sigma"):  # their bounds are in standardised units, but their sign holds in any
                least, most = math.ulp(0) if least > 0 else -math.inf, math.inf
            if not least <= values[name] <= most:
                return f"{name} must be positive" if most == math.inf else f"{name} must be from {least:g} to {most:g}"
        region, _, names = search_space(self, joint_mean=False)
        joint = np.count_nonzero(region.normals, axis=1) > 1
        broken = joint & (region.normals @ self.invert_nu(params) < region.offsets - 1e-6)
        return region.describe(broken, names).replace(" is at ", " is beyond ")


@cache
def search_space(
    model: ConditionalVariance, joint_mean: bool, stationary: bool = True
) -> tuple[Region, Matrix, list[str]]:
    """The region, the starting points and the coordinates' names, with 1 / nu for nu and a joint mean last."""
    mean = {"mean": (-10.0, 10.0)} if joint_mean else {}
    bounds = model.bounds | dict(zip(model.distribution.names, model.distribution.bounds, strict=True)) | mean
    if "nu" in bounds:
        bounds["nu"] = (1 / bounds["nu"][1], 1 / bounds["nu"][0])
    limits = [([weights.get(name, 0.0) for name in bounds], most) for weights, most in model.limits(stationary)]
    shape = dict(zip(model.distribution.names, model.distribution.start, strict=True))
    starts = [model.invert_nu([(shape | start).get(name, 0.0) for name in bounds]) for start in model.starts()]
    return Region.of(list(bounds.values()), limits), np.array(starts), ["1/nu" if x == "nu" else x for x in bounds]
