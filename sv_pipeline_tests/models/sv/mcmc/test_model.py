import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.mcmc.model import Mcmc
from sv_pipeline_tests.models.sv.mcmc.posteriors import KSC_MEANS, KSC_PRIORS, STOCHVOL, STOCHVOL_PRIORS, grid_means


def simulated(model, truth, days):
    return model.simulate(np.array(truth), None, (1, days), np.random.default_rng(2))[0]


def test_means_are_kim_shephard_and_chibs(market_data):
    returns = pd.read_csv(market_data / "gbp_usd.csv")["return_pct"]
    draws = sv.fit(returns, "sv_mcmc", draws=3000, **KSC_PRIORS).details["draws"]
    draws["scale"] = np.exp(draws["mu"] / 2)
    for name, mean in KSC_MEANS.items():
        assert draws[name].mean() == pytest.approx(mean, abs=draws[name].std() / 4)


@pytest.mark.parametrize("row", ["normal", "t"])
def test_posterior_is_stochvols(sp500_3000, row):
    options, known = STOCHVOL[row]
    fit = sv.fit(sp500_3000, "sv_mcmc", **options, **STOCHVOL_PRIORS)
    for name, (mean, deviation) in known.items():
        assert fit.params[name] == pytest.approx(mean, abs=deviation / 4)
        assert fit.std_errors[name] == pytest.approx(deviation, rel=0.2)
    assert fit.status == "ok"
    assert fit.details["ess_bulk"]["sigma"] > 200


def test_posterior_with_t_errors_and_leverage_is_that_of_the_exact_grid():
    model = Mcmc(dist="t", leverage=True, draws=2500, prior_nu=(4, 0.8))
    shocks = simulated(model, [-0.3, 0.9, 0.4, -0.7, 6], 600)
    found = model.estimate(Sample.of(shocks))
    means, covariance = found.params[0], found.covariance[0]
    gaps = (means - grid_means(model, shocks, means, covariance, 2000)) / np.sqrt(np.diag(covariance))
    assert np.abs(gaps).max() < 0.2


def test_second_order_parameters_are_recovered():
    model, truth = Mcmc(order=2, chains=2, draws=800), [-0.5, 0.95, -0.6, 0.8]
    found = model.estimate(Sample.of(simulated(model, truth, 1500)))
    assert found.params[0] == pytest.approx(truth, abs=0.15)
    assert found.status[0] == Status.OK


def test_both_samplers_find_the_same_posterior():
    sample = Sample.of(simulated(Mcmc(), [0, 0.8, 0.7], 200))
    joint, single = Mcmc().estimate(sample), Mcmc(sampler="single_move", chains=2).estimate(sample)
    assert np.all(np.abs(joint.params - single.params) < 0.25 * np.sqrt(np.diag(joint.covariance[0])))
    assert single.details[0]["volatility"] == pytest.approx(joint.details[0]["volatility"], rel=0.1)


def test_details_are_in_the_units_of_the_returns():
    returns = simulated(Mcmc(), [-9, 0.95, 0.3], 1000)
    fit = sv.fit(returns, "sv_mcmc", chains=3, draws=400)
    draws = fit.details["draws"]
    assert {name: values.shape for name, values in draws.items()} == dict.fromkeys(["mu", "phi", "sigma"], (3, 400))
    assert [values.mean() for values in draws.values()] == pytest.approx(fit.params.to_list())
    assert fit.details["volatility"] == pytest.approx(np.asarray(fit.smoothed), rel=0.1)
    assert fit.loglik == pytest.approx(sv.fit(returns, "sv", dist="normal", leverage=False).loglik, abs=0.5)


def test_chains_that_disagree_are_flagged():
    found = Mcmc(draws=10, warmup=10).estimate(Sample.of(simulated(Mcmc(), [0, 0.97, 0.2], 1000)))
    assert found.status[0] == Status.BOUNDARY
    assert "R-hat" in found.messages[0]


def test_a_tight_prior_is_obeyed_and_may_come_as_a_list():
    model = Mcmc(prior_mu=[1, 0.01], prior_sigma=["inverse_gamma", 1e4, 1e2], chains=2, draws=200)
    found = model.estimate(Sample.of(simulated(model, [0, 0.9, 0.4], 200)))
    assert found.params[0, [0, 2]] == pytest.approx([1, 0.1], abs=0.01)
    assert hash(model) == hash(Mcmc(prior_mu=(1, 0.01), prior_sigma=("inverse_gamma", 1e4, 1e2), chains=2, draws=200))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sampler": "singlemove"}, "single_move"),
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"warmup": -1}, "warmup"),
        ({"seed": -1}, "seed"),
        ({"leverage": True, "order": 2}, "order 1 only"),
        ({"prior_mu": (0, 0)}, "prior_mu"),
        ({"prior_phi": 5}, "prior_phi"),
        ({"prior_rho": (1, np.nan)}, "prior_rho"),
        ({"prior_nu": "ab"}, "prior_nu"),
        ({"prior_sigma": (1, 1)}, "inverse_gamma"),
        ({"prior_sigma": ("normal", 1, 1)}, "inverse_gamma"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(UserError, match=words):
        Mcmc(**options)
