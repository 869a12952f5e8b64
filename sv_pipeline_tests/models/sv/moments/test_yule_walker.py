import numpy as np
import pytest
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf, arma_pacf

from sv_pipeline.models.sv.moments import yule_walker

PHI = np.array([0.5, -0.3, 0.6])
POLYNOMIAL = np.append(1, -PHI)
ANY = np.random.default_rng(0).standard_normal(20)


def system(order, j):
    """Ahsan and Dufour's Gamma(p, j) and gamma(p, j)."""
    corner = j + order - 1
    return toeplitz(ANY[corner : corner + order], ANY[corner : j - 1 : -1]), ANY[order + j : 2 * order + j]


def test_the_recursion_solves_the_papers_equations_at_every_order():
    for order, found in enumerate(yule_walker.solutions_by_order(ANY, 4, 4, 3), start=1):
        direct = [np.linalg.solve(*system(order, j)) for j in range(1, len(found) + 1)]
        assert found == pytest.approx(np.array(direct))


def test_from_lag_zero_it_is_durbin_and_levinsons():
    assert yule_walker.solve(ANY, 4)[0] == pytest.approx(solve_toeplitz(ANY[:4], ANY[1:5]))


def test_the_winsorisations_follow_the_papers_equations_13_to_17():
    count = 5
    systems = [system(2, j) for j in range(1, count + 1)]
    each = np.array([np.linalg.solve(*pair) for pair in systems])
    expected = {
        "mean": each.mean(axis=0),
        "declining": 2 / count * (1 - np.arange(1, count + 1) / (count + 1)) @ each,
        "median": np.median(each, axis=0),
        "ols": np.linalg.lstsq(*map(np.concatenate, zip(*systems, strict=True)))[0],
    }
    for how, phi in expected.items():
        assert yule_walker.winsorised(ANY, 2, count, how) == pytest.approx(phi)


@pytest.mark.parametrize("how", yule_walker.WINSORISATIONS)
def test_white_noise_on_top_does_not_disturb_a_winsorisation(how):
    autocovariances = arma_acovf(POLYNOMIAL, [1], 16)
    autocovariances[0] += 5
    assert yule_walker.winsorised(autocovariances, 3, 10, how) == pytest.approx(PHI)


def test_a_coefficient_can_be_held_at_zero():
    autocovariances = arma_acovf([1, -0.5, 0, -0.3], [1], 16)
    assert yule_walker.regress(autocovariances, 3, 10, without=1) == pytest.approx([0.5, 0, 0.3])


def test_autocovariances_and_partial_autocorrelations_are_those_of_statsmodels():
    assert yule_walker.implied_autocovariances(PHI, 8) == pytest.approx(arma_acovf(POLYNOMIAL, [1], 9))
    assert yule_walker.from_partials(arma_pacf(POLYNOMIAL, [1], 4)[1:]) == pytest.approx(PHI)


def test_restriction_moves_only_the_roots_outside_and_keeps_their_angle():
    restricted = yule_walker.restricted(-np.poly([0.5, 1.2j, -1.2j])[1:], 0.999)
    assert restricted == pytest.approx(-np.poly([0.5, 0.999j, -0.999j])[1:])


def test_the_autoregression_is_scipys_filter():
    assert yule_walker.autoregression(PHI, ANY) == pytest.approx(lfilter([1], POLYNOMIAL, ANY))
