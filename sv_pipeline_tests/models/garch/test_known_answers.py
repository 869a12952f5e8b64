import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy.stats import norm

import sv_pipeline as sv
from sv_pipeline.models.table import build

# Fiorentini, Calzolari and Panattoni (1996): omega, alpha, beta, mean
ESTIMATES = [0.0107613, 0.153134, 0.805974, -0.00619041]
ERRORS = {
    "hessian": [0.00285271, 0.0265228, 0.0335527, 0.00846212],
    "outer_product": [0.00132298, 0.0139737, 0.0165604, 0.00843359],
    "sandwich": [0.00649319, 0.0535317, 0.0724614, 0.00918935],
}


@pytest.mark.parametrize("unit", [1, 0.01])
def test_the_dem_gbp_benchmark(market_data, unit):
    returns = unit * pd.read_csv(market_data / "dem_gbp.csv")["return_pct"]
    units = np.array([unit**2, 1, 1, unit])
    fit = sv.fit(returns, "garch", mean="constant")
    assert_allclose(fit.params, units * ESTIMATES, rtol=1e-4)
    assert fit.loglik + len(returns) * np.log(unit) == pytest.approx(-1106.607881, abs=1e-5)
    assert_allclose(fit.std_errors, units * ERRORS["sandwich"], rtol=1e-3)
    for kind, errors in ERRORS.items():
        assert_allclose(
            sv.fit(returns, "garch", mean="constant", covariance=kind).std_errors, units * errors, rtol=1e-3
        )


def test_laurents_aparch_benchmark(market_data):
    fit = sv.fit(pd.read_csv(market_data / "nikkei.csv")["return_pct"], "aparch", mean="constant")
    assert_allclose(fit.params, [0.04028, 0.15189, 0.46892, 0.84713, 1.33403, 0.04016], rtol=1e-3)


@pytest.mark.parametrize(("name", "process"), [("gjr_t", "GARCH"), ("egarch_t", "EGARCH")])
def test_estimates_and_errors_agree_with_arch(sp500_3000, name, process):
    peer = arch_model(sp500_3000, mean="Zero", vol=process, o=1, dist="t").fit(disp="off", backcast=None)
    fit = sv.fit(sp500_3000, name)
    assert (abs(fit.params.to_numpy() - peer.params) < 0.3 * peer.std_err).all()
    assert_allclose(fit.std_errors, peer.std_err, rtol=0.1)


def test_gjr_lets_gamma_be_negative_and_names_its_boundary(sp500_3000):
    fit, mirrored = sv.fit(sp500_3000, "gjr_t"), sv.fit(-sp500_3000, "gjr_t")
    assert (fit.status, fit.message) == ("boundary", "alpha is at its lower limit")
    assert mirrored.message == "alpha + gamma is at its lower limit"
    assert mirrored.params["gamma"] == pytest.approx(-fit.params["gamma"], rel=1e-4)


def test_ewma_is_the_exponentially_weighted_mean_of_squares(sp500_3000):
    expected = (sp500_3000**2).ewm(alpha=0.06, adjust=False).mean().iloc[-1]
    assert sv.fit(sp500_3000, "ewma").forecast(5) ** 2 == pytest.approx([expected] * 5)


def test_egarch_stays_bounded_after_a_freak_return():
    returns = np.append(sv.simulate("egarch", {"omega": 0, "alpha": 0.4, "gamma": -0.3, "beta": 0.9}, 249), -60.0)
    assert sv.fit(returns, "egarch_t").forecast(21).max() < 20 * returns.std()


def test_egarch_with_t_errors_forecasts_over_its_residuals(sp500_3000):
    fit = sv.fit(sp500_3000, "egarch_t")
    (omega, alpha, gamma, beta, _), z = fit.params, fit.residuals
    news = np.exp(omega + alpha * (abs(z) - np.sqrt(2 / np.pi)) + gamma * z).mean()
    tomorrow, after = fit.forecast(2) ** 2
    assert after == pytest.approx(tomorrow**beta * news, rel=1e-9)


def test_a_persistent_egarch_forecasts_nelsons_closed_form_for_a_year():
    params = omega, alpha, gamma, beta = np.array([0.0, 0.1, -0.15, 0.998])
    decay = beta ** np.arange(251)
    rise, fall = (alpha + gamma) * decay, (alpha - gamma) * decay
    news = np.exp(rise**2 / 2) * norm.cdf(rise) + np.exp(fall**2 / 2) * norm.cdf(fall)
    expected = np.cumprod(news * np.exp(decay * (omega - alpha * np.sqrt(2 / np.pi))))
    assert_allclose(build("egarch").forecast(params, np.zeros((1, 2)), 252, np.empty(0))[0], [1, *expected], rtol=1e-6)


def test_egarch_forecasts_its_simulated_variance_at_higher_orders():
    model = build("egarch", arch_lags=2, garch_lags=3)
    params, state = np.array([0.02, 0.3, -0.1, -0.2, 0.1, 0.5, 0.3, 0.1]), np.array([1.0, 0.6, -0.2, 0.0])
    errors = np.random.default_rng(0).standard_normal((100_000, 7))
    simulated = (model.volatilities(params, state, errors) ** 2).mean(axis=0)
    assert_allclose(model.forecast(params, state[None], 8, np.empty(0))[0], simulated, rtol=0.005)


@pytest.mark.parametrize(
    ("name", "options", "params"),
    [
        ("midas", {}, [0.1, 0.9, 0.4]),
        ("garch", {"arch_lags": 2, "garch_lags": 2}, [0.03, 0.05, 0.1, 0.2, 0.62]),
    ],
)
def test_the_half_life_is_that_of_the_forecasts_return_to_its_mean(name, options, params):
    model, params = build(name, **options), np.array(params)
    facts = model.facts(params)
    gaps = model.forecast(params, model.steady_state(params, 9.0)[None], 300, np.empty(0))[0] - 1
    assert facts["long_run_variance"] == pytest.approx(1)
    assert (gaps[-1] / gaps[-2]) ** facts["half_life"] == pytest.approx(0.5, rel=1e-4)


def test_gjr_says_when_skewed_errors_make_it_explosive():
    truth = {"omega": 0.02, "alpha": 0.04, "gamma": 0.5, "beta": 0.69, "nu": 8, "skew": -0.8}
    fit = sv.fit(sv.simulate("gjr", truth, 3000, dist="skewt"), "gjr", dist="skewt", mean="zero")
    assert fit.persistence > 1
    assert (fit.status, fit.message) == ("boundary", "the persistence is 1 or more")


def test_a_fits_diffusion_keeps_its_mean_and_refuses_the_ged(sp500_3000):
    assert sv.fit(sp500_3000 + 0.04, "egarch").diffusion().mean == pytest.approx(0.04)
    with pytest.raises(sv.UserError, match="not the GED"):
        sv.fit(sp500_3000, "egarch", dist="ged").diffusion()


def test_garch_facts_and_news_impact_are_the_closed_forms(sp500_3000):
    fit = sv.fit(sp500_3000, "garch")
    omega, alpha, beta = fit.params
    assert fit.long_run_variance == pytest.approx(omega / (1 - alpha - beta))
    assert fit.persistence**fit.half_life == pytest.approx(0.5)
    assert (fit.aic, fit.bic) == pytest.approx((6 - 2 * fit.loglik, 3 * np.log(3000) - 2 * fit.loglik))
    curve = fit.news_impact([0.0, -3.0]).to_numpy() ** 2
    assert curve[1] - curve[0] == pytest.approx(9 * alpha)
