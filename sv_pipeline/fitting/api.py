"""`fit`, `fit_many` and `simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.returns import UserReturns, many_series, one_series
from sv_pipeline.errors import UserError, require_choice, require_share, require_size
from sv_pipeline.fitting.ensemble_fit import EnsembleFit, ensemble_status
from sv_pipeline.fitting.fallback import fit_with_fallback, in_batches
from sv_pipeline.fitting.fit import Fit
from sv_pipeline.fitting.fixing import fixed_by_member
from sv_pipeline.fitting.model_fit import ModelFit
from sv_pipeline.fitting.regressors import REGRESSORS, for_returns, split_regressors
from sv_pipeline.fitting.spec import OPTIONS, Spec, specify
from sv_pipeline.fitting.user_paths import as_requested, in_units
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.base import Model, Paths, Status
from sv_pipeline.models.covariates import BARS, EARNINGS, Covariates
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.table import ENSEMBLE, build, option_names
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.seeds import generator


def fit(
    returns: Any, model: str = "garch", *, implied: Any = None, days_a_year: float | None = None, **options: Any
) -> Fit:
    """Fit a volatility model to one series of returns.

    A model that cannot be fitted falls back to a simpler one, and the result's `status` and `message` say so.

    Parameters
    ----------
    returns : Series or array
        Log returns, oldest first, in any unit. Missing returns are left out.
    model : str, default "garch"
        One of the names below. docs/models.md has the equations, and says which to pick.

        - Baselines: `historical`, `ewma`.
        - The GARCH family: `arch`, `garch`, `gjr`, `egarch`, `aparch`, `log_garch`, `figarch`, `midas`. Add `_t` for
          Student's t errors, as in `gjr_t` and `egarch_t`.
        - Score-driven models: `gas`, `beta_t_egarch`, and `gas_vix`, which also reads the VIX.
        - One regression shared by all series, which can also read the VIX, bars and earnings dates: `pooled`.
        - Stochastic volatility by its exact likelihood, with heavy tails and leverage: `sv`.
        - Stochastic volatility by other estimators: `sv_qml`, `sv_linear`, `sv_gmm`, `sv_indirect`, `sv_emm`,
          `sv_edv`, `sv_warma`, `sv_is`, `sv_mcmc`.
        - A weighted mean of several models' forecasts: `ensemble`.
    implied : Series or DataFrame, optional
        The VIX in points, by date, for the models that read it. It may be a frame from `read_prices`.
    days_a_year : float, optional
        The number of returns in a year, used to annualise. By default the dates tell it, and without dates it is 252.
    **options
        The model's own options, such as `dist`, `arch_lags` or `order`; `sv-pipeline models` lists them. Every model
        also takes these:

        - `mean`: "demean" (the default), "constant" to estimate it jointly, or "zero".
        - `method`: how VaR follows from the fit, as in `Fit.risk`.
        - `covariance`: "sandwich" (the default), "hessian" or "outer_product", for the standard errors.
        - `confidence`: that of the VaR's interval, 0.95 by default.
        - `paths`: how many paths are simulated for a horizon beyond one day.
        - `floor`: the least VaR and ES, as a share of the historical ones. By default there is none.
        - `fixed`: some or all parameters by name, in the units of the returns, such as `{"nu": 6}` or another fit's
          `params`. It may include the `mean`. The others are estimated. An ensemble's are named like `gjr_t.nu`.

        The GARCH family, but `figarch`, also takes these; docs/regressors.md has the equations and the rules of time.

        - `ar_lags`: the number of autoregressive terms in the mean.
        - `in_mean`: True or "volatility" puts the volatility in the mean, and "variance" the variance.
        - `x`, `variance_x`: regressors of the mean and of the variance, as a Series, a frame, a dict or an array. Date
          each value by the close at which it was known. Every day with a return must have one.
        - `x_lag`, `variance_x_lag`: their lags in observations, 1 by default. `x_lag=0` takes the same day's values, as
          arch does, and then gives no VaR.

        `pooled` also takes `bars`, as `read_prices(path, bars=True)` gives them, and `earnings`, which are dates or a
        frame with `date` and optionally `timing` and `announced`.

    Returns
    -------
    Fit
        The parameters, volatility, forecasts, VaR and ES, in the units of the returns. It is a `ModelFit` for a single
        model, and an `EnsembleFit` for an ensemble.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 3000)
    >>> fit = sv.fit(returns, "garch")
    >>> fit.params.round(2).to_dict()
    {'omega': 0.05, 'alpha': 0.11, 'beta': 0.85}
    >>> round(fit.risk(0.01).value_at_risk, 1)
    1.8
    """
    if days_a_year is not None:
        require_share("days_a_year", days_a_year, 1e8)
    given = one_series(returns)._replace(stated_days_a_year=days_a_year)
    ensemble, specs, series = _specify(model, options | {"implied": implied}, given.names)
    fits = {spec.name: ModelFit(spec, given, series) for spec in specs}
    if not ensemble and specs[0].is_all_fixed and fits[model].used_model != model:
        raise UserError(
            f"{model} cannot be run at the fixed parameters ({fits[model].message.split('; ')[0]}). Check the returns, "
            "and that the parameters are in their units."
        )
    return EnsembleFit(ensemble, fits) if ensemble else fits[model]


def fit_many(frame: Any, model: str = "garch", *, implied: Any = None, **options: Any) -> pd.DataFrame:
    """Fit a model to each of many series, as `fit` would, but faster and for most models on every core.

    Parameters
    ----------
    frame : DataFrame or 2-D array
        Log returns, oldest first, with a column for each series. A column that cannot be fitted does not stop the rest.
    model : str, default "garch"
        Any model that `fit` takes.
    implied : Series or DataFrame, optional
        The VIX in points, by date, for the models that read it.
    **options
        As in `fit`. `bars` and `earnings` have a column `ticker` here, or are dicts by ticker. The series share
        `x` and `variance_x`, unless a regressor is a frame with the columns of `frame`.

    Returns
    -------
    pandas.DataFrame
        A row for each series, with its parameters, loglik, status, used_model, n_obs and message. After a fallback, the
        parameters and the likelihood are those of `used_model`, and only parameters that `model` also has are shown.

    Examples
    --------
    >>> paths = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 2000, paths=3)
    >>> table = sv.fit_many(pd.DataFrame(paths.T, columns=["A", "B", "C"]))
    >>> table["status"].to_dict()
    {'A': 'ok', 'B': 'ok', 'C': 'ok'}
    """
    given, refused = many_series(frame)
    ensemble, specs, series = _specify(model, options | {"implied": implied}, given.names)
    members = {spec.name: _fit_columns(spec, given, for_returns(spec, series, given), refused) for spec in specs}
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
    *,
    volatility: bool = False,
    **options: Any,
) -> Array | Paths:
    """Simulate returns from a model at given parameters, starting from its stationary distribution.

    To continue a fitted series instead, use `Fit.simulate`.

    Parameters
    ----------
    model : str
        A single model, named as in `fit`.
    params : mapping or Series
        Every parameter of the model by name, as in `Fit.params`, and optionally a `mean`.
    days : int
        The length of each path.
    seed : int or None, default 0
        The seed of the random draws. None gives new draws each time.
    paths : int, optional
        The number of independent paths.
    volatility : bool, default False
        Whether to give the volatility behind each return too. In an SV model that is the hidden `exp(h / 2)`.
    **options
        The options that shape the model, such as `dist` and `order`.

    Returns
    -------
    numpy.ndarray or Paths
        The returns, of shape (days,), or (paths, days) if `paths` is given.
        With `volatility=True` the result has the attributes `returns` and `volatility`, each of that shape.

    Examples
    --------
    >>> sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 250, paths=10).shape
    (10, 250)
    >>> sv.simulate("sv_qml", {"mu": -9, "phi": 0.95, "sigma": 0.2}, 250, volatility=True).volatility.shape
    (250,)
    """
    require_size(days=days, paths=1 if paths is None else paths)
    if any(
        options.get(option) is not None for option in REGRESSORS if option not in option_names(model.removesuffix("_t"))
    ):
        raise UserError(
            "sv.simulate takes no regressors. Fit the model with fixed=params, and use that fit's simulate."
        )
    built, given = build(model, **options), dict(params)
    built = built.for_mean("demean" if "const" in given else "zero")
    mean = given.pop("mean", 0.0)
    values = checked_params(model, built, given)
    found = built.simulate_paths(values, None, (paths or 1, days), generator(seed))
    return as_requested(in_units(found, mean), paths, volatility)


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


def _specify(
    model: str, options: dict[str, Any], names: pd.Index | list[Any]
) -> tuple[Ensemble | None, list[Spec], dict[str, Any]]:
    """The ensemble if it is one, the models to fit, and the options that are covariates' series.

    An ensemble passes the options that every model has to each member, and `vix_lag` to the members that have it.
    """
    ensemble = None
    options, series = split_regressors(model, options, names)
    series["implied"] = options.pop("implied")
    series |= {name: options.pop(name) for name in list(options) if _is_series(model, name, options[name])}
    if model == ENSEMBLE:
        shared = {name: options.pop(name) for name in OPTIONS if name in options}
        lag = {"vix_lag": options.pop("vix_lag")} if "vix_lag" in options else {}
        ensemble = Ensemble.of(**options)
        fixed = fixed_by_member(ensemble.members, shared.pop("fixed", None))
        specs = [
            specify(name, **shared, **(lag if hasattr(build(name), "vix_lag") else {}), fixed=fixed[name])
            for name in ensemble.members
        ]
    else:
        specs = [specify(model, **options)]
    read = {covariate.keyword for spec in specs for covariate in spec.covariates}
    for name, values in series.items():
        require_choice(f"covariate of {model}", name, {"implied", BARS.name, EARNINGS.name} | read)
        if values is not None and name not in read:
            warnings.warn(f"{model} does not read {name}, so it is ignored. Choose a model that does.", stacklevel=3)
    return ensemble, specs, series


def _is_series(model: str, option: str, value: Any) -> bool:
    if option in (BARS.name, EARNINGS.name):
        return True
    if option in OPTIONS or not isinstance(value, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        return False
    return option not in (("members", "weights") if model == ENSEMBLE else option_names(model.removesuffix("_t")))


def _fit_columns(
    spec: Spec, given: UserReturns, covariates: Mapping[str, Vector], refused: Mapping[int, str]
) -> pd.DataFrame:
    """Fit one model to every column. `refused` gives, by position, the reason why a column must be skipped."""
    count = len(given.names)
    names = spec.names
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
