"""The generalised method of moments for SV(p), on Andersen and Sørensen's (1996) moments of |y|."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.moments import serial, yule_walker
from sv_pipeline.models.sv.moments.distance import MinimumDistance
from sv_pipeline.models.sv.moments.estimator import RowFit
from sv_pipeline.numerics.kernel import Array, Integers

# A moment is the mean of |y[t]|^r |y[t-lag]|^s, and a row here is (r, s, lag).
_POWERS = [(power, 0, 0) for power in (1, 2, 3, 4)]
MOMENTS = {
    24: np.array(_POWERS + [(power, power, lag) for power in (1, 2) for lag in range(1, 11)]),
    6: np.array([*_POWERS, (2, 2, 1), (2, 2, 2)]),
}
_NORMAL = np.array([2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi) for power in range(5)])


@dataclass(frozen=True, kw_only=True)
class Gmm(MinimumDistance):
    """SV(p) by the generalised method of moments (Andersen and Sørensen)."""

    moments: int = 24  # or 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.moments not in tuple(MOMENTS):
            raise UserError(f"moments must be 24 or 6, not {self.moments!r}.")
        if self.order > (longest := MOMENTS[self.moments][:, 2].max()):
            raise UserError(f"{self.moments} moments identify an order of at most {longest}, not {self.order}.")

    def fit(self, row: Sample) -> RowFit:
        sizes, chosen = np.abs(self.traded(row).shocks[0]), MOMENTS[self.moments]
        terms = np.full((len(chosen), len(sizes)), np.nan)
        for term, (r, s, lag) in zip(terms, chosen.tolist(), strict=True):
            term[lag:] = sizes[lag:] ** r * sizes[: len(sizes) - lag] ** s
        return self.match(serial.means(terms), lambda points: expected_moments(points, chosen))


def expected_moments(points: Array, chosen: Integers) -> Array:
    """(r h[t] + s h[t-lag]) / 2 is normal and independent of the errors, so each moment is a lognormal mean."""
    r, s, lags = chosen.T
    mu, variance = points[..., :1], points[..., -1:]
    shape = yule_walker.implied_autocovariances(yule_walker.from_partials(points[..., 1:-1]), lags.max())
    correlations = shape[..., lags] / shape[..., :1]
    return _NORMAL[r] * _NORMAL[s] * np.exp((r + s) * mu / 2 + (r**2 + s**2 + 2 * r * s * correlations) * variance / 8)
