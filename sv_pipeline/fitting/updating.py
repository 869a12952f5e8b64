"""Joins what a user gives to `Fit.update` to what the fit was given before."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import instants, local_times
from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.fitting.user_rows import as_frame
from sv_pipeline.models.covariates import BARS, EARNINGS, LOG_VIX


def joined_series(
    model: str, read: Iterable[str], earlier: Mapping[str, Any], later: Mapping[str, Any], fitted: int, added: int
) -> dict[str, Any]:
    """By name, the covariates' series for `fitted` days and the `added` ones that follow."""
    joined, read = dict(earlier), set(read)
    for name in later:
        require_choice(f"covariate of {model}", name, {LOG_VIX.name, BARS.name, EARNINGS.name, *read, *earlier})
    for name in {*earlier, *later}:
        old, new = earlier.get(name), later.get(name)
        if old is None and new is not None and name not in read:
            warnings.warn(f"{model} does not read {name}, so it is ignored. Choose a model that does.", stacklevel=3)
        elif old is not None or new is not None:
            joined[name] = _joined(name, old, new, fitted, added)
    return joined


def require_dates(model: str, series: Mapping[str, Any], before: pd.Index, after: pd.Index) -> None:
    """Series that were matched with the returns by date cannot be matched once the returns have lost theirs."""
    dated = [name for name, given in series.items() if _is_dated(given)]
    if dated and instants(before) is not None and instants(after) is None:
        raise UserError(f"{model} matches {dated[0]} with the returns by date, so give the new returns a date index.")


def _joined(name: str, old: Any, new: Any, fitted: int, added: int) -> Any:
    given = [each for each in (old, new) if each is not None]
    if name == EARNINGS.name or all(map(_is_dated, given)):
        return given[0] if len(given) == 1 else _by_date(name, old, new)
    if new is not None and len(new) > added and len(new) - (fitted + added) in (0, 1):  # bars may begin a day early
        return new
    if new is not None and len(new) != added:
        raise UserError(f"{name} has {len(new)} values for {added} new returns. Give both a date index, or one length.")
    if old is not None and len(old) - fitted not in (0, 1):
        raise UserError(f"The fit was given {name} with dates, so give the new {name} a date index too.")
    parts = [pd.DataFrame(index=range(n)) if x is None else pd.DataFrame(x) for x, n in ((old, fitted), (new, added))]
    if len(given) == 2 and parts[0].shape[1] == parts[1].shape[1] and not isinstance(new, pd.DataFrame):
        parts[1].columns = parts[0].columns
    whole = pd.concat(parts, ignore_index=True)
    if isinstance(given[0], pd.DataFrame):
        return whole
    return whole.iloc[:, 0].rename(getattr(given[0], "name", None)) if np.ndim(given[0]) == 1 else whole.to_numpy()


def _is_dated(given: Any) -> bool:
    if isinstance(given, pd.DataFrame) and "date" in map(str.lower, map(str, given.columns)):
        return True
    return isinstance(given, Mapping) or (
        isinstance(given, pd.Series | pd.DataFrame) and instants(given.index) is not None
    )


def _by_date(name: str, old: Any, new: Any) -> Any:
    """Where both have a date, the new value counts."""
    if name in (BARS.name, EARNINGS.name):
        frames = [as_frame(name, each) for each in (old, new)]
        times = [local_times(pd.Index(frame["date"])) if "date" in frame else None for frame in frames]
        rows = pd.concat([x if day is None else x.assign(date=day) for x, day in zip(frames, times, strict=True)])
        if "ticker" in rows and rows["ticker"].nunique() < 2:
            rows = rows.drop(columns="ticker")
        return rows.drop_duplicates([key for key in ("date", "ticker") if key in rows] or None, keep="last")
    old, new = (_indexed_by_date(each) for each in (old, new))
    if old.ndim != new.ndim:
        old, new = (each.squeeze("columns") if each.ndim == 2 else each for each in (old, new))
    rows = pd.concat([old, new])
    return rows[~rows.index.duplicated(keep="last")].sort_index()


def _indexed_by_date(given: Any) -> Any:
    if isinstance(given, pd.DataFrame) and "date" in given:
        given = given.set_index("date")["close"] if "close" in given else given.set_index("date")
    return given.set_axis(local_times(given.index))
