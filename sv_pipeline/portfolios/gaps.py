"""Fills the days on which an asset has no residual, so that every day of the window can be resampled whole.

Dropping those days would let one young holding wipe the last crash from the memory of the whole book.
"""

from collections import defaultdict

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector


def filled(residuals: Matrix) -> Matrix:
    """[asset, day]. A gap gets the asset's slope on the others' mean residual that day, plus an error of its own.

    The errors are those of the days that it has, taken in turn from the newest. Assets with the same gaps take them
    from the same days, and so keep what else they share.
    """
    present = ~np.isnan(residuals)
    known = np.where(present, residuals, 0.0)
    totals, counts = known.sum(axis=0), present.sum(axis=0)
    alike = defaultdict(list)
    for asset in np.flatnonzero(~present.all(axis=1)):
        alike[present[asset].tobytes()].append(asset)
    for assets in alike.values():
        has, own = present[assets[0]], known[assets]
        others = counts - len(assets) * has
        market = np.where(others > 0, totals - own.sum(axis=0), 0.0) / np.maximum(others, 1)
        gaps, donors = np.flatnonzero(~has)[::-1], np.resize(np.flatnonzero(has)[::-1], (~has).sum())
        slopes = _slopes(own[:, has], market[has])
        known[np.ix_(assets, gaps)] = own[:, donors] + np.outer(slopes, market[gaps] - market[donors])
    return known


def _slopes(values: Matrix, market: Vector) -> Vector:
    spread = market @ market
    return values @ market / spread if spread > 0 else np.zeros(len(values))
