"""Estimates a `Recursion` with a mean equation or regressors, as `equations.py` defines them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sv_pipeline.models.base import Estimate, Model, Sample, Status
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.garch.conditional import Bounds, Limit, Objective
from sv_pipeline.models.garch.criteria import Criterion
from sv_pipeline.models.garch.equations import Equations, is_stationary
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.garch.regression_search import Design, FixedCoordinates, RegressionLikelihood
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector
from sv_pipeline.numerics.kinks import off_kinks, past_kinks
from sv_pipeline.numerics.lane_fits import LaneData, Maxima, evaluate, maximise_each
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.restriction import maximise_held
from sv_pipeline.numerics.threads import lazy

_WIDEST = 100.0  # a coefficient of a standardised regressor
_SHARES_OF_OMEGA = (0.5, 0.9)  # that the variance's regressors have at the start of a search
_COLUMNS, _LEVELS = "design columns", "design levels"  # the covariates under which a prepared sample holds them


@dataclass(frozen=True, kw_only=True)
class RegressionEstimator(Recursion):
    """The half of `Regression` that estimates it.

    The parameters are for regressors in their own units. `bounds`, `starts` and `objective` alone are in the
    coordinates of a `Design`, which are free of those units.
    """

    name: str  # of the recursion, in the table of models
    equations: Equations

    def __post_init__(self) -> None:
        super().__post_init__()
        for trait in ("version", "default_method", "default_mean", "estimates_mean", "least_window"):
            object.__setattr__(self, trait, getattr(self.recursion, trait))
        object.__setattr__(self, "least_returns", max(self.recursion.least_returns, Model.least_returns))

    @property
    def recursion(self) -> Recursion:
        return self.equations.recursion

    @property
    def has_mean_equation(self) -> bool:
        return self.equations.const or self.equations.has_mean_terms

    @lazy
    def bounds(self) -> Bounds:
        least = 0.0 if self.equations.variance_x and self.equations.is_additive else -_WIDEST
        positive = {each.parameter: (least, _WIDEST) for each in self.equations.variance_x}
        return self.recursion.bounds | dict.fromkeys(self.equations.added, (-_WIDEST, _WIDEST)) | positive

    def limits(self, stationary: bool) -> list[Limit]:
        return self.recursion.limits(stationary)

    def starts(self) -> list[dict[str, float]]:
        """The regressors take over a share of a positive omega, which keeps the variance's level."""
        starts, names = self.recursion.starts(), [each.parameter for each in self.equations.variance_x]
        if not (names and self.equations.is_additive):
            return starts
        return [
            start | {"omega": (1 - share) * start["omega"]} | dict.fromkeys(names, share * start["omega"] / len(names))
            for share in _SHARES_OF_OMEGA
            for start in starts
        ]

    @property
    def scouts(self) -> int:
        """A good regressor makes the variance quick, and the first two starts may both miss that."""
        return self.recursion.scouts + bool(self.equations.variance_x)

    def _prepared(self, sample: Sample) -> tuple[Design, Sample]:
        """The design, and the sample that `objective` takes, whose shocks are the residuals of least squares."""
        design, extra = Design.of(self.equations, sample), self.recursion.extra(sample)
        columns = np.stack([design.residuals, *design.columns, *([] if extra is None else [extra])], axis=-1)
        covariates = Covariates(
            sample.covariates | {_COLUMNS: columns, _LEVELS: np.reshape(design.levels, (-1, len(sample))).T}
        )
        return design, replace(sample, shocks=design.residuals, covariates=covariates)

    def objective(
        self, sample: Sample, criterion: Criterion, joint_mean: bool, constants: Sequence[Vector]
    ) -> Objective:
        data, openings, mean_square = sample.covariates[_COLUMNS], self.recursion.openings(sample), sample.mean_square()
        has_extra = data.shape[-1] > 1 + self.equations.ar_lags + len(self.equations.regressors)
        likelihood = RegressionLikelihood(self.equations.anonymous, criterion, has_extra, len(openings))
        series = LaneData(
            data,
            np.array(sample.n, np.int64),
            np.column_stack([mean_square, sample.covariates[_LEVELS], *openings, *constants]),
        )
        sizes = _sizes(sample)

        def maximise(starts: Matrix, region: Region, rows: Any, known: Maxima | None = None) -> Maxima:
            if (sizes != 1).any():
                scaled = np.clip(self.rescale(starts, sizes[rows]), region.lower, region.upper)
                starts = np.where(sizes[rows, None] == 1, starts, scaled)
            return maximise_each(likelihood, series, starts, region, rows, known)

        return Objective(partial(evaluate, likelihood, series), maximise, partial(maximise_held, likelihood, series))

    @lazy
    def rough(self) -> Mask:
        """Those of the mean, which move the errors through zero."""
        return np.isin(self.names, self.equations.added[len(self.equations.variance_x) :])

    def maxima(
        self, objective: Objective, count: int, starts: Matrix, region: Region, scouts: int
    ) -> tuple[Maxima, Mask]:
        best, converged = super().maxima(objective, count, starts, region, scouts)
        if self.has_mean_equation and objective.maximise_held:
            converged |= past_kinks(objective.maximise_held, best, self.rough, region)
        return best, converged

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate:
        design, prepared = self._prepared(sample)
        found = super().estimate(prepared, fixed=FixedCoordinates.of(fixed, design))
        params = design.params(found.params)
        remarks = {row: x for row, x in self._cautions(sample, params).items() if found.status[row] != Status.FAILED}
        for row, remark in (remarks | {row: (Status.FAILED, why) for row, why in design.failures.items()}).items():
            found.status[row], found.messages[row] = remark
        return replace(found, params=params)

    def _cautions(self, sample: Sample, params: Matrix) -> dict[int, tuple[Status, str]]:
        """An explosive mean, and the recursion's own `objections` to its parameters on the errors that it saw."""
        ar = np.nan_to_num(params[:, self.equations.split(range(len(self.names))).ar])
        explosive = [row for row, weights in enumerate(ar.tolist()) if not is_stationary(weights)]
        cautions = dict.fromkeys(explosive, (Status.BOUNDARY, "the autoregression of the mean is not stationary"))
        if type(self.recursion).objections is Recursion.objections:
            return cautions
        states = self.start(sample, params)
        return cautions | self.recursion.objections(*self._for_objections(sample, params, states))

    def _for_objections(self, sample: Sample, params: Matrix, states: Matrix) -> tuple[Sample, Matrix]:
        """The recursion's parameters at the regressors' means, and shocks that give it this model's residuals."""
        run, (_, own) = self.filter(sample, params, states), self.variance_alone(params, states)
        inside = np.arange(sample.shocks.shape[1]) < sample.n[:, None]
        errors = replace(sample, shocks=np.where(inside, run.errors(sample.shocks), 0.0))
        if not self.equations.variance_x:
            return errors, own
        with np.errstate(all="ignore"):
            residuals, starts = errors.shocks / run.predicted[:, :-1], self.recursion.start(errors, own)
            rows = zip(own, starts, np.where(inside, residuals, 0.0), strict=True)
            shocks = [self.recursion.shocks(values, state, row[None])[0] for values, state, row in rows]
        return replace(sample, shocks=np.array(shocks)), own

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array:
        design, prepared = self._prepared(sample)
        at = replace(estimate, params=off_kinks(design.coordinates(estimate.params), self.rough, _sizes(prepared)))
        return design.covariance(super().covariance(prepared, at, kind, FixedCoordinates.of(fixed, design)))

    def loglik(self, sample: Sample, params: Matrix) -> Vector:
        design, prepared = self._prepared(sample)
        return super().loglik(prepared, design.coordinates(params))

    def check(self, params: Vector) -> str:
        given = self.equations.split(params)
        for regressor, value in zip(self.equations.variance_x, given.variance_x, strict=True):
            if value < 0 and self.equations.is_additive:
                return f"{regressor.parameter} must not be negative"
        return self.recursion.check(np.array(given.recursion))

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return self.equations.rescale(params, scale)


def _sizes(prepared: Sample) -> Vector:
    """The residuals' size to the nearest power of two, which is too coarse for the returns' units to move."""
    return 2 ** np.rint(0.5 * np.log2(prepared.mean_square()))
