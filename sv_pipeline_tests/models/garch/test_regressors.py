"""Mean equations, regressors and the asymmetry's order, against arch, plain loops and closed forms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from arch import univariate as peer
from numpy.testing import assert_allclose
from scipy.stats import norm

import sv_pipeline as sv
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.table import MODELS

TRUTH = {"omega": 0.1, "alpha": 0.1, "beta": 0.6, "variance_x_rv": 0.2}
TRUTH |= {"const": 0.1, "ar_1": 0.3, "x_market": 0.4, "in_mean": -0.2}


def made_up(days=3000, seed=1):
    """Returns from TRUTH, with a regressor of the mean that has no memory and a persistent one of the variance."""
    rng, p = np.random.default_rng(seed), TRUTH
    market, noise, z = rng.standard_normal((3, days))
    rv = np.exp(6 * pd.Series(noise).ewm(alpha=0.03, adjust=False).mean().to_numpy().clip(-0.4, 0.4))
    returns, h, e = np.zeros(days), 1.0, 0.0
    for t in range(1, days):
        h = p["omega"] + p["alpha"] * e**2 + p["beta"] * h + p["variance_x_rv"] * rv[t - 1]
        e = np.sqrt(h) * z[t]
        mean = p["const"] + p["ar_1"] * returns[t - 1] + p["x_market"] * market[t - 1] + p["in_mean"] * np.sqrt(h)
        returns[t] = mean + e
    dates = pd.bdate_range("2010-01-04", periods=days)
    return (pd.Series(values, dates, name=name) for name, values in (("A", returns), ("market", market), ("rv", rv)))


RETURNS, MARKET, RV = made_up()
TERMS = {"ar_lags": 1, "in_mean": True, "x": MARKET, "variance_x": RV}


@pytest.fixture(scope="module")
def fit():
    return sv.fit(RETURNS, "garch", **TERMS)


def tomorrow(fit):
    """The next day's mean and variance, by the equations."""
    p, error = fit.params, fit.residuals.iloc[-1] * fit.volatility.iloc[-1]
    h = p["omega"] + p["alpha"] * error**2 + p["beta"] * fit.volatility.iloc[-1] ** 2 + p["variance_x_rv"] * RV.iloc[-1]
    return p["const"] + p["ar_1"] * RETURNS.iloc[-1] + p["x_market"] * MARKET.iloc[-1] + p["in_mean"] * h**0.5, h


def test_every_term_is_recovered_under_its_name(fit):
    assert (fit.status, list(fit.params.index), fit.n_obs) == ("ok", list(TRUTH), 3000)
    assert (abs(fit.params - pd.Series(TRUTH)) < 3 * fit.std_errors).all()
    assert set(fit.diagnose().tests["verdict"]) == {"not rejected"}


def test_the_filter_is_the_equations_and_gives_the_likelihood(fit):
    p, h, errors = fit.params, fit.volatility**2, RETURNS - fit.conditional_mean
    lagged = p["omega"] + p["alpha"] * errors**2 + p["beta"] * h + p["variance_x_rv"] * RV
    assert_allclose(h[1:], lagged[:-1], rtol=1e-10)
    mean = p["const"] + (p["ar_1"] * RETURNS + p["x_market"] * MARKET).shift() + p["in_mean"] * fit.volatility
    assert_allclose(fit.conditional_mean[1:], mean[1:], atol=1e-10)
    assert_allclose(fit.residuals, errors / fit.volatility)
    assert fit.loglik == pytest.approx(norm.logpdf(errors, scale=fit.volatility).sum(), abs=1e-5)


def test_one_day_risk_is_about_the_moving_mean(fit):
    mean, variance = tomorrow(fit)
    assert (fit.forecast_mean(1)[0], fit.forecast(1)[0] ** 2) == pytest.approx((mean, variance))
    exact = np.sqrt(variance) * np.array([norm.isf(0.05), norm.pdf(norm.isf(0.05)) / 0.05]) - mean
    assert fit.risk(0.05, method="parametric")[:2] == pytest.approx(exact)
    ordered = np.sort(mean + np.sqrt(variance) * fit.residuals)
    assert -ordered[151] <= fit.risk(0.05).value_at_risk <= -ordered[148]
    assert fit.risk(0.05).expected_shortfall == pytest.approx(-ordered[:150].mean())
    assert fit.spectral_risk("expected_shortfall:0.05") == pytest.approx(-ordered[:150].mean())
    parametric = sv.fit(RETURNS, "garch", method="parametric", **TERMS)
    assert parametric.spectral_risk("wang:0.5") == pytest.approx(0.5 * np.sqrt(variance) - mean, abs=2e-3)


def test_the_interval_of_the_var_agrees_with_the_bootstrap_under_a_moving_mean():
    returns = sv.simulate("historical", {"sigma": 1, "const": 0.1, "ar_1": 0.3}, 1000, ar_lags=1)
    found = sv.fit(returns, "historical", ar_lags=1).update(-10.0)  # so far out that the error in ar_1 dominates
    widths = [risk[3] - risk[2] for risk in (found.risk(0.05), found.bootstrap(0.05, 199))]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)
    assert widths[0] == pytest.approx(2 * 1.96 * 10 * found.std_errors["ar_1"], rel=0.1)


def test_longer_forecasts_and_risk_are_those_of_simulated_paths(fit):
    paths = fit.simulate(8, paths=100_000, volatility=True)
    assert_allclose(fit.forecast_mean(8), paths.returns.mean(axis=0), atol=0.015)
    assert_allclose(fit.forecast(8) ** 2, (paths.volatility**2).mean(axis=0), rtol=0.003)
    expected = -np.quantile(paths.returns.sum(axis=1), 0.05)
    assert fit.risk(0.05, 8, method="parametric").value_at_risk == pytest.approx(expected, rel=0.015)


def test_a_constant_variance_with_an_autoregression_has_its_closed_forms():
    found = sv.fit(RETURNS, "historical", ar_lags=1, method="parametric")
    sigma, const, ar = found.params
    assert [ar, const] == pytest.approx(np.polyfit(RETURNS.shift().fillna(RETURNS.mean()), RETURNS, 1), rel=1e-6)
    means = const / (1 - ar) + ar ** np.arange(1, 11) * (RETURNS.iloc[-1] - const / (1 - ar))
    deviation = sigma * np.linalg.norm(np.cumsum(ar ** np.arange(10)))
    assert_allclose(found.forecast_mean(10), means)
    assert found.risk(0.01, 10).value_at_risk == pytest.approx(norm.isf(0.01) * deviation - means.sum(), rel=0.01)
    rolled = sv.rolling(RETURNS, "historical", start=-1, refit="never", horizon=10, ar_lags=1, fixed=found.params)
    assert rolled["volatility"].item() == pytest.approx(deviation)
    price = found.option_price(100, 100, days=10, percent=True)  # which autocorrelation does not change
    assert price.implied_volatility == pytest.approx(sigma / 100 * np.sqrt(252), rel=0.02)


def test_regressors_return_to_their_means_as_slowly_as_they_have(fit):
    p, variances = fit.params, fit.forecast(2000) ** 2
    regressor = (variances[1:] - p["omega"] - fit.persistence * variances[:-1]) / p["variance_x_rv"]
    gaps = np.append(RV.iloc[-1], regressor) - RV.mean()
    assert gaps[1:6] / gaps[:5] == pytest.approx([RV.autocorr()] * 5, abs=0.01)
    level = (p["omega"] + p["variance_x_rv"] * RV.mean()) / (1 - fit.persistence)
    assert (variances[-1], fit.long_run_variance) == pytest.approx((level, level))
    assert fit.news_impact().idxmin() == pytest.approx(fit.mean)


@pytest.mark.parametrize("model", ["egarch", "beta_t_egarch"])
def test_a_regressor_of_the_log_variance_has_the_same_timing_and_exact_forecasts(model):
    found = sv.fit(RETURNS - RETURNS.mean(), model, variance_x=np.log(RV), variance_x_lag=2, mean="zero")
    paths = found.simulate(6, paths=50_000, volatility=True)
    assert_allclose(found.forecast(6) ** 2, (paths.volatility**2).mean(axis=0), rtol=0.005)
    later = pd.Series(0.5, pd.bdate_range("2021-07-05", periods=3))
    low, high = (found.update(later, variance_x=later + [0, step, 0]) for step in (0, 1))  # noqa: RUF005
    assert low.volatility.iloc[-1] == high.volatility.iloc[-1]
    effect = np.log(high.forecast(1)[0] / low.forecast(1)[0]) * (2 if model == "egarch" else 1)
    assert effect == pytest.approx(found.params["variance_x_rv"])


@pytest.mark.parametrize(("unit", "of_x", "of_rv"), [(0.01, 1e9, 1e-8), (100, 1e-7, 1e6)])
def test_no_unit_of_the_returns_or_a_regressor_changes_the_fit(fit, unit, of_x, of_rv):
    other = sv.fit(unit * RETURNS, "garch", **TERMS | {"x": of_x * MARKET, "variance_x": of_rv * RV})
    units = np.array([unit**2, 1, 1, unit**2 / of_rv, unit, 1, unit / of_x, 1])
    assert_allclose(other.params, units * fit.params, rtol=1e-9)
    assert_allclose(other.std_errors, units * fit.std_errors, rtol=1e-6)
    assert_allclose(other.risk(0.01), unit * np.array(fit.risk(0.01)), rtol=1e-8)
    assert other.risk(0.01, 5)[:2] == pytest.approx(unit * np.array(fit.risk(0.01, 5)[:2]), rel=1e-9)


def test_dates_are_matched_whatever_the_order_the_hour_or_the_days_to_spare(fit):
    later = pd.Series(1e6, pd.bdate_range("2030-01-01", periods=3), name="rv")
    shuffled = pd.concat([RV, later]).sample(frac=1, random_state=0)
    evening = MARKET.set_axis((MARKET.index + pd.Timedelta(hours=22)).tz_localize("America/New_York")).to_frame()
    assert sv.fit(RETURNS, "garch", **TERMS | {"x": evening, "variance_x": shuffled}).params.equals(fit.params)
    plain = sv.fit(RETURNS.to_numpy(), "garch", **TERMS | {"x": MARKET.to_numpy(), "variance_x": list(RV)})
    assert plain.params["x"] == fit.params["x_market"]
    low, high = (plain.update(0.1, x=value, variance_x=1.0).forecast_mean(1)[0] for value in (0.0, 1.0))
    assert high - low == pytest.approx(plain.params["x"])


def test_fit_many_gives_each_series_its_own_fit_and_regressor(fit):
    returns, market, rv = made_up(seed=2)
    frame = pd.DataFrame({"A": RETURNS, "B": returns.mask(market > 2)})
    own = pd.DataFrame({"B": rv.mask(market > 2), "A": RV})
    table = sv.fit_many(frame, "garch", **TERMS | {"variance_x": {"rv": own}})
    alone = sv.fit(frame["B"].dropna(), "garch", **TERMS | {"variance_x": rv})
    assert_allclose(table[list(TRUTH)], [fit.params, alone.params], rtol=1e-9)
    assert sv.fit_many(frame, "garch", **TERMS | {"variance_x": own})["variance_x"].equals(table["variance_x_rv"])


def test_update_is_the_filter_of_the_whole_series():
    early = sv.fit(RETURNS[:-20], "garch", **TERMS | {"variance_x": RV[:-20]})
    later = early.update(RETURNS[-20:], variance_x=RV[-20:])
    assert (later.forecast_mean(1)[0], later.forecast(1)[0] ** 2) == pytest.approx(tomorrow(later))
    whole = sv.fit(RETURNS, "garch", fixed=early.params, **TERMS)
    assert_allclose(later.volatility[200:], whole.volatility[200:], rtol=1e-9)
    assert_allclose(later.pit[-20:] < 0.2, RETURNS[-20:] < -later.value_at_risk(0.2)[-20:])
    with pytest.raises(sv.UserError, match="variance_x_rv has no finite value for 20 of the 3,000 returns"):
        early.update(RETURNS[-20:])


@pytest.mark.parametrize("method", ["two_step", "parametric"])
def test_rolling_forecasts_are_those_of_a_fit_that_is_updated(method):
    rolled = sv.rolling(RETURNS, "garch", start=-30, refit="never", alphas=0.05, method=method, **TERMS)
    later = sv.fit(RETURNS[:-30], "garch", method=method, **TERMS).update(RETURNS[-30:])
    expected = [later.volatility, later.value_at_risk(0.05), later.expected_shortfall(0.05), later.pit]
    columns = ["volatility", "value_at_risk", "expected_shortfall", "pit"]
    assert_allclose(rolled[columns], np.transpose(expected)[-30:], rtol=1e-9)


@pytest.mark.parametrize("names", [["const"], ["variance_x_rv", "x_market"]])
def test_fixing_terms_at_their_estimates_leaves_the_others_there(fit, names):
    held = sv.fit(RETURNS, "garch", fixed=fit.params[names], **TERMS)
    assert (abs(held.params - fit.params) < 1e-3 * fit.std_errors).all()
    covariance, free = fit.covariance("outer_product"), fit.params.index.difference(names)
    expected = np.linalg.inv(pd.DataFrame(np.linalg.inv(covariance), *covariance.axes).loc[free, free])
    assert_allclose(held.covariance("outer_product").loc[free, free], expected, rtol=1e-2, atol=1e-7)


def test_arch_agrees_on_a_regression_on_the_same_days_factor():
    factor = MARKET.shift().fillna(0)
    model = peer.ARX(RETURNS, factor.to_frame(), lags=1, volatility=peer.GARCH(p=1, o=2), rescale=False)
    theirs = model.fit(disp="off", backcast=np.nanmean(model.fit(disp="off").resid ** 2))  # which is our start
    options = {"ar_lags": 1, "x": factor, "x_lag": 0, "asymmetry_lags": 2}
    ours = sv.fit(RETURNS, "gjr", **options)
    names = ["const", "ar_1", "x_market", "omega", "alpha", "gamma_1", "gamma_2", "beta"]
    assert (abs(ours.params[names].to_numpy() - theirs.params) < 0.15 * theirs.std_err).all()
    assert_allclose(ours.std_errors[names], theirs.std_err, rtol=0.1)
    fixed = sv.fit(RETURNS, "gjr", fixed=dict(zip(names, theirs.params, strict=True)), **options)
    assert_allclose(fixed.volatility[500:], theirs.conditional_volatility[500:], rtol=1e-9)
    for forecast in (ours.risk, lambda: ours.risk(horizon=5), lambda: ours.simulate(5), ours.forecast_mean):
        with pytest.raises(sv.UserError, match="With x_lag=0 the next return depends on the next value of x"):
            forecast()


@pytest.mark.parametrize(
    ("model", "process", "params"),
    [
        ("egarch", peer.EGARCH(p=1, o=0), {"omega": 0.02, "alpha": 0.2, "beta": 0.9}),
        ("egarch", peer.EGARCH(p=1, o=2), {"omega": 0.02, "alpha": 0.2, "gamma_1": -0.1, "gamma_2": 0.05, "beta": 0.9}),
        (
            "aparch",
            peer.APARCH(p=2, o=1),
            {"omega": 0.1, "alpha_1": 0.1, "alpha_2": 0.05, "gamma": 0.4, "beta": 0.7, "delta": 1.5},
        ),
    ],
)
def test_the_asymmetry_has_the_order_that_arch_calls_o(model, process, params):
    theirs = peer.ZeroMean(RETURNS, volatility=process, rescale=False).fix(list(params.values()))
    ours = sv.fit(RETURNS, model, arch_lags=process.p, asymmetry_lags=process.o, mean="zero", fixed=params)
    assert_allclose(ours.volatility[500:], theirs.conditional_volatility[500:], rtol=1e-9)
    paths = ours.simulate(4, paths=50_000, volatility=True)
    assert_allclose(ours.forecast(4) ** 2, (paths.volatility**2).mean(axis=0), rtol=0.01)


def test_the_variance_in_the_mean_is_recovered_from_a_simulation_of_it():
    truth = {"omega": 5e-6, "alpha": 0.1, "beta": 0.85, "const": -0.001, "in_mean": 20.0, "nu": 8.0}
    found = sv.fit(sv.simulate("garch_t", truth, 5000, in_mean="variance"), "garch_t", in_mean="variance")
    assert (abs(found.params - pd.Series(truth)) < 3 * found.std_errors).all()
    assert_allclose(found.forecast_mean(3), found.params["const"] + found.params["in_mean"] * found.forecast(3) ** 2)


def test_a_search_that_ends_on_a_kink_of_the_density_still_gives_estimates_and_errors():
    truth = {"omega": 0.1, "alpha": 0.1, "beta": 0.8, "const": 0.05, "ar_1": 0.2, "nu": 0.8}  # a cusp at zero
    found = sv.fit(sv.simulate("garch", truth, 2000, dist="ged", ar_lags=1), "garch", dist="ged", ar_lags=1)
    assert (found.status, "kink" in found.message) == ("boundary", True)
    assert (abs(found.params - pd.Series(truth)) < 3 * found.std_errors).all()


@dataclass(frozen=True, kw_only=True)
class Own(Recursion):
    """ARCH(1) with a covariate that its author happened to call x."""

    covariates = (Covariate(name="x", label="x", table=""),)
    bounds = {"alpha": (0, 0.99), "omega": (1e-8, 100), "delta": (0, 100)}  # noqa: RUF012

    def starts(self):
        return [{"omega": 0.5, "alpha": 0.1, "delta": 0.3}]

    def extra(self, sample):
        return sample.covariate("x")

    def begin(self, params, mean_square, moments):
        return [mean_square]

    def variance(self, params, state):
        return state[0]

    def update(self, params, state, shock, extra):
        return [params[1] + params[0] * shock * shock + params[2] * extra]

    def rescale(self, params, scale):
        return params * np.column_stack([scale**0, scale**2, scale**2])


def test_a_users_own_recursion_keeps_its_covariate_and_gains_a_mean_equation(monkeypatch):
    monkeypatch.setitem(MODELS, "own_arch", f"{__name__}:Own")
    own, ours = sv.fit(RETURNS, "own_arch", x=RV, ar_lags=1), sv.fit(RETURNS, "arch", variance_x=RV, ar_lags=1)
    assert_allclose(own.params, ours.params[["alpha", "omega", "variance_x_rv", "const", "ar_1"]], rtol=0.01)


def test_collinear_regressors_fall_back_to_the_model_without_them():
    found = sv.fit(RETURNS, "garch", ar_lags=1, x={"own": 2 * RETURNS})
    assert (found.status, list(found.params.index)) == ("fallback", ["omega", "alpha", "beta", "const", "ar_1"])
    assert found.message == (
        "garch with regressors: one regressor is a combination of the others; garch with a mean equation stands in"
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("garch", {"x": MARKET.drop("2012-03-05")}, "x_market has no finite value for 2012-03-05. Drop those"),
        ("garch", {"x": MARKET.shift()}, "for 2010-01-04. Begin the returns at 2010-01-05. It is lagged for you"),
        ("garch", {"variance_x": RV[:-2]}, "2 of the 3,000 returns, from 2021-07-01 to 2021-07-02. End the returns at"),
        ("garch", {"x": MARKET.to_numpy()[1:]}, "x has 2,999 values for 3,000 returns"),
        ("garch", {"x": pd.concat([MARKET, MARKET[:1]])}, "x_market has 2010-01-04 twice"),
        ("garch", {"x": pd.concat([MARKET, MARKET], axis=1)}, "Two regressors would be called x_market"),
        ("garch", {"x": MARKET.to_frame().assign(one=1)}, "x_one is constant"),
        ("garch", {"x": MARKET.astype(str) + "%"}, "x_market must be numbers"),
        ("garch", {"variance_x": MARKET}, "variance_x_market is negative on 2010-01-07, which could make the variance"),
        ("garch", {"variance_x": RV, "variance_x_lag": 0}, "variance_x_lag must be a whole number from 1"),
        ("garch", {"variance_x": "ranges"}, "Did you mean 'range'"),
        ("garch", {"x_lag": 0}, "x_lag is the lag of x, which is not given"),
        ("garch", {"in_mean": "log"}, "in_mean is true or false"),
        ("garch", {"ar_lags": -1}, "ar_lags must be a whole number from 0"),
        ("garch", {"ar_lags": 1, "method": "one_step"}, "garch with a mean equation is not closed"),
        ("garch", {"ar_lags": 1, "fixed": {"mean": 0}}, "no parameter 'mean'"),
        ("aparch", {"asymmetry_lags": 2}, "asymmetry_lags cannot exceed arch_lags"),
        ("sv", {"x": MARKET}, "sv takes no mean equation or regressors"),
        ("figarch", {"ar_lags": 1}, "figarch takes no mean equation or regressors"),
        ("ensemble", {"x": MARKET}, "An ensemble takes no x"),
        ("log_garch", {"ar_lags": 1}, "log_garch cannot estimate its mean jointly"),
        ("ewma", {"variance_x": RV}, "add to omega, which ewma lacks"),
    ],
)
def test_bad_terms_are_refused_with_their_cause(model, options, message):
    with pytest.raises(sv.UserError, match=message):
        sv.fit(RETURNS, model, **options)


def test_what_cannot_follow_a_regressor_or_a_moving_mean_says_so(fit):
    with pytest.raises(sv.UserError, match="does not simulate the"):
        fit.bootstrap()
    with pytest.raises(sv.UserError, match="simulate takes no regressors"):
        sv.simulate("garch", TRUTH, 10, variance_x=RV)
    with pytest.raises(sv.UserError, match="constant mean"):
        sv.fit_portfolio(pd.DataFrame({"A": RETURNS, "B": MARKET}), "ccc", ar_lags=1)


def test_an_explosive_mean_is_flagged_and_is_not_simulated():
    explosive = sv.fit(RETURNS, "historical", ar_lags=1, fixed={"ar_1": 1.2})
    assert (explosive.status, explosive.message) == ("boundary", "the autoregression of the mean is not stationary")
    with pytest.raises(sv.UserError, match="not stationary"):
        sv.simulate("historical", explosive.params, 10, ar_lags=1)
