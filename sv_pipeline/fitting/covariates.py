"""Aligns a covariate with the returns, so that no close sees a value that was published after it."""

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import day_numbers, days_a_year, instants
from sv_pipeline.arguments.numbers import as_numbers
from sv_pipeline.days import EVER, Days
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.numerics.kernel import Integers, Vector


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
