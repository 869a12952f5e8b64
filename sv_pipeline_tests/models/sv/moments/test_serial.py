import numpy as np
import pytest
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.stattools import acovf

from sv_pipeline.models.sv.moments import serial


def test_autocovariances_are_those_of_statsmodels_with_and_without_gaps():
    series = np.random.default_rng(0).standard_normal(200).cumsum()
    assert serial.second_moments(series, 5) == pytest.approx([series.mean(), *acovf(series, adjusted=True, nlag=5)])
    series[[3, 4, 50, 120]] = np.nan
    assert serial.second_moments(series, 5)[1:] == pytest.approx(acovf(series, True, nlag=5, missing="conservative"))


def test_newey_west_is_that_of_statsmodels():
    terms = np.random.default_rng(1).standard_normal((3, 150)).cumsum(axis=1)
    centred = terms - terms.mean(axis=1, keepdims=True)
    for lags in (0, 7):
        assert serial.newey_west(terms, lags) == pytest.approx(S_hac_simple(centred.T, lags) / 150**2)


def test_moments_of_white_noise_with_gaps_have_bartletts_variances():
    rng = np.random.default_rng(2)
    series = np.where(rng.random(400_000) < 0.5, np.nan, rng.standard_normal(400_000))
    variances = np.diag(serial.covariance(series, np.eye(3), 0.0)) * len(series)
    assert variances == pytest.approx([1 / 0.5, 2 / 0.5, 1 / 0.25], rel=0.1)
