"""The tail of a weighted sample, in any order. The weights add up to 1, and results are losses: minus the returns."""

import numpy as np

from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel

# A double's leading bits rise with its size. These give 64 bins to each doubling, for sizes from 2**-10 to 2**6.
_DROPPED_BITS, _FIRST_BIN, _BINS_A_SIDE = 46, (1023 - 10) * 64, 16 * 64
_ROUNDING = 1e-12  # of a sum of weights


def tail_risk(values: Matrix, weights: Vector, alphas: Vector) -> Array:
    """[row of values, VaR or ES, alpha], as `empirical` defines them. A NaN counts as the highest value."""
    values, losses = np.ascontiguousarray(values), np.empty((len(values), 2, len(alphas)))
    links = np.empty(2 * _BINS_A_SIDE, np.int64), np.empty(len(weights), np.int64)
    room = np.empty((2 * _BINS_A_SIDE, 2))
    _tail_risk(values, values.view(np.int64), weights, np.array(alphas, float), room, *links, losses)
    return losses


def distribution(values: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """Edges of probability from 0 to 1, and the value between each two."""
    order = np.argsort(values)
    edges = np.append(0.0, np.cumsum(weights[order]))
    return edges / edges[-1], values[order]


@kernel
def _tail_risk(
    values: Matrix,
    bits: Integers,
    weights: Vector,
    alphas: Vector,
    bins: Matrix,
    heads: Integers,
    links: Integers,
    losses: Array,
) -> None:
    """Nothing is sorted. One pass adds up each bin's weight and weighted values, and chains its members together.

    Only the bin that holds a quantile is then searched.
    """
    for row in range(len(values)):
        sample, leading = values[row], bits[row]
        bins.fill(0.0)
        heads.fill(-1)
        for i in range(len(sample)):
            size = min(max(((leading[i] >> _DROPPED_BITS) & 0x1FFFF) - _FIRST_BIN, 0), _BINS_A_SIDE - 1)
            own = np.uint64(_BINS_A_SIDE + (size ^ -np.int64(sample[i] < 0)))
            bins[own, 0] += weights[i]
            bins[own, 1] += weights[i] * sample[i]
            links[i], heads[own] = heads[own], i
        for level in range(len(alphas)):
            alpha, at, mass, moment = alphas[level], 0, 0.0, 0.0
            while at < len(bins) - 1 and (heads[at] < 0 or mass + bins[at, 0] < alpha - _ROUNDING):
                at, mass, moment = at + 1, mass + bins[at, 0], moment + bins[at, 1]
            quantile, beyond = _select(sample, weights, links, heads[at], alpha - _ROUNDING - mass)
            losses[row, 0, level] = -quantile
            losses[row, 1, level] = -quantile - min(moment - mass * quantile + beyond, 0.0) / alpha


@kernel
def _select(sample: Vector, weights: Vector, links: Integers, head: int, wanted: float) -> tuple[float, float]:
    """A chain's least value with the `wanted` weight at or below it, and the weighted sum of the gaps down from it."""
    low, quantile, beyond, pivot = -np.inf, np.nan, np.nan, head
    while pivot >= 0:
        value = sample[pivot]
        if value > low and not value >= quantile:
            mass, gaps, i = 0.0, 0.0, head
            while i >= 0:
                if sample[i] <= value:
                    mass, gaps = mass + weights[i], gaps + weights[i] * (sample[i] - value)
                i = links[i]
            if mass >= wanted:
                quantile, beyond = value, gaps
            else:
                low = value
        pivot = links[pivot]
    return quantile, beyond
