"""The coverage tests, the Basel zone and the losses of VaR and ES forecasts, for one window or rolling.

VaR and ES are losses, so a hit is `outcome < -value_at_risk`. The p-values here are the usual asymptotic ones;
`validation` has those that hold in a short window.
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
    """Kupiec's (1995) test that the share of hits is alpha."""
    statistic = coverage_ratio(float(n), float(hits), float(alpha))
    return Ratio(statistic, _chi2_tail(statistic))


def independence_test(n00: int, n01: int, n10: int, n11: int) -> Ratio:
    """Is a hit as likely after a hit as after a quiet day? `n01` counts hits after quiet days (Christoffersen 1998)."""
    statistic = independence_ratio(float(n00), float(n01), float(n10), float(n11))
    return Ratio(statistic, _chi2_tail(statistic))


def conditional_coverage_test(coverage: Ratio, independence: Ratio) -> Ratio:
    """Christoffersen's joint test of coverage and independence, which has two degrees of freedom."""
    statistic = coverage.statistic + independence.statistic
    return Ratio(statistic, math.exp(-statistic / 2))


def transitions(hits: Mask) -> tuple[int, int, int, int]:
    """n00, n01, n10 and n11 of a sequence of hits."""
    n00, n01, n10, n11 = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).tolist()
    return n00, n01, n10, n11


def basel_zone(n: int, hits: int, alpha: float) -> str:
    """The Basel zone: yellow from a cumulative binomial probability of 95%, red from 99.99%. No hit is green."""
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
    skip: ArrayLike = 0,
) -> Rolling:
    """Backtest, for each forecast, the last `window` up to it: at horizon h, every h-th of them, counting back.

    Series lie end to end, oldest first: series i is `starts[i]:starts[i + 1]`, and `alphas` and `horizons` have a value
    for each, or one for all. A forecast whose VaR or outcome is not finite keeps its place but is not counted. There is
    a zone only when the window is full and all that it takes are counted.

    The first `skip` forecasts of a series, also one for each or for all, are only history: they get no row.
    """
    edges = np.ascontiguousarray(starts, dtype=np.int64)
    returns, var, es = (np.require(x, np.float64, ["C", "W"]) for x in (outcomes, value_at_risk, expected_shortfall))
    lengths = np.diff(edges)
    if not (edges[0] == 0 and edges[-1] == len(returns) == len(var) == len(es) and (lengths >= 0).all()):
        raise ValueError("starts must rise from 0 to the number of forecasts")
    levels = np.full(len(lengths), alphas, dtype=np.float64)
    steps = np.full(len(lengths), horizons, dtype=np.int64)
    rows = np.concatenate([[0], np.cumsum(lengths - np.clip(np.asarray(skip, dtype=np.int64), 0, lengths))])
    kinds = (np.int64, np.int64, float, float, float, np.int8, float, float)
    out = Rolling(*(np.empty(rows[-1], dtype=kind) for kind in kinds))

    def roll(part: slice) -> None:
        ends = slice(part.start, part.stop + 1)
        _roll(returns, var, es, edges[ends], rows[ends], levels[part], steps[part], window, out)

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
def _roll(
    outcomes: Vector,
    var: Vector,
    es: Vector,
    starts: Integers,
    rows: Integers,
    alphas: Vector,
    horizons: Integers,
    window: int,
    out: Rolling,
) -> None:
    """Backtest every window. At horizon h a series splits into h interleaved subseries, and a window lies in one."""
    for series in range(len(alphas)):
        first, stop, step, alpha = starts[series], starts[series + 1], horizons[series], alphas[series]
        width = (window + step - 1) // step
        shift = rows[series + 1] - stop  # from a forecast's place to its row
        kept = rows[series] - shift
        for phase in range(kept, min(kept + step, stop)):
            history = min((phase - first) // step, width - 1)
            strand = slice(phase - history * step, stop, step)
            states, losses = _score(outcomes[strand], var[strand], es[strand], alpha)
            _roll_counts(states, history, width, alpha, out, phase + shift, step)
            _roll_losses(losses, history, width, out, phase + shift, step)
        yellow, red = _zone_limits(width, alpha)
        for row in range(rows[series], rows[series + 1]):
            full = row - shift - first + 1 >= window and out.n[row] == width
            out.zone[row] = int(out.hits[row] >= yellow) + int(out.hits[row] >= red) if full else NO_ZONE


@kernel
def _score(outcomes: Vector, var: Vector, es: Vector, alpha: float) -> tuple[Integers, Matrix]:
    """Each day's state (1 a hit, 0 quiet, -1 not counted); its `tick_loss`, its `fz_loss` and whether it has one."""
    states, losses = np.full(len(outcomes), -1), np.zeros((3, len(outcomes)))
    for t in range(len(outcomes)):
        margin = outcomes[t] + var[t]
        if math.isfinite(margin):
            states[t], losses[0, t] = margin < 0, (alpha - (margin < 0)) * margin
            if 0 < es[t] < math.inf:
                losses[1, t], losses[2, t] = (max(-margin, 0.0) / alpha + var[t]) / es[t] + math.log(es[t]) - 1, 1.0
    return states, losses


@kernel
def _roll_counts(states: Integers, history: int, width: int, alpha: float, out: Rolling, row: int, step: int) -> None:
    """The tests are worked out again only on the few days when a count changes."""
    pairs = np.zeros(5)  # n00, n01, n10, n11, and those with a day that is not counted
    n = hits = 0
    uc_p = ind_p = cc_p = math.nan
    for t in range(len(states)):
        enters, leaves = states[t], states[t - width] if t >= width else -1
        pair_enters = _pair(states[t - 1], enters) if t > 0 else 4
        pair_leaves = _pair(leaves, states[t - width + 1]) if t >= width else 4
        changed = enters != leaves or pair_enters != pair_leaves
        if changed:
            n += int(enters >= 0) - int(leaves >= 0)
            hits += int(enters == 1) - int(leaves == 1)
            pairs[pair_enters] += 1
            pairs[pair_leaves] -= 1
        if t < history:
            continue
        if changed or t == history:
            uc = coverage_ratio(float(n), float(hits), alpha) if n else math.nan
            ind = independence_ratio(pairs[0], pairs[1], pairs[2], pairs[3]) if n else math.nan
            uc_p, ind_p, cc_p = _chi2_tail(uc), _chi2_tail(ind), math.exp(-(uc + ind) / 2)
        out.n[row], out.hits[row], out.uc_p[row], out.ind_p[row], out.cc_p[row] = n, hits, uc_p, ind_p, cc_p
        row += step


@kernel
def _pair(before: int, after: int) -> int:
    return 2 * before + after if min(before, after) >= 0 else 4


@kernel
def _roll_losses(losses: Matrix, history: int, width: int, out: Rolling, row: int, step: int) -> None:
    tick, fz, fz_days = _window_sums(losses[0], width), _window_sums(losses[1], width), _window_sums(losses[2], width)
    for t in range(history, len(tick)):
        out.tick_loss[row], out.fz_loss[row] = tick[t] / out.n[row], fz[t] / fz_days[t]
        row += step


@kernel
def _window_sums(terms: Vector, width: int) -> Vector:
    """Sums of the last `width` terms, as the head of a block plus the tail of the block before.

    Nothing is ever subtracted, so a huge loss leaves no rounding error behind when it leaves the window.
    """
    sums = np.empty(len(terms))
    for block in range(0, len(terms), width):
        total = 0.0
        for t in range(block, min(block + width, len(terms))):
            total += terms[t]
            sums[t] = total
        total = 0.0
        for t in range(block - 1, max(block - width, 0), -1):
            total += terms[t]
            if t + width - 1 < len(terms):
                sums[t + width - 1] += total
    return sums
