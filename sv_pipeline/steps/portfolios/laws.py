"""The law of a portfolio's next return, kept as a few quantiles so that its outcome can be placed in it later."""

from collections.abc import Sequence

import numpy as np

from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.risk import empirical

_PROBABILITIES = np.linspace(0.01, 0.995, 100) ** 2  # dense in the tail


def pack(ordered: Vector, alphas: Sequence[float]) -> bytes:
    return (-empirical.value_at_risk(ordered, _knots(alphas))).astype("<f8").tobytes()


def probability(law: bytes | None, outcome: float, alphas: Sequence[float]) -> float:
    """That of the outcome or less. It is below a level just when that level's VaR is hit."""
    return float(np.interp(outcome, np.frombuffer(law, "<f8"), _knots(alphas))) if law else np.nan


def _knots(alphas: Sequence[float]) -> Vector:
    return np.union1d(_PROBABILITIES, alphas)
