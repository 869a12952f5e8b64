"""The series that a user passes as `x` or `variance_x`: their names, and their values on the days of the returns."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import local_times
from sv_pipeline.arguments.numbers import as_numbers
from sv_pipeline.arguments.returns import UserReturns
from sv_pipeline.errors import UserError, some_of
from sv_pipeline.fitting.covariates import for_index
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.models.covariates import Given
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.models.regressors import Regressor
from sv_pipeline.models.table import ENSEMBLE, MODELS, build, option_names
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix
from sv_pipeline.numerics.quadratic import MOST_PARAMETERS

REGRESSORS = ("x", "variance_x")  # the options
_DAY = 86_400_000_000  # microseconds


def split_regressors(
    model: str, options: Mapping[str, Any], series: pd.Index | list[Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options with `Regressor`s in place of a user's data, and that data by covariate.

    A user's own model may have an option or a covariate that is called `x`, which is then left to it.
    """
    options, columns = dict(options), dict[str, Any]()
    for option in REGRESSORS:
        if model == ENSEMBLE and options.get(option) is not None:
            raise UserError(f"An ensemble takes no {option}. Fit each member with its regressors.")
        if _holds_data(options.get(option)) and not _is_the_models_own(model, option, options):
            own = named_columns(option, options[option], series)
            options[option] = tuple(map(_regressor, own))
            columns |= own
    return options, columns


def _regressor(name: str) -> Regressor:
    """It is not `required`, since a day without a value is refused and so never needs the fallback."""
    return Regressor(name, Given(name=name, label=f"regressor {name}", table="", required=False))


def _holds_data(value: Any) -> bool:
    """As opposed to the names of the pipeline's own regressors."""
    names = value if isinstance(value, list | tuple) else [value]
    return value is not None and not all(isinstance(name, str) for name in names)


def _is_the_models_own(model: str, option: str, options: Mapping[str, Any]) -> bool:
    own = option_names(model.removesuffix("_t") if model not in MODELS else model)
    plain = build(model, **{name: value for name, value in options.items() if name in own})
    return option in own or any(covariate.keyword == option for covariate in plain.covariates)


def by_regressor(later: Mapping[str, Any], earlier: Mapping[str, Any], returns: UserReturns) -> dict[str, Any]:
    """The series that are given to `update`, with `x` and `variance_x` under the names that the fit has for them."""
    found = {name: [value] if isinstance(value, Real) else value for name, value in later.items()}
    for option in REGRESSORS:
        names = [name for name in earlier if name.startswith(f"{option}_")]
        if not names or (value := found.pop(option, None)) is None:
            continue
        columns = named_columns(option, value, returns.names)
        if len(columns) == len(names) and (len(names) == 1 or not isinstance(value, pd.DataFrame | Mapping)):
            columns = columns if set(columns) == set(names) else dict(zip(names, columns.values(), strict=True))
        if set(columns) != set(names):
            raise UserError(
                f"The fit has the regressors {some_of(names)}, and {option} gives {some_of(list(columns))}."
            )
        found |= columns
    return found


def for_returns(spec: Spec, series: Mapping[str, Any], returns: UserReturns) -> dict[str, Array]:
    """By name, the covariates of the model and its fallbacks on the days of the returns, as `for_index` gives them."""
    aligned = for_index([x for x in spec.covariates if not isinstance(x, Given)], series, returns.days, returns.names)
    return aligned | given_regressors(spec, series, returns)


def given_regressors(spec: Spec, series: Mapping[str, Any], returns: UserReturns) -> dict[str, Matrix]:
    """By name, the user's own regressors on the days of the returns, [series, day]."""
    found = {}
    for name in (covariate.name for covariate in spec.covariates if isinstance(covariate, Given)):
        found[name] = values = _on_days_of(returns, name, series[name])
        if (least := np.fmin.reduce(values, axis=None, initial=np.nan)) == np.fmax.reduce(
            values, axis=None, initial=np.nan
        ):
            raise UserError(f"{name} is constant. Leave it out, since the model has an intercept of its own.")
        if least < 0 and cast(ConditionalVariance, spec.model).bounds[name][0] == 0:
            negative = (values < 0).any(axis=0)
            raise UserError(
                f"{name} is negative on {_label(returns.days[negative.argmax()])}, which could make the variance of "
                f"{spec.name} negative. Pass its square or its size, or choose egarch, which takes any sign."
            )
    return found


def named_columns(option: str, value: Any, series: pd.Index | list[Any]) -> dict[str, Any]:
    """Each regressor under its coefficient's name. One that differs between the series is a frame of their columns."""
    if isinstance(value, pd.DataFrame) and "date" in value:
        value = value.set_index("date")
    if isinstance(value, Mapping):
        named = list(value.items())
    elif isinstance(value, pd.DataFrame):
        is_own = len(series) > 1 and set(series) <= set(value.columns)
        named = [(None, value)] if is_own else list(value.items())
    elif isinstance(value, pd.Series):
        named = [(value.name, value)]
    elif isinstance(value, list | tuple) and any(isinstance(each, pd.Series) for each in value):
        named = [(getattr(each, "name", None) or place, each) for place, each in enumerate(value, start=1)]
    else:
        array = as_numbers(option, value, booleans=True)
        if array.ndim not in (1, 2):
            raise UserError(f"{option} must be a Series, a frame or an array with a row for each day, not {value!r}.")
        if array.ndim == 2 and array.shape[1] > max(len(array), MOST_PARAMETERS):
            raise UserError(f"{option} has the shape {array.shape}. It needs a row for each day, so transpose it.")
        columns = list(array.T) if array.ndim == 2 else [array]
        named = [(place if len(columns) > 1 else None, each) for place, each in enumerate(columns, start=1)]
    names = [option if label is None else f"{option}_{label}" for label, _ in named]
    if not names:
        raise UserError(f"{option} has no columns. Leave it out for a model without regressors.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise UserError(f"Two regressors would be called {twice[0]}. Give each column of {option} a name of its own.")
    return dict(zip(names, (column for _, column in named), strict=True))


def _on_days_of(returns: UserReturns, name: str, column: Any) -> Matrix:
    """[series, day]. Every day that has a return must have a value: none is carried forward or made up."""
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if isinstance(column, pd.DataFrame):
        if column.columns.has_duplicates or (lacking := [x for x in returns.names if x not in column.columns]):
            problem = (
                "a column twice"
                if column.columns.has_duplicates
                else f"no column for {some_of(list(map(str, lacking)))}"
            )
            raise UserError(f"{name} has {problem}. It needs one for each series, or else must be a single Series.")
        column = column[list(returns.names)]
    values = as_numbers(name, column, booleans=True)
    if values.ndim != 1 + isinstance(column, pd.DataFrame):
        raise UserError(f"{name} must be one series, not the shape {values.shape}.")
    rows = _rows(
        name, column.index if isinstance(column, pd.Series | pd.DataFrame) else None, len(values), returns.days
    )
    if rows is not None:
        values = np.append(values, np.full((1, *values.shape[1:]), np.nan), axis=0)[rows]
    aligned = np.where(absent := np.isnan(returns.values), np.nan, values.T)
    _require_values(name, returns, ~(np.isfinite(aligned) | absent))
    return aligned


def _rows(name: str, index: pd.Index | None, count: int, days: pd.Index) -> Integers | None:
    """The regressor's row for each of the days, or -1; None where they match by position, as without dates."""
    if index is not None and index.is_unique and index.equals(days):
        return None
    own, wanted = None if index is None else local_times(index), local_times(days)
    if own is None or wanted is None:
        if count != len(days):
            raise UserError(
                f"{name} has {count:,} values for {len(days):,} returns. Give both a date index, or one length."
            )
        return None
    moments, targets = (times.as_unit("us").to_numpy().view(np.int64) for times in (own, wanted))
    if not ((np.diff(targets // _DAY) == 0) & (np.diff(targets) != 0)).any():  # daily returns match at any hour
        moments, targets = moments // _DAY, targets // _DAY
    places = pd.Index(moments)
    if not places.is_unique:
        raise UserError(f"{name} has {_label(own[places.duplicated()][0])} twice. Keep one row for each date.")
    return places.get_indexer(pd.Index(targets))


def _require_values(name: str, returns: UserReturns, missing: Mask) -> None:
    if not missing.any():
        return
    series = int(missing.any(axis=1).argmax())
    days, needed = np.flatnonzero(missing[series]), np.flatnonzero(~np.isnan(returns.values[series]))
    whose = f" of {returns.names[series]}" if len(missing) > 1 else ""
    first, last = (_label(returns.days[day]) for day in (days[0], days[-1]))
    where = first if len(days) == 1 else f"{len(days):,} of the {len(needed):,} returns{whose}, from {first} to {last}"
    if len(days) == len(needed):
        remedy = "Check that both have the same dates."
    elif np.array_equal(days, needed[: len(days)]):
        remedy = (
            f"Begin the returns at {_label(returns.days[needed[len(days)]])}. It is lagged for you, so do not shift it."
        )
    elif np.array_equal(days, needed[-len(days) :]):
        remedy = f"End the returns at {_label(returns.days[needed[-len(days) - 1]])}, or bring it up to date."
    else:
        remedy = "Drop those returns, or fill the gaps: .dropna().reindex(returns.index, method='ffill') for a level."
    raise UserError(f"{name} has no finite value for {where}{whose * (len(days) == 1)}. {remedy}")


def _label(day: Any) -> str:
    if isinstance(day, pd.Timestamp) and day == day.normalize():
        return str(day.date())
    return f"row {day}" if isinstance(day, int | np.integer) else str(day)
