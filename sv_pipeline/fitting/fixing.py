"""The option `fixed`: checks a user's values, and estimates whatever they leave free."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Estimate, Model, Sample
from sv_pipeline.models.fixed import Fixed, Restrictable
from sv_pipeline.numerics.kernel import Array

MEAN = "mean"

FixedValues = tuple[tuple[str, float], ...]  # in the order of the model's parameters, with any mean last


def _named_values(given: Any) -> dict[Any, Any]:
    if not (given is None or isinstance(given, Mapping | pd.Series)):
        raise UserError(f"fixed gives values by name, such as {{'nu': 6}} or another fit's params, not {given!r}.")
    return {} if given is None else dict(given)


def checked_fixed(name: str, model: Model, given: Any) -> FixedValues:
    values, names = _named_values(given), model.names + (MEAN,) * (not model.has_mean_equation)
    for parameter, value in values.items():
        if parameter not in names:
            raise UserError(f"{name} with these options has no parameter {parameter!r}. It has {', '.join(names)}.")
        if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
            raise UserError(f"{parameter} must be fixed at a finite number, not {value!r}.")
    own = {parameter: float(values[parameter]) for parameter in model.names if parameter in values}
    if own and (problem := _problem(name, model, own)):
        raise UserError(f"The fixed parameters lie outside the limits of {name}: {problem}.")
    return tuple((parameter, float(values[parameter])) for parameter in names if parameter in values)


def fixed_by_member(members: Sequence[str], given: Any) -> dict[str, dict[str, Any]]:
    """An ensemble's parameters are named as in its fit's `params`. A plain `mean` is that of every member."""
    values = _named_values(given)
    found = {member: {MEAN: values[MEAN]} if MEAN in values else {} for member in members}
    for name in values.keys() - {MEAN}:
        member, _, parameter = str(name).partition(".")
        if member not in found:
            raise UserError(f"{name!r} names no member of {', '.join(members)}. Write it like '{members[-1]}.{name}'.")
        found[member][parameter] = values[name]
    return found


def _problem(name: str, model: Model, values: dict[str, float]) -> str:
    if isinstance(model, Restrictable):
        return model.check_fixed(values)
    if missing := [parameter for parameter in model.names if parameter not in values]:
        raise UserError(
            f"{name} estimates its parameters together, so it cannot hold only some of them. Also fix "
            f"{', '.join(missing)}, or use a model that maximises a likelihood, such as sv, sv_qml or sv_is."
        )
    return model.check(np.array(list(values.values())))


def estimate_free(model: Model, sample: Sample, joint_mean: bool, fixed: Fixed | None) -> Estimate:
    if fixed is None:
        return model.estimate(sample, joint_mean)
    if isinstance(model, Restrictable):
        return model.estimate(sample, joint_mean, fixed)
    count, params = len(sample), fixed.impose(np.zeros((len(sample), len(model.names))))
    return Estimate(params, np.full(count, np.nan), np.zeros(count, np.int64), [""] * count)


def covariance_of_free(model: Model, sample: Sample, estimate: Estimate, kind: str, fixed: Fixed | None) -> Array:
    if fixed is None:
        return model.covariance(sample, estimate, kind)
    if isinstance(model, Restrictable):
        return model.covariance(sample, estimate, kind, fixed)
    return np.zeros((len(sample), len(model.names), len(model.names)))
