import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline.models.sv.grid_likelihood import Tape
from sv_pipeline.models.sv.mixture import Mixture
from sv_pipeline.models.sv.process import LARGEST_PUSH
from sv_pipeline_tests.models.sv.dense_grid import dense_grid, error_distribution
from sv_pipeline_tests.models.sv.given import filtered, simulated

MODEL = AnySv(filter_="grid", dist="t", leverage=True)
DESIGNS = {
    "index": (-0.3, 0.97, 0.27, -0.8, 9.0),
    "normal": (0.5, 0.9, 0.4, 0.0, np.inf),
    "near a unit root": (0.0, 0.998, 0.1, -0.3, 6.0),
    "small sigma": (0.0, 0.98, 0.02, -0.5, np.inf),
    "large sigma": (0.0, 0.5, 1.5, 0.3, 4.0),
    "negative phi": (0.0, -0.8, 0.5, -0.3, np.inf),
}


@pytest.mark.parametrize("params", DESIGNS.values(), ids=DESIGNS)
def test_likelihood_and_volatilities_are_a_dense_grids(params):
    shocks = simulated(MODEL, params, 150)[0]
    dense, path = (
        dense_grid(shocks, *params, nodes=320, smooth=True, push=LARGEST_PUSH),
        filtered(MODEL, params, shocks),
    )
    assert Tape(150).forward(np.append(params, 0), shocks).sum() == pytest.approx(dense.loglik, abs=1e-3)
    smoothed = MODEL.smooth(Sample.of(shocks), np.array([params]))
    assert_allclose(smoothed[0] ** 2, dense.smoothed @ np.exp(dense.levels), rtol=1e-3)
    tolerance = 5e-3 if params[2] > 1 else 2e-3  # there the limit on the push puts a kink between two nodes
    for ours, masses in ((path.predicted, dense.predicted), (path.filtered, dense.filtered)):
        assert_allclose(ours[0, 30:] ** 2, masses[30:] @ np.exp(dense.levels), rtol=tolerance)


@pytest.mark.parametrize("nu", [8.0, np.inf])
def test_likelihood_stays_exact_through_a_crash(nu):
    params = (0.0, 0.98, 0.12, -0.6, nu)
    shocks = simulated(MODEL, params, 120)[0]
    shocks[60] = -25
    dense = dense_grid(shocks, *params, nodes=250, span=(-6, 12))
    assert Tape(120).forward(np.append(params, 0), shocks).sum() == pytest.approx(dense.loglik, abs=0.01)


@pytest.mark.parametrize("nu", [8.0, 150.0, np.inf])
def test_an_absurd_return_raises_the_volatility_and_breaks_nothing(nu):
    params = (0.0, 0.98, 0.12, -0.6, nu)
    shocks = simulated(MODEL, params, 120)[0]
    shocks[60] = -1e6
    (volatility,) = filtered(MODEL, params, shocks).predicted
    assert np.isfinite(volatility).all()
    assert volatility[61] > 5 * volatility[60]


@pytest.mark.parametrize("params", DESIGNS.values(), ids=DESIGNS)
def test_gradient_is_the_numerical_one(params):
    shocks, point, tape = simulated(MODEL, params, 400)[0], np.append(params, 0.03), Tape(400)
    shocks[[0, 17, 18]], shocks[200] = np.nan, -6
    steps = 1e-6 * np.eye(6)
    numerical = [
        (tape.forward(point + step, shocks) - tape.forward(point - step, shocks)).sum() / 2e-6 for step in steps
    ]
    tape.forward(point, shocks)
    assert_allclose(tape.backward(point, shocks), numerical, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("params", DESIGNS.values(), ids=DESIGNS)
def test_single_precision_gives_the_likelihood_and_gradient_of_double(params):
    shocks, point = simulated(MODEL, params, 400)[0], np.append(params, 0.03)
    shocks[[0, 17, 18]], shocks[200] = np.nan, -6
    single, double = Tape(400, np.float32), Tape(400)
    assert_allclose(single.forward(point, shocks), double.forward(point, shocks), atol=1e-4)
    assert_allclose(single.backward(point, shocks), double.backward(point, shocks), rtol=1e-3, atol=2e-3)


def test_a_tape_grows_to_hold_wide_windows():
    point, shocks = np.array([0.0, 0.9999, 0.01, 0.0, 8.0, 0.0]), np.full(200, np.nan)  # no news, so 512 nodes a day
    shocks[-1] = 1.5
    assert_array_equal(Tape(200).forward(point, shocks), Tape(200).forward(point, shocks, keep=False))


def test_risk_is_smooth_in_the_parameters():
    """The delta method differentiates it numerically, from one starting state."""
    params = np.array([DESIGNS["index"]])
    sample = Sample.of(simulated(MODEL, params[0], 1000))
    start = MODEL.start(sample, params)

    def quantiles(moved):
        states = MODEL.filter(sample, moved, start, history=True).states[0, 250:]
        return MODEL.tail(moved.repeat(len(states), axis=0), states, np.array([0.01]))[0]

    for direction in np.eye(5):
        fine, coarse = (
            (quantiles(params + h * direction) - quantiles(params - h * direction)) / h for h in (1e-5, 1e-4)
        )
        assert_allclose(fine, coarse, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("nu", [2.2, 5.0, 60.0, np.inf])
def test_mixtures_tail_is_scipys(nu):
    weights, distribution = np.array([5.0, 0, 1, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]) / 10, error_distribution(nu)
    scales = np.exp((-2 + 0.4 * np.arange(16)) / 2)
    mixture = Mixture(np.array([-2.0]), np.array([0.4]), weights[None], np.array([nu]))
    alphas = np.array([1e-6, 0.01, 0.2, 0.5, 0.9])
    (quantiles,), (means,) = mixture.tail(alphas)
    for alpha, quantile, mean in zip(alphas, quantiles, means, strict=True):
        assert weights @ distribution.cdf(quantile / scales) == pytest.approx(alpha, rel=1e-10)
        assert mixture.cdf(np.array([quantile])).item() == pytest.approx(alpha, rel=1e-10)
        if alpha == 0.01:
            partials = [distribution.expect(ub=quantile / scale) for scale in scales[weights > 0]]
            assert mean == pytest.approx((weights * scales)[weights > 0] @ partials / alpha, rel=1e-6)


def test_the_passes_leave_denormal_numbers_switched_on():
    point, shocks, tape, least = np.append(DESIGNS["normal"], 0), np.ones(9), Tape(9, np.float32), np.finfo(float).tiny
    tape.forward(point, shocks)
    tape.backward(point, shocks)
    assert least / 4 > 0
