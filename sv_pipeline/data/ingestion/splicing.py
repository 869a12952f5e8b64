"""Joining what a source says now to what it said before.

A dividend or a split multiplies a ticker's whole adjusted history by one factor. Days that both versions have reveal
the factor; stored days that the source did not repeat are multiplied by it, so that no false jump appears at the seam.
A day that differs in any other way is a correction.
"""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sv_pipeline.calendars import DateArray
from sv_pipeline.data.ingestion.corrections import Corrections
from sv_pipeline.data.sources.base import Series
from sv_pipeline.numerics.kernel import Mask, Vector

ROUNDING = 5e-6  # relative. Yahoo adjusts in single precision, and its last digits vary from one reply to the next.


@dataclass(frozen=True)
class Splice:
    series: list[Series]  # to be stored in place of the old ones
    factor: float  # for the stored days before them
    event: dt.date  # the first day to which the factor does not apply
    corrections: Corrections
    since: np.datetime64 | None  # the first day on which they differ from the old ones


def splice(
    old: Sequence[Series],
    new: Sequence[Series],
    *,
    mirror: bool,
    restates: bool,
    has_earlier: bool,
    afresh: Collection[str] = (),
) -> Splice:
    """Merge one ticker's new values with its stored ones. `old` has the stored days from the first day of `new` on.

    With `mirror`, as for a file, the new values are taken as they are, and a day that is missing among them is removed.
    Without it, a stored day is never removed, and changes only if it differs by more than rounding. No stored value is
    kept from the sources in `afresh`.
    """
    old_days, old_values = merged(old)
    new_days, new_values = merged([series.valid() for series in new])
    _, in_old, in_new = np.intersect1d(old_days, new_days, assume_unique=True, return_indices=True)
    before, after = old_values[in_old], new_values[in_new]

    factor = _restatement(before, after, has_earlier) if restates else 1.0
    noise = rounding(before, after) if factor != 1 else ROUNDING
    corrected = np.abs(after / (before * factor) - 1) > noise

    kept = [series[~_superseded(series, new, mirror)] for series in old if series.source not in afresh]
    kept = [replace(series, values=series.values * factor) for series in kept]
    taken = [series.valid() for series in new]
    if not mirror:
        same = in_old[~corrected]
        taken = [_with_values(series, old_days[same], old_values[same] * factor) for series in taken]
    stored = [series for series in (*kept, *taken) if len(series)]

    removed = ~np.isin(old_days, merged(stored)[0])
    # If the event lies among the shared days, those after it are as they were: only the first has a new return.
    untouched = corrected & (np.abs(after / before - 1) <= ROUNDING)
    corrected[1:] &= ~(untouched[1:] & untouched[:-1])
    event = old_days[in_old[untouched]][0].item() if untouched.any() else dt.date.max
    corrections = Corrections(
        np.concatenate([old_days[in_old[corrected]], old_days[removed]]),
        np.concatenate([before[corrected] * factor, old_values[removed]]),
        np.concatenate([after[corrected], np.full(removed.sum(), np.nan)]),
    )
    return Splice(stored, factor, event, corrections, _first_difference(old, stored))


def merged(several: Sequence[Series]) -> tuple[DateArray, Vector]:
    """In the order of days, with one value for each."""
    days = np.concatenate([np.empty(0, "datetime64[D]"), *(series.days for series in several)])
    values = np.concatenate([np.empty(0), *(series.values for series in several)])
    days, first = np.unique(days, return_index=True)
    return days, values[first]


def _superseded(stored: Series, new: Sequence[Series], mirror: bool) -> Mask:
    gone = np.zeros(len(stored), dtype=bool)
    for series in new:
        if mirror or series.source != stored.source:
            gone |= (stored.days >= series.days[0]) & (stored.days <= series.days[-1])
        else:
            gone |= np.isin(stored.days, series.valid().days)
    return gone


def _with_values(series: Series, days: DateArray, values: Vector) -> Series:
    mixed = series.values.copy()
    mixed[np.searchsorted(series.days, days)] = values
    return replace(series, values=mixed)


def _restatement(before: Vector, after: Vector, has_earlier: bool) -> float:
    """The factor that the oldest shared days agree on, as it is the one that holds for the days before them."""
    ratios = after / before
    if len(ratios) < 2 or np.all(np.abs(ratios[:2] - 1) <= ROUNDING):
        return 1.0
    noise = rounding(before, after)
    agrees = np.abs(ratios[1:] / ratios[:-1] - 1) <= noise[1:] + noise[:-1]
    if not agrees.any() or 2 * agrees.sum() < len(agrees) - 2:  # in another series, a few agree by chance
        return 1.0
    if has_earlier:
        first = int(np.argmax(agrees))
        ratios = ratios[first : first + 1 + int(np.argmin(np.append(agrees[first:], False)))]
    factor = float(np.median(ratios))
    return factor if abs(factor - 1) > ROUNDING else 1.0


def rounding(before: Vector, after: Vector) -> Vector:
    """How far rounding alone can move each ratio. Quotes with few decimals are rounded anew when restated."""
    for decimals in range(2, 7):
        if np.allclose(after, after.round(decimals), rtol=1e-12, atol=0):
            return ROUNDING + 10.0**-decimals * (1 / after + 1 / before)
    return np.full(len(after), ROUNDING)


def _first_difference(old: Sequence[Series], new: Sequence[Series]) -> np.datetime64 | None:
    firsts = []
    for source in {series.source for series in (*old, *new)}:
        (days, values), (later_days, later_values) = (merged([s for s in x if s.source == source]) for x in (old, new))
        shared = min(len(days), len(later_days))
        differs = (days[:shared] != later_days[:shared]) | (values[:shared] != later_values[:shared])
        position = int(np.argmax(np.append(differs, True)))
        firsts += [*days[position : position + 1], *later_days[position : position + 1]]
    return min(firsts, default=None)
