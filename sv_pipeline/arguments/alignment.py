"""Several series of a user's, such as returns and their forecasts, lined up day by day."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments import dates
from sv_pipeline.arguments.numbers import PRICES, as_numbers, moves_like_a_price
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Vector


def lined_up(inputs: Mapping[str, Any]) -> pd.DataFrame:
    """A column of floats for each input, on the days of the first, oldest first. A missing value is NaN.

    Series are matched by their index and arrays by position; a single number holds on every day. An input that is
    called "returns" must not hold prices.
    """
    (first_name, first), *others = ((name, _one_series(name, values)) for name, values in inputs.items())
    if first.ndim == 0 or len(first) == 0:
        raise UserError(
            f"{first_name} must be a series of numbers, but it is {'empty' if first.ndim else 'one number'}."
        )
    frame = pd.DataFrame({first_name: first})
    for name, values in others:
        if isinstance(values, pd.Series) and isinstance(first, pd.Series):
            frame[name] = _by_index(name, values, first_name, first.index)
        elif values.ndim == 0 or len(values) == len(first):
            frame[name] = np.asarray(values)
        else:
            raise UserError(
                f"{name} has {len(values)} values, but {first_name} has {len(first)}. Give each a value for every day."
            )
    if (moments := dates.instants(frame.index)) is not None:
        frame = frame.iloc[moments.argsort(kind="stable")]
    if "returns" in frame and moves_like_a_price(frame["returns"].to_numpy()):
        raise UserError(f"The values of returns {PRICES}.")
    return frame


def complete_days(frame: pd.DataFrame, least: int = 1) -> pd.DataFrame:
    """The days on which nothing is missing."""
    complete = frame.dropna()
    if len(complete) < least:
        names = ", ".join(map(str, frame.columns))
        raise UserError(f"{len(complete)} of {len(frame)} days have a value for {names}; this needs at least {least}.")
    return complete


def _one_series(name: str, values: Any) -> Any:
    """A Series of floats if `values` has an index, else an array of at most one dimension."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    numbers = as_numbers(name, values)
    if numbers.shape[1:] == (1,):
        numbers = numbers[:, 0]
    if numbers.ndim > 1:
        raise UserError(f"{name} must be one series, but its shape is {numbers.shape}. Choose a column.")
    if np.isinf(numbers).any():
        raise UserError(f"{name} is infinite at position {np.argmax(np.isinf(numbers))}. Use NaN for a missing value.")
    if not isinstance(values, pd.Series):
        return numbers
    dates.require_each_date_once(name, values.index, numbers)
    return pd.Series(numbers, values.index)


def _by_index(name: str, values: pd.Series, first_name: str, days: pd.Index) -> Vector:
    """The values on those days, matched by label or else by date.

    Equal labels win unless they match clearly fewer days, so a series that was converted to another time zone keeps its
    days. Midnight in London and in UTC are equal only in winter, and those are matched by date.
    """
    if values.index.equals(days):
        return values.to_numpy()
    values = values.dropna()
    for owner, index in ((name, values.index), (first_name, days)):
        if index.has_duplicates:
            raise UserError(f"{owner} has {index[index.duplicated()][0]} twice, so the series cannot be lined up.")
    by_date = _by_date(values, days)
    comparable = _kind(values.index) == _kind(days)
    by_label = values.reindex(days).to_numpy() if comparable else np.full(len(days), np.nan)
    matched = by_label if np.isfinite(by_label).sum() >= 0.9 * np.isfinite(by_date).sum() else by_date
    if len(values) and np.isnan(matched).all():
        raise UserError(
            f"{name} and {first_name} have no day in common. Date each by its market's own day, or pass arrays."
        )
    return matched


def _kind(index: pd.Index) -> tuple[bool, bool]:
    """Labels are compared as they are only where pandas would not first convert one kind to the other."""
    return isinstance(index, pd.DatetimeIndex), isinstance(index, pd.PeriodIndex)


def _by_date(values: pd.Series, days: pd.Index) -> Vector:
    """Matched by each label's own day, by its period if either has periods, or by local time if both are intraday."""
    own, wanted, nothing = dates.local_times(values.index), dates.local_times(days), np.full(len(days), np.nan)
    if own is None or wanted is None:
        return nothing
    if own.normalize().is_unique or wanted.normalize().is_unique:
        if _is_dated_the_day_before(own) != _is_dated_the_day_before(wanted):
            return nothing
        unit = next((index.freqstr for index in (days, values.index) if isinstance(index, pd.PeriodIndex)), "D")
        own, wanted = own.to_period(unit), wanted.to_period(unit)
    return values.set_axis(own).reindex(wanted).to_numpy() if own.is_unique and wanted.is_unique else nothing


def _is_dated_the_day_before(times: pd.DatetimeIndex) -> bool:
    """Whether Mondays seem to fall late on Sunday, as Tokyo's or London's midnight does once it is converted to UTC."""
    late_on_sunday = (times.day_of_week == 6) & (times.hour >= 10) & (times.minute % 15 == 0)
    return bool(late_on_sunday.any() and not (times.day_of_week == 5).any())
