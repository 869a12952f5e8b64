"""Tests of ES that need only VaR and ES. They are one-sided: a small p-value says that ES is too low.

On a day with a hit, the excess x = (loss - VaR) / (ES - VaR) has mean one if ES is right, but the forecasts do not say
what else its distribution is. The nulls take it from the tail of a Student t distribution. Acerbi and Székely's means
of losses spread more as tails get fatter, so each day has the t distribution with that day's ratio of ES to VaR,
rounded towards the fatter. Rare crashes can hide behind a mild ratio, so the null is also widened when the excesses
vary more than that distribution's do. McNeil and Frey's t ratio is most often large when tails are thin, so its null is
the normal distribution.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import poch, stdtrit

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector, kernel
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.risk.validation.nulls import (
    DRAWS,
    ENOUGH,
    Hits,
    Result,
    cached_by_size,
    ranked,
    right_hits,
    sequential_p,
    upper_tail,
)

_DEGREES = 1 / np.linspace(1e-4, 0.45, 16)  # from all but normal to 2.2 degrees of freedom
_CELLS = 4096
_DRAWS_AT_ONCE = 64


class _Tails(NamedTuple):
    """The t distributions beyond their VaR, thinnest first."""

    ratios: Vector  # VaR over ES, falling
    excesses: Matrix  # [distribution, cell]: the mean of x in each of _CELLS equally likely cells


class _Forecasts(NamedTuple):
    """What a simulation needs of each series and day."""

    ratios: Matrix  # VaR over ES
    distributions: NDArray[np.uint8]  # rows of `excesses`
    excesses: Matrix


def shortfall_tests(outcomes: Matrix, value_at_risk: Matrix, expected_shortfall: Matrix, alpha: float) -> list[Result]:
    """McNeil and Frey's (2000) test, and Acerbi and Székely's (2014) Z1 and Z2."""
    missing = np.count_nonzero(~np.isfinite(expected_shortfall), axis=1) > 0
    usable: Mask = ~missing & (expected_shortfall > np.maximum(value_at_risk, 0)).all(axis=1)
    hit = (outcomes < -value_at_risk) & usable[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        excesses = np.where(hit, (outcomes + value_at_risk) / (value_at_risk - expected_shortfall), 0.0)
        losses = np.where(hit, -outcomes / expected_shortfall, 0.0).sum(axis=1)
        ratios = np.where(usable[:, None], value_at_risk / expected_shortfall, 0.0)
    results = [_mcneil_frey(excesses, hit, alpha), *_acerbi_szekely(losses, excesses, ratios, hit, alpha)]
    return [
        result.unless(~usable, "needs an ES that is positive and above the VaR on every day").unless(
            missing, "needs an ES on every day"
        )
        for result in results
    ]


def _mcneil_frey(excesses: Matrix, hit: Mask, alpha: float) -> Result:
    """The t ratio of x - 1, which is their residual (loss - ES) / volatility up to a constant."""
    counts, p_value = hit.sum(axis=1), np.full(len(hit), np.nan)
    statistic = _t_ratios(excesses[hit], counts)
    for count in np.unique(counts[counts >= 2]).tolist():
        rows = counts == count
        p_value[rows] = upper_tail(_mcneil_frey_null(count, alpha), statistic[rows])
    result = Result.of(statistic, p_value).unless(np.isnan(statistic), "needs hits of different sizes")
    return result.unless(counts < 2, "needs two hits")


def _t_ratios(excesses: Vector, counts: Integers) -> Vector:
    """The t ratio of each of several samples that lie end to end."""
    owners = np.repeat(np.arange(len(counts)), counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.bincount(owners, excesses, len(counts)) / counts
        spread = np.sqrt(np.bincount(owners, (excesses - mean[owners]) ** 2, len(counts)) / (counts - 1))
    return (mean - 1) * np.sqrt(counts) / np.where(spread > 1e-12 * mean, spread, np.nan)


@lru_cache(maxsize=1024)
def _mcneil_frey_null(hits: int, alpha: float) -> Vector:
    return ranked(_t_ratios(_tails(alpha).excesses[0][_cells(hits).T].ravel(), np.full(DRAWS, hits)))


def _acerbi_szekely(losses: Vector, excesses: Matrix, ratios: Matrix, hit: Mask, alpha: float) -> tuple[Result, Result]:
    """Z1 = 1 - Σ loss / ES over the hits, divided by their number; Z2 divides by the number expected."""
    n, counts, tails = hit.shape[1], hit.sum(axis=1), _tails(alpha)
    forecasts = _Forecasts(ratios, _distributions(ratios, tails.ratios), tails.excesses)
    widening = _widening(excesses, counts, np.rint(forecasts.distributions.mean(axis=1)).astype(int), alpha)
    narrowed = np.minimum(losses, counts + (losses - counts) / widening)
    z1_p = _on_own_days(narrowed, forecasts, Hits.of(hit), _cells(int(counts.max(initial=0))))
    z2_p = _on_random_days(narrowed, forecasts, right_hits(n, alpha), _right_cells(n, alpha))
    z1 = Result.of(1 - losses / np.maximum(counts, 1), z1_p).unless(counts == 0, "needs a hit")
    return z1, Result.of(1 - losses / (n * alpha), z2_p)


def _widening(excesses: Matrix, counts: Integers, distributions: Integers, alpha: float) -> Vector:
    """The excesses' coefficient of variation over the usual one, and at least 1. Their mean does not enter it."""
    usual = [
        _usual_variation(count, distribution, alpha)
        for count, distribution in zip(counts.tolist(), distributions.tolist(), strict=True)
    ]
    return np.fmax(_variation(excesses, counts) / usual, 1.0)


def _variation(excesses: Matrix, counts: Integers | int) -> Vector:
    with np.errstate(invalid="ignore"):
        return np.sqrt(counts * np.vecdot(excesses, excesses) / excesses.sum(axis=1) ** 2 - 1)


@lru_cache(maxsize=8192)
def _usual_variation(hits: int, distribution: int, alpha: float) -> float:
    if hits < 2:
        return np.nan
    return float(np.nanmedian(_variation(_tails(alpha).excesses[distribution][_cells(hits)[:, :999].T], hits)))


@lru_cache(maxsize=32)
def _tails(alpha: float) -> _Tails:
    nu = _DEGREES[:, None]
    edges = stdtrit(nu, alpha * np.arange(1, _CELLS + 1) / _CELLS)
    # The integral of -t f(t) up to each edge.
    below = poch(nu / 2, 0.5) * np.sqrt(nu / np.pi) / (nu - 1) * (1 + edges**2 / nu) ** ((1 - nu) / 2)
    var, es = -edges[:, -1:], below[:, -1:] / alpha
    losses = np.diff(below, prepend=0.0) * _CELLS / alpha
    return _Tails((var / es).ravel(), (losses - var) / (es - var))


def _cells(hits: int) -> NDArray[np.uint16]:
    """Random cells, [hit, draw]. Asking for more hits does not change the first ones."""
    return _cells_for(max(1 << hits.bit_length(), 256))[:hits]


@lru_cache(maxsize=2)
def _cells_for(hits: int) -> NDArray[np.uint16]:
    return np.random.default_rng(seed_of("excesses")).integers(_CELLS, size=(hits, DRAWS), dtype=np.uint16)


@cached_by_size
def _right_cells(n: int, alpha: float) -> NDArray[np.uint16]:
    """A cell for each of `right_hits`."""
    counts = np.diff(starts := right_hits(n, alpha).starts)
    draws = np.repeat(np.arange(DRAWS), counts)
    return _cells(int(counts.max()))[np.arange(len(draws)) - starts[draws], draws]


@kernel
def _distributions(ratios: Matrix, falling: Vector) -> NDArray[np.uint8]:
    """For each ratio of VaR to ES, the first distribution whose own is no higher. It seldom differs from the day
    before's."""
    distributions, distribution = np.empty(ratios.shape, np.uint8), 0
    for series in range(len(ratios)):
        for day, ratio in enumerate(ratios[series]):
            while distribution > 0 and falling[distribution - 1] <= ratio:
                distribution -= 1
            while distribution < len(falling) - 1 and falling[distribution] > ratio:
                distribution += 1
            distributions[series, day] = distribution
    return distributions


@kernel
def _on_own_days(losses: Vector, forecasts: _Forecasts, hits: Hits, cells: NDArray[np.uint16]) -> Vector:
    """How often Σ loss / ES reaches `losses`, with the hits where each series had them."""
    p_values, totals = np.empty(len(losses)), np.empty(_DRAWS_AT_ONCE)
    for series in range(len(losses)):
        extreme = draws = 0
        while extreme < ENOUGH and draws < DRAWS:
            block = totals[: min(_DRAWS_AT_ONCE, DRAWS - draws)]
            block[:] = 0.0
            for count, day in enumerate(hits.days[hits.starts[series] : hits.starts[series + 1]]):
                ratio, excesses = (
                    forecasts.ratios[series, day],
                    forecasts.excesses[forecasts.distributions[series, day]],
                )
                drawn = cells[count, draws:]
                for draw in range(len(block)):
                    block[draw] += ratio + (1 - ratio) * excesses[drawn[draw]]
            extreme, draws = _tally(block, losses[series], extreme, draws)
        p_values[series] = sequential_p(extreme, draws)
    return p_values


@kernel
def _on_random_days(losses: Vector, forecasts: _Forecasts, hits: Hits, cells: NDArray[np.uint16]) -> Vector:
    """The same, with the hits where each draw has them. One running sum serves a whole block of draws."""
    p_values, totals, sums = np.empty(len(losses)), np.empty(_DRAWS_AT_ONCE), np.zeros(len(hits.days) + 1)
    for series in range(len(losses)):
        ratios, distributions, extreme, draws = forecasts.ratios[series], forecasts.distributions[series], 0, 0
        while extreme < ENOUGH and draws < DRAWS:
            starts, total = hits.starts[draws : draws + _DRAWS_AT_ONCE + 1], 0.0
            days, drawn = hits.days[starts[0] : starts[-1]], cells[starts[0] : starts[-1]]
            for hit in range(len(days)):
                day = np.uint32(days[hit])  # unsigned, to spare the check for a negative index
                total += ratios[day] + (1 - ratios[day]) * forecasts.excesses[distributions[day], drawn[hit]]
                sums[hit + 1] = total
            for draw in range(len(starts) - 1):
                totals[draw] = sums[starts[draw + 1] - starts[0]] - sums[starts[draw] - starts[0]]
            extreme, draws = _tally(totals[: len(starts) - 1], losses[series], extreme, draws)
        p_values[series] = sequential_p(extreme, draws)
    return p_values


@kernel
def _tally(totals: Vector, loss: float, extreme: int, draws: int) -> tuple[int, int]:
    for total in totals:
        if extreme == ENOUGH:
            break
        extreme, draws = extreme + (total >= loss), draws + 1
    return extreme, draws
