"""Fits one model to many simulated series of one length."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd

from sv_pipeline.models.base import Sample, Status
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.studies.estimators import Estimator
from sv_pipeline.studies.truth import Truth

_SERIES_A_THREAD = 32  # held at once


def replicate(
    estimator: Estimator, truth: Truth, days: int, count: int, seed: int, advance: Callable[[int], None]
) -> tuple[pd.DataFrame, float]:
    """Fit the model to each replication, and call `advance` with the number of fits as they finish.

    Returns a row for each replication and parameter, and the CPU seconds of one fit.
    """
    _Block.draw(truth, days, seed, range(1)).fit(estimator, slice(1))  # so that compiling is not timed
    frames, seconds = [], 0.0
    size = _SERIES_A_THREAD * numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    for first in range(0, count, size):
        block = _Block.draw(truth, days, seed, range(first, min(first + size, count)))
        before = time.process_time()
        fits = block.fit_all(estimator, advance)
        seconds += time.process_time() - before
        frames.append(block.describe(estimator, *fits))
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

    def fit(self, estimator: Estimator, rows: slice) -> tuple[Array, ...]:
        return estimator.fit(self.sample[rows], self.scale[rows])

    def fit_all(self, estimator: Estimator, advance: Callable[[int], None]) -> list[Array]:
        def fit_part(rows: slice) -> tuple[Array, ...]:
            fits = self.fit(estimator, rows)
            advance(len(self.numbers[rows]))
            return fits

        parts = in_parts(fit_part, len(self.numbers), threaded=estimator.model.threaded)
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def describe(self, estimator: Estimator, status: Array, *fits: Array) -> pd.DataFrame:
        true, estimates, errors = estimator.report(self.truth, self.scale, *fits)
        return pd.DataFrame(
            {
                "replication": np.repeat(self.numbers, len(true)),
                "parameter": list(true) * len(status),
                "truth": list(true.values()) * len(status),
                "estimate": estimates.ravel(),
                "std_error": errors.ravel(),
                "status": np.repeat([str(Status(int(code))) for code in status], len(true)),
            }
        )
