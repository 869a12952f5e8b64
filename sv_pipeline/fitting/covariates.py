"""Aligns a covariate with the returns, so that no close sees a value that was published after it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import RECENT_DAYS, day_numbers, days_a_year, instants
from sv_pipeline.arguments.numbers import as_numbers
from sv_pipeline.days import EVER, Days, weekday
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.bars import aligned_bars, bars_of_user
from sv_pipeline.fitting.earnings import MOST_DAYS_AHEAD, aligned_earnings, reports_of_user
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.schedule import RollingSpec
from sv_pipeline.models.covariates import Bars, Covariate, Dates, Earnings
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector

SESSIONS_AHEAD = MOST_DAYS_AHEAD + 31  # calendar days after the last return for which the sessions must be known


def aligned_dates(returns: Panel, sessions: Days) -> Matrix:
    """The `Dates.columns` for each row of the returns."""
    return np.column_stack([returns.days, sessions[np.searchsorted(sessions, returns.days, side="right")]]).astype(
        float
    )


def with_sessions_ahead(days: Days) -> Days:
    """Sorted days, and then the weekdays that follow them; or all days, if the last few include every weekday."""
    later = days[-1] + np.arange(1, SESSIONS_AHEAD)
    every_day = len(set(weekday(days[-RECENT_DAYS:]))) == 7
    return np.append(days, later if every_day else later[weekday(later) < 5])


def for_panel(rolling: RollingSpec, given: Mapping[str, Any], returns: Panel) -> dict[Covariate, Array]:
    """The models' covariates for each row of the returns, from a user's series and frames by name.

    A plain covariate has a row for each date and, unless all tickers share it, a column for each ticker.
    """
    before = returns.days[returns.days < rolling.start]
    sessions = with_sessions_ahead(np.union1d(before, rolling.sessions))
    aligned: dict[Covariate, Array] = {}
    for each in rolling.covariates(rolling.models):
        series = given.get(each.keyword)
        if isinstance(each, Dates) or (series is not None and isinstance(each, Bars | Earnings)):
            aligned[each] = _from_rows(each, series, returns, sessions)
        elif series is not None:
            frame = pd.DataFrame(series) if each.ticker else series.rename(columns=str).reindex(columns=returns.names)
            aligned[each] = aligned_to_panel(each, Panel.of_frame(frame), returns, rolling.lag_of(each))
    return aligned


def for_index(
    covariates: Iterable[Covariate], given: Mapping[str, Any], days: pd.Index, names: Sequence[Any] | pd.Index
) -> dict[str, Array]:
    """By name, those of the covariates that a user has given, as [series, day] or [series, day, column]."""
    aligned = {}
    for each in covariates:
        series = given.get(each.keyword)
        if isinstance(each, Dates) and _is_dated(days) and len(days):
            values = _on_grid(each, None, days, [""])
        elif series is None:
            continue
        elif isinstance(each, Bars | Earnings):
            values = _on_grid(each, series, days, names)
        elif each.ticker is None and isinstance(series, pd.DataFrame) and set(names) <= set(series.columns):
            values = np.array([aligned_to_index(each, series[name], days) for name in names])
        else:
            values = aligned_to_index(each, series, days)[None]
        aligned[each.name] = np.broadcast_to(values, (len(names), *values.shape[1:]))
    return aligned


def _on_grid(covariate: Covariate, given: Any, index: pd.Index, names: Sequence[Any] | pd.Index) -> Array:
    """[series, day, column]. The days of the index are taken for the sessions."""
    if isinstance(covariate, Earnings) and not _is_dated(index):
        raise UserError("Earnings dates need returns with dates. Give the returns a date index.")
    days, count = day_numbers(index) if _is_dated(index) else np.arange(len(index)), len(names)
    owner, skipped = np.repeat(np.arange(count), len(days)), np.zeros(count, np.int64)
    grid = Panel(tuple(map(str, names)), owner, np.tile(days, count), np.zeros(len(owner)), skipped)
    positions = None if _is_dated(index) else len(index)
    values = _from_rows(covariate, given, grid, with_sessions_ahead(np.unique(days)), positions)
    return values.reshape(count, len(days), *values.shape[1:])


def _from_rows(
    covariate: Covariate, given: Any, returns: Panel, sessions: Days, positions: int | None = None
) -> Matrix:
    if isinstance(covariate, Bars):
        return aligned_bars(covariate, bars_of_user(given, returns, positions), returns)
    if isinstance(covariate, Earnings):
        return aligned_earnings(reports_of_user(given, returns), returns, sessions)
    return aligned_dates(returns, sessions)


def aligned_to_panel(covariate: Covariate, series: Panel, returns: Panel, lag: int) -> Vector:
    """The covariate for each row of the returns. `series` holds the same tickers, or the one that all of them read."""
    if covariate.ticker is None or not len(returns):
        return _as_of(covariate, series, returns.owner, returns.days, lag)
    span = np.arange(returns.days.min(), returns.days.max() + 1)
    return _as_of(covariate, series, np.zeros_like(span), span, lag)[returns.days - span[0]]


def aligned_to_index(covariate: Covariate, given: Any, days: pd.Index) -> Vector:
    """A user's series for each of the days: matched by date where both have dates, else by position.

    Without a `lag` of its own, it lags a day for returns that include weekends, whose days do not end in New York.
    """
    if isinstance(given, pd.DataFrame):
        if "ticker" in given and given["ticker"].nunique() > 1:
            raise UserError(f"{covariate.name} holds several tickers. Pass the rows of one.")
        given = given.set_index("date")["close"] if {"date", "close"} <= set(given) else given.squeeze("columns")
    values = as_numbers(covariate.name, given, booleans=True)
    if values.ndim != 1 or np.isinf(values).any():
        raise UserError(f"{covariate.name} must be one series of finite values.")
    if covariate.check:
        covariate.check(values)
    lag = int(days_a_year(days) == 365) if covariate.lag is None else covariate.lag
    if isinstance(given, pd.Series) and instants(given.index) is not None and instants(days) is not None:
        published = pd.Series(values, day_numbers(given.index)).dropna().sort_index(kind="stable")
        published = published[~published.index.duplicated(keep="last")]
        series = Panel.of_one(covariate.name, published.index.to_numpy(), published.to_numpy())
        return _as_of(covariate, series, np.zeros(len(days), np.int64), day_numbers(days), lag)
    if len(values) != len(days):
        raise UserError(
            f"{covariate.name} has {len(values)} values for {len(days)} returns. Give both a date index, or one length."
        )
    return _transformed(covariate, np.concatenate([np.full(lag, np.nan), values[: len(values) - lag]]))


def _as_of(covariate: Covariate, series: Panel, owner: Integers, days: Days, lag: int) -> Vector:
    """For each owner and day, the last value dated at least `lag` days earlier, or NaN if that is too old."""
    last = series.first_rows(owner, days - lag + 1) - 1
    fresh = (last >= series.starts[owner]) & (days - np.append(series.days, EVER)[last] <= covariate.max_age)
    return np.where(fresh, np.append(_transformed(covariate, series.values), np.nan)[last], np.nan)


def _transformed(covariate: Covariate, values: Vector) -> Vector:
    return np.log(np.where(values > 0, values, np.nan)) if covariate.log else values


def _is_dated(index: pd.Index) -> bool:
    return instants(index) is not None
