"""The null distributions of the tests: those of their statistics under a correct model.

A correct model's probability integral transforms are independent uniforms, and its hits are those below alpha. So one
sample of uniforms, seeded by its length alone, gives every simulated null, the same in every process and batch.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector, kernel
from sv_pipeline.numerics.seeds import seed_of

DRAWS = 4999
ENOUGH = 100  # a simulation for one series stops after this many draws as extreme as the data
LEAST_FOR_LAGS = 20  # outcomes, for the tests that look several days back
_CELLS_A_BLOCK = 1_250_000

Null = TypeVar("Null")


class Result(NamedTuple):
    """One test of many series. Where it cannot be computed the numbers are NaN and `message` says why."""

    statistic: Vector
    p_value: Vector
    message: NDArray[np.object_]

    @classmethod
    def of(cls, statistic: Vector, p_value: Vector) -> Self:
        return cls(statistic, np.minimum(p_value, 1.0), _repeated("", len(statistic)))

    @classmethod
    def refused(cls, series: int, why: str) -> Self:
        return cls(np.full(series, np.nan), np.full(series, np.nan), _repeated(why, series))

    def unless(self, impossible: Mask | np.bool_, why: str) -> Self:
        statistic, p_value = (np.where(impossible, np.nan, column) for column in (self.statistic, self.p_value))
        message = self.message.copy()
        message[impossible] = why
        return type(self)(statistic, p_value, message)


def _repeated(text: str, count: int) -> NDArray[np.object_]:
    """An array that repeats one object. `np.full` would make a copy for each element."""
    return np.array([text], dtype=object).repeat(count)


class Hits(NamedTuple):
    """The days with a hit. Those of series i are `days[starts[i]:starts[i + 1]]`."""

    starts: Integers
    days: Integers

    @classmethod
    def of(cls, hit: Mask) -> Self:
        cells = np.flatnonzero(hit)
        return cls(np.searchsorted(cells, np.arange(len(hit) + 1) * hit.shape[1]), cells % hit.shape[1])


def cached_by_size(make: Callable[[int, float], Null]) -> Callable[[int, float], Null]:
    """Cache a null distribution whose size grows with the expected hits: many small ones, but few large ones."""
    small, large = lru_cache(maxsize=48)(make), lru_cache(maxsize=4)(make)
    return lambda n, alpha: (small if n * alpha <= 100 else large)(n, alpha)


def too_short(series: int) -> Result:
    return Result.refused(series, f"needs at least {LEAST_FOR_LAGS} outcomes")


def right_pits(n: int) -> Iterator[Matrix]:
    """DRAWS rows of n uniforms, in blocks of bounded size."""
    rows = max(_CELLS_A_BLOCK // n, 1)
    for first in range(0, DRAWS, rows):
        yield _block(n, first, min(rows, DRAWS - first))


@lru_cache(maxsize=2)
def _block(n: int, first: int, rows: int) -> Matrix:
    return np.random.default_rng(seed_of("right model", n, first)).random((rows, n))


@cached_by_size
def right_hits(n: int, alpha: float) -> Hits:
    """DRAWS windows of a right model's hits."""
    blocks = [Hits.of(pits < alpha) for pits in right_pits(n)]
    counts = np.concatenate([[0], *(np.diff(block.starts) for block in blocks)])
    return Hits(np.cumsum(counts), np.concatenate([block.days for block in blocks]))


@lru_cache(maxsize=2048)
def null_of(statistic: Callable[[Matrix, Any], Vector], n: int, alpha: float | tuple[float, ...]) -> Vector:
    """`statistic(pits, alpha)` under a right model."""
    return ranked(np.concatenate([statistic(pits, alpha) for pits in right_pits(n)]))


def ranked(draws: Vector) -> Vector:
    """The draws that can be computed, sorted. Leaving out the others makes a p-value conditional on there being one."""
    return np.sort(draws[~np.isnan(draws)])


def upper_tail(null: Vector, statistic: Vector) -> Vector:
    """The Monte Carlo p-value of Dufour (2006). Ties count against rejecting."""
    return (len(null) - np.searchsorted(null, just_below(statistic)) + 1) / (len(null) + 1)


def just_below(statistic: Vector) -> Vector:
    """A value slightly below the statistic, so that rounding cannot break a tie."""
    return statistic * (1 - 1e-9 * np.sign(statistic)) - 1e-10


@kernel
def sequential_p(extreme: int, draws: int) -> float:
    """The p-value of a simulation that stopped at ENOUGH extreme draws or ran out (Besag and Clifford 1991)."""
    return extreme / draws if extreme == ENOUGH else (extreme + 1) / (draws + 1)
