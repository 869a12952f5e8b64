"""Tests of the count, the first day and the pairs of hits, whose distributions can be enumerated."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, xlogy

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector, kernel
from sv_pipeline.risk.backtests import coverage_ratio, independence_ratio
from sv_pipeline.risk.validation.nulls import Result, cached_by_size, just_below

_NEGLIGIBLE = 1e-20  # counts of hits that are less likely are left out of the distribution of the pairs


class NullDistribution(NamedTuple):
    """A statistic's values and their probabilities."""

    values: Vector
    masses: Vector

    def tail(self, statistic: Vector) -> Vector:
        """The probability of a value at least as large."""
        order = np.argsort(self.values)
        above = np.append(np.cumsum(self.masses[order][::-1])[::-1], 0.0)
        return above[np.searchsorted(self.values[order], just_below(statistic))] / above[0]


def binomial(hit: Mask, alpha: float) -> Result:
    """The probability of a count no likelier than this one. The statistic is the count."""
    counts, log_masses = hit.sum(axis=1), _log_binomial(hit.shape[1], alpha)
    return Result.of(counts.astype(float), NullDistribution(-log_masses, np.exp(log_masses)).tail(-log_masses[counts]))


def coverage(hit: Mask, alpha: float) -> Result:
    """Kupiec's (1995) likelihood ratio."""
    distribution = _coverage_distribution(hit.shape[1], alpha)
    statistic = distribution.values[hit.sum(axis=1)]
    return Result.of(statistic, distribution.tail(statistic))


def independence(hit: Mask) -> Result:
    """Christoffersen's (1998) ratio, against every order of the same hits, so a wrong rate is not called clustering."""
    counts, statistic = hit.sum(axis=1), _independence_ratios(hit)
    p_value = np.empty(len(hit))
    for count in np.unique(counts):
        p_value[counts == count] = _independence_distribution(hit.shape[1], int(count)).tail(statistic[counts == count])
    return Result.of(statistic, p_value)


def conditional_coverage(hit: Mask, alpha: float) -> Result:
    """The sum of those two ratios."""
    n = hit.shape[1]
    statistic = _coverage_distribution(n, alpha).values[hit.sum(axis=1)] + _independence_ratios(hit)
    uc, ind, masses = _joint_distribution(n, alpha)
    return Result.of(statistic, NullDistribution(uc + ind, masses).tail(statistic))


def first_failure(hit: Mask, alpha: float) -> Result:
    """Kupiec's (1995) ratio for the wait until the first hit, given that there is one."""
    quiet = np.arange(hit.shape[1])
    log_masses = math.log(alpha) + quiet * math.log1p(-alpha)
    ratios = np.maximum(2 * (xlogy(quiet, quiet / (quiet + 1)) - np.log(quiet + 1) - log_masses), 0.0)
    statistic = ratios[hit.argmax(axis=1)]
    return Result.of(statistic, NullDistribution(ratios, np.exp(log_masses)).tail(statistic)).unless(
        ~hit.any(axis=1), "needs a hit"
    )


def perfect_shares(n: int, alpha: float, level: float = 0.05) -> dict[str, float]:
    """Compute how often the asymptotic coverage tests reject a perfect model.

    Over a short window these tests do not have their nominal size. Compare these shares with the share of many tickers
    on which a test rejects.

    Parameters
    ----------
    n : int
        The number of outcomes in a backtest.
    alpha : float
        The tail probability of the VaR.
    level : float, default 0.05
        The p-value below which a test rejects.

    Returns
    -------
    dict
        The exact probabilities of rejection by `uc_p`, `ind_p` and `cc_p`, under the keys "uc", "ind" and "cc".

    Examples
    --------
    >>> from sv_pipeline.risk.validation.exact import perfect_shares
    >>> round(perfect_shares(250, 0.01)["uc"], 3)
    0.095
    """
    uc, ind, masses = _joint_distribution(int(n), float(alpha))
    rejected = {"uc": uc > chdtri(1, level), "ind": ind > chdtri(1, level), "cc": uc + ind > chdtri(2, level)}
    return {test: float(masses[where].sum()) for test, where in rejected.items()}


def _log_choose(n: Integers | int, k: Integers | int) -> Vector:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _log_binomial(n: int, alpha: float) -> Vector:
    counts = np.arange(n + 1)
    return _log_choose(n, counts) + counts * math.log(alpha) + (n - counts) * math.log1p(-alpha)


@lru_cache(maxsize=64)
def _coverage_distribution(n: int, alpha: float) -> NullDistribution:
    ratios = [coverage_ratio(float(n), float(count), alpha) for count in range(n + 1)]
    return NullDistribution(np.array(ratios), np.exp(_log_binomial(n, alpha)))


@lru_cache(maxsize=1024)
def _independence_distribution(n: int, hits: int) -> NullDistribution:
    """Over all orders of the hits, which matter only by their number of runs and the first and the last day."""
    if hits in (0, n):
        return NullDistribution(np.zeros(1), np.ones(1))
    runs, first, last = (axis.ravel() for axis in np.mgrid[1 : hits + 1, :2, :2])
    quiet_runs = runs + 1 - first - last
    possible = (quiet_runs >= 1) & (quiet_runs <= n - hits)
    runs, quiet_runs, first, last = runs[possible], quiet_runs[possible], first[possible], last[possible]
    log_orders = _log_choose(hits - 1, runs - 1) + _log_choose(n - hits - 1, quiet_runs - 1)
    pairs = np.column_stack([n - hits - quiet_runs, runs - first, runs - last, hits - runs])
    return NullDistribution(_ratios(pairs.astype(float)), np.exp(log_orders - _log_choose(n, hits)))


@cached_by_size
def _joint_distribution(n: int, alpha: float) -> tuple[Vector, Vector, Vector]:
    """The coverage ratio, the independence ratio and their probability."""
    counts, parts = _coverage_distribution(n, alpha), []
    for hits in np.flatnonzero(counts.masses > _NEGLIGIBLE).tolist():
        orders = _independence_distribution(n, hits)
        masses = counts.masses[hits] * orders.masses
        kept = masses > _NEGLIGIBLE
        parts.append((np.full(kept.sum(), counts.values[hits]), orders.values[kept], masses[kept]))
    uc, ind, masses = map(np.concatenate, zip(*parts, strict=True))
    return uc, ind, masses


def _independence_ratios(hit: Mask) -> Vector:
    before, after = hit[:, :-1], hit[:, 1:]
    n11 = (before & after).sum(axis=1)
    n01, n10 = after.sum(axis=1) - n11, before.sum(axis=1) - n11
    return _ratios(np.column_stack([before.shape[1] - n01 - n10 - n11, n01, n10, n11]).astype(float))


@kernel
def _ratios(pairs: Matrix) -> Vector:
    ratios = np.empty(len(pairs))
    for row in range(len(pairs)):
        ratios[row] = independence_ratio(pairs[row, 0], pairs[row, 1], pairs[row, 2], pairs[row, 3])
    return ratios
