"""Checks what a user hands to the Python API, and lays it out as windows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.fitting.windows import Windows, left_aligned
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.numerics.kernel import Mask, Matrix, Vector, kernel
from sv_pipeline.risk.ordering import is_dated, is_text_newest_first

RECENT_DAYS = 28  # the last observations, which show whether a ticker trades on every day of the week
_LEAST_TO_TELL = 30  # returns, before all of them being positive means that they are prices


class UserReturns(NamedTuple):
    """Returns as given: a row for each series, NaN where one is missing."""

    values: Matrix
    days: pd.Index
    names: pd.Index | list[Any]


def one_series(returns: Any) -> UserReturns:
    if isinstance(returns, pd.DataFrame) and returns.shape[1] == 1:
        returns = returns.iloc[:, 0]
    values = as_numbers(returns)
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.ndim != 1:
        raise UserError(f"fit takes one series of returns, not the shape {values.shape}. For many, use fit_many.")
    if isinstance(returns, pd.Series):
        return _checked(UserReturns(values[None], returns.index, [returns.name]))
    return _checked(UserReturns(values[None], pd.RangeIndex(len(values)), [None]))


def many_series(frame: Any) -> UserReturns:
    values = as_numbers(frame)
    if values.ndim != 2:
        raise UserError(f"fit_many takes a frame with a column for each series, not the shape {values.shape}.")
    if len(values) >= _LEAST_TO_TELL and not (values[-_LEAST_TO_TELL:] <= 0).any():  # returns seldom get this far
        _refuse_prices(values)
    labelled = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(values, copy=False)
    return UserReturns(values.T, _in_order(labelled.index), labelled.columns)


def as_numbers(values: Any) -> np.ndarray:
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            kinds = [values.dtype] if isinstance(values, pd.Series) else set(values.dtypes)
            if any(kind.kind in "Mm" for kind in kinds):
                raise TypeError("dates belong in the index")
            plain = all(isinstance(kind, np.dtype) for kind in kinds)
            return values.to_numpy(dtype=float) if plain else values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise UserError(f"The returns must be numbers: {error}.") from error


def _in_order(days: pd.Index) -> pd.Index:
    if isinstance(days, pd.MultiIndex) and any(map(is_dated, days.levels)) and min(days.levshape) > 1:
        raise UserError("The returns of several series are stacked. Give each its own column, with unstack().")
    if is_dated(days) and not days.is_monotonic_increasing:
        raise UserError("The returns must run from the oldest to the newest. Sort them with sort_index().")
    if is_text_newest_first(days):
        raise UserError("The returns must run from the oldest to the newest. Parse their dates, then sort_index().")
    return days


def _checked(given: UserReturns) -> UserReturns:
    values = given.values[0]
    _in_order(given.days)
    least, most = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    if math.isnan(least):
        raise UserError("There are no returns to fit.")
    if math.isinf(least) or math.isinf(most):
        raise UserError(f"The return at {given.days[np.isinf(values)][0]} is infinite, as that of a zero price is.")
    if least > 0:
        _refuse_prices(values)
    return given


def _refuse_prices(values: np.ndarray) -> None:
    known = values[np.isfinite(values)]
    if len(known) >= _LEAST_TO_TELL and 0 < known.min() < known.max():
        raise UserError("Every value is positive, so these look like prices. Pass returns: np.log(prices).diff().")


def windows_of(values: Matrix, covariates: Mapping[str, Vector] | None = None) -> Windows:
    """Each row without its missing returns. Every row has the same seed, so its fit is that of the row alone."""
    values, seeds = np.ascontiguousarray(values), np.zeros(len(values), np.int64)
    shared = {name: np.broadcast_to(series, values.shape) for name, series in (covariates or {}).items()}
    if not _has_nan(values):
        return Windows(values, np.full(len(values), values.shape[1]), seeds, Covariates(shared))
    kept: Mask = ~np.isnan(values)
    packed = Covariates({name: left_aligned(series, kept)[0] for name, series in shared.items()})
    return Windows(*left_aligned(values, kept), seeds, packed)


@kernel
def _has_nan(values: Matrix) -> bool:
    found = False
    for value in values.ravel():
        found |= value != value
    return found


def days_a_year(days: pd.Index) -> int:
    """365 for returns that fall on all seven days of the week, else 252."""
    return 365 if isinstance(days, pd.DatetimeIndex) and days[-RECENT_DAYS:].day_of_week.nunique() == 7 else 252
