"""Quantiles of the hidden log variance h, from a lattice and from a mixture of distributions.

A day's distribution is tabulated as its quantiles at the probabilities of `SCORES`. It is nearly normal, so it is
nearly a straight line in the score, and linear interpolation is accurate.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector

SCORES = np.linspace(-5, 5, 41)  # of a standard normal distribution

_LEAST_PROBABILITY = 1e-9
_HALVINGS = 40


def lattice_quantiles(levels: Vector, masses: Vector, counts: Integers) -> Matrix:
    """Tabulate distributions that are given as `counts` masses a day, on evenly spaced levels: [day, score].

    The masses up to a node are the midpoint rule for the probability up to half a spacing above it. A 24th of the next
    difference in mass corrects that rule (Euler and Maclaurin), which would otherwise make the band too narrow.
    """
    starts, days = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    shares = masses / np.add.reduceat(masses, starts)[days]
    following = np.append(shares[1:], 0.0) * np.append(days[1:] == days[:-1], False)
    below = np.cumsum(shares) - days + (following - shares) / 24
    scores = ndtri(below.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    # Each day is shifted beyond the scores of the day before, so that one interpolation serves them all.
    shift = -4 * ndtri(_LEAST_PROBABILITY)
    wanted = SCORES + shift * np.arange(len(counts))[:, None]
    found = np.interp(wanted, np.maximum.accumulate(scores + shift * days), levels + (levels[1] - levels[0]) / 2)
    return found.clip(levels[starts, None], levels[starts + counts - 1, None])


def mixed_quantiles(tables: Sequence[Matrix], probabilities: Vector) -> Matrix:
    """The quantiles of an equal mixture of tabulated distributions, [day, probability].

    Each lies between the least and the greatest of the members' own, and is found by bisection.
    """
    place = np.interp(ndtri(probabilities), SCORES, np.arange(len(SCORES)))
    left = np.minimum(place.astype(int), len(SCORES) - 2)
    own = [table[:, left] + (place - left) * (table[:, left + 1] - table[:, left]) for table in tables]
    low, high = np.min(own, axis=0), np.max(own, axis=0)
    for _ in range(_HALVINGS if len(tables) > 1 else 0):
        middle = (low + high) / 2
        too_low = np.mean([_probability_below(table, middle) for table in tables], axis=0) < probabilities
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return (low + high) / 2


def _probability_below(table: Matrix, levels: Matrix) -> Matrix:
    """For each day's levels, by one interpolation in which each day is shifted beyond the day before."""
    shifts = (np.ptp(table) + 1) * np.arange(len(table))[:, None]
    within = levels.clip(table[:, :1], table[:, -1:])
    return ndtr(np.interp(within + shifts, (table + shifts).ravel(), np.tile(SCORES, len(table))))
