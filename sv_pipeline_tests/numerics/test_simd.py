import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import kernel
from sv_pipeline.numerics.vector_math import lean_exp2, lean_log2

PRECISIONS = pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-15), (np.float32, 1e-6)])


@simd.traced(results=2)
def _lean(x):
    return lean_exp2(x, lift=3), lean_log2(np.abs(x))


@kernel
def _exercise(values, out):
    pack = simd.load(values, 3)
    simd.store(out, 0, simd.exp(pack) / 2 - simd.log(simd.absolute(pack)) * pack)
    simd.store(out, 8, simd.where(pack > 0, simd.counting(5), simd.maximum(pack, -0.5)))
    signs = simd.everywhere(pack > 0), simd.everywhere(pack * pack > 0)
    return (simd.total(pack), simd.smallest(pack), simd.largest(pack)), signs


@kernel
def _powers_and_logs(values, out):
    for at in range(0, len(values), 8):
        power, log = _lean(simd.load(values, at))
        simd.store(out, at, power)
        simd.store(out, len(values) + at, log)


@PRECISIONS
def test_packs_compute_what_numpy_does(dtype, tolerance):
    values, out = np.random.default_rng(0).standard_normal(12).astype(dtype), np.empty((2, 8), dtype)
    (reductions, signs), x = _exercise(values, out), values[3:11].astype(float)
    assert_allclose(reductions, (x.sum(), x.min(), x.max()), rtol=tolerance)
    assert signs == (False, True)
    assert_allclose(out[0], np.exp(x) / 2 - np.log(abs(x)) * x, rtol=0, atol=2 * tolerance)
    assert_array_equal(out[1], np.where(x > 0, np.arange(5, 13), np.maximum(x, -0.5)))


@PRECISIONS
def test_lean_powers_and_logs_are_accurate_to_rounding_and_underflow_to_zero(dtype, tolerance):
    values, out = np.random.default_rng(0).uniform(-120, 120, 4000).astype(dtype), np.empty((2, 4000), dtype)
    values[0] = -5000
    _powers_and_logs(values, out)
    assert_allclose(out, [8 * np.exp2(values.astype(float)), np.log2(abs(values.astype(float)))], rtol=tolerance)
