"""Fits one model to many simulated series of one length."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd

from sv_pipeline.models.base import Model, Sample, Status
from sv_pipeline.models.sv.moments.estimator import linearise
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.studies.truth import Truth

_SERIES_A_THREAD = 32  # held at once


def replicate(
    model: Model, truth: Truth, days: int, count: int, seed: int, advance: Callable[[int], None]
) -> tuple[pd.DataFrame, float]:
    """Fit the model to each replication, and call `advance` with the number of fits as they finish.

    Returns a row for each replication and parameter, and the CPU seconds of one fit.
    """
    _Block.draw(truth, days, seed, range(1)).fit(model, slice(1))  # so that compiling is not timed
    frames, seconds = [], 0.0
    size = _SERIES_A_THREAD * numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    for first in range(0, count, size):
        block = _Block.draw(truth, days, seed, range(first, min(first + size, count)))
        before = time.process_time()
        fits = block.fit_all(model, advance)
        seconds += time.process_time() - before
        frames.append(block.describe(model, *fits))
    return pd.concat(frames), seconds / count


@dataclass(frozen=True)
class _Block:
    """The standardised series of a block of replications."""

    truth: Truth
    numbers: range
    sample: Sample
    scale: Vector

    @classmethod
    def draw(cls, truth: Truth, days: int, seed: int, numbers: range) -> _Block:
        returns = truth.simulate(days, seed, numbers)
        scale = np.sqrt(np.mean(returns**2, axis=1))
        seeds = np.array([seed_of("fit", seed, days, number) for number in numbers])
        sample = Sample(returns / scale[:, None], np.full(len(numbers), days), np.zeros(len(numbers)), seeds)
        return cls(truth, numbers, sample, scale)

    def fit(self, model: Model, rows: slice) -> tuple[Array, ...]:
        """Fit each series, and return the parameters, their covariances and the statuses."""
        estimate = model.estimate(self.sample[rows])
        return estimate.params, model.covariance(self.sample[rows], estimate), estimate.status.astype(float)

    def fit_all(self, model: Model, advance: Callable[[int], None]) -> list[Array]:
        def fit_part(rows: slice) -> tuple[Array, ...]:
            fits = self.fit(model, rows)
            advance(len(self.numbers[rows]))
            return fits

        parts = in_parts(fit_part, len(self.numbers), threaded=model.threaded)
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def describe(self, model: Model, params: Matrix, covariance: Array, status: Array) -> pd.DataFrame:
        """Express the estimates in the truth's units and names, with standard errors by the delta method."""
        names = list(self.truth.named(model, params))
        true = self.truth.named(self.truth.model, self.truth.params)

        def reported(points: Array) -> Array:
            rescaled = model.rescale(points.reshape(-1, params.shape[1]), self.scale.repeat(points.shape[1]))
            return np.stack(list(self.truth.named(model, rescaled).values()), axis=-1).reshape(*points.shape[:2], -1)

        with np.errstate(all="ignore"):
            values, slopes = linearise(reported, params)
            weights = slopes[..., :, None] * slopes[..., None, :]
            # A parameter without a standard error must not take away those of the others.
            variances = np.where(weights == 0, 0, weights * covariance[:, None]).sum(axis=(-2, -1))
            errors = np.where(variances > 0, np.sqrt(variances), np.nan)
        return pd.DataFrame(
            {
                "replication": np.repeat(self.numbers, len(names)),
                "parameter": names * len(params),
                "truth": [float(true[name]) for name in names] * len(params),
                "estimate": values.ravel(),
                "std_error": errors.ravel(),
                "status": np.repeat([str(Status(int(code))) for code in status], len(names)),
            }
        )
