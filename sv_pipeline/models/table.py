"""Every model by name. A model's file is imported when it is first built, so a run loads only what it uses."""

from __future__ import annotations

import dataclasses
import pkgutil
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from sv_pipeline.errors import UserError, unknown

if TYPE_CHECKING:
    from sv_pipeline.models.base import Model

MODELS = {
    "historical": "sv_pipeline.models.garch.baselines:Historical",
    "ewma": "sv_pipeline.models.garch.baselines:Ewma",
    "arch": "sv_pipeline.models.garch.garch:Arch",
    "garch": "sv_pipeline.models.garch.garch:Garch",
    "gjr": "sv_pipeline.models.garch.garch:Gjr",
    "egarch": "sv_pipeline.models.garch.egarch:Egarch",
    "aparch": "sv_pipeline.models.garch.aparch:Aparch",
    "log_garch": "sv_pipeline.models.garch.log_garch:LogGarch",
    "figarch": "sv_pipeline.models.garch.figarch:Figarch",
    "midas": "sv_pipeline.models.garch.midas:Midas",
    "gas": "sv_pipeline.models.garch.gas:Gas",
    "beta_t_egarch": "sv_pipeline.models.garch.beta_t_egarch:BetaTEgarch",
    "gas_vix": "sv_pipeline.models.garch.beta_t_egarch:GasVix",
    "pooled": "sv_pipeline.models.pooled.model:Pooled",
    "sv": "sv_pipeline.models.sv.exact:ExactLikelihood",
    "sv_qml": "sv_pipeline.models.sv.qml:KalmanQml",
    "sv_linear": "sv_pipeline.models.sv.moments.linear:LinearRepresentation",
    "sv_gmm": "sv_pipeline.models.sv.moments.gmm:Gmm",
    "sv_indirect": "sv_pipeline.models.sv.moments.simulated:IndirectInference",
    "sv_emm": "sv_pipeline.models.sv.moments.simulated:EfficientMoments",
    "sv_edv": "sv_pipeline.models.sv.moments.closed_forms:DufourValery",
    "sv_warma": "sv_pipeline.models.sv.moments.closed_forms:WinsorisedArma",
    "sv_is": "sv_pipeline.models.sv.importance.model:ImportanceSampling",
    "sv_mcmc": "sv_pipeline.models.sv.mcmc.model:Mcmc",
}
ENSEMBLE = "ensemble"
TERMS = ("ar_lags", "in_mean", "x", "x_lag", "variance_x", "variance_x_lag", "implied_days")  # of any `Recursion`


def model_names() -> list[str]:
    """Any other model with a `dist` option also answers to its name plus `_t`."""
    return [*MODELS, "gjr_t", "egarch_t", ENSEMBLE]


@cache
def model_class(name: str) -> type[Model]:
    if name == ENSEMBLE:
        raise UserError("An ensemble only combines other models' forecasts. Name a single model here.")
    if name not in MODELS:
        raise unknown("model", name, model_names())
    return pkgutil.resolve_name(MODELS[name])


def option_names(name: str) -> list[str]:
    return list(_fields(name))


@cache
def _fields(name: str) -> dict[str, str]:
    """By option. A field ends in an underscore where the option's name is taken, as `filter` is."""
    fields = dataclasses.fields(model_class(name))  # type: ignore[arg-type]
    return {field.name.removesuffix("_"): field.name for field in fields if field.init}


def build(name: str, other_options: Sequence[str] = (), /, **options: Any) -> Model:
    """The model of that name with those options. `X_t` is `X` with `dist="t"`.

    `other_options` are the caller's own, which a misspelt option may have meant.
    """
    stem = name.removesuffix("_t")
    if name not in MODELS and stem in MODELS and "dist" in _fields(stem):
        if options.setdefault("dist", "t") != "t":
            raise UserError(f"{name} has t errors. For dist={options['dist']!r}, name the model {stem!r}.")
        name = stem
    fields = _fields(name)
    terms = {option: options.pop(option) for option in TERMS if option in options and option not in fields}
    for option in options:
        if option not in fields:
            raise unknown(f"option of {name}", option, [*fields, *other_options, *TERMS])
    values = {fields[option]: tuple(value) if isinstance(value, list) else value for option, value in options.items()}
    model = model_class(name)(**values)
    if not terms:
        return model
    from sv_pipeline.models.garch.regression_options import with_terms  # which loads the numerical libraries

    return with_terms(name, model, terms)
