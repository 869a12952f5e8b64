"""Aligns bars with the returns."""

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.user_rows import as_frame, by_series, days_of
from sv_pipeline.models.covariates import Bars, Range
from sv_pipeline.numerics.kernel import Matrix, Vector


def aligned_bars(covariate: Bars, bars: Panel, returns: Panel) -> Matrix:
    """The `Bars.columns` for each row of the returns. `bars` has the same series, with those columns as quoted.

    For a `Range`, it is the one value of each row.
    """
    with np.errstate(invalid="ignore"):
        logs = np.log(np.where(np.isfinite(bars.values) & (bars.values > 0), bars.values, np.nan))
    ratios = np.full((len(bars) + 1, len(Bars.columns)), np.nan)  # the last row is for the days without a bar
    ratios[:-1, :3] = logs[:, :3] - logs[:, 3:4]
    if isinstance(covariate, Range):
        ranges = ratios[bars.find(returns.owner, returns.days), 1:3] @ [1.0, -1.0]
        return np.where(ranges > 0, ranges, np.nan)
    for column in (3, 4):
        ratios[:-1, column] = _changes(bars, logs[:, column], covariate.max_age)
    return ratios[bars.find(returns.owner, returns.days)]


def _changes(bars: Panel, values: Vector, max_age: int) -> Vector:
    """Each value less the series' last known one, if that is recent enough."""
    known, changes = np.flatnonzero(~np.isnan(values)), np.full(len(values), np.nan)
    follows = (np.diff(bars.owner[known]) == 0) & (np.diff(bars.days[known]) <= max_age)
    changes[known[1:]] = np.where(follows, np.diff(values[known]), np.nan)
    return changes


def bars_of_user(given: Any, returns: Panel, positions: int | None = None) -> Panel:
    """A user's frame of bars, for the series of the returns. Undated returns, `positions` of them, match by place."""
    frame = as_frame("bars", given)
    if missing := [name for name in ("high", "low", "close") if name not in frame]:
        raise UserError(f"bars has no column {' or '.join(missing)}. Read them with sv.read_prices(path, bars=True).")
    frame, owner = by_series("bars", frame, returns.names)
    if positions is None and "date" in frame:
        days = days_of("bars", frame["date"])
    else:
        days = _by_position(owner, returns, positions)
    try:
        values = frame.reindex(columns=list(Bars.columns)).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise UserError(f"The prices and volumes in bars must be numbers: {error}.") from error
    order = np.lexsort((days, owner))
    bars = Panel(returns.names, owner[order], days[order], values[order], np.zeros(len(returns.names), np.int64))
    if len(twice := np.flatnonzero((np.diff(bars.owner) == 0) & (np.diff(bars.days) == 0))):
        raise UserError(
            f"bars has two rows for {bars.days[twice[0]].astype('M8[D]')}. Keep one for each ticker and day."
        )
    return bars


def _by_position(owner: np.ndarray, returns: Panel, positions: int | None) -> np.ndarray:
    """The days of bars that end with the returns, and may begin with the close before the first of them."""
    if positions is None:
        raise UserError("bars needs dates, in its index or in a column `date`.")
    counts = np.bincount(owner, minlength=len(returns.names))
    if len(wrong := counts[~np.isin(counts, [0, positions, positions + 1])]):
        raise UserError(f"bars has {wrong[0]} rows for {positions} returns. Give both a date index, or one length.")
    return positions - counts[owner] + pd.Series(owner).groupby(owner).cumcount().to_numpy()
