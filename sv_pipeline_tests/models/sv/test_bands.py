import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import sv_pipeline as sv
from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.bands import SCORES, mixed_quantiles
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN
from sv_pipeline_tests.models.sv.dense_grid import dense_grid
from sv_pipeline_tests.models.sv.given import simulated

KINDS = ("predicted", "filtered", "smoothed")
PROBABILITIES = np.array([0.005, 0.05, 0.5, 0.95, 0.995])
INDEX = {"mu": -9.2, "phi": 0.97, "sigma": 0.25, "rho": -0.7, "nu": 9}


def log_band(model, params, shocks, kind):
    sample, params = Sample.of(shocks), np.array(params)
    return 2 * np.log(model.band(sample, params, model.start(sample, params[None])[0], kind, PROBABILITIES))


def test_the_grids_bands_are_the_quantiles_of_a_dense_grid():
    model, params = AnySv(dist="t", leverage=True, filter_="grid"), [-0.2, 0.95, 0.3, -0.6, 8.0]
    shocks = simulated(model, params, 40)[0]
    dense = dense_grid(shocks, *params, nodes=600, smooth=True)
    for kind in KINDS:
        shares = integrate.cumulative_trapezoid(getattr(dense, kind)[:40], initial=0)
        expected = [np.interp(PROBABILITIES, day / day[-1], dense.levels) for day in shares]
        assert_allclose(log_band(model, params, shocks, kind), expected, atol=0.02)


def test_kalmans_bands_are_those_of_statsmodels():
    model, params = AnySv(order=2, zeros="plain"), [0.0, 0.5, 0.4, 0.8]
    shocks = simulated(model, params, 100)[0]
    peer = SARIMAX(np.log(shocks**2) - LOG_SQUARE_MEAN, order=(2, 0, 0), measurement_error=True)
    run = peer.smooth([0.5, 0.4, np.pi**2 / 2, 0.64])
    for kind in KINDS:
        mean, variance = getattr(run, f"{kind}_state")[0, :100], getattr(run, f"{kind}_state_cov")[0, 0, :100]
        expected = stats.norm(mean[:, None], np.sqrt(variance)[:, None]).ppf(PROBABILITIES)
        assert_allclose(log_band(model, params, shocks, kind), expected, atol=1e-3)


def test_a_mixture_has_the_quantiles_of_its_mean_distribution():
    means, deviations = np.array([0.0, 1.0, -0.3]), np.array([1.0, 0.5, 2.0])
    tables = [
        np.array([[0.0], [7.0]]) + mean + deviation * SCORES for mean, deviation in zip(means, deviations, strict=True)
    ]
    expected = [
        optimize.brentq(lambda h, p=p: stats.norm(means, deviations).cdf(h).mean() - p, -9, 9) for p in PROBABILITIES
    ]
    assert_allclose(mixed_quantiles(tables, PROBABILITIES), np.add.outer([0, 7], expected), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "options"),
    [("sv", {}), ("sv_mcmc", {"dist": "t", "leverage": True, "chains": 1, "draws": 200})],
)
def test_bands_of_90_percent_hold_the_true_volatility_on_about_90_percent_of_days(model, options):
    held = {kind: [] for kind in KINDS}
    for returns, hidden in zip(*sv.simulate("sv", INDEX, 1000, paths=6, volatility=True), strict=True):
        fit = sv.fit(returns, model, **options)
        for kind in KINDS:
            band = fit.volatility_band(0.9, kind)
            held[kind].append(((band["low"] < hidden) & (hidden < band["high"])).mean())
    assert [np.mean(shares) for shares in held.values()] == pytest.approx([0.9] * 3, abs=0.04)


def test_estimated_parameters_widen_a_band_but_never_by_much():
    returns = sv.simulate("sv", INDEX, 300)
    fit = sv.fit(returns, "sv")
    estimated, known = (each.volatility_band() for each in (fit, sv.fit(returns, "sv", fixed=fit.params)))
    assert_allclose(estimated["median"], known["median"], rtol=1e-6)
    widening = np.log(estimated["high"] / estimated["low"]) / np.log(known["high"] / known["low"])
    assert 1.01 < widening.median() <= widening.max() < 1.45


def test_a_band_has_the_days_and_units_of_the_returns():
    returns = pd.Series(sv.simulate("sv", INDEX, 600), pd.bdate_range("2020-01-01", periods=600))
    returns.iloc[5], returns.iloc[200:210] = np.nan, 0.0
    band, percent = (sv.fit(unit * returns, "sv").volatility_band(0.5) for unit in (1, 100))
    assert band.index.equals(returns.index)
    assert band.isna().any(axis="columns").equals(returns.isna())
    assert_allclose(percent, 100 * band, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "arguments", "words"),
    [
        ({"model": "historical"}, {}, "not hidden"),
        ({"model": "sv_qml", "filter": "mode"}, {}, "filter='grid'"),
        ({"model": "sv_qml"}, {"confidence": 90}, "confidence"),
        ({"model": "sv_qml"}, {"kind": "smooth"}, "smoothed"),
    ],
)
def test_a_band_that_has_no_meaning_is_refused(options, arguments, words):
    with pytest.raises(sv.UserError, match=words):
        sv.fit(sv.simulate("sv", INDEX, 600), **options).volatility_band(**arguments)
