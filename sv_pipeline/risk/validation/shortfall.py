"""Tests of ES that need only VaR and ES. They are one-sided: a small p-value says that ES is too low.

On a day with a hit, the excess x = (loss - VaR) / (ES - VaR) has mean one if ES is right, but the forecasts do not say
what else its law is. The nulls take it from the tail of a Student t law. Acerbi and Székely's means of losses spread
more as tails get fatter, so each day has the t law with that day's ratio of ES to VaR, rounded towards the fatter.
Rare crashes can hide behind a mild ratio, so the null is also widened when the excesses vary more than that law's do.
McNeil and Frey's t ratio is most often large when tails are thin, so its null is the normal law.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import poch, stdtrit

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector, kernel
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.risk.validation.nulls import DRAWS, ENOUGH, Hits, Result, ranked, right_hits, sequential_p, upper_tail

_DEGREES = 1 / np.linspace(1e-4, 0.45, 16)  # from all but normal to 2.2 degrees of freedom
_CELLS = 4096


class _Tails(NamedTuple):
    """The t laws beyond their VaR, thinnest first."""

    ratios: Vector  # VaR over ES, falling
    excesses: Matrix  # [law, cell]: the mean of x in each of _CELLS equally likely cells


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
    counts = hit.sum(axis=1)
    statistic, p_value = np.full(len(hit), np.nan), np.full(len(hit), np.nan)
    for count in np.unique(counts[counts >= 2]).tolist():
        rows = counts == count
        statistic[rows] = _t_ratio(excesses[rows][hit[rows]].reshape(-1, count))
        p_value[rows] = upper_tail(_mcneil_frey_null(count, alpha), statistic[rows])
    result = Result.of(statistic, p_value).unless(np.isnan(statistic), "needs hits of different sizes")
    return result.unless(counts < 2, "needs two hits")


def _t_ratio(excesses: Matrix) -> Vector:
    mean, spread = excesses.mean(axis=1), excesses.std(axis=1, ddof=1)
    return (mean - 1) * np.sqrt(excesses.shape[1]) / np.where(spread > 1e-12 * mean, spread, np.nan)


@lru_cache(maxsize=1024)
def _mcneil_frey_null(hits: int, alpha: float) -> Vector:
    return ranked(_t_ratio(_tails(alpha).excesses[0][_cells(hits).T]))


def _acerbi_szekely(losses: Vector, excesses: Matrix, ratios: Matrix, hit: Mask, alpha: float) -> tuple[Result, Result]:
    """Z1 = 1 - Σ loss / ES over the hits, divided by their number; Z2 divides by the number expected."""
    n, counts, tails = hit.shape[1], hit.sum(axis=1), _tails(alpha)
    laws = np.minimum(np.searchsorted(-tails.ratios, -ratios), len(tails.ratios) - 1)
    null = right_hits(n, alpha)
    cells = _cells(int(max(counts.max(initial=0), np.diff(null.starts).max())))
    widening = _widening(excesses, counts, np.rint(laws.mean(axis=1)).astype(int), alpha)
    narrowed = np.minimum(losses, counts + (losses - counts) / widening)
    z1_p = _simulate(narrowed, ratios, laws, tails.excesses, cells, Hits.of(hit), True)
    z2_p = _simulate(narrowed, ratios, laws, tails.excesses, cells, null, False)
    z1 = Result.of(1 - losses / np.maximum(counts, 1), z1_p).unless(counts == 0, "needs a hit")
    return z1, Result.of(1 - losses / (n * alpha), z2_p)


def _widening(excesses: Matrix, counts: Integers, laws: Integers, alpha: float) -> Vector:
    """The excesses' coefficient of variation over the usual one, and at least 1. Their mean does not enter it."""
    usual = [_usual_variation(count, law, alpha) for count, law in zip(counts.tolist(), laws.tolist(), strict=True)]
    return np.fmax(_variation(excesses, counts) / usual, 1.0)


def _variation(excesses: Matrix, counts: Integers | int) -> Vector:
    with np.errstate(invalid="ignore"):
        return np.sqrt(counts * np.vecdot(excesses, excesses) / excesses.sum(axis=1) ** 2 - 1)


@lru_cache(maxsize=8192)
def _usual_variation(hits: int, law: int, alpha: float) -> float:
    if hits < 2:
        return np.nan
    return float(np.nanmedian(_variation(_tails(alpha).excesses[law][_cells(hits)[:, :999].T], hits)))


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


@kernel
def _simulate(
    losses: Vector, ratios: Matrix, laws: Integers, excesses: Matrix, cells: NDArray[np.uint16], hits: Hits, own: bool
) -> Vector:
    """How often Σ loss / ES reaches `losses`, with the hits on each series' `own` days or on each draw's."""
    p_values = np.empty(len(losses))
    for series in range(len(losses)):
        extreme = draws = 0
        while extreme < ENOUGH and draws < DRAWS:
            window, total = series if own else draws, 0.0
            first = hits.starts[window]
            for count in range(hits.starts[window + 1] - first):
                day = np.uint32(hits.days[first + count])  # unsigned, to spare the check for a negative index
                ratio = ratios[series, day]
                total += ratio + (1 - ratio) * excesses[np.uint32(laws[series, day]), cells[count, draws]]
            extreme += total >= losses[series]
            draws += 1
        p_values[series] = sequential_p(extreme, draws)
    return p_values
