"""The features of the pooled regression, read from a series' state. Each is free of units, and bounded.

    log volatility = log level + coefficients . features

The level is an exponential mean of the absolute returns. A number in a feature's name is a half-life in days.
"""

from typing import Any

import numpy as np

from sv_pipeline.models.pooled.state import SPIKES, State, report_weight
from sv_pipeline.numerics.kernel import Vector, kernel

Features = Any  # a record of FEATURES

GROUPS = {
    "closes": "constant size_2 size_8 size_40 size_160 size_600 root_square surprise downside zeros youth "
    "size_8_squared size_600_squared sign_1 sign_5 sign_25 sign_100 trend_5 trend_25",
    "VIX": "vix vix_2 vix_8 vix_40 vix_160 link link_vix link_vix_2 link_vix_8 link_vix_40 link_vix_160 "
    "link_size_8 link_size_160 link_size_600 link_sign_1 link_sign_5",
    "ranges": "range_today range_2 range_8 range_40 range_160 span_today span_2 span_8 span_40 span_160 gap_3 gap_40",
    "volume": "busy busy_5",
    "calendar": "weekend recent_spike year year_week year_day quiet_year quiet_year_week quiet_year_day "
    "two_years two_years_week quarter quarter_week quarter_day other_quarters recurring "
    "covered covered_year covered_quarters covered_recurring",
    "earnings": "report root_report report_reaction report_size_8 report_size_600 report_root_square "
    "second_day reacted reacted_surprise recent_reaction",
}
NAMES = tuple(name for names in GROUPS.values() for name in names.split())
GROUP_OF = np.array([group for group, names in GROUPS.items() for _ in names.split()])
FEATURES = np.dtype([(name, float) for name in NAMES])
COUNT = len(NAMES)

# What a series has on a day is a sum of these. Each choice of the first two has its own coefficients.
HAS_VIX, HAS_BARS, HAS_EARNINGS = 1, 2, 4
SETS = 4
MOST_ZEROS = 0.25  # the share of zero returns up to which a day trains: more would draw the likelihood's scale to zero
_NOTICE, _BETWEEN_REPORTS = 20, 40  # sessions ahead in which a report would be known, and after one that hold no other


@kernel
def inputs_of(state: State) -> int:
    """A few missing bars are bridged. Earnings dates count until a report is overdue."""
    has_bars = state.bar_share > 0.5 and state.bar_days >= 10
    return HAS_VIX * (state.vix_age <= 1) + HAS_BARS * has_bars + HAS_EARNINGS * (state.report_age < 70)


@kernel
def base_of(state: State) -> float:
    """What the regression multiplies. Where a price often stands still, the level understates the size of its moves."""
    return state.level / (1 - 0.9 * max(state.zeros - MOST_ZEROS, 0.0) / (1 - MOST_ZEROS))


@kernel
def describe_past(state: State, inputs: int, out: Vector) -> None:
    """Write the features that are the same for every day ahead. Those of an input that is not used are zero."""
    out[:] = 0.0
    x = out.view(FEATURES)[0]
    _closes(state, x)
    if inputs & HAS_VIX:
        _vix(state, x)
    if inputs & HAS_BARS:
        _bars(state, x)
    x.recent_spike = state.recent_spike
    if inputs & HAS_EARNINGS:
        x.reacted, x.reacted_surprise = state.reacted, state.reacted * state.surprise
        x.recent_reaction = 10 * state.recent_reaction


@kernel
def describe_day(state: State, inputs: int, ahead: int, out: Vector) -> None:
    """After `describe_past`, write the features of the day that lies `ahead` sessions on."""
    x, day = out.view(FEATURES)[0], state.next_day + ahead - 1
    if state.weekends < 0.15:
        day += 2 * ((min((state.next_day + 3) % 7, 4) + ahead - 1) // 5)
    x.weekend = (day + 3) % 7 >= 5
    _anniversaries(state, day, x)
    if inputs & HAS_EARNINGS:
        _earnings(state, ahead, x)


@kernel
def _relative(size: float, state: State) -> float:
    return np.log(min(size / state.level, 8.0) + 0.05)


@kernel
def _closes(state: State, x: Features) -> None:
    x.constant = 1.0
    x.size_2, x.size_8 = _relative(state.sizes[0], state), _relative(state.sizes[1], state)
    x.size_40, x.size_160 = _relative(state.sizes[2], state), _relative(state.sizes[3], state)
    x.size_600, x.root_square = _relative(state.long_size, state), _relative(np.sqrt(state.long_square), state)
    x.surprise, x.downside = state.surprise, _relative(state.downside, state)
    x.zeros, x.youth = min(state.zeros, MOST_ZEROS), 1 / np.sqrt(max(state.age, 20))
    x.size_8_squared, x.size_600_squared = min(x.size_8**2, 1.0), min(x.size_600**2, 1.0)
    x.sign_1, x.sign_5 = state.signs[0], _within(state.signs[1], 1.5)
    x.sign_25, x.sign_100 = _within(state.signs[2], 0.6), _within(state.signs[3], 0.3)
    x.trend_5, x.trend_25 = abs(x.sign_5), abs(x.sign_25)


@kernel
def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@kernel
def _vix(state: State, x: Features) -> None:
    """The link is near 1 for a series that falls when the VIX rises, and 0 for one that ignores it."""
    x.vix, x.link = _within(state.vix - 3, 1.2), min(max(state.vix_link, 0.0), 1.0)
    x.vix_2, x.vix_8 = _within(state.vix - state.vix_means[0], 0.5), _within(state.vix - state.vix_means[1], 0.8)
    x.vix_40, x.vix_160 = _within(state.vix - state.vix_means[2], 1.1), _within(state.vix - state.vix_means[3], 1.3)
    x.link_vix, x.link_vix_2, x.link_vix_8 = x.link * x.vix, x.link * x.vix_2, x.link * x.vix_8
    x.link_vix_40, x.link_vix_160 = x.link * x.vix_40, x.link * x.vix_160
    x.link_size_8, x.link_size_160, x.link_size_600 = x.link * x.size_8, x.link * x.size_160, x.link * x.size_600
    x.link_sign_1, x.link_sign_5 = x.link * x.sign_1, x.link * x.sign_5


@kernel
def _bars(state: State, x: Features) -> None:
    """A range includes the last close, and a span is the high over the low. A usual gap is half of the level."""
    ranges, spans = state.ranges, state.spans
    x.range_today, x.span_today = _relative(ranges[0], state), _relative(spans[0], state)
    x.range_2, x.span_2 = _relative(ranges[1], state), _relative(spans[1], state)
    x.range_8, x.span_8 = _relative(ranges[2], state), _relative(spans[2], state)
    x.range_40, x.span_40 = _relative(ranges[3], state), _relative(spans[3], state)
    x.range_160, x.span_160 = _relative(ranges[4], state), _relative(spans[4], state)
    if state.false_opens < 0.5 and state.gap_days > 5:
        x.gap_3, x.gap_40 = _relative(2 * state.gaps[0], state), _relative(2 * state.gaps[1], state)
    x.busy, x.busy_5 = state.busy, state.recent_busy


@kernel
def _anniversaries(state: State, day: float, x: Features) -> None:
    """Companies report on much the same weekday each year and quarter, so old spikes foretell the next report."""
    x.year = x.year_week = x.year_day = x.two_years = x.two_years_week = 0.0
    x.quarter = x.quarter_week = x.quarter_day = x.other_quarters = 0.0
    quiet = np.exp(-state.recent_spike / 2)  # a recent spike was probably that report
    for i in range(SPIKES):
        ago = day - state.spike_days[i]
        if not ago <= 735:
            break
        quarters = int(ago / 91 + 0.5)
        off = abs(ago - 91 * quarters)
        if off > 1 and off != 7:
            continue
        spike = np.sqrt(state.spikes[i])
        exact, day_off, week_off = spike * (off == 0), spike * (off == 1) / 2, spike * (off == 7) / 2
        if quarters == 1:
            x.quarter, x.quarter_day, x.quarter_week = quiet * exact, quiet * day_off, quiet * week_off
        elif quarters == 2 or quarters == 3:
            x.other_quarters += quiet * exact / 2
        elif quarters == 4:
            x.year, x.year_day, x.year_week = exact, day_off, week_off
        elif quarters == 8:
            x.two_years, x.two_years_week = quiet * exact, quiet * week_off
    x.quiet_year, x.quiet_year_week, x.quiet_year_day = quiet * x.year, quiet * x.year_week, quiet * x.year_day
    x.recurring = np.sqrt((x.quiet_year + x.quiet_year_week) * (x.two_years + x.quarter + x.other_quarters))


@kernel
def _earnings(state: State, ahead: int, x: Features) -> None:
    """A day is covered if a report on it would be known by now. The anniversaries then have little to add."""
    x.covered, second_day = ahead <= _NOTICE, False
    for report in state.reports:
        x.covered = max(x.covered, ahead <= report + _BETWEEN_REPORTS)
        second_day |= ahead == 1 and report == 0.5
    x.covered_year = x.covered * (x.quiet_year + x.quiet_year_week + x.quiet_year_day)
    x.covered_quarters = x.covered * (x.two_years + x.quarter + x.other_quarters)
    x.covered_recurring = x.covered * x.recurring
    x.report = report_weight(state, state.reports, ahead)
    x.root_report, x.report_reaction = np.sqrt(x.report), x.report * np.log(1 + state.reaction_size / 3)
    x.report_size_8, x.report_size_600 = x.report * x.size_8, x.report * x.size_600
    x.report_root_square = x.report * (x.root_square - x.size_160)
    x.second_day = x.root_report * np.log(min(state.activity, 20.0) + 0.5) if second_day else 0.0
