"""The model confidence set of Hansen, Lunde and Nason (2011), with the range statistic and a block bootstrap."""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector

DRAWS = 2000


def confidence_set_p_values(losses: Matrix, draws: int = DRAWS, block: int | None = None, seed: int = 0) -> Vector:
    """Each model's p-value, from finite losses [day, model].

    The worst model is removed again and again. Each time, its largest t ratio is set against the largest t ratio of
    the models that are left, in each of the centred bootstrap samples.
    """
    daily, block = np.ascontiguousarray(losses.T), block or isqrt(len(losses))
    n, means = len(losses), daily.mean(axis=1)
    circle = np.hstack([daily, daily[:, : block - 1]]) - means[:, None]
    blocks = sliding_window_view(circle, n, axis=1).mean(axis=1)  # the mean of the block from each day
    spreads = _spreads(daily, blocks)
    order, statistics = _removals((means[:, None] - means) * np.sqrt(n / block) / spreads)

    chosen, noise = _resampling(n, draws, block, seed)
    drawn = np.array([blocks[model].take(chosen).mean(axis=0) for model in order]) * (np.sqrt(n // block) / noise)
    spreads, null, p_values = spreads[np.ix_(order, order)], np.zeros(draws), np.ones(len(order))
    for place in reversed(range(len(order) - 1)):  # each set is the next one and one more model
        others = slice(place + 1, None)
        null = np.maximum(null, (np.abs(drawn[place] - drawn[others]) / spreads[place, others, None]).max(axis=0))
        if place < len(statistics):
            p_values[place] = (np.count_nonzero(null >= statistics[place]) + 1) / (draws + 1)
    return np.maximum.accumulate(p_values)[np.argsort(order)]


def _spreads(daily: Matrix, blocks: Matrix) -> Matrix:
    """The deviation of the difference of each two models' block means. It is infinite for twins, which stay tied."""
    rounding = 1e-12 * np.abs(daily).max()
    differs = np.array([np.abs(own - daily).max(axis=1) > rounding for own in daily])
    return np.where(differs, np.maximum([(own - blocks).std(axis=1) for own in blocks], rounding), np.inf)


def _removals(ratios: Matrix) -> tuple[list[int], list[float]]:
    """The models from the worst to the best, and the largest t ratio of each that is worse than any other."""
    left, removed, statistics = list(range(len(ratios))), [], []
    while (worst := ratios[left][:, left].max(axis=1)).max() > 0:
        statistics.append(worst.max())
        removed.append(left.pop(worst.argmax()))
    return removed + left, statistics


@lru_cache(maxsize=2)
def _resampling(n: int, draws: int, block: int, seed: int) -> tuple[Integers, Vector]:
    """The first day of each block, [block, draw], and each draw's noise in the standard error."""
    rng, degrees = np.random.default_rng(seed), n // block - 1
    chosen = np.ascontiguousarray(rng.integers(n, size=(draws, n // block)).T)
    return chosen, np.sqrt(rng.chisquare(degrees, draws) / degrees)
