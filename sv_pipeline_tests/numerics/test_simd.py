import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sv_pipeline.numerics import simd


@simd.traced(results=2)
def _slid(a, b, c):
    return simd.slide(a + b * c, 3)


@numba.njit
def _exercise(values, out):
    pack = simd.load(values, 3)
    simd.store(out, 0, simd.exp(pack) / 2 - simd.log(simd.absolute(pack)) * pack)
    simd.store(out, 8, simd.where(pack > 0, simd.counting(5), simd.maximum(pack, -0.5)))
    stays, spills = _slid(pack, pack, 2)
    simd.store(out, 16, stays)
    simd.store(out, 24, spills)
    return simd.total(pack), simd.smallest(pack), simd.largest(pack)


def test_packs_compute_what_numpy_does():
    values, out = np.random.default_rng(0).standard_normal(12), np.empty((4, 8))
    reductions, x = _exercise(values, out), values[3:11]
    assert_allclose(reductions, (x.sum(), x.min(), x.max()), rtol=1e-14)
    assert_allclose(out[0], np.exp(x) / 2 - np.log(abs(x)) * x, rtol=0, atol=1e-14)
    assert_array_equal(out[1], np.where(x > 0, np.arange(5, 13), np.maximum(x, -0.5)))
    assert_allclose(out[2:].ravel(), np.pad(3 * x, (3, 5)), rtol=1e-15)
