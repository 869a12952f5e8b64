"""Maximum likelihood for SV(1), with the likelihood from the grid filter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.sv import exact_search as search
from sv_pipeline.models.sv.exact_start import Starts, starts
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.grid import lattice_params
from sv_pipeline.models.sv.grid_likelihood import PARAMETERS, Tape
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline.models.sv.verdict import judge
from sv_pipeline.numerics.covariance import from_curvature, inverse
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector
from sv_pipeline.numerics.lane_fits import SINGLE_GRID, rounded
from sv_pipeline.numerics.optimiser import CONVERGED, UNDEFINED, Maximum
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.restriction import Restriction, section
from sv_pipeline.numerics.threads import in_parts

_MEMORY = 600  # days, after which the filter of nearly every stock has forgotten its start


@dataclass(frozen=True, kw_only=True)
class ExactLikelihood(StochasticVolatility):
    """Stochastic volatility by exact maximum likelihood, with t errors and leverage unless they are switched off."""

    dist: str = "t"
    leverage: bool = True
    filter_: str = "grid"

    default_method = "parametric"
    estimates_mean = True
    highest_order = 1

    def loglik(self, sample: Sample, params: Matrix) -> Vector:
        """The log-likelihood of each row, at that row's parameters."""
        sample, tape = self.traded(sample), Tape(sample.shocks.shape[1])
        rows = enumerate(lattice_params(self.process(params)))
        return np.array([tape.forward(values, sample.series(row), keep=False).sum() for row, values in rows])

    def remembered(self, sample: Sample, params: Matrix, start: Matrix, final: Matrix) -> Sample:
        """The last days alone, for each long row on which they give the same final state to rounding."""
        rows = np.flatnonzero(sample.n > 2 * _MEMORY)
        last_days = sample.shocks[rows[:, None], sample.n[rows, None] + np.arange(-_MEMORY, 0)]
        recent = replace(sample[rows], shocks=last_days, n=np.full(len(rows), _MEMORY))
        same = np.abs(self.filter(recent, params[rows], start[rows]).states - final[rows]).max(axis=1) < 1e-13
        if not same.any():
            return sample
        shocks, n = sample.shocks.copy(), sample.n.copy()
        shocks[rows[same]], n[rows[same]] = 0.0, _MEMORY
        shocks[rows[same], :_MEMORY] = last_days[same]
        return replace(sample, shocks=shocks, n=n)

    def _free(self, joint_mean: bool) -> tuple[int, ...]:
        return tuple(PARAMETERS.index(name) for name in (*self.names, *["mean"] * joint_mean))

    def check_fixed(self, values: Mapping[str, float]) -> str:
        """The lattice serves the values that the search may reach."""
        for name, value in values.items():
            least, most = search.limits_of(PARAMETERS.index(name))
            if name != "mu" and not least - 1e-9 <= value <= most + 1e-9:
                return f"{name} must be from {least:g} to {most:g}"
        return ""

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate:
        kalman, traded, free = KalmanQml().estimate(sample), self.traded(sample), self._free(joint_mean)
        region, hopeless = search.region_of(free), kalman.status == Status.FAILED
        restriction, held = _restriction(fixed, free) if fixed else None, _held(fixed, free)
        region = section(region, held, np.zeros(len(free)))
        begun = starts(traded, kalman.params, free, region, restriction)
        points, params = np.full((2, len(sample), len(free)), np.nan)
        values, outcomes = np.full(len(sample), np.nan), np.full(len(sample), UNDEFINED)

        def work(part: slice) -> None:
            single, double = (Tape(sample.shocks.shape[1], dtype) for dtype in (np.float32, np.float64))
            for row in np.arange(len(sample))[part][~hopeless[part]]:
                rough = search.Surface(rounded(traded.series(row), SINGLE_GRID), free, single, held)
                found = _climb(rough, search.Surface(traded.series(row), free, double, held), begun, row, region)
                points[row], outcomes[row] = found.point, found.outcome
                if found.outcome == CONVERGED:
                    params[row], values[row] = search.params_of(found.point, free)[list(free)], found.value

        in_parts(work, len(sample))
        status, messages = judge(outcomes, points, region, [PARAMETERS[index] for index in free])
        for row in np.flatnonzero(hopeless):
            messages[row] = kalman.messages[row]
        skipped = [{"days_without_trade": int(count)} for count in np.isnan(traded.shocks).sum(axis=1)]
        mean = params[:, -1] if joint_mean else None
        return Estimate(params[:, : len(self.names)].copy(), values, status, messages, mean=mean, details=skipped)

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array:
        traded, free = self.traded(sample), self._free(estimate.mean is not None)
        params = estimate.params if estimate.mean is None else np.column_stack([estimate.params, estimate.mean])
        curvature, outer = np.full((2, len(sample), len(free), len(free)), np.nan)
        slopes = np.full(params.shape, np.nan)

        def work(part: slice) -> None:
            tape = Tape(sample.shocks.shape[1])
            for row in np.arange(len(sample))[part][np.isfinite(params[part]).all(axis=1)]:
                point = search.point_of(params[row], free)
                curvature[row], outer[row] = search.Surface(traded.series(row), free, tape).curvatures(point)
                slopes[row] = search.slopes_of(search.params_of(point, free), free)

        in_parts(work, len(sample))
        held = _held(fixed, free)
        curvature, outer = (np.where(held | held[:, None], np.eye(len(free)), each) for each in (curvature, outer))
        slopes[:, held] = 0.0
        found = inverse(outer) if kind == "outer_product" else from_curvature(curvature, outer, kind)
        return found * slopes[:, :, None] * slopes[:, None, :]


def _held(fixed: Fixed | None, free: tuple[int, ...]) -> Mask:
    return np.isin(np.arange(len(free)), fixed.columns if fixed else [])


def _restriction(fixed: Fixed, free: tuple[int, ...]) -> Restriction:
    return fixed.restriction(
        len(free),
        lambda points: np.array([search.params_of(point, free)[list(free)] for point in points]),
        lambda rows: np.array([search.point_of(params, free) for params in rows]),
    )


def _climb(rough: search.Surface, exact: search.Surface, begun: Starts, row: int, region: Region) -> Maximum:
    """From the best start; also from its rival, if it has one; and from the usual point, if those end badly."""

    def better_of(best: Maximum, start: int) -> Maximum:
        found = search.climb(rough, exact, begun.points[row, start], begun.information[row, start], region)
        wins = best.outcome != CONVERGED or found.value > best.value + search.TOLERANCE  # by more than rounding could
        return found if found.outcome == CONVERGED and wins else best

    best = search.climb(rough, exact, begun.points[row, 0], begun.information[row, 0], region)
    if begun.has_rival[row]:
        best = better_of(best, 1)
    if best.outcome != CONVERGED or region.touched(best.point[None]).any():
        best = better_of(best, 2)
    return best
