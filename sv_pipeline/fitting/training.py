"""`train_vintages`: the pooled model's coefficients from a user's own prices."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.days import Days
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.covariates import for_index
from sv_pipeline.fitting.user_rows import as_frame, by_series, days_of
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.pooled.filter import Observations
from sv_pipeline.models.pooled.model import Pooled
from sv_pipeline.models.pooled.state import FIRST_DAYS
from sv_pipeline.models.pooled.training import train
from sv_pipeline.models.pooled.vintages import Vintages


def train_vintages(
    prices: pd.DataFrame,
    *,
    implied: Any = None,
    earnings: Any = None,
    ends: Sequence[Any] | None = None,
    vix_lag: int | None = None,
) -> Vintages:
    """Estimate the shared coefficients of `pooled` on a panel of daily prices.

    Parameters
    ----------
    prices : DataFrame
        A row for each `date` and `ticker`, with the adjusted `close` and, optionally, `open`, `high`, `low` and
        `volume`, as `read_prices(path, bars=True)` gives them. It should span a crisis.
    implied : Series, optional
        The VIX, in points, by date.
    earnings : DataFrame, optional
        A row for each `date` and `ticker`; optionally `timing` and `announced`.
    ends : sequence of dates, optional
        The last day of each vintage's data. By default there is one vintage, which ends with the prices.
    vix_lag : {0, 1}, optional
        Use 1 for a market that closes before New York.

    Returns
    -------
    Vintages
        For the option `vintages` of `pooled`. `write(path)` saves them. An input that the panel lacks is not used.

    Examples
    --------
    >>> days = pd.bdate_range("2016-01-01", "2019-12-31", name="date")
    >>> returns = sv.simulate("garch", {"omega": 1e-5, "alpha": 0.1, "beta": 0.85}, len(days), paths=25)
    >>> closes = pd.DataFrame(np.exp(returns.cumsum(axis=1)).T, days).rename_axis(columns="ticker")
    >>> vintages = sv.train_vintages(closes.stack().reset_index(name="close"))
    >>> sv.fit(returns[0], "pooled", vintages=vintages).message
    'uses closes alone, with the vintage of 2019-12-31'
    """
    frame = as_frame("prices", prices)
    if missing := [name for name in ("date", "ticker", "close") if name not in frame]:
        raise UserError(f"prices has no column {' or '.join(missing)}. Read them with sv.read_prices(path, bars=True).")
    days = days_of("prices", frame["date"])
    last_days = _last_days(ends, days)
    frame = frame.assign(date=days.astype("M8[D]"), ticker=frame["ticker"].astype(str))[days <= last_days[-1]]
    return train(list(_series(frame, Pooled(vix_lag=vix_lag), implied, earnings)), last_days)


def _last_days(ends: Sequence[Any] | None, days: Days) -> Days:
    if not len(days):
        raise UserError("There are no prices to train on.")
    found = days.max(keepdims=True) if ends is None else np.unique(days_of("ends", as_frame("ends", ends)["date"]))
    if not len(found):
        raise UserError("ends is empty. Give the last day of each vintage's data, or leave it out.")
    return found


def _series(prices: pd.DataFrame, model: Pooled, implied: Any, earnings: Any) -> Iterator[Observations]:
    """Each ticker on its own days, which stand in for its calendar."""
    reports = {}
    if earnings is not None:
        names = sorted(prices["ticker"].unique())
        dated, owner = by_series("earnings", as_frame("earnings", earnings), names)
        reports = {names[place]: rows for place, rows in dated.groupby(owner)}
    for ticker, rows in prices[prices["close"] > 0].groupby("ticker"):
        rows = rows.set_index("date").sort_index()
        if rows.index.has_duplicates:
            twice = rows.index[rows.index.duplicated()][0]
            raise UserError(f"prices has two rows for {ticker} on {twice:%Y-%m-%d}. Keep one.")
        returns = np.diff(np.log(rows["close"].to_numpy(dtype=float)))
        if np.count_nonzero(returns) > FIRST_DAYS:
            bars = rows if {"high", "low"} <= set(rows) else None
            given = {"implied": implied, "bars": bars, "earnings": reports.get(ticker)}
            window = windows_of(returns[None], for_index(model.covariates, given, rows.index[1:], [ticker]))
            yield Observations.of(window.standardised(np.zeros(1), np.ones(1)))
