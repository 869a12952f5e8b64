import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline_tests.models.sv.given import filtered, simulated, standardised


@pytest.mark.parametrize("params", [(0, 0.9, 0.363), (-9, 0.9, 1.5)])
def test_censoring_keeps_the_mean_and_autocovariance_and_knows_the_variance_it_takes(params):
    sample = Sample.of(simulated(AnySv(), params, 2_000_000))
    (logs,), (loss,) = AnySv().log_squares(sample)
    (plain,), (none,) = AnySv(zeros="plain").log_squares(sample)
    assert (none, loss > 0.005) == (0, True)
    assert logs.mean() == pytest.approx(plain.mean(), abs=0.002)
    assert np.cov(logs[1:], logs[:-1])[0, 1] == pytest.approx(np.cov(plain[1:], plain[:-1])[0, 1], rel=0.005)
    assert plain.var() - logs.var() == pytest.approx(loss, abs=0.01)


def test_a_few_zeros_are_returns_until_they_run_too_long():
    returns = simulated(AnySv(), (0, 0.9, 0.3), 300)[0]
    returns[[5, 50, 51, *range(100, 107)]] = 0
    assert_array_equal(np.flatnonzero(np.isnan(AnySv().traded(standardised(returns)).shocks)), [104, 105, 106])


def test_every_zero_of_an_illiquid_series_is_a_day_without_a_trade():
    returns = simulated(AnySv(), (0, 0.9, 0.3), 300)[0]
    returns[::5] = 0
    assert_array_equal(np.isnan(AnySv().traded(standardised(returns)).shocks[0]), returns == 0)
    assert np.isfinite(AnySv(zeros="plain").traded(standardised(returns)).shocks).all()


@pytest.mark.parametrize("kind", ["kalman", "grid"])
def test_a_halt_does_not_make_risk_vanish(kind):
    model, params = AnySv(filter_=kind), np.array([0, 0.9, 0.3])
    returns = np.append(simulated(model, params, 3000), np.zeros(200))
    variance = filtered(model, params, returns).predicted[0, -1] ** 2
    assert variance == pytest.approx(model.facts(params)["long_run_variance"], rel=1e-4)
