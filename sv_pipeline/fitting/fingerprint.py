"""The text that identifies a model and its options in a warehouse. Stored rows go stale when it changes.

So it must not follow the code: a class's name, the order of its fields and an option at its default play no part.
"""

import dataclasses
from hashlib import blake2b
from typing import Any

from sv_pipeline.models.base import Model
from sv_pipeline.models.table import MODELS

SIMULATION_VERSION = 2  # raise it when the figures beyond one day change

_GARCH = "dist arch_lags garch_lags"
_SV = "order filter_ zeros"
_PRIORS = "prior_mu prior_phi prior_lags prior_sigma prior_rho prior_nu"

# For each model, its stored name and the options that are always written out. Never change a released line: an option
# that is added later is written only where it differs from its default. A new model's line needs only a name.
STORED_AS = {
    "historical": "Historical dist",
    "ewma": "Ewma dist decay",
    "arch": f"Arch {_GARCH}",
    "garch": f"Garch {_GARCH}",
    "gjr": f"Gjr {_GARCH}",
    "egarch": f"Egarch {_GARCH}",
    "aparch": f"Aparch {_GARCH}",
    "log_garch": f"LogGarch {_GARCH}",
    "figarch": "Figarch dist lags",
    "midas": "Midas dist lags",
    "gas": "Gas dist",
    "beta_t_egarch": "BetaTEgarch dist components leverage",
    "gas_vix": "GasVix dist components leverage vix_lag",
    "pooled": "Pooled",
    "sv": f"ExactLikelihood {_SV} dist leverage",
    "sv_qml": f"KalmanQml {_SV} ma_order",
    "sv_linear": f"LinearRepresentation {_SV}",
    "sv_gmm": f"Gmm {_SV} weights bandwidth moments",
    "sv_indirect": f"IndirectInference {_SV} weights bandwidth simulations seed auxiliary lags",
    "sv_emm": f"EfficientMoments {_SV} weights bandwidth simulations seed auxiliary",
    "sv_edv": f"DufourValery {_SV} restrict",
    "sv_warma": f"WinsorisedArma {_SV} restrict lags winsorise robust",
    "sv_is": f"ImportanceSampling {_SV} dist seed draws nodes",
    "sv_mcmc": f"Mcmc {_SV} dist seed leverage sampler chains draws warmup {_PRIORS}",
}


def model_text(model: Model) -> str:
    """As in "Garch(dist='t', arch_lags=1, garch_lags=1) v1"."""
    if (equations := getattr(model, "equations", None)) is not None and _is_ours(type(model)):
        return f"{model_text(equations.recursion)} with {equations.fingerprint}"
    defaults = {field.name: field.default for field in dataclasses.fields(model) if field.init}  # type: ignore[arg-type]
    name, *always = _stored_as(type(model), list(defaults))
    changed = sorted(option for option in defaults.keys() - always if getattr(model, option) != defaults[option])
    options = ", ".join(f"{option}={literal(getattr(model, option))}" for option in (*always, *changed))
    return f"{name}({options}) v{model.version}"


def _stored_as(kind: type, options: list[str]) -> list[str]:
    """A user's own model is stored under its class's name, with its own options and the first release's."""
    for name, line in STORED_AS.items():
        if MODELS[name] == f"{kind.__module__}:{kind.__qualname__}":
            return line.split()
    released = {option for line in STORED_AS.values() for option in line.split()}
    inherited = {
        option for base in kind.__mro__[1:] if _is_ours(base) for option in vars(base).get("__annotations__", ())
    }
    return [kind.__qualname__, *(option for option in options if option in released or option not in inherited)]


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("sv_pipeline.")


def horizons_text(horizons: tuple[int, ...]) -> object:
    """With the version of the simulation if any horizon needs one, so that a change to it leaves other homes fresh."""
    return (horizons, f"simulation v{SIMULATION_VERSION}") if max(horizons) > 1 else horizons


class Verbatim(str):
    """Text that `literal` writes without quotes."""


def literal(value: Any) -> str:
    """Plain values, and tuples and lists of them, as Python writes them. No other object has a stable text."""
    if isinstance(value, Verbatim):
        return str(value)
    if isinstance(text := getattr(value, "fingerprint", None), str):  # an option that is identified by its content
        return text
    if type(value) is tuple:
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    if type(value) is list:
        return f"[{', '.join(map(literal, value))}]"
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    raise TypeError(f"A fingerprint holds only plain values, not {type(value).__name__}.")


def digest(*values: Any) -> str:
    return blake2b(literal(values).encode(), digest_size=6).hexdigest()
