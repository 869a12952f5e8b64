import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import sv_pipeline as sv
from sv_pipeline.fitting.spec import specify


@pytest.fixture(scope="module")
def returns(sp500_3000):
    return sp500_3000.iloc[-1200:] + 0.03


def garch_loglik(returns, omega, alpha, beta):
    squares = (returns - returns.mean()).to_numpy() ** 2
    news = omega + alpha * np.append(squares.mean(), squares[:-1])
    variances = signal.lfilter([1], [1, -beta], news, zi=[beta * squares.mean()])[0]
    return stats.norm.logpdf(np.sqrt(squares), scale=np.sqrt(variances)).sum()


@pytest.mark.parametrize(("model", "peer"), [("garch", {}), ("gjr_t", {"o": 1, "dist": "t"})])
def test_with_all_parameters_fixed_at_archs_the_volatilities_agree_once_the_start_is_forgotten(returns, model, peer):
    theirs = arch_model(returns, **peer).fit(disp="off")
    params = theirs.params.rename(lambda name: "mean" if name == "mu" else name.removesuffix("[1]")).clip(lower=0)
    ours = sv.fit(returns, model, fixed=params)
    assert ours.params.to_dict() == params.to_dict()
    assert_allclose(ours.volatility[300:], theirs.conditional_volatility[300:], rtol=1e-9)
    assert (ours.status, ours.n_params, ours.aic) == ("ok", 0, -2 * ours.loglik)


def test_the_free_parameters_and_their_errors_are_those_of_the_restricted_likelihood(returns):
    def loss(x):
        return -garch_loglik(returns, x[0], 0.3, x[1])

    best = optimize.minimize(loss, [0.1, 0.5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    steps = 1e-4 * np.eye(2)
    hessian = [
        [loss(best.x + a + b) - loss(best.x + a - b) - loss(best.x - a + b) + loss(best.x - a - b) for a in steps]
        for b in steps
    ]
    fit = sv.fit(returns, "garch", fixed={"alpha": 0.3}, covariance="hessian")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(fit.params[["omega", "beta"]], best.x, rtol=1e-4)
    assert_allclose(fit.std_errors[["omega", "beta"]], np.sqrt(np.diag(np.linalg.inv(hessian)) * 4e-8), rtol=1e-3)
    assert np.isnan(fit.std_errors["alpha"])
    assert not fit.covariance()["alpha"].any()
    assert (fit.n_params, fit.bic) == (2, pytest.approx(2 * np.log(1200) + 2 * best.fun))


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        ("garch", {}, "omega"),
        ("egarch", {}, "omega"),  # in the units of the shocks it follows beta
        ("sv", {}, "mu"),
        ("sv", {}, "nu"),
        ("sv_qml", {}, "phi"),
        ("sv_qml", {"order": 2}, "phi_1"),
    ],
)
def test_a_parameter_held_near_its_estimate_moves_the_others_as_their_covariance_says(returns, model, options, name):
    free = sv.fit(returns / 100, model, covariance="hessian", **options)
    covariance, others = free.covariance(), free.params.index.drop(name)
    shift = 0.2 * free.std_errors[name]
    held = sv.fit(returns / 100, model, covariance="hessian", fixed={name: free.params[name] + shift}, **options)
    expected = free.params + covariance[name] / covariance.loc[name, name] * shift
    assert ((held.params - expected) / free.std_errors).abs().max() < 0.03
    assert free.loglik - held.loglik == pytest.approx(0.2**2 / 2, rel=0.25)
    conditional = np.diag(covariance) - covariance[name] ** 2 / covariance.loc[name, name]
    assert_allclose(held.std_errors[others], np.sqrt(conditional[others]), rtol=0.12)


def test_fixed_parameters_are_in_the_units_of_each_series(returns):
    percent = sv.fit(returns, "garch", fixed={"omega": 0.1, "mean": 0.05})
    frame = pd.DataFrame({"same": returns / 100, "wilder": returns / 50})
    table = sv.fit_many(frame, "garch", fixed={"omega": 1e-5, "mean": 5e-4})
    assert_allclose(table.loc["same", ["alpha", "beta"]].astype(float), percent.params[["alpha", "beta"]], rtol=1e-7)
    assert table["omega"].tolist() == [1e-5, 1e-5]
    assert table.loc["wilder", "beta"] == pytest.approx(
        sv.fit(returns / 50, fixed={"omega": 1e-5, "mean": 5e-4}).params["beta"]
    )


def test_a_limit_that_binds_under_the_restriction_is_kept_and_reported(returns):
    fit = sv.fit(returns, "garch", fixed={"alpha": 0.9, "omega": 0.01})
    assert (fit.status, fit.message, fit.params["beta"]) == (
        "boundary",
        "beta is at its upper limit",
        pytest.approx(0.1, abs=1e-6),
    )


def test_importance_sampling_finds_the_exact_restricted_maximum(returns):
    exact = sv.fit(returns[:400], "sv", dist="normal", leverage=False, covariance="hessian", fixed={"phi": 0.8})
    sampled = sv.fit(returns[:400], "sv_is", fixed={"phi": 0.8})
    assert_allclose(sampled.table().iloc[:, :2], exact.table().iloc[:, :2], atol=0.01)
    assert sv.fit(returns[:400], "sv_is", fixed=exact.params).loglik == pytest.approx(exact.loglik, abs=0.1)


def test_an_estimator_without_a_likelihood_filters_at_given_parameters(returns):
    kalman = sv.fit(returns, "sv_qml")
    assert_allclose(sv.fit(returns, "sv_gmm", fixed=kalman.params).volatility, kalman.volatility, rtol=1e-10)


def test_pooled_with_its_level_fixed_at_zero_is_the_shared_regression(returns):
    free, shared = sv.fit(returns, "pooled"), sv.fit(returns, "pooled", fixed={"level": 0})
    assert_allclose(shared.volatility * np.exp(free.params["level"]), free.volatility)
    assert (shared.std_errors < free.std_errors)[1:].all()


def test_an_ensemble_takes_its_own_params_back(returns):
    free = sv.fit(returns, "ensemble", members=["garch", "historical"])
    held = sv.fit(returns, "ensemble", members=["garch", "historical"], fixed=free.params)
    assert held.fixed == free.params.to_dict()
    assert held.risk().value_at_risk == pytest.approx(free.risk().value_at_risk, rel=1e-9)


def test_only_a_model_with_fixed_parameters_has_them_in_its_fingerprint():
    assert specify("gjr_t", fixed={}).fingerprint == specify("gjr_t").fingerprint
    assert specify("gjr_t", fixed={"nu": 6, "alpha": 0}).fingerprint.endswith(
        "('fixed', (('alpha', 0.0), ('nu', 6.0))))"
    )


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("garch", {"fixed": {"nu": 6}}, "no parameter 'nu'. It has omega, alpha, beta, mean"),
        ("garch", {"fixed": [0.1, 0.1, 0.8]}, "by name"),
        ("garch", {"fixed": {"alpha": np.nan}}, "finite number"),
        ("garch", {"fixed": {"omega": 0}}, "omega must be positive"),
        ("garch", {"fixed": {"alpha": 0.3, "beta": 0.8}}, r"alpha \+ beta is beyond its upper limit"),
        ("garch", {"fixed": {"alpha": 1.5}}, r"alpha \+ beta is beyond its upper limit"),
        ("gjr_t", {"fixed": {"nu": 0}}, "nu must be from 2.05 to 500"),
        ("garch", {"fixed": {"beta": 0.9}, "method": "one_step"}, "cannot keep beta fixed"),
        ("garch", {"fixed": {"omega": 500, "alpha": 0.1, "beta": 0.89}}, "in their units"),
        ("sv", {"fixed": {"phi": 1}}, "phi must be from -0.99 to 0.9999"),
        ("sv_qml", {"fixed": {"phi": 1.01}}, "must be stationary"),
        ("sv_gmm", {"fixed": {"phi": 0.9}}, "Also fix mu, sigma"),
        ("ensemble", {"fixed": {"nu": 6}}, "'gjr_t.nu'"),
    ],
)
def test_values_that_cannot_be_fixed_are_refused_with_the_cause(returns, model, options, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.fit(returns, model, **options)
