"""Reads a user's frame that has a row for each date and, maybe, ticker: bars, or earnings dates."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import day_numbers, instants
from sv_pipeline.days import Days
from sv_pipeline.errors import UserError, some_of
from sv_pipeline.numerics.kernel import Integers


def as_frame(what: str, given: Any) -> pd.DataFrame:
    """A user's rows as a frame with lower-case column names, and with any dates and tickers of the index as columns.

    A mapping is taken to be by ticker.
    """
    if isinstance(given, Mapping):
        frames = [as_frame(what, rows).assign(ticker=ticker) for ticker, rows in given.items()]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame({"date": []})
    if not isinstance(given, pd.DataFrame):
        return pd.DataFrame({"date": list(given) if pd.api.types.is_list_like(given) else [given]})
    if isinstance(given.columns, pd.MultiIndex):
        raise UserError(f"{what} has several levels of columns. Give it a row for each date and ticker, with stack().")
    frame = given.rename(columns=lambda name: str(name).lower())
    for level in map(given.index.get_level_values, range(given.index.nlevels)):
        name = "date" if level.name != "ticker" and instants(level) is not None else str(level.name).lower()
        if name in ("date", "ticker") and name not in frame:
            frame = frame.assign(**{name: level})
    return frame.reset_index(drop=True)


def by_series(what: str, frame: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, Integers]:
    """The rows that belong to one of the named series, and the place of each row's series in `names`."""
    tickers = frame["ticker"].astype(str) if "ticker" in frame else pd.Series("", frame.index)
    if len(names) == 1 and tickers.nunique() <= 1:
        return frame, np.zeros(len(frame), np.int64)
    if len(frame) and "ticker" not in frame:
        raise UserError(f"{what} needs a column `ticker`, to say which series each row belongs to.")
    if len(set(names)) < len(names):
        raise UserError(f"To be matched with {what}, each series of returns needs a name of its own.")
    owner = pd.Index(names).get_indexer(pd.Index(tickers))
    if len(frame) and (owner < 0).all():
        found = some_of(sorted(tickers.unique()))
        words = f"{what} is for {found}, but no series of returns has such a name. Name each by its ticker."
        if what != "earnings" or "None" in names:
            raise UserError(words)
        warnings.warn(words, stacklevel=2)  # a list of reports need not cover every stock
    return frame[owner >= 0], owner[owner >= 0].astype(np.int64)


def days_of(what: str, dates: pd.Series) -> Days:
    """Each date's day in its own time zone."""
    if dates.isna().any():
        raise UserError(f"A date of {what} is missing. Drop that row.")
    codes, distinct = pd.factorize(dates)
    if len(dates) and instants(pd.Index(distinct)) is None:
        raise UserError(f"The dates of {what} must be dates, or text such as 2024-01-31, not such as {distinct[0]!r}.")
    return day_numbers(pd.Index(distinct))[codes] if len(dates) else np.empty(0, np.int64)
