"""The data as the steps see it. Under t errors e = sqrt(tau) z, with z normal and tau drawn in each sweep."""

import math
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Vector, kernel
from sv_pipeline.numerics.vector_math import vector_log


class Observations(NamedTuple):
    shocks: Vector  # y; 0 on a day that is not seen
    seen: Vector  # 0 on a day that says nothing about its variance, else 1
    floor: float  # of the squares in `logs`. It shapes proposals only: the posterior does not depend on it
    squares: Vector  # y² / tau
    logs: Vector  # their logarithms
    leads: Vector  # y, but 0 on the last day, which no state follows
    signs: Vector  # e / |z| for those same days


@kernel
def observe(shocks: Vector, seen: Vector, floor: float, taus: Vector) -> Observations:
    squares, logs, signs = np.empty_like(shocks), np.empty_like(shocks), np.empty_like(shocks)
    leads = shocks.copy()
    leads[-1] = 0.0
    for t in range(len(shocks)):
        squares[t] = shocks[t] ** 2 / taus[t]
        logs[t] = vector_log(max(squares[t], floor))
    for t in range(len(shocks)):
        signs[t] = 0.0 if leads[t] == 0 else math.copysign(math.sqrt(taus[t]), leads[t])
    return Observations(shocks, seen, floor, squares, logs, leads, signs)
