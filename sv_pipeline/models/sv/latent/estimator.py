"""What the two simulation estimators share: they take the rows one at a time, each with its own random stream."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.errors import require_count
from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.threads import in_parts

_LEAST_MOVES = 20


class Row(NamedTuple):
    shocks: Vector  # 0 on a day without a trade
    seen: Vector  # 0 on such a day, else 1
    level: float  # a first guess at mu
    seeds: np.random.SeedSequence
    fixed: Fixed | None = None  # for this row alone


class Found(NamedTuple):
    """The estimate for one series: one row of an `Estimate`."""

    params: Vector
    covariance: Matrix
    loglik: float
    status: Status
    message: str
    details: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class SimulationEstimator(StochasticVolatility):
    filter_: str = "auto"
    dist: str = "normal"
    seed: int = 0  # joins each row's own seed: another value gives an independent run

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("seed", self.seed, least=0)

    @abstractmethod
    def _estimate_row(self, row: Row) -> Found: ...

    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        return self._estimate_rows(sample, None)

    def _estimate_rows(self, sample: Sample, fixed: Fixed | None) -> Estimate:
        traded, rows, size = self.traded(sample), range(len(sample)), len(self.names)
        parts = in_parts(lambda part: [self._estimate_or_fail(traded, i, fixed) for i in rows[part]], len(rows))
        found = [row for part in parts for row in part]
        return Estimate(
            params=np.reshape([row.params for row in found], (-1, size)),
            loglik=np.array([row.loglik for row in found]),
            status=np.array([row.status for row in found], dtype=np.int64),
            messages=[row.message for row in found],
            covariance=np.reshape([row.covariance for row in found], (-1, size, size)),
            details=[row.details for row in found],
        )

    def _estimate_or_fail(self, traded: Sample, i: int, fixed: Fixed | None) -> Found:
        # Percent and decimal returns give shocks that differ in the last bit, which a chain or a search can amplify.
        with np.errstate(over="ignore"):
            shocks = traded.series(i).astype(np.float32).astype(np.float64)
        seen = ~np.isnan(shocks)
        shocks[~seen] = 0.0
        if np.isinf(shocks).any():
            return self._failure("a return is not finite")
        if np.count_nonzero(shocks) < max(_LEAST_MOVES, 2 * self.order):
            return self._failure("too few returns differ from zero")
        level = float(np.log(shocks[shocks != 0] ** 2).mean()) - LOG_SQUARE_MEAN
        seeds = np.random.SeedSequence([int(traded.seeds[i]) % 2**64, self.seed])
        found = self._estimate_row(Row(shocks, seen.astype(np.float64), level, seeds, fixed and fixed[[i]]))
        if found.status != Status.FAILED and (reason := self.check(found.params)):
            return self._failure(reason)
        return found

    def _failure(self, reason: str) -> Found:
        size = len(self.names)
        return Found(np.full(size, np.nan), np.full((size, size), np.nan), math.nan, Status.FAILED, reason, {})
