import numba
import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.studies.presets import PRESETS
from sv_pipeline.studies.results import Study


def rows(study, model):
    return study.table[study.table["model"] == model].set_index("parameter")


@pytest.mark.parametrize(
    ("preset", "published"),
    [
        ("ahsan_dufour_1", {1: [0.0861, 0.0845, 0.0077, 0.0899], 10: [0.0783, 0.0763, 0.0077, 0.0890]}),
        ("ahsan_dufour_2", {1: [0.0164, 0.0186, 0.0010, 0.0930], 10: [0.0168, 0.0155, 0.0010, 0.0980]}),
    ],
)
def test_ahsan_and_dufours_rmse(preset, published):
    models = [{"name": str(lags), "model": "sv_warma", "lags": lags} for lags in published]
    study = sv.study(models, sizes=2000, preset=preset)
    for lags, rmse in published.items():
        table = rows(study, str(lags)).loc[["phi_1", "phi_2", "sigma_y", "sigma"]]
        assert table["rmse"].tolist() == pytest.approx(rmse, rel=0.2)
        assert table["coverage"].between(0.85, 0.99).all()


def test_gmm_is_no_more_biased_than_cantins():
    table = rows(sv.study("sv_gmm"), "sv_gmm").loc[["intercept", "phi", "sigma"]]
    assert table["truth"].tolist() == pytest.approx([-0.736, 0.9, 0.363])
    assert (table["bias"].abs() < [0.108, 0.016, 0.105]).all()
    assert (table["rmse"] < [0.55, 0.075, 0.12]).all()


def test_the_table_by_hand():
    estimates = pd.DataFrame(
        {
            "model": "m",
            "size": 100,
            "parameter": "phi",
            "truth": 1.0,
            "estimate": [1.1, 0.7, 1.5, np.nan],
            "std_error": [0.1, 0.1, np.nan, np.nan],
            "status": ["ok", "ok", "boundary", "failed"],
        }
    )
    seconds = pd.Series({("m", 100): 0.5}).rename_axis(["model", "size"])
    row = Study(estimates, seconds, 0.95).table.iloc[0]
    assert row[["bias", "bias_error", "rmse"]].tolist() == pytest.approx([0.1, 0.4 / np.sqrt(3), np.sqrt(0.35 / 3)])
    assert row["rmse_error"] == pytest.approx(np.std([0.01, 0.09, 0.25], ddof=1) / np.sqrt(3) / (2 * row["rmse"]))
    assert row[["coverage", "inadmissible", "failed", "relative_time"]].tolist() == pytest.approx([1 / 3, 2, 1, 1])


def test_an_estimate_depends_on_the_seed_and_not_on_the_rest_of_the_study(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    small = sv.study("sv_indirect", sizes=300, replications=3, seed=5).estimates
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    large = sv.study(["sv_warma", "sv_indirect"], sizes=[200, 300], replications=9, seed=5).estimates
    part = large.query("model == 'sv_indirect' and size == 300 and replication < 3").reset_index(drop=True)
    pd.testing.assert_frame_equal(small, part, check_exact=True)
    assert not small.equals(sv.study("sv_indirect", sizes=300, replications=3, seed=6).estimates)


def test_a_garch_model_is_studied_in_the_units_of_its_truth():
    table = rows(sv.study("garch", {"omega": 2e-6, "alpha": 0.1, "beta": 0.85}, 5000, 200), "garch")
    assert (table["bias"].abs() < 0.1 * table["truth"]).all()
    assert table["coverage"].between(0.88, 0.99).all()


def test_a_model_is_judged_on_the_parameters_that_it_shares_with_the_truth():
    truth = {"mu": -9, "phi": 0.9, "sigma": 0.3, "rho": -0.5, "nu": 10}
    assert sv.study("sv_linear", truth, 500, 2).table["parameter"].tolist() == ["mu", "phi", "sigma"]


def efficiency(nu, alpha):
    found = sv.study(
        truth={"omega": 1, "alpha": alpha, "nu": nu}, sizes=2000, replications=200, preset="francq_zakoian"
    )
    return found.efficiency("symmetric")["efficiency"].to_numpy()


def test_one_step_is_the_more_efficient_the_heavier_the_tails_as_francq_and_zakoian_find():
    cauchy, heavy, normal = efficiency(1, 0.1), efficiency(3, 0.74), efficiency(400, 0.36)
    assert (cauchy > heavy).all()
    assert (heavy > 1.3).all()
    assert normal == pytest.approx([0.8, 0.9], abs=0.12)


def test_the_true_var_parameter_is_the_papers_and_its_intervals_cover():
    """Their two models at 1%. The second has t errors, which the estimator does not assume."""
    for truth, known in [({"alpha": 0.05}, [5.41, 0.27, 0.9]), ({"alpha": 0.04, "nu": 4}, [7.02, 0.28, 0.9])]:
        table = sv.study("garch", {"omega": 1, "beta": 0.9} | truth, 300, 1, alpha=0.01).table
        assert table["truth"].tolist() == pytest.approx(known, abs=0.005)
    table = sv.study(sizes=3000, replications=200, preset="francq_zakoian").table
    assert table.query("model == 'one_step'")["coverage"].between(0.89, 0.99).all()


def test_efficiency_by_hand():
    errors = {"base": [2.0, -2.0, 4.0, 9.0], "own": [1.0, 1.0, -2.0, np.nan]}
    estimates = pd.DataFrame(errors).rename_axis("replication").reset_index()
    estimates = estimates.melt("replication", var_name="model", value_name="estimate")
    found = Study(estimates.assign(size=9, parameter="phi", truth=0.0), pd.Series(), 0.95).efficiency("base")
    assert found.iloc[0].tolist() == ["own", 9, "phi", pytest.approx(2), pytest.approx(0)]


def test_restricting_changes_only_the_estimates_with_an_explosive_root():
    models = [model for model in PRESETS["ahsan_dufour_1"].models if model["name"] in ("ARMA-SV", "R-ARMA-SV")]
    fits = sv.study(models, sizes=300, replications=100, preset="ahsan_dufour_1").estimates
    free, restricted = (
        fits[fits["model"] == model["name"]].pivot(index="replication", columns="parameter", values="estimate")
        for model in models
    )
    explosive = (free["phi_2"] + free["phi_1"].abs() >= 1) | (free["phi_2"] <= -1)
    assert explosive.any()
    assert (free["phi_2"] != restricted["phi_2"]).equals(explosive)


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_runs(preset):
    models = [model for model in PRESETS[preset].models if model != "sv"]  # which is slow to compile
    models = [model | {"draws": 20, "warmup": 10} for model in models] if "bayes" in preset else models
    table = sv.study(models, sizes=500, replications=2, preset=preset).table
    assert table["model"].nunique() == len(models)
    assert table["relative_time"].min() == 1


def test_the_figure_has_a_density_of_scaled_errors_for_each_size():
    study = sv.study({"name": "<b>", "model": "sv_linear"}, sizes=[1000, 4000], replications=100)
    figure = study.plot()
    assert [trace.name for trace in figure.data] == ["T = 1,000", "T = 4,000"] * 4
    assert figure.layout.annotations[0].text == "&lt;b&gt;: mu"
    for trace in figure.data[:2]:  # the mean of log y² has a long-run variance of sigma² / (1 - phi)² + pi² / 2
        shares = trace.y * (trace.x[1] - trace.x[0])
        assert shares.sum() == pytest.approx(1, abs=0.03)
        assert np.sqrt(shares @ trace.x**2) == pytest.approx(np.sqrt(3.63**2 + np.pi**2 / 2), rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"preset": "cantn"}, "Did you mean 'cantin'"),
        ({"models": "sv_gm"}, "Did you mean 'sv_gmm'"),
        ({"models": []}, "at least one model"),
        ({"models": [{"lags": 3}]}, "A model is a name"),
        ({"models": ["sv_gmm", "sv_gmm"]}, "Two models"),
        ({"models": "ensemble"}, "no ensemble"),
        ({"models": "garch"}, "none of the true parameters"),
        ({"models": "sv_linear", "preset": "ahsan_dufour_1"}, "sv_linear: This estimator fits only order=1"),
        ({"truth": {"mu": 0, "phi": 1.0, "sigma": 0.2}}, "stationary"),
        ({"truth": {"intercept": 0, "phi": 1.0, "sigma": 0.2}}, "stationary"),
        ({"truth": {"sigma_y": 0, "phi": 0.5, "sigma": 0.2}}, "positive"),
        ({"truth": {"phi": 0.9, "sigma": 0.2}}, "all the parameters"),
        ({"truth": {"mu": "low", "phi": 0.9, "sigma": 0.2}}, "finite number"),
        ({"truth": [0, 0.9, 0.2]}, "by name"),
        ({"alpha": 0.05}, "sv_warma: it has no VaR parameter"),
        ({"models": None, "preset": "francq_zakoian", "alpha": 0.95}, "tail probability"),
        ({"models": "arch", "truth": {"omega": 1, "alpha": 0.1, "nu": 2}}, "no variance"),
        ({"models": "arch", "truth": {"omega": 1, "alpha": 0.1, "nu": 0.1}}, "nu must be 1 or more"),
        ({"sizes": [10]}, "sample size"),
        ({"sizes": []}, "sample size"),
        ({"replications": 0}, "replications"),
        ({"seed": -1}, "seed"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_a_bad_design_is_explained(arguments, words):
    with pytest.raises(sv.UserError, match=words):
        sv.study(**{"models": "sv_warma"} | arguments)
