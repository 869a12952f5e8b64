"""The digests by which a home knows that its stored fits are still those of its settings."""

import json
import tempfile
from pathlib import Path

from sv_pipeline.fitting.spec import specify
from sv_pipeline.models.table import model_names
from sv_pipeline_tests.release.stored import SOURCES, rows_of, run, write_files

# Each model at least once with options other than its defaults.
OTHER_OPTIONS = [
    ("historical", {"dist": "t"}),
    ("ewma", {"decay": 0.97}),
    ("arch", {"arch_lags": 3}),
    ("garch", {"arch_lags": 2, "garch_lags": 2}),
    ("garch", {"mean": "constant", "method": "one_step", "covariance": "hessian", "confidence": 0.9, "paths": 5000}),
    ("garch_t", {}),
    ("gjr", {"dist": "t", "method": "parametric"}),
    ("egarch", {"arch_lags": 2, "mean": "zero"}),
    ("aparch", {"dist": "t"}),
    ("log_garch", {"garch_lags": 2}),
    ("figarch", {"lags": 500}),
    ("midas", {"lags": 100}),
    ("gas", {"method": "symmetric"}),
    ("beta_t_egarch", {"components": 2, "leverage": False}),
    ("gas_vix", {"components": 1, "vix_lag": 1}),
    ("sv", {"dist": "normal", "leverage": False, "zeros": "plain"}),
    ("sv_qml", {"order": 2, "ma_order": 1}),
    ("sv_linear", {"filter": "grid"}),
    ("sv_gmm", {"weights": "identity", "bandwidth": 5, "moments": 6}),
    ("sv_indirect", {"simulations": 5, "seed": 1, "auxiliary": "ar", "lags": 5}),
    ("sv_emm", {"auxiliary": "garch_t"}),
    ("sv_edv", {"restrict": False}),
    ("sv_warma", {"order": 2, "lags": 20, "winsorise": "median", "robust": True}),
    ("sv_is", {"dist": "t", "draws": 64, "nodes": 12}),
    ("sv_mcmc", {"leverage": True, "chains": 2, "draws": 500, "warmup": 100, "prior_phi": [20, 1.5]}),
    ("ensemble", {"members": ["garch", "sv_qml"], "weights": [2, 1]}),
]
# The window is too short for any model, so all fall back to the simplest and nothing else is compiled.
_SETTINGS = "start = 2020-03-06\nwindow = 10\nmin_window = 10\n"


def fingerprints(choices):
    """For each model with its options: the text that is digested, and the `fits.settings_hash` that a run stores."""
    entries = [{"name": f"m{number}", "model": model, **options} for number, (model, options) in enumerate(choices)]
    tables = (", ".join(f"{key} = {json.dumps(value)}" for key, value in entry.items()) for entry in entries)
    models = ", ".join(f"{{ {table} }}" for table in tables)
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), f"{_SETTINGS}models = [{models}]\n{SOURCES}", tickers=["^GSPC"])
        run(folder)
        stored = rows_of(folder)["fits"].set_index("model")["settings_hash"]
    return [
        {
            "model": model,
            "options": options,
            "settings_hash": stored[entry["name"]],
            "fingerprint": None if model == "ensemble" else specify(model, **options).fingerprint,
        }
        for entry, (model, options) in zip(entries, choices, strict=True)
    ]


def record(file):
    found = fingerprints([(name, {}) for name in model_names()] + OTHER_OPTIONS)
    file.write_text("".join(f"{json.dumps(entry)}\n" for entry in found), encoding="utf-8")
