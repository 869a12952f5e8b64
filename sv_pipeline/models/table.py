"""Every model by name. A model's file is imported when it is first built, so a run loads only what it uses."""

from __future__ import annotations

import dataclasses
import pkgutil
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
    "beta_t_egarch": "sv_pipeline.models.garch.beta_t_egarch:BetaTEgarch",
    "gas_vix": "sv_pipeline.models.garch.beta_t_egarch:GasVix",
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


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise unknown("model", name, [*MODELS, "gjr_t", "egarch_t", "ensemble"])
    return pkgutil.resolve_name(MODELS[name])


def option_names(name: str) -> list[str]:
    return [option.name for option in dataclasses.fields(model_class(name))]  # type: ignore[arg-type]


def build(name: str, **options: Any) -> Model:
    """The model of that name with those options. `X_t` is `X` with `dist="t"`."""
    stem = name.removesuffix("_t")
    if name not in MODELS and stem in MODELS and "dist" in option_names(stem):
        if options.setdefault("dist", "t") != "t":
            raise UserError(f"{name} has t errors. For dist={options['dist']!r}, name the model {stem!r}.")
        name = stem
    for option in options:
        if option not in option_names(name):
            raise unknown(f"option of {name}", option, [*option_names(name), "mean", "method"])
    return model_class(name)(**options)
