"""The law of a portfolio's next return, kept as a few scenarios so that its outcome can be placed in it later."""

from collections.abc import Sequence

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Vector
from sv_pipeline.risk import empirical

_PROBABILITIES = np.linspace(0, 1, 101) ** 2  # dense in the tail


def pack(ordered: Vector, alphas: Sequence[float]) -> bytes:
    """How many scenarios there are, then those that are kept."""
    return np.append(len(ordered), ordered[_ranks(len(ordered), alphas)]).astype("<f8").tobytes()


def probability(law: bytes | None, outcome: float, alphas: Sequence[float]) -> float:
    """`empirical.probability`, with the scenarios that were not kept spread evenly between those that were."""
    if not law:
        return np.nan
    count, *kept = np.frombuffer(law, "<f8")
    at_most = np.floor(np.interp(outcome, kept, _ranks(int(count), alphas) + 1, left=0))
    return float((at_most + 0.5) / (count + 1))


def _ranks(count: int, alphas: Sequence[float]) -> Integers:
    return np.unique(empirical.rank(count, np.append(_PROBABILITIES, alphas)))
