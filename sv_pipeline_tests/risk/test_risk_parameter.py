import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sv_pipeline as sv
from sv_pipeline.numerics.distributions import DISTRIBUTIONS
from sv_pipeline.risk.risk_parameter import delta

ARCH = {"omega": 1.0, "alpha": 0.3}


def test_delta_of_the_normal_distribution():
    assert sv.one_step_delta(0.05) == pytest.approx(1.1273, abs=1e-3)
    residuals = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    assert delta(residuals, np.array([0.05]))[0] == pytest.approx(1.1273, abs=0.02)


@pytest.mark.parametrize(("dist", "nu"), [("t", 12.0), ("ged", 1.0), ("ged", 4.0)])
def test_delta_of_a_distribution_is_what_its_residuals_estimate(dist, nu):
    residuals = DISTRIBUTIONS[dist].quantile((np.arange(400_000) + 0.5) / 400_000, [nu])
    assert sv.one_step_delta([0.01, 0.05], dist, nu) == pytest.approx(
        delta(residuals, np.array([0.01, 0.05])), rel=0.06, abs=0.03
    )


def test_one_step_wins_under_t_errors_only_with_few_degrees_of_freedom():
    """Francq and Zakoïan draw the border for nu from 4.9 to 7."""
    deltas = sv.one_step_delta(np.linspace(0.01, 0.35, 35)[:, None], "t", [1, 4, 4.9, 7])
    assert np.isneginf(deltas[:, :2]).all()
    assert (deltas[:, 2] < 0).mean() > 0.5
    assert (deltas[:, 3] > 0).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0.95,), "tail probability"),
        ((0.05, "t"), "Give nu"),
        ((0.05, "t", -1), "positive"),
        ((0.05, "skewt", 5), "ged"),
    ],
)
def test_a_delta_that_has_no_meaning_is_refused(arguments, words):
    with pytest.raises(sv.UserError, match=words):
        sv.one_step_delta(*arguments)


@pytest.mark.parametrize(("name", "shape", "square"), [("normal", (), 5.412), ("t", (4.0,), 7.020)])
def test_francq_and_zakoians_squared_quantiles(name, shape, square):
    assert DISTRIBUTIONS[name].quantile(np.array(0.01), shape) ** 2 == pytest.approx(square, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "known"), [("symmetric", [0.023, 0.189, 0.923]), ("one_step", [0.021, 0.184, 0.925])]
)
def test_the_var_parameter_of_the_sp500(market_data, method, known):
    prices = pd.read_parquet(market_data / "sp500.parquet")
    returns = 100 * np.log(prices.set_index(pd.to_datetime(prices["date"]))["close"]).diff()
    fit = sv.fit(returns["1991-01-02":"2011-08-26"], "garch", method=method)
    assert_allclose(fit.risk_parameter(0.05)["estimate"], known, atol=0.005)


def test_one_step_minimises_the_unsmoothed_criterion():
    y = sv.simulate("arch", ARCH | {"nu": 4}, 2000, dist="t")
    found = sv.fit(y, "arch", mean="zero").risk_parameter(0.05, "one_step")["estimate"].to_numpy()

    def criterion(params):
        miss = np.log(np.abs(y[1:])) - np.log(params[0] + params[1] * y[:-1] ** 2) / 2
        return (miss * (0.9 - (miss < 0))).sum()

    peer = optimize.minimize(criterion, 1.2 * found, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-8})
    assert criterion(found) < peer.fun + 0.005


@pytest.mark.parametrize("method", ["two_step", "symmetric", "one_step", "parametric", "power"])
def test_estimates_centre_on_the_truth_and_scatter_as_their_errors_say(method):
    fits = [sv.fit(y, "arch", mean="zero") for y in sv.simulate("arch", ARCH, 3000, paths=100)]
    tables = [fit.power_risk_parameter(1) if method == "power" else fit.risk_parameter(0.05, method) for fit in fits]
    estimates, errors = np.transpose(tables, (2, 0, 1))
    square = 2 / np.pi if method == "power" else stats.norm.ppf(0.05) ** 2
    assert_allclose(estimates.mean(axis=0), square * np.array([1.0, 0.3]), rtol=0.04)
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.2)


@pytest.mark.parametrize(("nu", "choice"), [(3.0, "one_step"), (400.0, "symmetric")])
def test_auto_picks_by_the_sign_of_delta(nu, choice):
    fit = sv.fit(sv.simulate("arch", ARCH | {"nu": nu}, 5000, dist="t"), "arch", method="auto")
    assert (fit.one_step_delta(0.05) < 0) == (choice == "one_step")
    assert fit.risk(0.05) == pytest.approx(fit.risk(0.05, method=choice))


def test_a_model_that_is_not_closed_under_scaling_says_so(sp500_3000):
    with pytest.raises(sv.UserError, match="not closed under scaling"):
        sv.fit(sp500_3000, "gas", method="one_step")
