"""The designs of the papers' Monte Carlo studies, in the papers' own parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Choice = str | Mapping[str, Any]  # a model's name, or as in pipeline.toml a "name", a "model" and its options


class Preset(NamedTuple):
    truth: Mapping[str, float]
    sizes: Sequence[int]
    replications: int
    models: Sequence[Choice]


_CANTIN = {"intercept": -0.736, "phi": 0.9, "sigma": 0.363}
_WITHOUT_SAMPLERS = ("sv", "sv_qml", "sv_linear", "sv_gmm", "sv_indirect", "sv_emm", "sv_edv", "sv_warma")
_AHSAN_DUFOUR: Sequence[Choice] = (
    {"name": "GMM-6M-E", "model": "sv_gmm", "moments": 6, "weights": "identity"},
    {"name": "GMM-6M-NW", "model": "sv_gmm", "moments": 6},
    {"name": "GMM-24M-E", "model": "sv_gmm", "weights": "identity"},
    {"name": "GMM-24M-NW", "model": "sv_gmm"},
    {"name": "EDV", "model": "sv_edv"},
    {"name": "ARMA-SV", "model": "sv_warma", "lags": 1},
    {"name": "W-ARMA-SV-10", "model": "sv_warma"},
    {"name": "W-ARMA-SV-100", "model": "sv_warma", "lags": 100},
)
_BLASQUES_GORGI: Sequence[Choice] = (
    {"name": "moments", "model": "sv_indirect", "auxiliary": "moments", "lags": 1, "simulations": 20},
    {"name": "ar", "model": "sv_indirect", "auxiliary": "ar", "simulations": 20},
    {"name": "arma", "model": "sv_indirect", "auxiliary": "arma", "simulations": 20},
)

PRESETS = {
    "cantin": Preset(_CANTIN, [2000], 500, _WITHOUT_SAMPLERS),
    "cantin_figures": Preset(_CANTIN, [500, 1000, 3000, 5000], 1000, ["sv_qml"]),
    "ahsan_dufour_1": Preset(
        {"phi_1": 0.3, "phi_2": 0.6, "sigma_y": 0.025, "sigma": 2.5}, [500, 2000], 500, _AHSAN_DUFOUR
    ),
    "ahsan_dufour_2": Preset(
        {"phi_1": 0.95, "phi_2": -0.85, "sigma_y": 0.025, "sigma": 2.5}, [500, 2000], 500, _AHSAN_DUFOUR
    ),
    "blasques_gorgi": Preset({"intercept": 0.0, "phi": 0.95, "sigma": 0.15**0.5}, [2500], 100, _BLASQUES_GORGI),
}
