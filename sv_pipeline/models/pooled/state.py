"""All that the pooled model remembers of one series, and how each day updates it.

Most of it is exponential means. Each is a plain mean until it has seen enough days, so a short history needs no
start values beyond the size of its first returns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sv_pipeline.days import EVER
from sv_pipeline.models.covariates import Earnings
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel

State = Any  # a record of STATE

SIZE_LIVES, SIGN_LIVES, VIX_LIVES = (2, 8, 40, 160), (1, 5, 25, 100), (2, 8, 40, 160)  # half-lives in days
RANGE_LIVES, GAP_LIVES = (0.5, 2.0, 8.0, 40.0, 160.0), (3, 40)
SPIKES, SPIKE_GAP = 20, 35  # the spikes that are kept, and the least calendar days between two: two years or more
FIRST_DAYS = 20  # whose mean absolute return starts the filter

_SCALARS = (
    "age day next_day weekends level long_size long_square downside zeros surprise "
    "vix vix_days vix_age vix_change vix_square vix_link "
    "bar_days bar_share own_size bar_size false_opens gap gap_days "
    "volume volume_days busy recent_busy recent_spike activity "
    "report_age reactions reaction_size first_share first_size first_activity reacted recent_reaction "
    "vintage inputs log_volatility"
)
_ARRAYS = {
    "sizes": len(SIZE_LIVES),
    "signs": len(SIGN_LIVES),
    "vix_means": len(VIX_LIVES),
    "ranges": len(RANGE_LIVES),
    "spans": len(RANGE_LIVES),
    "gaps": len(GAP_LIVES),
    "reports": len(Earnings.columns),
    "spike_days": SPIKES,
    "spikes": SPIKES,
}
STATE = np.dtype([*((name, float) for name in _SCALARS.split()), *((name, float, (n,)) for name, n in _ARRAYS.items())])
WIDTH = STATE.itemsize // 8

_PRIOR_DAYS = 3  # the weight of a mean's start value
_LEAST_LEVEL = 1e-3  # of the long mean of |r|, for a price that stands still
_TIE = 1e-5  # prices whose log ratio is smaller than this are taken to be equal
_LONG_AGO = 1e4


def records(states: Matrix) -> np.ndarray:
    """Rows of floats as records of STATE, in the same memory."""
    return states.view(STATE)[..., 0]


def first_states(series: Sequence[Vector]) -> Matrix:
    """The states before each series of returns, at the size of its first returns that are not zero."""
    first = (np.abs(returns[returns != 0][:FIRST_DAYS]) for returns in series)
    sizes = np.array([moves.mean() if len(moves) else 1.0 for moves in first])
    states = np.zeros((len(sizes), WIDTH))
    state = records(states)
    state["level"] = state["long_size"] = sizes
    state["sizes"], state["downside"], state["long_square"] = sizes[:, None], sizes / 2, 2 * sizes**2
    state["day"] = state["next_day"] = state["reports"] = np.nan
    state["spike_days"] = EVER
    state["vix_age"] = state["report_age"] = _LONG_AGO
    state["vix_square"], state["first_share"] = 0.005, 0.5
    state["log_volatility"] = np.log(np.sqrt(2) * sizes)
    return states


@kernel
def blend(mean: float, value: float, half_life: float, count: float = np.inf) -> float:
    """An exponential mean after one more value, which is its `count`-th."""
    return mean + (value - mean) * max(1 / (half_life / np.log(2) + 0.5), 1 / count)


@kernel
def observe(state: State, value: float, dates: Vector, vix: float, bar: Vector, reports: Vector) -> None:
    """Update the state with one day's return and covariates, which are NaN where they are missing."""
    z = value / state.level
    state.age += 1
    state.day, state.next_day = dates[0], dates[1]
    state.weekends = blend(state.weekends, (state.day + 3) % 7 >= 5, 8, state.age)
    state.activity = state.gap = min(abs(z), 6.0)  # a bar gives better measures of both
    spike = min(max(abs(z) - 2, 0.0), 6.0) / 2
    reacted = report_weight(state, reports, 0)
    _observe_vix(state, min(max(z, -3.0), 3.0), vix)
    _observe_volume(state, bar[4])
    if _observe_bar(state, value, bar, reacted) and state.volume_days > 5 and np.isfinite(bar[4]):
        spike = min(max(state.busy - 0.2, 0.0) * (0.5 * state.activity + 0.7 * state.gap), 8.0)
        state.activity *= np.exp(state.busy)
    _observe_spike(state, spike)
    _observe_reports(state, min(abs(z), 12.0), reports, reacted)
    _observe_close(state, value, reacted)


@kernel
def _observe_close(state: State, value: float, reacted: float) -> None:
    """A reaction to a report says little about the days after it, so it is capped lower."""
    count, level = state.age + _PRIOR_DAYS, state.level
    size = min(abs(value), 20 * max(level, state.long_size))
    capped, z = min(size, (4 - 2 * reacted) * level), min(max(value / level, -5.0), 5.0)
    for i, half_life in enumerate(SIZE_LIVES):
        state.sizes[i] = blend(state.sizes[i], capped, half_life, count)
    for i, half_life in enumerate(SIGN_LIVES):
        state.signs[i] = blend(state.signs[i], z, half_life)
    state.surprise = abs(z)
    state.downside = blend(state.downside, capped * (value < 0), 15, count)
    state.zeros = blend(state.zeros, abs(z) < 1e-9, 40, count)
    state.long_size = blend(state.long_size, size, 600, count)
    state.long_square = blend(state.long_square, size**2, 160, count)
    state.level = max(blend(level, size, 40, count), _LEAST_LEVEL * state.long_size)


@kernel
def _observe_vix(state: State, z: float, vix: float) -> None:
    """`vix_link` is the mean product of the return with the VIX's fall over two days, for markets that close early."""
    if np.isnan(vix):
        state.vix_age += 1
        return
    if state.vix_age > 20:
        state.vix, state.vix_change = vix, 0.0
        state.vix_means[:] = vix
    state.vix_days += 1
    change = min(max(vix - state.vix, -0.2), 0.2)
    state.vix_square = blend(state.vix_square, change**2, 160, state.vix_days + 20)
    fall = -(change + state.vix_change) / np.sqrt(state.vix_square + 1e-6)
    state.vix_link = blend(state.vix_link, z * fall, 160, state.vix_days + 20)
    state.vix, state.vix_change, state.vix_age = vix, change, 0.0
    for i, half_life in enumerate(VIX_LIVES):
        state.vix_means[i] = blend(state.vix_means[i], vix, half_life, state.vix_days)


@kernel
def _observe_volume(state: State, change: float) -> None:
    """`volume` is the last log volume less its mean, so the number of shares plays no part."""
    state.busy = 0.0
    if np.isfinite(change):
        state.volume_days += 1
        state.busy = min(max(state.volume + change, -2.0), 3.0)
        state.volume += change - blend(0.0, state.volume + change, 20, state.volume_days + 1)
    state.recent_busy = blend(state.recent_busy, state.busy, 5)


@kernel
def _observe_bar(state: State, value: float, bar: Vector, reacted: float) -> bool:
    """Returns whether the bar counts. A flat bar does not, nor one whose close lies far outside its range.

    Its log ratios are put in the units of the returns by the ratio of the returns to the bars' own.
    """
    open_, high, low, change = bar[0], bar[1], bar[2], bar[3]
    sound = high - low > _TIE and max(low, -high) < high - low and np.isfinite(change)
    if sound:
        state.own_size = blend(state.own_size, abs(value), 160)
        state.bar_size = blend(state.bar_size, abs(change), 160)
    sound = sound and state.own_size > 0 and state.bar_size > 0
    state.bar_share = blend(state.bar_share, sound, 3, state.age)
    if not sound:
        for i, half_life in enumerate(RANGE_LIVES[:3]):  # the closes stand in, in their usual proportion
            stand_in = (state.sizes[0] + min(abs(value), 4 * state.level)) / 2 / (state.sizes[2] + 0.05 * state.level)
            state.ranges[i] = blend(state.ranges[i], stand_in * state.ranges[3], half_life)
            state.spans[i] = blend(state.spans[i], stand_in * state.spans[3], half_life)
        return False

    unit = state.own_size / state.bar_size
    high, low = max(high, 0.0), min(low, 0.0)
    true_range, span = unit * (max(high, -change) - min(low, -change)), unit * (high - low)
    state.bar_days += 1
    usual = max(state.ranges[3], state.level)
    state.activity = min(true_range / usual, 6.0)
    cap = (4 - 2 * reacted) * usual
    for i, half_life in enumerate(RANGE_LIVES):
        state.ranges[i] = blend(state.ranges[i], min(true_range, cap), half_life, state.bar_days)
        state.spans[i] = blend(state.spans[i], min(span, cap), half_life, state.bar_days)

    _observe_open(state, open_ if low - _TIE <= open_ <= high + _TIE else np.nan, change, unit)
    return True


@kernel
def _observe_open(state: State, open_: float, change: float, unit: float) -> None:
    """Some vendors copy the last close, or the day's own, into the open. Opens are ignored while most are such."""
    gap = abs(open_ + change)
    state.false_opens = blend(state.false_opens, not (gap > _TIE and abs(open_) > _TIE), 10, state.bar_days)
    state.gap = 0.7 * state.activity
    if np.isfinite(gap) and state.false_opens < 0.5:
        state.gap, state.gap_days = min(unit * gap / state.level, 6.0), state.gap_days + 1
        for i, half_life in enumerate(GAP_LIVES):
            state.gaps[i] = blend(state.gaps[i], min(unit * gap, 3 * state.level), half_life, state.gap_days)


@kernel
def _observe_spike(state: State, spike: float) -> None:
    """Keep the largest spike of each few weeks, newest first. One that came with a jump in the VIX counts for less."""
    if state.vix_age == 0:
        spike *= np.exp(-10 * max(abs(state.vix_change) - 0.05, 0.0) * max(state.vix_link, 0.0))
    state.recent_spike = max(spike, 0.93 * state.recent_spike)
    if state.day - state.spike_days[0] >= SPIKE_GAP:
        for i in range(SPIKES - 1, 0, -1):
            state.spike_days[i], state.spikes[i] = state.spike_days[i - 1], state.spikes[i - 1]
        state.spikes[0] = 0.0
    if spike >= state.spikes[0] and np.isfinite(state.day):
        state.spike_days[0], state.spikes[0] = state.day, spike


@kernel
def report_weight(state: State, reports: Vector, ahead: int) -> float:
    """The chance that the price reacts to a report `ahead` sessions from now, by the company's habit if need be."""
    weight = 0.0
    for report in reports:
        if report == ahead:
            weight = 1.0
        elif abs(report - ahead) == 0.5:
            weight = max(weight, state.first_share if report > ahead else 1 - state.first_share)
    return weight


@kernel
def _observe_reports(state: State, size: float, reports: Vector, reacted: float) -> None:
    """Learn how large the reactions are, and on which of its two days an untimed report moves the price."""
    state.reports[:] = reports
    state.report_age = 0.0 if np.isfinite(reports[0]) else state.report_age + 1
    state.reacted, state.recent_reaction = reacted, blend(state.recent_reaction, reacted, 8)
    if reports[0] == 0.5:
        state.first_size, state.first_activity = size, state.activity
    elif reports[0] <= 0:
        state.reactions += 1
        if reports[0] < 0 and state.first_activity > 0:
            share = state.first_activity**3 / (state.first_activity**3 + state.activity**3)
            state.first_share = blend(state.first_share, share, 4, state.reactions + 0.7)
            size = share * state.first_size + (1 - share) * size
        state.reaction_size = blend(state.reaction_size, size - 3, 10, state.reactions + 2)
        state.first_activity = 0.0
