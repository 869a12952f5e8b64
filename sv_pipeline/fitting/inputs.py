"""Checks what a user hands to the Python API, and lays it out as windows."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.fitting.windows import Windows, close_up
from sv_pipeline.numerics.kernel import Mask, Matrix, Vector, kernel
from sv_pipeline.risk.ordering import is_dated, is_text_newest_first

VIX_AGE = np.timedelta64(5, "D")  # an older value counts as missing
TELLING_DAYS = 28  # the last observations, which show whether a ticker trades on every day of the week
_LEAST_TO_TELL = 30  # returns, before all of them being positive means that they are prices


class Table(NamedTuple):
    """Returns as given: a row for each series, NaN where one is missing."""

    values: Matrix
    days: pd.Index
    names: pd.Index | list[Any]


def one_series(returns: Any) -> Table:
    if isinstance(returns, pd.DataFrame) and returns.shape[1] == 1:
        returns = returns.iloc[:, 0]
    values = _numbers(returns)
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.ndim != 1:
        raise UserError(f"fit takes one series of returns, not the shape {values.shape}. For many, use fit_many.")
    if isinstance(returns, pd.Series):
        return _checked(Table(values[None], returns.index, [returns.name]))
    return _checked(Table(values[None], pd.RangeIndex(len(values)), [None]))


def many_series(frame: Any) -> Table:
    values = _numbers(frame)
    if values.ndim != 2:
        raise UserError(f"fit_many takes a frame with a column for each series, not the shape {values.shape}.")
    if len(values) >= _LEAST_TO_TELL and not (values[-_LEAST_TO_TELL:] <= 0).any():  # returns seldom get this far
        _refuse_prices(values)
    labelled = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(values, copy=False)
    return Table(values.T, _in_order(labelled.index), labelled.columns)


def _numbers(values: Any) -> np.ndarray:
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


def _checked(table: Table) -> Table:
    values = table.values[0]
    _in_order(table.days)
    least, most = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    if math.isnan(least):
        raise UserError("There are no returns to fit.")
    if math.isinf(least) or math.isinf(most):
        raise UserError(f"The return at {table.days[np.isinf(values)][0]} is infinite, as that of a zero price is.")
    if least > 0:
        _refuse_prices(values)
    return table


def _refuse_prices(values: np.ndarray) -> None:
    known = values[np.isfinite(values)]
    if len(known) >= _LEAST_TO_TELL and 0 < known.min() < known.max():
        raise UserError("Every value is positive, so these look like prices. Pass returns: np.log(prices).diff().")


def windows_of(values: Matrix, vix: Vector | None) -> Windows:
    """Each row without its missing returns. Every row has the same seed, so its fit is that of the row alone."""
    values = np.ascontiguousarray(values)
    seeds, vixes = np.zeros(len(values), np.int64), None if vix is None else np.broadcast_to(vix, values.shape)
    if not _has_nan(values):
        return Windows(values, np.full(len(values), values.shape[1]), seeds, vixes)
    kept: Mask = ~np.isnan(values)
    return Windows(*close_up(values, kept), seeds, None if vixes is None else close_up(vixes, kept)[0])


@kernel
def _has_nan(values: Matrix) -> bool:
    found = False
    for value in values.ravel():
        found |= value != value
    return found


def days_a_year(days: pd.Index) -> int:
    """365 for returns that fall on all seven days of the week, else 252."""
    return 365 if isinstance(days, pd.DatetimeIndex) and days[-TELLING_DAYS:].day_of_week.nunique() == 7 else 252


def vix_at_closes(implied: Any, days: pd.Index, lag: int | None) -> Vector | None:
    """The VIX known at each day's close: matched by date where both have dates, else by position.

    With no `lag`, a series that trades at weekends gets the day before's, and any other the same day's.
    """
    if implied is None:
        return None
    if isinstance(implied, pd.DataFrame):
        implied = (
            implied.set_index("date")["close"] if {"date", "close"} <= set(implied) else implied.squeeze("columns")
        )
    values = _numbers(implied)
    if values.ndim != 1 or (values <= 0).any() or np.isinf(values).any():
        raise UserError("implied must be one series of positive values, such as the VIX in points.")
    if 2 * (values < 1).sum() > np.isfinite(values).sum():
        raise UserError("implied is mostly below 1, so it looks like a fraction. Pass it in points: 100 * implied.")
    if lag is None:
        lag = int(days_a_year(days) == 365)
    if isinstance(implied, pd.Series) and _dated(implied.index) and _dated(days):
        published = pd.Series(values, _dates(implied.index)).dropna().sort_index()
        published, closes = published[~published.index.duplicated(keep="last")], _dates(days)
        age = VIX_AGE - np.timedelta64(lag, "D")
        return published.reindex(closes - np.timedelta64(lag, "D"), method="ffill", tolerance=age).to_numpy()
    if len(values) != len(days):
        raise UserError(
            f"implied has {len(values)} values for {len(days)} returns. Give both a date index, or one length."
        )
    return np.concatenate([np.full(lag, np.nan), values[: len(values) - lag]])


def _dated(index: pd.Index) -> bool:
    return index.inferred_type in ("datetime64", "datetime", "date")


def _dates(index: pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(index).tz_localize(None).normalize().as_unit("s")
