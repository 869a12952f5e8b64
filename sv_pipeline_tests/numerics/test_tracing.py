"""Lanes, dual numbers and the kernels compiled from them."""

import platform
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sv_pipeline.numerics.dual import variables
from sv_pipeline.numerics.kernel import kernel
from sv_pipeline.numerics.lane_fits import LaneData, evaluate
from sv_pipeline.numerics.lanes import DOUBLE, SINGLE
from sv_pipeline.numerics.scan import Scan
from sv_pipeline.numerics.sweep import Day, Likelihood, compile_sweep
from sv_pipeline.numerics.vector_math import vector_exp, vector_log


@dataclass(frozen=True)
class Gaussian(Likelihood):
    size = 2

    def step(self, params, state, data):
        return Day(data[0] - params[0], params[1], state)


def on_lanes(function, values):
    scan = Scan(lambda params, state, data: ([function(data[0])], state), size=0, states=0, columns=1)
    return scan(np.empty((1, 0)), np.empty((1, 0)), [np.array([values])], [len(values)])[0][0, :-1, 0]


def test_vector_exp_and_log_are_accurate_to_rounding():
    exponents = np.random.default_rng(0).uniform(-700, 700, 5000)
    near_one = 1 + np.geomspace(1e-15, 0.5, 200) * [[1], [-1]]
    assert_allclose(on_lanes(np.exp, exponents), np.exp(exponents), rtol=1e-15)
    assert_allclose(on_lanes(np.log, np.exp(exponents)), exponents, rtol=1e-15, atol=1e-15)
    assert_allclose(on_lanes(np.log, near_one.ravel()), np.log(near_one.ravel()), rtol=1e-15)


def test_what_is_undefined_stays_nan():
    assert np.isnan(on_lanes(np.log, [0.0, -1.0, np.inf, np.nan])).all()
    assert np.isnan(on_lanes(np.exp, [np.nan])).all()


def test_the_same_polynomials_serve_numba_kernels():
    both = kernel(lambda x: (vector_exp(x), vector_log(x)))
    assert_allclose(both(2.5), [np.exp(2.5), np.log(2.5)], rtol=1e-15)


def test_dual_numbers_follow_the_chain_rule():
    x, y = variables([2.0, -3.0])
    result = np.exp(x * y) / np.sqrt(x) + np.log(np.abs(y)) - np.maximum(np.square(y), x)
    assert result.partials[0] == pytest.approx(np.exp(-6) * (-3 / 2**0.5 - 0.5 / 2**1.5))
    assert result.partials[1] == pytest.approx(2 * np.exp(-6) / 2**0.5 - 1 / 3 + 6)


def test_a_recursion_cannot_branch_on_its_numbers():
    with pytest.raises(TypeError, match=r"np\.where"):
        on_lanes(lambda x: x if x > 0 else -x, [1.0])


def test_the_sweep_gives_the_normal_likelihood_score_and_information():
    y, (mean, variance) = np.random.default_rng(1).normal(size=500), (0.3, 2.0)
    found = evaluate(Gaussian(), LaneData.of([y[None]], [500]), np.array([[mean, variance]]))
    squares = ((y - mean) ** 2).sum()
    assert found.value[0] == pytest.approx(-250 * np.log(2 * np.pi * variance) - squares / 4, rel=1e-13)
    assert_allclose(found.gradient[0], [(y - mean).sum() / 2, squares / 8 - 125])
    assert_allclose(found.information[0], np.diag([250, 62.5]))


def test_a_variance_that_is_not_positive_has_no_likelihood():
    assert np.isnan(evaluate(Gaussian(), LaneData.of([np.ones((1, 4))], [4]), np.array([[0, -1.0]])).value[0])


@pytest.mark.parametrize("precision", [DOUBLE, SINGLE], ids=["double", "single"])
def test_a_lane_ignores_its_neighbours_and_its_padding(precision):
    rng = np.random.default_rng(2)
    data, n, points = rng.normal(size=(11, 80)), rng.integers(5, 80, 11), rng.uniform(0.5, 2, (11, 2))
    data[np.arange(80) >= n[:, None]] = np.nan
    data[3, 0] = np.inf
    together = evaluate(Gaussian(), LaneData.of([data], n), points, precision=precision)
    for row in range(11):
        alone = evaluate(Gaussian(), LaneData.of([data[[row], : n[row]]], n[[row]]), points[[row]], precision=precision)
        for one, many in zip(alone, together, strict=True):
            assert_array_equal(one[0], many[row])


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_sweep_is_made_of_packed_instructions():
    assembly = compile_sweep(Gaussian()).assembly()
    assert len(re.findall(r"(add|mul|fmadd\d+)pd", assembly)) > 10
    assert not re.findall(r"(add|mul|div|fmadd\d+)sd", assembly)


def test_threads_that_compile_at_once_get_the_one_code_that_is_kept():
    @dataclass(frozen=True)
    class Unseen(Gaussian):
        pass

    with ThreadPoolExecutor(4) as pool:
        addresses = set(pool.map(lambda _: compile_sweep(Unseen()).address, range(4)))
    assert addresses == {compile_sweep(Unseen()).address}
