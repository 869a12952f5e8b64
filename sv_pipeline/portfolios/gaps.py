"""Fills the days on which an asset has no residual, so that every day of the window can be resampled whole.

If those days were dropped, one recent listing would remove the last crash from the whole portfolio's history. Instead
the assets are completed from the longest history to the shortest, each by a regression on the others (Stambaugh 1997).
"""

import math

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector

_LONGER, _SHORTER = 8, 2  # the most partners that are tried, among the assets completed before it and among the rest
_OLD = 0.9  # an asset with this share of the longest history is old
_LEAST_DAYS = 15  # for a regression
_ROUNDING = 1e-9  # of a variance
_GOLDEN = (math.sqrt(5) - 1) / 2


def filled(residuals: Matrix) -> Matrix:
    """Fill the gaps in the residuals, [asset, day], each with a regression's prediction plus a resampled error.

    The regressors are the market, which is the mean of the other assets with a long history, and the asset's most
    correlated partners. The mean of the short histories that are already filled may also be a regressor.
    """
    present, whole = ~np.isnan(residuals), residuals.copy()
    lengths = present.sum(axis=1)
    old = lengths >= _OLD * lengths.max(initial=0)
    totals, counts = np.zeros((2, 2, whole.shape[1]))  # each for the old and for the young
    totals[0], counts[0] = np.nansum(whole[old], axis=0), present[old].sum(axis=0)
    for asset, partners in _partners(residuals).items():
        if old[asset]:
            totals[0] -= np.nan_to_num(whole[asset])
            counts[0] -= present[asset]
        means = totals / np.where(counts > 0, counts, np.nan)
        whole[asset] = _completed(whole[asset], np.vstack([means, whole[partners]]), len(whole))
        totals[0 if old[asset] else 1] += whole[asset]
        counts[0 if old[asset] else 1] += 1
    return whole


def _partners(residuals: Matrix) -> dict[int, Integers]:
    """For each asset with gaps, longest history first, its most correlated assets that have data in one of its gaps."""
    present = ~np.isnan(residuals)
    lengths = present.sum(axis=1)
    order = np.argsort(-lengths, kind="stable")
    gappy, rank = order[lengths[order] < present.shape[1]], order.argsort()
    known, counted = np.where(present, residuals, 0.0), present.astype(float)
    shared, squares = counted[gappy] @ counted.T, known**2
    sizes = np.sqrt((squares[gappy] @ counted.T) * (counted[gappy] @ squares.T))
    ties = np.abs(known[gappy] @ known.T) / np.where(sizes > 0, sizes, np.inf) - 2 / np.sqrt(shared.clip(1))

    found = {}
    for asset, tie, common in zip(gappy, ties, shared, strict=True):
        ranked = np.argsort(-tie, kind="stable")
        longer = rank[ranked] < rank[asset]
        shorter = ~longer & (lengths > common)[ranked]
        found[asset] = np.concatenate([ranked[longer][:_LONGER], ranked[shorter][:_SHORTER]])
    return found


def _completed(own: Vector, guides: Matrix, choices: int) -> Vector:
    """Fill each gap from the regressors that are known on its day. They are [regressor, day], with the market first."""
    known, gaps, completed = ~np.isnan(guides), np.flatnonzero(np.isnan(own)), own.copy()
    kinds = 2 ** np.arange(len(guides)) @ known[:, gaps]
    for kind in np.unique(kinds):
        days = gaps[kinds == kind]
        used, shared = _sharing(~np.isnan(own), known, np.flatnonzero(known[:, days[0]]))
        values, donors = guides[used], _donors(days, shared, len(own))
        slopes = _slopes(own[shared], values[:, shared], used == 0, choices)
        completed[days] = own[donors] + slopes @ (values[:, days] - values[:, donors])
    return completed


def _sharing(has: Mask, known: Mask, wanted: Integers) -> tuple[Integers, Integers]:
    """The wanted regressors that share enough known days with the asset and with each other, and those days."""
    used = []
    for guide in wanted:
        if (both := has & known[guide]).sum() >= _LEAST_DAYS:
            used.append(guide)
            has = both
    return np.array(used, np.int64), np.flatnonzero(has)


def _slopes(own: Vector, guides: Matrix, sure: Mask, choices: int) -> Vector:
    """Regress by forward selection, with the risk inflation criterion of Foster and George (1994).

    After the regressors that are always kept, one enters only if it fits better than the best of that many candidates
    would by chance. Its slope is not shrunk, so that a close hedge remains one.
    """
    values = np.vstack([guides, own])
    values -= values.mean(axis=1, keepdims=True)
    products = values @ values.T
    left, chosen = products.copy(), np.zeros(len(guides), bool)  # `left` is what the chosen do not explain
    while True:
        variances = np.diagonal(left)
        fresh = variances > _ROUNDING * np.diagonal(products)
        if not (fresh[-1] and fresh[:-1].any()):
            break
        explained = left[-1, :-1] ** 2 / np.where(fresh, variances, np.inf)[:-1] / variances[-1]
        best = np.where(fresh[:-1], explained + sure, -1).argmax()
        by_chance = -math.expm1(-2 * (1 + math.log(choices)) / max(len(own) - chosen.sum() - 3, 1))
        if not sure[best] and explained[best] <= by_chance:
            break
        chosen[best] = True
        left -= np.outer(left[best], left[best]) / left[best, best]
    slopes = np.zeros(len(guides))
    slopes[chosen] = np.linalg.solve(products[:-1, :-1][np.ix_(chosen, chosen)], products[-1, :-1][chosen])
    return slopes


def _donors(gaps: Integers, own: Integers, days: int) -> Integers:
    """For each gap, the asset's observed day whose regression error it borrows.

    That is the nearest day after the days are scattered by the golden ratio. Each is thus used about equally often, and
    assets with similar histories borrow the same days, which preserves the correlation of their errors.
    """
    spots = np.arange(days)[::-1] * _GOLDEN % 1
    own = own[spots[own].argsort()]
    return own[np.searchsorted((spots[own[1:]] + spots[own[:-1]]) / 2, spots[gaps])]
