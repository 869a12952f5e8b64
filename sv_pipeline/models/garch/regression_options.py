"""Checks the options that give a model a mean equation or regressors, and builds that model."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError, require_count
from sv_pipeline.models.base import Model
from sv_pipeline.models.garch.equations import IN_MEAN, Equations
from sv_pipeline.models.garch.lagged import MOST_LAGS
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.garch.regression import Regression
from sv_pipeline.models.regressors import regressors_of


def with_terms(name: str, model: Model, options: dict[str, Any]) -> Model:
    """The model of that name with the terms that the options ask for; the model itself if they ask for none."""
    x, variance_x = (
        regressors_of(key, options.get(key), options.get("implied_days", 30)) for key in ("x", "variance_x")
    )
    in_mean = options.get("in_mean", False)
    if not (isinstance(in_mean, bool | np.bool_) or (isinstance(in_mean, str) and in_mean in IN_MEAN)):
        raise UserError(f'in_mean is true or false, "volatility" (the same as true) or "variance", not {in_mean!r}.')
    for option, needs in (("x_lag", x), ("variance_x_lag", variance_x)):
        if option in options and not needs:
            raise UserError(f"{option} is the lag of {option.removesuffix('_lag')}, which is not given.")
    if "implied_days" in options and not any(each.covariate.name == "own_implied" for each in x + variance_x):
        raise UserError('implied_days is the maturity of the regressor "own_implied", which is not asked for.')
    lags = {option: options[option] for option in ("ar_lags", "x_lag", "variance_x_lag") if option in options}
    if not (x or variance_x or in_mean or lags.get("ar_lags", 0) != 0):
        return model
    if not isinstance(model, Recursion):
        raise UserError(f"{name} takes no mean equation or regressors. Choose a model such as garch, gjr or egarch.")
    form = in_mean if isinstance(in_mean, str) else IN_MEAN[0] * bool(in_mean)
    for option, lag in lags.items():
        require_count(option, lag, int(option == "variance_x_lag"), MOST_LAGS)
    return _regression(name, model, in_mean=form, x=x, variance_x=variance_x, **{k: int(v) for k, v in lags.items()})


@lru_cache(maxsize=256)  # building one takes as long as fitting it
def _regression(name: str, model: Recursion, **terms: Any) -> Regression:
    equations = Equations(model, **terms)
    if equations.variance_x and "omega" not in model.bounds:
        raise UserError(f"The regressors of variance_x add to omega, which {name} lacks. Choose a model such as garch.")
    if equations.has_mean_terms and not model.estimates_mean:
        raise UserError(f"{name} cannot estimate its mean jointly, so it takes no ar_lags, in_mean or x.")
    return Regression(name=name, dist=model.dist, equations=replace(equations, const=equations.has_mean_terms))
