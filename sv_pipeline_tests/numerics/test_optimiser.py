import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from sv_pipeline.numerics.optimiser import CONVERGED, SEARCH, UNDEFINED, maximise
from sv_pipeline.numerics.quadratic import best_step
from sv_pipeline.numerics.region import Region


def test_rosenbrock_from_a_poor_guess_at_the_curvature():
    found = maximise(
        lambda x: (-optimize.rosen(x), -optimize.rosen_der(x), 100 * np.eye(2)),
        [-1.2, 1],
        Region.of([(-5, 5)] * 2),
        1e-14,
    )
    assert found.outcome == CONVERGED
    assert_allclose(found.point, [1, 1], atol=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_a_constrained_quadratic_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7)
    root, top, weights = rng.normal(size=(size + 2, size)), 2 * rng.normal(size=size), rng.uniform(size=size)
    curvature, bounds = root.T @ root, [(0, 1)] * size

    def evaluate(x):
        return -(x - top) @ curvature @ (x - top) / 2, curvature @ (top - x), curvature

    found = maximise(evaluate, np.zeros(size), Region.of(bounds, [(weights, 0.5)]))
    limit = optimize.LinearConstraint(weights, ub=0.5)
    peer = optimize.minimize(lambda x: -evaluate(x)[0], np.zeros(size), bounds=bounds, constraints=limit, tol=1e-13)
    assert found.evaluations <= 2
    assert_allclose(found.point, peer.x, atol=1e-5)


def test_it_steps_back_from_where_the_function_is_undefined():
    def evaluate(x):
        return np.log(x[0]) - x[0] if x[0] > 0 else np.nan, 1 / x - 1, np.array([[1e-3]])

    assert maximise(evaluate, [5.0], Region.of([(-100, 100)])).point[0] == pytest.approx(1, abs=1e-5)
    assert maximise(evaluate, [-1.0], Region.of([(-100, 100)])).outcome == UNDEFINED


def test_an_edge_is_put_in_words():
    region = Region.of([(0, 1), (0, 1)], [([1, 0.5], 0.4)])
    words = region.describe(region.touched(np.array([[0, 0.8]]))[0], ["a", "b"])
    assert words == "a is at its lower limit; a + 0.5 b is at its upper limit"


@pytest.mark.parametrize("seed", range(3))
def test_no_step_passes_a_wall_where_parameters_are_unidentified(seed):
    """As the decays of two components are, when their weights are nearly zero."""
    rng, region = np.random.default_rng(seed), Region.of([(0, 1)] * 4, [([-1, 1, 0, 0], 0.0)])
    for _ in range(300):
        root = rng.normal(size=(6, 4)) * [10 ** rng.uniform(-9, 2), 10 ** rng.uniform(-9, 2), 100, 100]
        problem = np.zeros(1, SEARCH)[0]
        problem["point"][:4], problem["gradient"][:4] = [0.9, 0.9, 0.0, 0.1], rng.normal(size=6) @ root
        problem["curvature"][:4, :4] = root.T @ root
        best_step(problem, region.normals, region.offsets)
        assert (region.normals @ (problem["point"] + problem["step"])[:4] >= region.offsets - 1e-9).all()
