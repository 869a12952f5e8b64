"""Users' series, checked once and lined up day by day."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.risk.ordering import is_dated, is_text_newest_first


def require_level(alpha: Any, name: str = "alpha") -> float:
    """A tail probability."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 0.5:
        hint = (
            f" For {alpha:.1%} confidence, give {1 - alpha:g}." if isinstance(alpha, float) and 0.5 < alpha < 1 else ""
        )
        raise UserError(f"{name} must be a tail probability between 0 and 0.5, such as 0.01, not {alpha!r}.{hint}")
    return float(alpha)


def lined_up(inputs: Mapping[str, Any]) -> pd.DataFrame:
    """A column of floats for each input, on the days of the first, oldest first. A missing value is NaN.

    Series are matched by their index and arrays by position; a single number holds on every day.
    """
    (first_name, first), *others = ((name, _numbers(name, values)) for name, values in inputs.items())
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
            raise UserError(f"{name} has {len(values)} values, but {first_name} has {len(first)}. Give one a day.")
    if is_dated(frame.index):
        return frame.sort_index(kind="stable")
    return frame.iloc[::-1] if is_text_newest_first(frame.index) else frame


def complete_days(frame: pd.DataFrame, least: int = 1) -> pd.DataFrame:
    """The days on which nothing is missing."""
    complete = frame.dropna()
    if len(complete) < least:
        names = ", ".join(map(str, frame.columns))
        raise UserError(f"{len(complete)} of {len(frame)} days have a value for {names}; this needs at least {least}.")
    return complete


def _numbers(name: str, values: Any) -> Any:
    """A Series of floats if `values` has an index, else an array of at most one dimension."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    try:
        raw = values if isinstance(values, pd.Series) else np.asarray(values)
        if values is None or raw.dtype.kind in "bcmM":
            raise TypeError(f"it holds {None if values is None else raw.dtype}")
        numbers = raw.astype(float)
    except (TypeError, ValueError) as error:
        raise UserError(f"{name} must be numbers: {error}.") from None
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim > 1:
        raise UserError(f"{name} must be one series, but its shape is {numbers.shape}. Choose a column.")
    if np.isinf(numbers).any():
        raise UserError(f"{name} is infinite at position {np.argmax(np.isinf(numbers))}. Use NaN for a missing value.")
    return numbers


def _by_index(name: str, values: pd.Series, first_name: str, days: pd.Index) -> np.ndarray:
    if values.index.equals(days):
        return values.to_numpy()
    for owner, index in ((name, values.index), (first_name, days)):
        if index.has_duplicates:
            raise UserError(f"{owner} has {index[index.duplicated()][0]} twice, so the series cannot be lined up.")
    matched = values.reindex(days).to_numpy()
    if values.notna().any() and np.isnan(matched).all():
        raise UserError(f"{name} and {first_name} have no day in common. Give them one index, or pass arrays.")
    return matched
