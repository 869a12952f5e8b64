"""The tail of a sample. Every function takes the sample sorted, lowest first, and gives losses: minus the returns."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector


def rank(count: int | Integers, alphas: Vector) -> Integers:
    """Where the empirical quantile stands, from 0: the least value with a share alpha of the sample at or below it."""
    return np.clip(np.ceil(count * alphas - 1e-9).astype(np.int64), 1, count) - 1


def value_at_risk(ordered: Vector, alphas: Vector) -> Vector:
    return -ordered[rank(len(ordered), alphas)]


def expected_shortfall(ordered: Vector, alphas: Vector) -> Vector:
    """The mean of the lowest share alpha, in which the quantile itself may count in part (Acerbi and Tasche 2002)."""
    return tails(ordered[None], np.array([len(ordered)]), alphas)[1][0]


def tails(ordered: Matrix, counts: Integers, alphas: Vector) -> tuple[Matrix, Matrix]:
    """VaR and ES, [row, alpha], of many samples. Row i has its `counts[i]` values first."""
    rows, ranks = np.arange(len(counts))[:, None], rank(counts[:, None], alphas)
    beyond = np.cumsum(ordered[:, : ranks.max() + 1], axis=1)[rows, ranks] - (ranks + 1) * ordered[rows, ranks]
    return -ordered[rows, ranks], -ordered[rows, ranks] - np.minimum(beyond, 0) / (counts[:, None] * alphas)


def value_at_risk_bounds(ordered: Vector, alphas: Vector, confidence: float) -> tuple[Vector, Vector]:
    """Two order statistics that hold the true VaR with at least this confidence, whatever the distribution.

    Where the sample is too short for the greater loss to exist, its worst loss is used.
    """
    first, last = _bounding_ranks(len(ordered), tuple(alphas), confidence)
    return -ordered[last], -ordered[first]


@lru_cache(maxsize=256)
def _bounding_ranks(count: int, alphas: tuple[float, ...], confidence: float) -> tuple[Integers, Integers]:
    at_most = special.bdtr(np.arange(count + 1), count, np.array(alphas)[:, None])
    first, last = (at_most <= (1 - confidence) / 2).sum(axis=1) - 1, (at_most < (1 + confidence) / 2).sum(axis=1)
    middle = rank(count, np.array(alphas))
    return np.clip(first, 0, middle), np.clip(last, middle, count - 1)


def sparsity(ordered: Vector, alphas: Vector) -> Vector:
    """One over the density at each quantile, with Hall and Sheather's (1988) bandwidth."""
    count, z = len(ordered), special.ndtri(alphas)
    width = (1.96**2 * 1.5 * np.exp(-(z**2)) / (2 * math.pi) / (2 * z**2 + 1) / count) ** (1 / 3)
    first = np.minimum(rank(count, alphas - width), count - 2)
    last = np.maximum(rank(count, alphas + width), first + 1)
    return (ordered[last] - ordered[first]) * count / (last - first)


def probability(ordered: Vector, values: Vector) -> Vector:
    """Each value's place in the sample, strictly between 0 and 1."""
    return plotting_position(np.searchsorted(ordered, values, side="right"), len(ordered))


def plotting_position(at_most: Integers, count: int | Integers) -> Vector:
    """The `probability` of a value, if so many of a sample's `count` values are at most as large."""
    return (at_most + 0.5) / (count + 1)


def pack(ordered: Vector, alphas: Sequence[float]) -> bytes:
    """A summary of the sample from which `packed_probability` can be read later: its size, then some of its values."""
    return np.append(len(ordered), ordered[_kept_ranks(len(ordered), alphas)]).astype("<f8").tobytes()


def packed_probability(packed: bytes | None, value: float, alphas: Sequence[float]) -> float:
    """`probability`, with the values that `pack` left out spread evenly between those that it kept."""
    if not packed:
        return np.nan
    count, *kept = np.frombuffer(packed, "<f8")
    at_most = np.floor(np.interp(value, kept, _kept_ranks(int(count), alphas) + 1, left=0))
    return float((at_most + 0.5) / (count + 1))


def _kept_ranks(count: int, alphas: Sequence[float]) -> Integers:
    """The ranks whose values `pack` keeps. They are dense in the lower tail, and include that of each VaR."""
    return np.unique(rank(count, np.append(np.linspace(0, 1, 101) ** 2, alphas)))
