"""What a study estimates from each series: a model's parameters, or its VaR parameter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.fitting.calibration import calibrate
from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.risk_parameters import risk_parameters
from sv_pipeline.fitting.spec import Spec, is_closed
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Model, Sample, Status
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.models.sv.moments.estimator import linearise
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.studies.truth import Truth


class Reported(NamedTuple):
    """Estimates in the truth's units, with a column for each true value."""

    truth: dict[str, float]
    estimates: Matrix
    std_errors: Matrix


@dataclass(frozen=True)
class Parameters:
    """A model's own parameters."""

    model: Model

    def fit(self, sample: Sample, scale: Vector) -> tuple[Array, ...]:
        """The work that is timed. It gives each series' status, and then the arguments of `report`."""
        estimate = self.model.estimate(sample)
        return estimate.status.astype(float), estimate.params, self.model.covariance(sample, estimate)

    def report(self, truth: Truth, scale: Vector, params: Matrix, covariance: Array) -> Reported:
        """The standard errors are by the delta method."""
        model, true = self.model, truth.named(truth.model, truth.params)

        def reported(points: Array) -> Array:
            rescaled = model.rescale(points.reshape(-1, params.shape[1]), scale.repeat(points.shape[1]))
            return np.stack(list(truth.named(model, rescaled).values()), axis=-1).reshape(*points.shape[:2], -1)

        with np.errstate(all="ignore"):
            values, slopes = linearise(reported, params)
            weights = slopes[..., :, None] * slopes[..., None, :]
            # A parameter without a standard error must not take away those of the others.
            variances = np.where(weights == 0, 0, weights * covariance[:, None]).sum(axis=(-2, -1))
            errors = np.where(variances > 0, np.sqrt(variances), np.nan)
        return Reported({name: float(true[name]) for name in truth.named(model, params)}, values, errors)


@dataclass(frozen=True)
class VarParameter:
    """The parameters under which the volatility is the VaR at `alpha`, as `ModelFit.risk_parameter` estimates them."""

    spec: Spec
    alpha: float

    def __post_init__(self) -> None:
        if not is_closed(self.model):
            raise UserError(
                "it has no VaR parameter, as it is not closed under scaling. Leave out alpha and method, or use a "
                "model such as garch."
            )

    @property
    def model(self) -> ConditionalVariance:
        return self.spec.model  # type: ignore[return-value]

    def fit(self, sample: Sample, scale: Vector) -> tuple[Array, ...]:
        estimate, windows = self.model.estimate(sample), Windows(sample.shocks * scale[:, None], sample.n, sample.seeds)
        found = np.full((2, len(sample), len(self.model.bounds)), np.nan)
        if len(rows := np.flatnonzero(estimate.status != Status.FAILED)):
            fitted = Fitted(self.spec, windows, sample, estimate, np.zeros(len(sample)), scale)[rows]
            with np.errstate(all="ignore"):
                found[:, rows] = risk_parameters(fitted, calibrate(fitted, np.array([self.alpha])), 0)
        return estimate.status.astype(float), *found

    def report(self, truth: Truth, scale: Vector, estimates: Matrix, std_errors: Matrix) -> Reported:
        true, names = truth.var_parameter(self.alpha), list(self.model.bounds)
        shared = [column for column, name in enumerate(names) if name in true]
        return Reported({names[at]: true[names[at]] for at in shared}, estimates[:, shared], std_errors[:, shared])


Estimator = Parameters | VarParameter
