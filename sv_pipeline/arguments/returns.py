"""Returns that are to be fitted: one series, many separate ones, or the assets of a portfolio."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.arguments import dates
from sv_pipeline.arguments.numbers import PRICES, as_numbers, price_rows
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Matrix


class UserReturns(NamedTuple):
    """Returns as given: a row for each series, NaN where one is missing."""

    values: Matrix
    days: pd.Index
    names: pd.Index | list[Any]
    stated_days_a_year: float | None = None

    @property
    def days_a_year(self) -> float:
        """As stated, or else from the dates that have a return."""
        return self.stated_days_a_year or dates.days_a_year(self.days[~np.isnan(self.values).all(axis=0)])


def one_series(returns: Any) -> UserReturns:
    if isinstance(returns, pd.DataFrame) and returns.shape[1] == 1:
        returns = returns.iloc[:, 0]
    values = as_numbers("The returns", returns)
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.ndim != 1:
        raise UserError(f"fit takes one series of returns, not the shape {values.shape}. For many, use fit_many.")
    days, name = (returns.index, returns.name) if isinstance(returns, pd.Series) else (pd.RangeIndex(len(values)), None)
    _require_a_timeline(days, values)
    least, most = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    if np.isnan(least):
        raise UserError("There are no returns to fit.")
    if np.isinf(least) or np.isinf(most):
        raise UserError(f"The return at {days[np.isinf(values)][0]} is infinite, as that of a zero price is.")
    if price_rows(values[None]):
        raise UserError(f"These values {PRICES}.")
    return UserReturns(values[None], days, [name])


def many_series(frame: Any) -> tuple[UserReturns, dict[int, str]]:
    """The columns, and by position the reason why some cannot be fitted. One bad column does not stop the others."""
    values = as_numbers("The returns", frame)
    if values.ndim != 2:
        raise UserError(f"fit_many takes a frame with a column for each series, not the shape {values.shape}.")
    labelled = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(values, copy=False)
    _require_a_timeline(labelled.index, values)
    prices = price_rows(values.T)
    if prices and len(prices) == np.count_nonzero(~np.isnan(values).all(axis=0)):
        raise UserError(f"These values {PRICES}.")
    return UserReturns(values.T, labelled.index, labelled.columns), dict.fromkeys(prices, f"the values {PRICES}")


def series_or_frame(returns: Any) -> tuple[UserReturns, bool]:
    """One series, or a column for each of several; and whether they came as columns. Any bad column is refused."""
    if not isinstance(returns, pd.DataFrame) and as_numbers("The returns", returns).shape[1:] in ((), (1,)):
        return one_series(returns), False
    given, refused = many_series(returns)
    names = pd.Index(given.names)
    refused |= dict.fromkeys(np.flatnonzero(np.isinf(given.values).any(axis=1)).tolist(), "a return is infinite")
    refused |= dict.fromkeys(np.flatnonzero(names.duplicated()).tolist(), "two columns have this name")
    for place, reason in refused.items():
        raise UserError(f"{names[place]}: {reason}.")
    if not given.values.size:
        raise UserError("There are no returns.")
    return given, True


def asset_returns(returns: Any) -> pd.DataFrame:
    """A column for each asset and a row for each day, without the days on which no asset has a return."""
    values = as_numbers("The returns", returns)
    if values.ndim != 2:
        raise UserError("A portfolio needs a frame of returns with a column for each asset.")
    labels = (returns.index, returns.columns) if isinstance(returns, pd.DataFrame) else ()
    frame = pd.DataFrame(values, *labels).dropna(how="all")
    if frame.empty:
        raise UserError("There are no returns.")
    if frame.columns.has_duplicates:
        raise UserError(f"{frame.columns[frame.columns.duplicated()][0]} is the name of two columns.")
    dates.require_one_clock(frame)
    # Two rows of one date would split the day even if no asset had a return in both.
    _require_a_timeline(frame.index, np.zeros(len(frame)))
    if (infinite := np.isinf(frame).any()).any():
        raise UserError(f"A return of {infinite.idxmax()} is infinite, as that of a zero price is.")
    if prices := price_rows(values.T):
        raise UserError(f"{frame.columns[prices[0]]}: These values {PRICES}.")
    return frame


def appended(earlier: pd.DataFrame, returns: Any) -> pd.DataFrame:
    """A portfolio's returns, followed by further ones. The result has dates if both have."""
    later = asset_returns(returns)
    if set(later.columns) != set(earlier.columns):
        raise UserError("The further returns must have the columns that were fitted.")
    return _followed_by(earlier, later)


def extended(given: UserReturns, returns: Any) -> UserReturns:
    """One series, followed by further returns, which may be one number or none."""
    returns = returns.iloc[:, 0] if isinstance(returns, pd.DataFrame) and returns.shape[1] == 1 else returns
    values = as_numbers("The further returns", [returns] if isinstance(returns, Real) else returns)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise UserError(f"update takes one series of returns, not the shape {values.shape}.")
    if not len(values):
        return given
    later = pd.DataFrame(values, returns.index if isinstance(returns, pd.Series) else None)
    _require_a_timeline(later.index, values.ravel())
    whole = _followed_by(pd.DataFrame(given.values[0], given.days), later)[0]
    if (
        isinstance(returns, pd.Series)
        and isinstance(whole.index, pd.RangeIndex)
        and _continues(given.days, later.index)
    ):
        whole.index = given.days.append(later.index)
    checked, moves = one_series(whole).values, np.abs(values[np.abs(values) > 0])
    ratio = np.median(moves) / np.nanstd(given.values) if len(moves) >= 5 else 1.0
    if not 1 / 40 < ratio < 15:  # it is usually near a half
        warnings.warn(
            f"The further returns are {ratio:.2g} deviations of the earlier ones: are their units the same?",
            stacklevel=3,
        )
    return given._replace(values=checked, days=whole.index)


def _continues(earlier: pd.Index, later: pd.Index) -> bool:
    return earlier.inferred_type == later.inferred_type == "integer" and later[0] > earlier[-1]


def _followed_by(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    if (later.min() > 30 * earlier.std()).all():  # they may be too few to tell by themselves
        raise UserError(f"The further values {PRICES}.")
    before, after = dates.local_times(earlier.index), dates.local_times(later.index)
    if before is None or after is None:
        return pd.concat([earlier, later], ignore_index=True)
    unit = "D" if before.normalize().is_unique else "s"
    if after[0].floor(unit) <= before[-1].floor(unit) and _is_unambiguous(later.index):
        raise UserError(f"The further returns must begin after {before[-1].date()}.")
    if earlier.index.dtype != later.index.dtype:
        earlier, later = earlier.set_axis(before), later.set_axis(after)
    return pd.concat([earlier, later])


def _is_unambiguous(index: pd.Index) -> bool:
    """A few dates as text, such as 01/02/2024, may not show whether the day or the month comes first."""
    return index.inferred_type != "string" or index[0][:4].isdigit() or len(index) > 12


def _require_a_timeline(days: pd.Index, values: np.ndarray) -> None:
    dates.require_each_date_once("The series of returns", days, values)
    dates.require_oldest_first(days)
