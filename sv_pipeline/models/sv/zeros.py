"""What to do with returns that are zero or tiny, which no continuous distribution expects. See
docs/stochastic-volatility.md."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, kernel, summing_kernel
from sv_pipeline.numerics.vector_math import vector_log

STALE_SHARE = 0.10  # in a window with more zeros than this, every zero is a day without a trade
LONGEST_RUN = 4.0  # in any other, a zero is one only when it follows so many zeros

_TINY = 0.3  # of the volatility that lies three deviations of h below its mean
_MEAN_SIZE = math.sqrt(2 / math.pi)  # E|e|
_MEAN_ROOT = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi)  # E|e|^½


def patience(sample: Sample) -> Vector:
    """For each row, the longest run of zero returns that still counts as trading."""
    return np.where(_count_zeros(sample.shocks, sample.n, sample.zero) > STALE_SHARE * sample.n, 0.0, LONGEST_RUN)


def skip_stale(sample: Sample, patience: Vector, runs: Matrix) -> Sample:
    """The sample with NaN on days without a trade.

    `runs[i, 0]` is the number of zeros just before row i. It is updated, or with a column for each day, continued.
    """
    shocks = sample.shocks.copy()
    _skip_stale(shocks, sample.n, sample.zero, np.ascontiguousarray(patience), runs)
    return replace(sample, shocks=shocks)


def floors(sample: Sample) -> tuple[Vector, Vector]:
    """For each row, the size below which a shock is tiny, and what censoring takes from the variance of log e²."""
    sizes, losses = np.empty(len(sample)), np.empty(len(sample))
    _floors(sample.shocks, sample.n, sample.zero, sizes, losses)
    return sizes, losses


def take_log_squares(shocks: Matrix, floor: Vector) -> Matrix:
    """Turn y into log y² in place, with each tiny one replaced by its expectation given that it is tiny.

    The density of y is flat near zero, so below a floor c, log y² is log c² less an exponential of mean 2, whatever h
    is. Putting log c² - 2 there keeps E(log y² | h), and lowers its variance by 4 times the share of such days.
    """
    _take_log_squares(shocks, np.ascontiguousarray(floor))
    return shocks


@kernel
def _count_zeros(shocks: Matrix, n: Integers, zero: Vector) -> Integers:
    counts = np.zeros(len(n), np.int64)
    for row in range(len(n)):
        series, value, count = shocks[row], zero[row], 0
        for day in range(n[row]):
            count += series[day] == value
        counts[row] = count
    return counts


@kernel
def _skip_stale(shocks: Matrix, n: Integers, zero: Vector, patience: Vector, runs: Matrix) -> None:
    for row in range(len(n)):
        series, run, value, history = shocks[row], int(runs[row, 0]), zero[row], runs.shape[1] > 1
        for day in range(n[row]):
            if series[day] == value:
                run += 1
                series[day] = np.nan if run > patience[row] else value
            else:
                run = 0
            if history:
                runs[row, day + 1] = run
        if not history:
            runs[row, 0] = run


@summing_kernel
def _floors(shocks: Matrix, n: Integers, zero: Vector, floors: Vector, losses: Vector) -> None:
    """The distribution of h comes from E|y| and E|y|^½, which neither tiny returns nor a few crashes disturb."""
    for row in range(len(n)):
        series, value = shocks[row], zero[row]
        sizes, roots, moved, seen, tiny = 0.0, 0.0, 0, 0, 0
        for day in range(n[row]):
            counts = (series[day] == series[day]) & (series[day] != value)
            size = abs(series[day]) if counts else 0.0
            sizes, roots, moved = sizes + size, roots + math.sqrt(size), moved + counts
        log_size, log_root = np.log(sizes / moved / _MEAN_SIZE), np.log(roots / moved / _MEAN_ROOT)
        variance = max(16 * (log_size - 2 * log_root), 0.0)
        floor = _TINY * math.exp(log_size - variance / 8 - 1.5 * math.sqrt(variance))
        for day in range(n[row]):
            seen += abs(series[day]) >= 0
            tiny += abs(series[day]) < floor
        floors[row], losses[row] = floor, 4 * tiny / seen


@kernel
def _take_log_squares(shocks: Matrix, floors: Vector) -> None:
    for row in range(len(shocks)):
        series, least = shocks[row], floors[row] ** 2
        for day in range(len(series)):
            square = series[day] ** 2
            square = least * math.exp(-2.0) if square < least else square
            series[day] = -math.inf if square == 0 else vector_log(square)
