import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sv_pipeline as sv

GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(sv.simulate("garch", GARCH | {"mean": 0.05}, 600, paths=40).T)


def test_importing_loads_neither_dagster_nor_duckdb():
    code = "import sys; from sv_pipeline import *; print({'dagster', 'duckdb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("threads", [1, 3])
def test_fit_many_gives_each_column_the_fit_that_it_has_alone(frame, threads, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    ragged = frame.copy()
    ragged.iloc[:100, 3], ragged[5], ragged[6], ragged.iloc[4, 7] = np.nan, 0.0, np.nan, np.inf
    table = sv.fit_many(ragged, "gjr_t")
    for column in (0, 3, 39):
        alone = sv.fit(ragged[column], "gjr_t")
        assert list(table.loc[column, :"status"]) == [*alone.params, alone.loglik, alone.status]
    assert list(table.loc[5:7, "status"]) == ["failed"] * 3
    assert list(table.loc[5:7, "message"]) == [
        "the returns are constant",
        "too few returns (0)",
        "a return is not finite",
    ]


def test_volatility_uses_only_the_returns_before_each_day(frame):
    fit = sv.fit(frame[0], "garch")
    (omega, alpha, beta), variance = fit.params, fit.volatility**2
    assert_allclose(variance[1:], (omega + alpha * (frame[0] - frame[0].mean()) ** 2 + beta * variance)[:-1])
    assert fit.volatility.smoothed.equals(fit.smoothed)


def test_missing_returns_are_left_out_and_counted(frame):
    holed = frame[0].mask(frame.index.isin([0, 50]))
    fit = sv.fit(holed, "garch")
    assert fit.params.equals(sv.fit(holed.dropna().to_numpy(), "garch").params)
    assert fit.volatility.isna().equals(holed.isna())
    assert "2 missing" in fit.summary()


@pytest.mark.parametrize(("step", "year"), [("B", 252), ("D", 365)])
def test_the_summary_says_how_it_annualises(frame, step, year):
    fit = sv.fit(frame[0].set_axis(pd.date_range("2020-01-01", periods=600, freq=step)), "garch")
    assert f"annualised by {year} days" in fit.summary()
    assert f"{fit.forecast(1)[0] * year**0.5:.4g} a year" in fit.summary()


def test_a_short_series_falls_back_and_says_why(frame):
    fit = sv.fit(frame[0][:30], "egarch_t")
    assert (fit.status, fit.used_model) == ("fallback", "ewma")
    assert fit.message.startswith("egarch_t: too few returns (30 of 50)")
    assert fit.risk() == sv.fit(frame[0][:30], "ewma").risk()


def test_a_series_with_one_move_has_finite_risk_and_a_warning():
    fit = sv.fit(np.eye(1, 300, 7)[0], "garch")
    assert (fit.status, fit.used_model) == ("fallback", "historical")
    assert "only 1 of 300 returns are not zero" in fit.message
    assert fit.risk().value_at_risk == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(("returns", "why"), [([0.01] * 300, "constant"), ([0.01, -0.02, 0.0], "too few returns")])
def test_a_failed_fit_refuses_to_forecast(returns, why):
    fit = sv.fit(returns, "garch")
    assert fit.status == "failed"
    assert fit.params.isna().all()
    with pytest.raises(sv.UserError, match=why):
        fit.risk()


def test_an_ensemble_is_the_weighted_mean_of_its_members(frame):
    fit = sv.fit(frame[0], "ensemble", members=["garch", "ewma"], weights=[3, 1])
    garch, ewma = sv.fit(frame[0], "garch"), sv.fit(frame[0], "ewma")
    assert_allclose(fit.forecast(4) ** 2, 0.75 * garch.forecast(4) ** 2 + 0.25 * ewma.forecast(4) ** 2)
    assert_allclose(fit.risk(0.05)[:2], 0.75 * np.array(garch.risk(0.05)[:2]) + 0.25 * np.array(ewma.risk(0.05)[:2]))
    table = sv.fit_many(frame.iloc[:, :2], "ensemble", members=["garch", "ewma"])
    assert list(table.loc[0, fit.params.index]) == list(garch.params)
    with pytest.raises(sv.UserError, match="does not simulate"):
        fit.simulate(10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: sv.fit(y, "garhc"), "Did you mean 'garch'"),
        (lambda y: sv.fit(y, "garch", arch_lag=2), "Did you mean 'arch_lags'"),
        (lambda y: sv.fit(y, "garch", metod="auto"), "Did you mean 'method'"),
        (lambda y: sv.fit(y, "garch", dist="student"), "Unknown dist"),
        (lambda y: sv.fit(y, "gjr_t", dist="normal"), "has t errors"),
        (lambda y: sv.fit(y, "garch", arch_lags=0), "arch_lags must be a whole number"),
        (lambda y: sv.fit(y, "log_garch", mean="constant"), "cannot estimate the mean jointly"),
        (lambda y: sv.fit(y, "ensemble", weights=[1, 1]), "a weight for each of its 3 members"),
        (lambda y: sv.fit(y.cumsum() + 1000), "look like prices"),
        (lambda y: sv.fit(y.mask(y.index == 9, np.inf)), "return at 9 is infinite"),
        (lambda y: sv.fit([]), "no returns"),
        (lambda y: sv.fit(["a", "b"]), "must be numbers"),
        (lambda y: sv.fit(np.ones((5, 2))), "fit_many"),
        (lambda y: sv.fit(y.set_axis(pd.date_range("2020", periods=600)[::-1])), "oldest to the newest"),
        (lambda y: sv.fit(y.set_axis(pd.date_range("2020", periods=600).date[::-1])), "oldest to the newest"),
        (lambda y: sv.fit(y.set_axis(pd.date_range("2020", periods=600).astype(str)[::-1])), "oldest to the newest"),
        (lambda y: sv.fit(y.set_axis(pd.date_range("2020", periods=600).strftime("%d.%m.%Y")[::-1])), "oldest to"),
        (lambda y: sv.fit(pd.DataFrame(np.c_[y, y], pd.date_range("2020", periods=600)).stack()), "stacked"),
        (lambda y: sv.fit_many(pd.DataFrame({"a": y.cumsum() + 1000, "b": y.cumsum() + 500})), "look like prices"),
        (lambda y: sv.fit(y, "gas_vix", implied=np.ones(5)), "5 values for 600 returns"),
        (lambda y: sv.fit(y).risk(0.99), "alpha must lie between 0 and 0.5"),
        (lambda y: sv.fit(y).forecast(0), "days must be a whole number"),
        (lambda y: sv.fit(y).risk(horizon=5, seed=-1), "seed must be a whole number"),
        (lambda y: sv.simulate("garch", GARCH, 5, seed=0.5), "seed must be a whole number"),
        (lambda y: sv.simulate("garch", {"omega": 1, "alpha": 0.1}, 5), "also needs beta"),
        (lambda y: sv.simulate("garch", GARCH | {"alpha": 0.5}, 5), r"alpha \+ beta is beyond its upper limit"),
        (lambda y: sv.simulate("garch", GARCH | {"omega": -1}, 5), "omega must be positive"),
    ],
)
def test_a_mistake_is_named(frame, call, words):
    with pytest.raises(sv.UserError, match=words):
        call(frame[0])


@pytest.mark.parametrize("model", ["garch", "sv_qml", "ensemble"])
def test_the_plot_shows_the_returns_and_the_volatility(frame, model):
    fit = sv.fit(frame[0], model)
    traces = {trace.name: trace for trace in fit.plot().data}
    assert_allclose(traces["return"].y, frame[0])
    assert_allclose(traces["predicted volatility"].y, fit.volatility)
    assert ("smoothed volatility" in traces) == (model != "garch")


@pytest.mark.parametrize("model", ["gjr_t", "egarch_t", "beta_t_egarch", "ensemble"])
def test_a_price_that_often_stands_still_gets_risk_of_its_own_size(model):
    rng = np.random.default_rng(0)
    trades = np.repeat(rng.random(300) < 0.45, 10) & (rng.random(3000) < 0.7)
    trades[-5:] = True
    returns = 0.05 * rng.standard_normal(3000) * trades
    assert 0.3 < sv.fit(returns, model).risk(0.01).value_at_risk / (0.05 * 2.326) < 5
