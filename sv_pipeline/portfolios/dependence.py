"""The dependence between the assets' shocks, and its simplest model: one constant correlation matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from sv_pipeline.models.base import Paths
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.models.pooled.model import Pooled
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.portfolios.correlation import of_moments
from sv_pipeline.portfolios.margins import Margins


@dataclass(frozen=True)
class Constant:
    """Constant conditional correlation (Bollerslev 1990). The other models add to it, and every field is an array.

    Residuals are [day, asset], with no gap.
    """

    correlation: Matrix  # of the return shocks, in the long run

    version: ClassVar[int] = 1  # raise it when the numbers change: only this model's stored rows go stale
    family: ClassVar[type | tuple[type, ...]] = ConditionalVariance, Pooled  # of the margins

    @classmethod
    def estimate(cls, margins: Margins, returns: Matrix, residuals: Matrix) -> Self:
        return cls(of_moments(residuals))

    @property
    def params(self) -> dict[str, float]:
        return {}

    def after(self, residuals: Matrix) -> Self:
        """The model after it has seen these further days. Unlike the window's, they may have gaps."""
        return self

    @property
    def current(self) -> Matrix:
        """The correlation of the next day's shocks."""
        return self.correlation

    def correlations(self, margins: Margins, days: int) -> Array:
        """The correlations of the returns on each of the next days, given the past: [day, asset, asset]."""
        return np.broadcast_to(self.correlation, (days, *self.correlation.shape))

    # A book's variance under a day's correlations, as a multiple of its variance under the long-run ones. `exposures`
    # are its weights times the volatilities.

    def past_ratios(self, residuals: Matrix, exposures: Vector) -> Vector:
        """On each day of the window that was fitted."""
        return np.ones(len(residuals))

    def coming_ratios(self, exposures: Vector, days: int) -> Vector:
        """As expected on each of the next days."""
        return np.ones(days)

    def tilt(self, exposures: Vector) -> Vector:
        """For each unit of exposure to an asset: its share of the book's variance on the next day, less that in the
        long run."""
        return np.zeros(len(exposures))

    def simulate(self, margins: Margins, residuals: Matrix, shape: tuple[int, int], rng: np.random.Generator) -> Paths:
        """The next returns and volatilities, [path, day, asset], from whole days of residuals."""
        return margins.driven(residuals[rng.integers(len(residuals), size=shape)])
