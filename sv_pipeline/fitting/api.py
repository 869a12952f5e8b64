"""`fit`, `fit_many` and `simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.returns import UserReturns, many_series, one_series
from sv_pipeline.errors import UserError, require_choice, require_share, require_size
from sv_pipeline.fitting.covariates import for_index
from sv_pipeline.fitting.ensemble_fit import EnsembleFit, ensemble_status
from sv_pipeline.fitting.fallback import fit_with_fallback, in_batches
from sv_pipeline.fitting.fit import Fit
from sv_pipeline.fitting.model_fit import ModelFit
from sv_pipeline.fitting.spec import OPTIONS, Spec, specify
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.base import Model, Status
from sv_pipeline.models.covariates import BARS, EARNINGS, Covariates
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.table import ENSEMBLE, build, option_names
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.seeds import generator


def fit(
    returns: Any, model: str = "garch", *, implied: Any = None, days_a_year: float | None = None, **options: Any
) -> Fit:
    """Fit a model to a Series or an array of returns, oldest first, in any unit. Missing returns are left out.

    `implied` is the VIX, for `pooled`, `gas_vix` and an ensemble that holds one. `pooled` also takes `bars`, as
    `read_prices(path, bars=True)` gives them, and `earnings`: dates, or a frame with `date` and, optionally, `timing`
    and `announced`. A model that fails falls back to a simpler one: see `status` and `message`. `days_a_year` is the
    number of returns in a year; by default their dates tell it.
    """
    if days_a_year is not None:
        require_share("days_a_year", days_a_year, 1e8)
    given = one_series(returns)._replace(stated_days_a_year=days_a_year)
    ensemble, specs, series = _specify(model, options | {"implied": implied})
    fits = {}
    for spec in specs:
        windows = windows_of(given.values, for_index(spec.covariates, series, given.days, given.names))
        fits[spec.name] = ModelFit(spec, given, fit_with_fallback(spec, windows))
    return EnsembleFit(ensemble, fits) if ensemble else fits[model]


def fit_many(frame: Any, model: str = "garch", *, implied: Any = None, **options: Any) -> pd.DataFrame:
    """Fit each column of `frame` as `fit` would, for most models on every core. Gives a row for each column.

    It holds the parameters, loglik, status, used_model, n_obs and message. After a fallback, the parameters and the
    likelihood are those of `used_model`, and only parameters that `model` has too are shown.
    """
    given, refused = many_series(frame)
    ensemble, specs, series = _specify(model, options | {"implied": implied})
    members = {
        spec.name: _fit_columns(spec, given, for_index(spec.covariates, series, given.days, given.names), refused)
        for spec in specs
    }
    if not ensemble:
        return members[model]
    rows = zip(*(zip(member["status"], member["message"], strict=True) for member in members.values()), strict=True)
    outcomes = pd.DataFrame([ensemble_status(ensemble, row) for row in rows], given.names, ["status", "message"])
    params = [members[spec.name].loc[:, :"loglik"].iloc[:, :-1].add_prefix(f"{spec.name}.") for spec in specs]
    return pd.concat(params, axis="columns").assign(loglik=np.nan, **outcomes)


def simulate(
    model: str,
    params: Mapping[str, float] | pd.Series,
    days: int,
    seed: int | None = 0,
    paths: int | None = None,
    **options: Any,
) -> Array:
    """Returns from a model's stationary distribution at the given parameters, with no fit; with `paths`, [path, day].

    `params` may hold a `mean`. The options are those that shape the model, such as `dist` and `order`.
    """
    require_size(days=days, paths=1 if paths is None else paths)
    built, given = build(model, **options), dict(params)
    mean = given.pop("mean", 0.0)
    values = checked_params(model, built, given)
    returns = mean + built.simulate(values, None, (paths or 1, days), generator(seed))
    return returns if paths else returns[0]


def checked_params(name: str, model: Model, given: Mapping[str, float]) -> Vector:
    """A user's parameters in the model's order."""
    for parameter in given:
        require_choice(f"parameter of {name} with these options", parameter, model.names)
    if missing := [parameter for parameter in model.names if parameter not in given]:
        raise UserError(f"{name} with these options also needs {', '.join(missing)}.")
    values = np.array([given[parameter] for parameter in model.names], dtype=float)
    if problem := (model.check(values) if np.isfinite(values).all() else "each must be a finite number"):
        raise UserError(f"These parameters do not define {name}: {problem}.")
    return values


def _specify(model: str, options: dict[str, Any]) -> tuple[Ensemble | None, list[Spec], dict[str, Any]]:
    """The ensemble if it is one, the models to fit, and the options that are covariates' series.

    An ensemble passes the options that every model has to each member, and `vix_lag` to the members that have it.
    """
    ensemble = None
    series = {"implied": options.pop("implied")}
    series |= {name: options.pop(name) for name in list(options) if _is_series(model, name, options[name])}
    if model == ENSEMBLE:
        shared = {name: options.pop(name) for name in OPTIONS if name in options}
        lag = {"vix_lag": options.pop("vix_lag")} if "vix_lag" in options else {}
        ensemble = Ensemble.of(**options)
        specs = [
            specify(name, **shared, **(lag if hasattr(build(name), "vix_lag") else {})) for name in ensemble.members
        ]
    else:
        specs = [specify(model, **options)]
    read = {covariate.name for spec in specs for covariate in spec.covariates}
    for name, values in series.items():
        require_choice(f"covariate of {model}", name, {"implied", BARS.name, EARNINGS.name} | read)
        if values is not None and name not in read:
            warnings.warn(f"{model} does not read {name}, so it is ignored. Choose a model that does.", stacklevel=3)
    return ensemble, specs, series


def _is_series(model: str, option: str, value: Any) -> bool:
    if option in (BARS.name, EARNINGS.name):
        return True
    if not isinstance(value, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        return False
    return option not in (("members", "weights") if model == ENSEMBLE else option_names(model.removesuffix("_t")))


def _fit_columns(
    spec: Spec, given: UserReturns, covariates: Mapping[str, Vector], refused: Mapping[int, str]
) -> pd.DataFrame:
    """`refused` holds, by position, why a column is not to be fitted."""
    count = len(given.names)
    names = [*spec.model.names, *(["mean"] if spec.mean == "constant" else [])]
    numbers = {name: np.full(count, np.nan) for name in [*names, "loglik"]}
    status, used, messages = (np.full(count, None, dtype=object) for _ in range(3))
    n_obs = np.zeros(count, np.int64)

    def work(part: slice) -> None:
        values = given.values[part]
        if refused:
            values = np.where(np.isin(np.arange(count)[part], list(refused))[:, None], np.nan, values)
        windows = windows_of(values, Covariates(covariates).take(part))
        outcome = fit_with_fallback(spec, windows)
        status[part], messages[part], n_obs[part] = _WORDS[outcome.status], outcome.messages, windows.n
        for _, rows, fitted in outcome.groups:
            places = part.start + rows
            used[places], n_obs[places], numbers["loglik"][places] = fitted.spec.name, fitted.seen.n, fitted.loglik
            for name, estimates in zip(fitted.names, fitted.user_params().T, strict=True):
                if name in numbers:
                    numbers[name][places] = estimates

    in_batches(work, count, spec.model.threaded, most=400)  # a batch costs as much in Python as twenty GARCH fits
    messages[list(refused)] = list(refused.values())
    return pd.DataFrame(
        numbers | {"status": status, "used_model": used, "n_obs": n_obs, "message": messages}, given.names
    )


_WORDS = np.array([str(status) for status in Status], dtype=object)
