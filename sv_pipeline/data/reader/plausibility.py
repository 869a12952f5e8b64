"""Tells from a file's values what it holds: bars, returns, data that is not daily, points or fractions."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

from sv_pipeline.data.reader.grid import cell_at
from sv_pipeline.data.reader.header import TableHead
from sv_pipeline.data.reader.layout import Layout
from sv_pipeline.data.reader.names import key_of
from sv_pipeline.data.reader.refusals import AmbiguousFile
from sv_pipeline.data.reader.spellings import NO_TIME, spelling_of
from sv_pipeline.errors import UserError

INTRADAY = "it holds intraday data, with several prices a day. Download daily prices."
_PERIODS = ((300, "yearly"), (80, "quarterly"), (25, "monthly"), (5, "weekly"))
_CLOCK_LABELS = ("time", "zeit", "uhrzeit", "heure", "hora", "ora", "czas", "tijd")
_MOST_FRACTION, _LEAST_POINTS = 1.5, 4.0  # a usual level between these could be 200% or 2%


def refuse_intraday(table: TableHead, layout: Layout, date_format: str | None) -> None:
    """Refuse a table with several times a day. Its first rows are enough to tell, before millions of timestamps are
    parsed."""
    date = layout.series[0].date
    if date is None:
        return
    clocks = [
        column
        for column, cell in enumerate(table.sample[0][: len(layout.labels)])
        if column != date and (cell[1:3].count(":") or key_of(layout.labels[column]) in _CLOCK_LABELS)
    ]
    if not clocks and spelling_of(cell_at(table.sample[-1], date), True, date_format).second == NO_TIME:
        return
    keys = [] if layout.ticker is None else [layout.ticker]
    days, moments = set(), set()
    for row in table.sample:
        spelling = spelling_of(cell_at(row, date), True, date_format)
        day = (*spelling[:3], *(cell_at(row, column) for column in keys))
        days.add(day)
        moments.add((day, spelling.second, *(cell_at(row, column) for column in clocks)))
    if len(moments) >= 1.6 * len(days):
        raise UserError(INTRADAY)


def refuse_longer_periods(gaps: np.ndarray) -> None:
    """`gaps` are the days between each ticker's rows. A share that seldom trades still has some short ones."""
    if len(gaps) >= 3 and np.count_nonzero(gaps < 5) <= len(gaps) // 5:
        usual = np.median(gaps)
        period = next(name for least, name in _PERIODS if usual >= least)
        raise UserError(f"it holds {period} data: its rows are {usual:.0f} days apart. Download daily prices.")


def looks_like_returns(values: np.ndarray) -> bool:
    """Whether the values are often negative and never at a steady level, unlike prices with a wrong sign."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    negative = np.count_nonzero(values < 0)
    return bool(negative >= max(2, len(sizes) / 5) and np.median(np.abs(np.diff(np.log(sizes)))) > 0.2)


def looks_like_gross_returns(values: np.ndarray) -> bool:
    """Whether the values scatter around 1 independently. A pegged currency stays closer, and is autocorrelated."""
    if len(values) < 30 or not 0.5 < values[0] < 1.5 or abs(np.median(values) - 1) > 0.005 or values.std() < 0.003:
        return False
    return np.var(np.diff(values)) > 1.4 * np.var(values)


def has_bars(columns: np.ndarray) -> bool:
    """Whether a few series look like bars: two of them keep crossing, between a high and a low that stay close."""
    complete = columns[:, np.isfinite(columns).all(axis=0)][:, :200]
    if not 4 <= len(columns) <= 12 or complete.shape[1] < 8:
        return False
    for high, low in permutations(complete, 2):
        if (high >= low).all() and np.median(high - low) < 0.15 * np.median(low):
            inside = [one for one in complete if (low <= one).all() and (one <= high).all()]
            if any(min(np.mean(one > other), np.mean(one < other)) > 0.1 for one, other in combinations(inside, 2)):
                return True
    return False


def close_of_bars(columns: np.ndarray, days: np.ndarray) -> int | None:
    """Which of unlabelled columns is the close, if they start with open, high, low and close, and no adjusted close."""
    complete = np.isfinite(columns[:4]).all(axis=0)
    bars = columns[:, complete][:, np.argsort(days[complete])]
    if len(bars) < 4 or bars.shape[1] < 5:
        return None
    first, high, low, last = bars[:4]
    if np.mean((low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)) < 0.98:
        return None
    with np.errstate(all="ignore"):
        if any(np.median(np.abs(np.diff(np.log(other / last)))) < 1e-3 for other in bars[4:6]):
            return None
    # A day opens near where the day before closed. The usual order stands unless the reverse fits that better.
    return 3 if np.abs(first[1:] - last[:-1]).sum() < 1.1 * np.abs(last[1:] - first[:-1]).sum() else None


def is_adjusted_close(other: np.ndarray, close: np.ndarray, codes: np.ndarray, days: np.ndarray) -> bool:
    """Whether `other` is `close` adjusted for splits or dividends.

    It then moves as the close does on most days, and equals it at one end of a ticker's history. On the other days it
    lacks the jump of a split, or it gains a dividend.
    """
    valid = np.flatnonzero((other > 0) & (close > 0) & np.isfinite(other + close))
    order = valid[np.lexsort((days[valid], codes[valid]))]
    within = codes[order][1:] == codes[order][:-1]
    if np.count_nonzero(within) < 5:
        return False
    ratios = np.log(other[order] / close[order])
    steps, moves = np.diff(ratios)[within], np.diff(np.log(close[order]))[within]
    rounding = np.quantile(np.abs(steps), 0.8)
    equal = np.abs(ratios) < 1e-4
    at_start, at_end = equal[np.append(True, ~within)], equal[np.append(~within, True)]
    if rounding > 0.2 * np.abs(moves).mean() or not (at_start != at_end).any():
        return False
    if (splits := np.abs(steps) > 0.15).any():
        return bool(np.abs(moves + steps)[splits].sum() < 0.5 * np.abs(moves)[splits].sum())
    dividends = steps[np.abs(steps) > max(10 * rounding, 0.001)]
    return bool(len(dividends) and (dividends > 0).all() and at_end.all())


def units_of(implied: pd.DataFrame) -> str:
    levels = implied.groupby("ticker")["close"].median()
    usual, values = levels.median(), implied["close"]
    if usual < _MOST_FRACTION and levels.max() < _LEAST_POINTS and (values > 8).mean() < 0.01:
        return "fraction"
    if usual > _LEAST_POINTS and levels.min() > _MOST_FRACTION and (values < 1).mean() < 0.01:
        return "points"
    spread = f"from {values.min():g} to {values.max():g}"
    raise AmbiguousFile(f"implied volatilities {spread} could be points or fractions, or a mix of both.", "units")
