"""The law of the next shock: a normal or t error times a volatility whose log lies on evenly spaced nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector


class Mixture(NamedTuple):
    """For each row, h is lowest + j spacing with probability weights[j]."""

    lowest: Vector
    spacing: Vector
    weights: Matrix
    nu: Vector

    def _scales(self) -> Matrix:
        nodes = self.lowest[:, None] + self.spacing[:, None] * np.arange(self.weights.shape[1])
        return np.exp(nodes / 2) * np.sqrt(1 - 2 / self.nu)[:, None]

    def cdf(self, shocks: Vector) -> Vector:
        from scipy.special import stdtr

        return (self.weights * stdtr(self.nu[:, None], shocks[:, None] / self._scales())).sum(axis=1)

    def tail(self, alphas: Vector) -> tuple[Matrix, Matrix]:
        from scipy.stats import t

        scales, nu = self._scales(), np.minimum(self.nu, 1e9)[:, None]
        quantiles, means = np.empty((2, len(scales), len(alphas)))
        for column, alpha in enumerate(alphas):
            point = np.zeros(len(scales))
            for _ in range(20):
                density = t.pdf(point[:, None] / scales, nu)
                point -= (self.cdf(point) - alpha) / (self.weights * density / scales).sum(axis=1)
            partial = -scales * density * (nu + (point[:, None] / scales) ** 2) / (nu - 1)
            quantiles[:, column], means[:, column] = point, (self.weights * partial).sum(axis=1) / alpha
        return quantiles, means
