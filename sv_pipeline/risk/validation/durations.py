"""Christoffersen and Pelletier's (2004) test: do the waits between hits have a memory?"""

import math
from functools import lru_cache

import numpy as np

from sv_pipeline.numerics.kernel import Mask, Vector, kernel
from sv_pipeline.risk.validation.nulls import Hits, Result, ranked, right_hits, upper_tail

_LARGEST_SHAPE = 10.0  # with few hits the likelihood can rise for ever


def duration(hit: Mask, alpha: float) -> Result:
    """The likelihood ratio of Weibull waits against exponential ones. The first and last waits are censored."""
    n = hit.shape[1]
    statistic = _weibull_ratios(Hits.of(hit), n)
    result = Result.of(statistic, upper_tail(_null(n, alpha), statistic))
    return result.unless(np.isnan(statistic), "needs two hits")


@lru_cache(maxsize=1024)
def _null(n: int, alpha: float) -> Vector:
    return ranked(_weibull_ratios(right_hits(n, alpha), n))


@kernel
def _weibull_ratios(hits: Hits, n: int) -> Vector:
    ratios, log_waits = np.full(len(hits.starts) - 1, np.nan), np.empty(n + 1)
    for series in range(len(ratios)):
        days = hits.days[hits.starts[series] : hits.starts[series + 1]]
        whole = waits = len(days) - 1
        if whole < 1:
            continue
        for wait in range(whole):
            log_waits[wait] = math.log(days[wait + 1] - days[wait])
        if days[0] > 0:
            log_waits[waits] = math.log(days[0] + 1)
            waits += 1
        if days[-1] < n - 1:
            log_waits[waits] = math.log(n - 1 - days[-1])
            waits += 1
        ratios[series] = _weibull_ratio(log_waits[:waits], whole)
    return ratios


@kernel
def _weibull_ratio(log_waits: Vector, whole: int) -> float:
    """Newton's method on l(b) = log b + b mean(log d) - log sum(d^b), the concave profile likelihood of a whole wait.

    The mean is over the `whole` waits, which come first; the sum is over all.
    """
    centre = 0.0
    for wait in range(whole):
        centre += log_waits[wait] / whole
    shape, exponential, weibull = 1.0, 0.0, 0.0
    for iteration in range(100):
        total = first = second = 0.0
        for log_wait in log_waits:
            gap = log_wait - centre
            power = math.exp(shape * gap)
            total, first, second = total + power, first + power * gap, second + power * gap * gap
        weibull = math.log(shape / total)
        if iteration == 0:
            exponential = weibull
        step = (1 / shape - first / total) / (1 / shape**2 + second / total - (first / total) ** 2)
        moved = min(max(shape + step, shape / 2), _LARGEST_SHAPE)
        if abs(moved - shape) < 1e-7:
            break
        shape = moved
    return max(2 * whole * (weibull - exponential), 0.0)
