"""One model fitted to a batch of windows, with what follows from that, each worked out when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sv_pipeline.fitting.fixing import covariance_of_free, estimate_free
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.windows import Windows, only_usable_days, residuals_of, usable_days
from sv_pipeline.models.base import Estimate, Filtered, Model, Sample
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.threads import lazy


@dataclass(frozen=True)
class Fitted:
    """A return is `centre + scale * shock`. `params` and all that derives from them are in the shocks' units."""

    spec: Spec
    windows: Windows
    seen: Sample  # what the estimator was given
    estimate: Estimate
    origin: Vector  # the centre before a joint mean moved it
    scale: Vector

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, rows: Integers) -> Fitted:
        parts = {name: _take(value, rows) for name, value in vars(self.estimate).items()}
        estimate = replace(self.estimate, **parts)
        return Fitted(self.spec, self.windows[rows], self.seen[rows], estimate, self.origin[rows], self.scale[rows])

    @property
    def model(self) -> Model:
        return self.spec.model

    @property
    def params(self) -> Matrix:
        return self.estimate.params

    @property
    def centre(self) -> Vector:
        return self.origin if self.estimate.mean is None else self.origin + self.scale * self.estimate.mean

    @property
    def mean(self) -> Vector:
        """The mean of the returns: the centre, or the window's average of a conditional mean that moves."""
        if not self.model.has_mean_equation:
            return self.centre
        return self.centre + self.scale * self.sample.mean_of(self.sample.shocks - self.errors)

    @property
    def variance_alone(self) -> tuple[Model, Matrix]:
        """The model without a mean equation, and its parameters with any regressors at their means."""
        return self.model.variance_alone(self.params, self.start)

    @lazy
    def sample(self) -> Sample:
        """The standardised returns of every day of the windows, measured from `centre`."""
        same = self.estimate.mean is None and not self.model.required_covariates
        return self.seen if same else self.windows.standardised(self.centre, self.scale)

    @lazy
    def start(self) -> Matrix:
        return self.model.start_of(self.sample, self.estimate)

    @lazy
    def filtered(self) -> Filtered:
        return self.model.filter(self.sample, self.params, self.start)

    @lazy
    def errors(self) -> Matrix:
        """The shocks less their conditional means."""
        return self.filtered.errors(self.sample.shocks)

    @lazy
    def counted(self) -> Mask:
        return usable_days(self.model, self.sample)

    def residuals(self, row: int, predicted: Matrix | None = None) -> Vector:
        """The errors over their predicted volatility, on the days that the estimate counts."""
        volatility = (self.filtered.predicted if predicted is None else predicted)[row, :-1]
        return self.errors[row][self.counted[row]] / volatility[self.counted[row]]

    def every_residual(self) -> Matrix:
        """`residuals` for all rows at once, with NaN on the days that do not count."""
        return residuals_of(self.model, self.sample, self.filtered)

    @lazy
    def covariance(self) -> Array:
        """The covariance of the parameters. A mean that is among `names` comes last."""
        return self.covariance_by(self.spec.covariance)

    def covariance_by(self, kind: str) -> Array:
        own = covariance_of_free(self.model, self.seen, self.estimate, kind, _fixed(self.spec, self.scale))
        return own if self.spec.fixed_mean is None else np.pad(own, ((0, 0), (0, 1), (0, 1)))

    @property
    def mean_variance(self) -> Vector:
        """The variance of the estimated mean, in the shocks' units."""
        if len(self.names) > len(self.model.names):
            return self.covariance[:, -1, -1]
        return (self.spec.mean == "demean" and not self.model.has_mean_equation) / self.sample.n

    @property
    def names(self) -> tuple[str, ...]:
        return self.spec.names

    @property
    def is_fixed(self) -> Mask:
        """For each of `names`."""
        return np.array([name in dict(self.spec.fixed) for name in self.names], bool)

    @property
    def loglik(self) -> Vector:
        return self.estimate.loglik - self.seen.n * np.log(self.scale)

    def user_params(self) -> Matrix:
        """The parameters in the units of the returns, with a column for each of `names`."""
        params = self.model.rescale(self.params, self.scale)
        params = np.column_stack([params, self.centre])[:, : len(self.names)]
        if self.spec.fixed:  # as they were given, without the rounding of two changes of units
            params[:, self.is_fixed] = [value for _, value in self.spec.fixed]
        return params

    def user_errors(self) -> Matrix:
        """The standard errors of `user_params`. A fixed parameter has none."""
        return np.where(self.is_fixed, np.nan, standard_errors(self.user_covariance(self.covariance)))

    def user_covariance(self, covariance: Array, params: Matrix | None = None) -> Array:
        """A covariance of `params` (the estimate by default), in the units of the returns."""
        size = len(self.model.names)
        slopes = self.scale[:, None, None] * np.eye(covariance.shape[1])
        points = self.params if params is None else params
        slopes[:, :size, :size] = jacobian(lambda moved: self.model.rescale(moved, self.scale), points)
        unknown = ~np.isfinite(np.diagonal(covariance, axis1=1, axis2=2))
        known = slopes @ np.where(np.isfinite(covariance), covariance, 0.0) @ slopes.swapaxes(1, 2)
        return np.where(unknown[:, :, None] | unknown[:, None, :], np.nan, known)


def fit_batch(spec: Spec, windows: Windows, centre: Vector, scale: Vector) -> Fitted:
    centre = np.zeros(len(centre)) if spec.model.has_mean_equation else centre
    seen = only_usable_days(spec.model, windows.standardised(centre, scale))
    return Fitted(
        spec, windows, seen, estimate_free(spec.model, seen, spec.joint_mean, _fixed(spec, scale)), centre, scale
    )


def _fixed(spec: Spec, scale: Vector) -> Fixed | None:
    return Fixed(spec.model, spec.fixed_params, scale) if spec.fixed_params else None


def standard_errors(covariance: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))


def _take(value: Any, rows: Integers) -> Any:
    if isinstance(value, list):
        return [value[row] for row in rows] if value else value
    return None if value is None else value[rows]
