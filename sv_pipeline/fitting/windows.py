"""Returns in the user's units, many series at a time, and their standardised form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sv_pipeline.models.base import Filtered, Model, Sample
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector, kernel


@dataclass(frozen=True)
class Windows:
    """A row for each series: `n[i]` returns from column 0 on. What follows them is never read."""

    returns: Matrix
    n: Integers
    seeds: Integers
    covariates: Covariates = field(default_factory=Covariates)  # as known at each day's close

    def __len__(self) -> int:
        return len(self.n)

    def __getitem__(self, rows: Any) -> Windows:
        return Windows(self.returns[rows], self.n[rows], self.seeds[rows], self.covariates.take(rows))

    def standardised(self, centre: Vector, scale: Vector) -> Sample:
        n = np.array(self.n, dtype=np.int64)
        shocks, zero = _standardise(np.ascontiguousarray(self.returns, dtype=float), n, centre.copy(), scale.copy())
        return Sample(shocks, n, zero, self.seeds, self.covariates)


def windows_of(values: Matrix, covariates: Mapping[str, Vector] | None = None) -> Windows:
    """Make a window of each row, without its missing returns.

    Every row gets the same seed, so that its fit is the same as if it were fitted alone.
    """
    values, seeds = np.ascontiguousarray(values), np.zeros(len(values), np.int64)
    shared = {
        name: np.broadcast_to(series, values.shape + series.shape[2:]) for name, series in (covariates or {}).items()
    }
    if not _has_nan(values):
        return Windows(values, np.full(len(values), values.shape[1]), seeds, Covariates(shared))
    kept: Mask = ~np.isnan(values)
    packed = Covariates({name: left_aligned(series, kept)[0] for name, series in shared.items()})
    return Windows(*left_aligned(values, kept), seeds, packed)


def usable_days(model: Model, sample: Sample) -> Mask:
    """The days of each row that have a return and every covariate that the model requires."""
    usable = np.arange(sample.shocks.shape[1]) < sample.n[:, None]
    for covariate in model.required_covariates:
        usable &= np.isfinite(sample.covariate(covariate.name))
    return usable


def residuals_of(model: Model, sample: Sample, run: Filtered) -> Matrix:
    """Each error over its predicted volatility; NaN on a day that is not usable, and past a row's end."""
    with np.errstate(all="ignore"):
        residuals = run.errors(sample.shocks) / run.predicted[:, :-1]
    if model.required_covariates or (sample.n < residuals.shape[1]).any():
        residuals[~usable_days(model, sample)] = np.nan
    return residuals


def only_usable_days(model: Model, sample: Sample) -> Sample:
    if not model.required_covariates:
        return sample
    kept = usable_days(model, sample)
    covariates = Covariates({name: left_aligned(values, kept)[0] for name, values in sample.covariates.items()})
    return Sample(*left_aligned(sample.shocks, kept), sample.zero, sample.seeds, covariates)


def left_aligned(values: Matrix, kept: Mask) -> tuple[Matrix, Integers]:
    """Move each row's kept values to its front and pad it with zeros. Also returns how many each row kept."""
    n = kept.sum(axis=1)
    packed = np.zeros(values.shape)
    packed[np.arange(values.shape[1]) < n[:, None]] = values[kept]
    return packed, n


@kernel
def _standardise(returns: Matrix, n: Integers, centre: Vector, scale: Vector) -> tuple[Matrix, Vector]:
    shocks, zero = np.empty(returns.shape), np.empty(len(n))
    for row in range(len(n)):
        source, target, shift, factor = returns[row], shocks[row], centre[row], 1 / scale[row]
        zero[row] = (0.0 - shift) * factor
        for t in range(n[row]):
            target[t] = (source[t] - shift) * factor
        for t in range(n[row], len(target)):
            target[t] = 0.0
    return shocks, zero


@kernel
def count_moves(returns: Matrix, n: Integers) -> Integers:
    """The returns in each row that are not zero."""
    counts = np.empty(len(n), np.int64)
    for row in range(len(n)):
        count, series = 0, returns[row]
        for t in range(n[row]):
            count += series[t] != 0
        counts[row] = count
    return counts


@kernel
def _has_nan(values: Matrix) -> bool:
    found = False
    for value in values.ravel():
        found |= value != value
    return found
