import numpy as np
import pytest
from scipy.signal import lfilter

from sv_pipeline.models.sv.mcmc.diagnostics import ess_bulk, ess_mean, ess_tail, r_hat


def chains(phi, length=1000):
    return lfilter([1], [1, -phi], np.random.default_rng(0).standard_normal((4, length)))


@pytest.mark.parametrize("phi", [-0.3, 0.0, 0.9])
def test_effective_size_of_an_autoregression(phi):
    draws = chains(phi, round(10_000 * (1 + phi) / (1 - phi)))
    assert ess_bulk(draws) == pytest.approx(draws.size * (1 - phi) / (1 + phi), rel=0.1)
    assert r_hat(draws) < 1.005


def test_figures_are_those_of_arviz():
    draws = np.exp(0.3 * chains(0.8)).round(2)  # skewed, with ties
    assert [ess_bulk(draws), ess_tail(draws), ess_mean(draws)] == pytest.approx([434.50, 693.16, 417.02], rel=0.02)
    assert r_hat(draws) == pytest.approx(1.011616, abs=1e-5)


def test_r_hat_sees_a_shift_a_spread_and_a_drift():
    draws = chains(0.0)
    assert r_hat(draws + np.c_[[0, 0, 0, 1]]) > 1.05
    assert r_hat(draws * np.c_[[1, 1, 1, 3]]) > 1.05
    assert r_hat(draws + np.linspace(0, 2, 1000)) > 1.05


def test_stuck_chains_are_worth_nothing():
    assert r_hat(np.ones((2, 50))) == np.inf
    assert ess_bulk(np.ones((2, 50))) == 1
