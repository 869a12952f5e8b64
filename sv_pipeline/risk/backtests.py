"""The coverage tests, the Basel zone and the losses of VaR and ES forecasts, for one window or rolling.

VaR and ES are losses, so a hit is `outcome < -value_at_risk`. The p-values here are the usual asymptotic ones;
`exact.py` has those that hold in a short window.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector, kernel
from sv_pipeline.numerics.threads import in_parts

ZONES = ("green", "yellow", "red")
NO_ZONE = -1


class Ratio(NamedTuple):
    """A likelihood ratio and its χ² p-value."""

    statistic: float
    p_value: float


class Rolling(NamedTuple):
    """The backtest of the window that ends with each forecast. Where `n` is 0 the floats are NaN."""

    n: Integers
    hits: Integers
    uc_p: Vector
    ind_p: Vector
    cc_p: Vector
    zone: NDArray[np.int8]  # a place in ZONES, or NO_ZONE
    tick_loss: Vector
    fz_loss: Vector


def coverage_test(n: int, hits: int, alpha: float) -> Ratio:
    """Is the share of hits alpha? (Kupiec 1995)"""
    statistic = coverage_ratio(float(n), float(hits), float(alpha))
    return Ratio(statistic, _chi2_tail(statistic))


def independence_test(n00: int, n01: int, n10: int, n11: int) -> Ratio:
    """Is a hit as likely after a hit as after a quiet day? `n01` counts hits after quiet days (Christoffersen 1998)."""
    statistic = independence_ratio(float(n00), float(n01), float(n10), float(n11))
    return Ratio(statistic, _chi2_tail(statistic))


def conditional_coverage_test(coverage: Ratio, independence: Ratio) -> Ratio:
    """Both at once, with two degrees of freedom."""
    statistic = coverage.statistic + independence.statistic
    return Ratio(statistic, math.exp(-statistic / 2))


def transitions(hits: Mask) -> tuple[int, int, int, int]:
    """n00, n01, n10 and n11 of a sequence of hits."""
    n00, n01, n10, n11 = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).tolist()
    return n00, n01, n10, n11


def basel_zone(n: int, hits: int, alpha: float) -> str:
    """Yellow from a cumulative binomial probability of 95%, red from 99.99%. No hit is always green."""
    yellow, red = _zone_limits(int(n), float(alpha))
    return ZONES[int(hits >= yellow) + int(hits >= red)]


def tick_loss(outcomes: Array, value_at_risk: Array, alpha: float | Array) -> Array:
    """Each day's quantile loss, whose expectation is least at the true VaR."""
    margin = outcomes + value_at_risk
    return (alpha - (margin < 0)) * margin


def fz_loss(outcomes: Array, value_at_risk: Array, expected_shortfall: Array, alpha: float | Array) -> Array:
    """Each day's Fissler-Ziegel loss (FZ0 of Patton, Ziegel and Chen 2019), least at the true VaR and ES.

    It takes the log of ES, so it is NaN on a day whose ES is not positive; means leave such days out.
    """
    shortfall = np.where(expected_shortfall > 0, expected_shortfall, np.nan)
    excess = np.maximum(-outcomes - value_at_risk, 0.0)
    return (excess / alpha + value_at_risk) / shortfall + np.log(shortfall) - 1


def rolling_backtests(
    outcomes: Vector,
    value_at_risk: Vector,
    expected_shortfall: Vector,
    starts: ArrayLike,
    alphas: ArrayLike,
    horizons: ArrayLike,
    window: int,
) -> Rolling:
    """Backtest, for each forecast, the last `window` up to it: at horizon h, every h-th of them, counting back.

    Series lie end to end, oldest first: series i is `starts[i]:starts[i + 1]`, and `alphas` and `horizons` have a value
    for each, or one for all. A forecast whose VaR or outcome is not finite keeps its place but is not counted. There is
    a zone only when the window is full and all that it takes are counted.
    """
    edges = np.ascontiguousarray(starts, dtype=np.int64)
    returns, var, es = (np.asarray(x, dtype=np.float64) for x in (outcomes, value_at_risk, expected_shortfall))
    if not (edges[0] == 0 and edges[-1] == len(returns) == len(var) == len(es) and (np.diff(edges) >= 0).all()):
        raise ValueError("starts must rise from 0 to the number of forecasts")
    levels = np.full(len(edges) - 1, alphas, dtype=np.float64)
    steps = np.full(len(edges) - 1, horizons, dtype=np.int64)
    kinds = (np.int64, np.int64, float, float, float, np.int8, float, float)
    out = Rolling(*(np.empty(len(returns), dtype=kind) for kind in kinds))

    def roll(series: slice) -> None:
        for first in range(series.start, series.stop, 64):  # few enough for the losses to stay in the cache
            part = slice(first, min(first + 64, series.stop))
            bounds = edges[part.start : part.stop + 1]
            rows = slice(bounds[0], bounds[-1])
            alpha = np.repeat(levels[part], np.diff(bounds))
            with np.errstate(invalid="ignore", over="ignore"):
                tick = tick_loss(returns[rows], var[rows], alpha)
                fz = fz_loss(returns[rows], var[rows], es[rows], alpha)
            views = Rolling(*(column[rows] for column in out))
            _roll(returns[rows] < -var[rows], tick, fz, bounds - bounds[0], levels[part], steps[part], window, views)

    in_parts(roll, len(levels), least=256)
    return out


@kernel
def coverage_ratio(n: float, hits: float, alpha: float) -> float:
    return max(2 * (_log_ratio(hits, n * alpha) + _log_ratio(n - hits, n - n * alpha)), 0.0)


@kernel
def independence_ratio(n00: float, n01: float, n10: float, n11: float) -> float:
    pairs = n00 + n01 + n10 + n11
    after_quiet = _log_ratio(n00, (n00 + n01) * (n00 + n10) / pairs) + _log_ratio(
        n01, (n00 + n01) * (n01 + n11) / pairs
    )
    after_hit = _log_ratio(n10, (n10 + n11) * (n00 + n10) / pairs) + _log_ratio(n11, (n10 + n11) * (n01 + n11) / pairs)
    return max(2 * (after_quiet + after_hit), 0.0)


@kernel
def _log_ratio(count: float, expected: float) -> float:
    return count * math.log(count / expected) if count > 0 else 0.0


@kernel
def _chi2_tail(statistic: float) -> float:
    return math.erfc(math.sqrt(statistic / 2))


@kernel
def _zone_limits(n: int, alpha: float) -> tuple[int, int]:
    """The fewest hits that are yellow, and that are red."""
    log_mass, cumulative, yellow = n * math.log1p(-alpha), 0.0, 1
    for hits in range(n):
        cumulative += math.exp(log_mass)
        if cumulative < 0.95:
            yellow = hits + 1
        elif cumulative >= 0.9999:
            return yellow, max(hits, 1)
        log_mass += math.log((n - hits) / (hits + 1) * alpha / (1 - alpha))
    return yellow, n


@kernel
def _window_sums(terms: Matrix, days: int, width: int, sums: Matrix) -> None:
    """Sums of the last `width` rows, as the head of a block plus the tail of the block before.

    Nothing is ever subtracted, so a huge loss leaves no rounding error behind when it leaves the window.
    """
    for column in range(terms.shape[1]):
        for block in range(0, days, width):
            total = 0.0
            for t in range(block, min(block + width, days)):
                total += terms[t, column]
                sums[t, column] = total
            total = 0.0
            for t in range(block - 1, max(block - width, 0), -1):
                total += terms[t, column]
                if t + width - 1 < days:
                    sums[t + width - 1, column] += total


@kernel
def _roll(
    hit: Mask, tick: Vector, fz: Vector, starts: Integers, alphas: Vector, horizons: Integers, window: int, out: Rolling
) -> None:
    for series in range(len(alphas)):
        first, stop, step = starts[series], starts[series + 1], horizons[series]
        width = (window + step - 1) // step
        yellow, red = _zone_limits(width, alphas[series])
        for phase in range(first, min(first + step, stop)):
            _roll_counts(hit, tick, phase, stop, step, width, alphas[series], out)
            _roll_losses(tick, fz, phase, stop, step, width, out)
        for t in range(first, stop):
            full = t - first + 1 >= window and out.n[t] == width
            out.zone[t] = int(out.hits[t] >= yellow) + int(out.hits[t] >= red) if full else NO_ZONE


@kernel
def _roll_counts(
    hit: Mask, tick: Vector, first: int, stop: int, step: int, width: int, alpha: float, out: Rolling
) -> None:
    """The tests are worked out again only on the few days when a count changes."""
    pairs = np.zeros(5)  # n00, n01, n10, n11, and those with a day that is not counted
    n = hits = 0
    uc_p = ind_p = cc_p = math.nan
    for t in range(first, stop, step):
        old = t - width * step
        enters, leaves = _state(hit, tick, t), _state(hit, tick, old) if old >= first else -1
        pair_enters = _pair(_state(hit, tick, t - step), enters) if t > first else 4
        pair_leaves = _pair(leaves, _state(hit, tick, old + step)) if old >= first else 4
        if enters != leaves or pair_enters != pair_leaves:
            n += int(enters >= 0) - int(leaves >= 0)
            hits += int(enters == 1) - int(leaves == 1)
            pairs[pair_enters] += 1
            pairs[pair_leaves] -= 1
            uc = coverage_ratio(float(n), float(hits), alpha) if n else math.nan
            ind = independence_ratio(pairs[0], pairs[1], pairs[2], pairs[3]) if n else math.nan
            uc_p, ind_p, cc_p = _chi2_tail(uc), _chi2_tail(ind), math.exp(-(uc + ind) / 2)
        out.n[t], out.hits[t], out.uc_p[t], out.ind_p[t], out.cc_p[t] = n, hits, uc_p, ind_p, cc_p


@kernel
def _state(hit: Mask, tick: Vector, t: int) -> int:
    """1 for a hit, 0 for a quiet day, -1 for one that is not counted."""
    return int(hit[t]) if math.isfinite(tick[t]) else -1


@kernel
def _pair(before: int, after: int) -> int:
    return 2 * before + after if min(before, after) >= 0 else 4


@kernel
def _roll_losses(tick: Vector, fz: Vector, first: int, stop: int, step: int, width: int, out: Rolling) -> None:
    days = (stop - first + step - 1) // step
    terms, sums = np.zeros((days, 3)), np.empty((days, 3))
    for day in range(days):
        t = first + day * step
        if math.isfinite(tick[t]):
            terms[day, 0] = tick[t]
            if math.isfinite(fz[t]):
                terms[day, 1], terms[day, 2] = fz[t], 1.0
    _window_sums(terms, days, width, sums)
    for day in range(days):
        t = first + day * step
        out.tick_loss[t], out.fz_loss[t] = sums[day, 0] / out.n[t], sums[day, 1] / sums[day, 2]
