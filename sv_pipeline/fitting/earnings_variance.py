"""Puts the variance of earnings reports on their own days, for a model that spreads it over all days.

A model that reads no earnings dates forecasts a variance v that holds the average day's share of the reports. If a
report adds k ordinary days' variance q, and one comes every g sessions, then n days with m reports have the mean
variance

    v / (1 + k / g) + k q m / n

Everything is taken from the `Earnings` covariate, so a row uses only the dates that were known at its close.
"""

from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.panel import Panel
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector

LOOK_BACK = 756  # returns from which k, q and g are estimated
_USUAL_SIZE, _USUAL_WEIGHT = 6.0, 2.0  # k is shrunk towards this typical value, as if it had been seen in two reports
_MOST_NOTICE = 21  # sessions ahead in which a report is taken to be known, if the ticker's last one was
_UNCERTAIN = 7  # sessions over which a report is spread whose date is projected
_APART = 10  # sessions, beyond which two dates are two reports
_OVERDUE = 4 / 3  # of the usual gap; with no report for longer, the ticker's dates count as unknown


class ReportsAhead(NamedTuple):
    """For some rows of the returns."""

    counts: Matrix  # [row, horizon]: m, which is NaN where the ticker's dates are unknown
    share: Vector  # k / g
    variance: Vector  # k q

    def adjusted(self, variances: Matrix, horizons: Integers) -> Matrix:
        """The mean variances over the horizons, [row, horizon], with the reports counted."""
        moved = variances / (1 + self.share[:, None]) + self.variance[:, None] * self.counts / horizons
        return np.where(np.isnan(moved), variances, moved)


def reports_ahead(returns: Panel, ahead: Matrix, rows: Integers, horizons: Integers, year: Integers) -> ReportsAhead:
    """`ahead` is the `Earnings` covariate of all the returns, and `year` the sessions in a year at each of the
    `rows`."""
    found = ReportsAhead(np.full((len(rows), len(horizons)), np.nan), *np.full((2, len(rows)), np.nan))
    order = np.argsort(rows)
    bounds = np.searchsorted(rows[order], returns.starts)
    for owner in np.flatnonzero(np.diff(bounds)):
        own, places = slice(*returns.starts[owner : owner + 2]), order[bounds[owner] : bounds[owner + 1]]
        if np.isfinite(ahead[own, 0]).any():
            wanted = rows[places] - own.start
            size, ordinary, gap = _past_reports(returns.values[own], ahead[own, 0], wanted, year[places] / 4)
            found.counts[places] = _counts(ahead[own], wanted, gap, horizons)
            found.share[places], found.variance[places] = size / gap, size * ordinary
    return found


def _past_reports(returns: Vector, nearest: Vector, rows: Integers, quarter: Vector) -> tuple[Vector, Vector, Vector]:
    """k, q and g at each row. A report with no time of day has two days, which together hold one report's variance."""
    first = np.maximum(rows + 1 - LOOK_BACK, 0)

    def total(values: np.ndarray) -> Vector:
        running = np.append(0.0, np.cumsum(values))
        return running[rows + 1] - running[first]

    reacts = np.abs(nearest) < 1
    reports = total(np.where(reacts, 1 - np.abs(nearest), 0.0))
    ordinary = total(returns**2 * ~reacts) / np.maximum(total(~reacts), 1)
    excess = total(returns**2 * reacts) / np.where(ordinary > 0, ordinary, np.nan) - total(reacts)
    size = np.maximum((excess + _USUAL_WEIGHT * _USUAL_SIZE) / (reports + _USUAL_WEIGHT), 0.0)

    days = np.flatnonzero(reacts & (nearest <= 0))
    oldest, stop = np.searchsorted(days, [first, rows + 1])
    days = np.append(days, 0)
    is_half_yearly = (stop - oldest >= 3) & (days[stop - 1] - days[oldest] > 1.5 * quarter * (stop - oldest - 1))
    return size, ordinary, quarter * (1 + is_half_yearly)


def _counts(ahead: Matrix, rows: Integers, gap: Vector, horizons: Integers) -> Matrix:
    """The known reports within each horizon, and those that will follow the last known one at the usual gap."""
    known = ahead[rows, :, None]
    counts = np.nansum(np.clip(known, 0, 1) * np.clip(horizons + 1 - known, 0, 1), axis=1)

    place, furthest = np.arange(len(ahead)), np.fmax.reduce(ahead, axis=1)
    latest = np.maximum.accumulate(np.nan_to_num(place + furthest, nan=-10.0 * LOOK_BACK))
    announced = np.maximum.accumulate(place * (np.diff(latest, prepend=latest[0]) > _APART))
    last, notice = (latest - place)[rows], np.fmin(furthest[announced[rows]], _MOST_NOTICE)
    earliest = np.maximum(last + gap - _UNCERTAIN // 2, np.maximum(notice, 0) + 1)
    whole, rest = np.divmod(np.maximum(horizons + 1 - earliest[:, None], 0), gap[:, None])
    return np.where((last < -_OVERDUE * gap)[:, None], np.nan, counts + whole + np.minimum(rest / _UNCERTAIN, 1))
