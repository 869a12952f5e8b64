"""How long a shock to volatility lasts."""

import math
from collections.abc import Sequence

import numpy as np


def half_life(rate: float) -> float:
    """The days in which a quantity halves, if it shrinks by this factor each day."""
    return math.inf if rate >= 1 else 0.0 if rate <= 0 else math.log(0.5) / math.log(rate)


def decay_facts(weights: Sequence[float]) -> dict[str, float]:
    """The persistence and half-life of an autoregression with these weights. The half-life is its largest root's."""
    persistence, roots = sum(weights), np.roots([1.0, *(-weight for weight in weights)])
    rate = np.abs(roots).max(initial=0.0) if persistence < 1 else persistence
    return {"persistence": persistence, "half_life": half_life(rate)}
