import numpy as np
import pytest
from numpy.testing import assert_allclose

import sv_pipeline as sv
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.rolling_filter import RollingFilter
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Status
from sv_pipeline.models.covariates import Covariates

ALPHAS = [0.01, 0.05]
RETURNS = sv.simulate("gjr_t", {"omega": 0.05, "alpha": 0.05, "gamma": 0.1, "beta": 0.85, "nu": 6, "mean": 0.1}, 900)


def walk_of(name, alphas=ALPHAS, vix=None, **options):
    covariates = Covariates({} if vix is None else {"implied": np.log(vix)})

    def part(days):
        returns = RETURNS[None, days]
        return Windows(returns, np.array([returns.size]), np.zeros(1, int), covariates.take((None, days)))

    spec, window = specify(name, **options), part(slice(600))
    return RollingFilter(spec, fit_windows(spec, window, alphas).states, part(slice(600, None)), alphas, window)


@pytest.mark.parametrize("name", ["gjr_t", "figarch", "sv_qml", "sv"])
def test_the_fits_own_day_is_the_python_fit(name):
    fit, walk = sv.fit(RETURNS[:600], name), walk_of(name)
    today = np.eye(1, 301, dtype=bool)
    assert_allclose([values[0, 0, 1] for values in walk.risk()], fit.risk(0.05), rtol=1e-9)
    assert_allclose([walk.filtered[0, 0], walk.forecast[0, 0]], [fit.filtered.iloc[-1], fit.forecast(1)[0]])
    assert_allclose(walk.variances(5, today)[0, 0], fit.forecast(5) ** 2)


def test_resuming_equals_filtering_from_the_windows_start():
    fit, walk = sv.fit(RETURNS[:600], "garch"), walk_of("garch")
    (omega, alpha, beta), variances = fit.params, [fit.volatility[0] ** 2]
    for shock in RETURNS - fit.mean:
        variances.append(omega + alpha * shock**2 + beta * variances[-1])
    assert_allclose(walk.forecast[0] ** 2, variances[600:], rtol=1e-11)


@pytest.mark.parametrize("method", ["two_step", "parametric"])
def test_a_return_is_a_hit_when_its_probability_is_below_alpha(method):
    walk = walk_of("gjr_t", method=method)
    hits = RETURNS[600:] < -walk.risk().value_at_risk[0, :-1, 1]
    assert hits.any()
    assert list(walk.pit()[0] < 0.05) == list(hits)


def test_a_day_without_a_vix_is_served_by_the_model_without_it():
    vix = np.exp(np.random.default_rng(0).normal(3, 0.2, 900))
    vix[610:615] = np.nan
    walk, plain = walk_of("gas_vix", vix=vix), walk_of("beta_t_egarch", components=2)
    without = np.isnan(vix[599:])
    assert list(walk.status[0] == Status.FALLBACK) == list(without)
    assert list(walk.forecast[0] == plain.forecast[0]) == list(without)


def test_crossed_one_step_levels_are_sorted_and_flagged():
    walk = walk_of("garch", [0.02, 0.03, 0.025], method="one_step")
    value, shortfall, low, high = (values[0][:, [0, 2, 1]] for values in walk.risk())
    assert set(walk.status[0]) == {Status.OK, Status.BOUNDARY}
    assert (np.diff(value) <= 0).all()
    assert ((low <= value) & (value <= high) & (value <= shortfall)).all()
