"""`sv.study`: reads a design, and runs each model at each sample size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import pandas as pd

from sv_pipeline.errors import UserError, require_choice, require_count, require_level, require_share
from sv_pipeline.fitting.spec import OPTIONS, specify
from sv_pipeline.models import table
from sv_pipeline.models.base import Model
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.studies.estimators import Estimator, Parameters, VarParameter
from sv_pipeline.studies.presets import PRESETS, Choice
from sv_pipeline.studies.replications import replicate
from sv_pipeline.studies.results import Study
from sv_pipeline.studies.truth import Truth, implied_options, require_numbers

_MOST_REPLICATIONS = 1_000_000
_LONGEST = 1_000_000
_USUAL_ALPHA = 0.05


def study(
    models: Choice | Sequence[Choice] | None = None,
    truth: Mapping[str, float] | None = None,
    sizes: int | Iterable[int] | None = None,
    replications: int | None = None,
    *,
    preset: str = "cantin",
    alpha: float | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    progress: bool = True,
) -> Study:
    """Compare estimators in a Monte Carlo study, by fitting each to the same simulated series.

    No mean is simulated or estimated, and no fit falls back to another model. An argument that is left out comes from
    `preset`.

    Parameters
    ----------
    models : str, dict or list of them, optional
        Each is a model's name, or a dict with a "model", its options and a "name", as in pipeline.toml. An SV model
        takes its `order`, `dist` and `leverage` from the truth, unless it sets them. A GARCH-family model may set a
        `method` of VaR, as in `Fit.risk`.
    truth : mapping, optional
        The true parameters. The level of an SV model may be given as `mu`, `intercept` or `sigma_y`. With a `nu`
        of 1 or more, a GARCH-family truth has t errors, whatever the models assume.
    sizes : int or list of int, optional
        The lengths of the series.
    replications : int, optional
        The number of series of each length.
    preset : str, default "cantin"
        A published design: "cantin", "cantin_figures", "ahsan_dufour_1", "ahsan_dufour_2", "ahsan_dufour_1_bayes",
        "ahsan_dufour_2_bayes", "blasques_gorgi" or "francq_zakoian".
    alpha : float, optional
        With this tail probability, the study is of the VaR parameter, as in `ModelFit.risk_parameter`, and not of the
        models' own parameters. It is 0.05 by default if a model sets a `method`.
    seed : int, default 0
        The seed of the simulated series.
    confidence : float, default 0.95
        The confidence of the intervals whose coverage is counted.
    progress : bool, default True
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Study
        Every estimate, and each estimator's bias, RMSE, coverage and time.

    Examples
    --------
    >>> found = sv.study("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, sizes=[500, 2000], replications=20)
    >>> found.table.query("parameter == 'beta'")["rmse"].is_monotonic_decreasing
    True
    """
    require_choice("preset", preset, PRESETS)
    design = PRESETS[preset]
    values = design.truth if truth is None else truth.to_dict() if isinstance(truth, pd.Series) else truth
    require_numbers(values)
    estimators = _estimators(design.models if models is None else models, values, alpha)
    chosen = {name: estimator.model for name, estimator in estimators.items()}
    process = Truth.of(values, list(chosen.values()))
    lengths = _sizes(design.sizes if sizes is None else sizes, chosen)
    count = design.replications if replications is None else replications
    require_count("replications", count, most=_MOST_REPLICATIONS)
    require_count("seed", seed, least=0)
    require_share("confidence", confidence, 1)
    for name, model in chosen.items():
        if not set(model.names) & set(process.model.names):
            raise UserError(f"{name} has none of the true parameters, {', '.join(process.model.names)}.")
        if not process.has_variance and isinstance(estimators[name], Parameters):
            raise UserError(
                f"With nu = {process.nu:g} the errors have no variance, so {name} has no true volatility to estimate. "
                "Give alpha, to study the VaR parameter."
            )

    fits, seconds = {}, {}
    with _progress_bar(len(chosen) * len(lengths) * count, progress) as stage:
        for (name, estimator), days in product(estimators.items(), lengths):
            advance = stage(f"{name}, T = {days:,}")
            fits[name, days], seconds[name, days] = replicate(estimator, process, days, count, int(seed), advance)
    estimates = pd.concat(fits, names=["model", "size"]).reset_index(["model", "size"]).reset_index(drop=True)
    return Study(estimates, pd.Series(seconds).rename_axis(["model", "size"]), confidence)


def _estimators(
    choices: Choice | Sequence[Choice], truth: Mapping[str, float], alpha: float | None
) -> dict[str, Estimator]:
    listed, estimators = _by_name(choices, truth), dict[str, Estimator]()
    if alpha is not None:
        alpha = require_level(alpha)
    elif any("method" in options for _, options in listed.values()):
        alpha = _USUAL_ALPHA
    for name, (kind, options) in listed.items():
        try:
            if alpha is None:
                estimators[name] = Parameters(table.build(kind, **options))
            else:
                estimators[name] = VarParameter(specify(kind, mean="zero", **options), alpha)
        except UserError as error:
            raise UserError(f"{name}: {error}") from None
    return estimators


def _by_name(choices: Choice | Sequence[Choice], truth: Mapping[str, float]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each choice's model and options."""
    listed = {}
    for choice in [choices] if isinstance(choices, str | Mapping) else choices:
        options = dict(choice) if isinstance(choice, Mapping) else {"model": choice}
        kind = options.pop("model", options.get("name"))
        name = str(options.pop("name", kind))
        if not isinstance(kind, str):
            raise UserError(f"A model is a name, or a dict with a 'model' and its options, not {choice!r}.")
        if kind == table.ENSEMBLE:
            raise UserError("A study compares estimates of parameters, so it takes no ensemble.")
        if unused := [option for option in OPTIONS if option in options and option != "method"]:
            raise UserError(f"{name}: a study runs the estimator alone, so it takes no {unused[0]}.")
        if name in listed:
            raise UserError(f"Two models are called {name}. Give one of them another name.")
        if kind in table.MODELS and issubclass(table.model_class(kind), StochasticVolatility):
            offered = table.option_names(kind)
            options = {key: value for key, value in implied_options(truth).items() if key in offered} | options
        listed[name] = kind, options
    if not listed:
        raise UserError("A study needs at least one model.")
    return listed


def _sizes(sizes: int | Iterable[int], models: Mapping[str, Model]) -> list[int]:
    listed = list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    if not listed:
        raise UserError("A study needs at least one sample size.")
    for days in listed:
        require_count("A sample size", days, max(model.least_returns for model in models.values()), _LONGEST)
    return sorted({int(days) for days in listed})


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[str], Callable[[int], None]]]:
    """Gives a function from the name of a stage to the function that counts its fits."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    hidden = not (shown and (console.is_terminal or console.is_jupyter))
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("", total=total)

        def stage(name: str) -> Callable[[int], None]:
            bar.update(task, description=escape(name))
            return lambda fits: bar.advance(task, fits)

        yield stage
