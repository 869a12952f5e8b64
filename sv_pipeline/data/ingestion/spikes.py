"""Closes that are off by a power of ten and then come back: a misplaced decimal point, or pence for pounds."""

from collections.abc import Callable

import numpy as np

from sv_pipeline.data.ingestion.suspects import Closes
from sv_pipeline.numerics.kernel import Integers, Mask

LONGEST_SPIKE = 5  # closes
TOLERANCE = 0.15  # for the day's real move, in logs, for each power of ten
TICK = 0.01  # up to this price, one tick can be a tenfold move
SMALLEST_STEP = np.log(10) - TOLERANCE


def power_steps(closes: Closes) -> tuple[Integers, Integers]:
    """The rows whose close is about 10**k times the ticker's previous close, and each one's k, which is not 0."""
    before, after = closes.values[:-1], closes.values[1:]
    large = np.maximum(before, after) >= np.exp(SMALLEST_STEP) * np.minimum(before, after)
    rows = np.flatnonzero(large & (closes.positions[1:] == closes.positions[:-1]))
    moves = np.log(after[rows]) - np.log(before[rows])
    powers = np.rint(moves / np.log(10)).astype(np.int64)
    is_tick = (np.abs(powers) == 1) & (np.minimum(before[rows], after[rows]) <= TICK)
    found = (np.abs(moves - powers * np.log(10)) <= TOLERANCE * np.abs(powers)) & ~is_tick
    return rows[found] + 1, powers[found]


def find_spikes(closes: Closes, steps: Integers, powers: Integers, is_overruled: Callable[[int], bool]) -> Mask:
    """The rows from each of `power_steps` up to the opposite step, if that comes soon enough.

    A step ends one spike or begins one, never both, so a sound close between two spikes stays.
    """
    spiked = np.zeros(len(closes.days), dtype=bool)
    step = 0
    while step + 1 < len(steps):
        first, back = steps[step], steps[step + 1]
        reverts = powers[step] == -powers[step + 1] and closes.positions[first] == closes.positions[back]
        if reverts and back - first <= LONGEST_SPIKE:
            spiked[first:back] = [not is_overruled(row) for row in range(first, back)]
            step += 1
        step += 1
    return spiked
