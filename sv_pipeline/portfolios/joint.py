"""A fitted multivariate model: the margins, their dependence, and the window's residuals with their gaps filled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sv_pipeline.models.base import Paths
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix
from sv_pipeline.portfolios.dependence import Constant
from sv_pipeline.portfolios.gaps import filled
from sv_pipeline.portfolios.margins import MarginGroup, Margins, replay

LEAST_RETURNS = 20  # that an asset needs in the window


@dataclass(frozen=True)
class Joint:
    margins: Margins
    dependence: Constant
    residuals: Matrix  # [day, asset]

    @classmethod
    def of(
        cls,
        kind: type[Constant],
        groups: Sequence[MarginGroup],
        returns: Matrix,
        later: Integers,
        window: int,
        made_up: Mask | None = None,
        covariates: Covariates | None = None,
    ) -> Joint:
        """From each asset's fit, on the last `window` days of `returns`. The arguments are those of `replay`.

        An asset whose returns are `made_up` of the others' has no gap, and is no guide to theirs.
        """
        margins, expected = replay(groups, returns, later, window, covariates or Covariates())
        returns, expected = returns[:, -window:], expected[:, -window:]
        residuals, real = margins.residuals(returns, expected), slice(None) if made_up is None else ~made_up
        residuals[real] = filled(residuals[real])
        residuals = np.ascontiguousarray(residuals.T)
        return cls(margins, kind.estimate(margins, returns, residuals), residuals)

    @property
    def size(self) -> int:
        """About how many numbers it holds."""
        return self.residuals.size + 2 * self.dependence.correlation.size

    def after(self, returns: Matrix, covariates: Covariates | None = None) -> Joint:
        """The model after filtering further `returns`, [asset, day]. Its parameters and window stay the same."""
        if not returns.size:
            return self
        margins, expected = self.margins.after(returns, covariates or Covariates())
        news = margins.residuals(returns, expected).T
        return replace(self, margins=margins, dependence=self.dependence.after(news))

    def covariances(self, days: int) -> Array:
        """The covariances of the returns on each of the next days: [day, asset, asset]."""
        deviations = np.sqrt(self.margins.variances(days, self.residuals)).T
        return self.dependence.correlations(self.margins, days) * deviations[:, :, None] * deviations[:, None, :]

    def simulate(self, shape: tuple[int, int], rng: np.random.Generator) -> Paths:
        return self.dependence.simulate(self.margins, self.residuals, shape, rng)
