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
    {"name": "EDV", "model": "sv_edv", "restrict": False},
    {"name": "EDV-R", "model": "sv_edv"},
    {"name": "ARMA-SV", "model": "sv_warma", "lags": 1, "restrict": False},
    {"name": "R-ARMA-SV", "model": "sv_warma", "lags": 1},
    {"name": "W-ARMA-SV-10", "model": "sv_warma"},
    {"name": "W-ARMA-SV-100", "model": "sv_warma", "lags": 100},
)
# Bayes-2 has their number of draws. The joint sampler needs far fewer, so Bayes-1 has a tenth of them.
_AHSAN_DUFOUR_BAYES: Sequence[Choice] = (
    {"name": "Bayes-1", "model": "sv_mcmc", "chains": 1, "draws": 2000, "warmup": 500},
    {"name": "Bayes-2", "model": "sv_mcmc", "sampler": "single_move", "chains": 1, "draws": 20_000, "warmup": 5000},
)
_SECOND_ORDER = (
    {"phi_1": 0.3, "phi_2": 0.6, "sigma_y": 0.025, "sigma": 2.5},
    {"phi_1": 0.95, "phi_2": -0.85, "sigma_y": 0.025, "sigma": 2.5},
)
_FRANCQ_ZAKOIAN: Sequence[Choice] = [
    {"name": name, "model": "arch", "method": name} for name in ("one_step", "symmetric")
]
_BLASQUES_GORGI: Sequence[Choice] = (
    {"name": "moments", "model": "sv_indirect", "auxiliary": "moments", "lags": 1, "simulations": 20},
    {"name": "ar", "model": "sv_indirect", "auxiliary": "ar", "simulations": 20},
    {"name": "arma", "model": "sv_indirect", "auxiliary": "arma", "simulations": 20},
)

PRESETS = {
    "cantin": Preset(_CANTIN, [2000], 500, _WITHOUT_SAMPLERS),
    "cantin_figures": Preset(_CANTIN, [500, 1000, 3000, 5000], 1000, ["sv_qml"]),
    "ahsan_dufour_1": Preset(_SECOND_ORDER[0], [500, 2000], 500, _AHSAN_DUFOUR),
    "ahsan_dufour_2": Preset(_SECOND_ORDER[1], [500, 2000], 500, _AHSAN_DUFOUR),
    "ahsan_dufour_1_bayes": Preset(_SECOND_ORDER[0], [500, 2000], 500, _AHSAN_DUFOUR_BAYES),
    "ahsan_dufour_2_bayes": Preset(_SECOND_ORDER[1], [500, 2000], 500, _AHSAN_DUFOUR_BAYES),
    "blasques_gorgi": Preset({"intercept": 0.0, "phi": 0.95, "sigma": 0.15**0.5}, [2500], 100, _BLASQUES_GORGI),
    # Their slides give no parameters. This alpha is a tenth of the most at which the process is strictly stationary.
    "francq_zakoian": Preset({"omega": 1.0, "alpha": 0.739, "nu": 3}, [500, 5000], 1000, _FRANCQ_ZAKOIAN),
}
