import numpy as np
import pytest
from numpy.testing import assert_allclose

from sv_pipeline.models.sv.grid_band import LIFT, gather, load_band, middle_weights, scatter
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import kernel


@kernel
def _sums(moves, sharpness, values, out):
    distance, decay = 0.0 - simd.load(moves, 0), np.exp(-2 * sharpness)
    weights, ratios = middle_weights(distance * 0.0, distance, sharpness)
    packs = scatter(weights, ratios, decay) + gather(weights, ratios, decay, distance, load_band(values, 0))
    for row in range(6):
        simd.store(out, 8 * row, packs[row])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_a_bands_sums_are_those_of_plain_gaussian_weights(dtype, tolerance):
    rng = np.random.default_rng(0)
    moves, values, out = rng.uniform(-3, 3, 8).astype(dtype), rng.random(24).astype(dtype), np.empty(48, dtype)
    _sums(moves, 0.7, values, out)
    places = np.arange(8)[:, None] + np.arange(16)
    distances = np.arange(-8, 8) - moves.astype(float)[:, None]
    weights = np.exp(-0.7 * distances**2)
    found = out.astype(float) / 2.0**LIFT
    assert_allclose(found[:24], np.bincount(places.ravel(), weights.ravel(), 24), rtol=tolerance, atol=1e-35)
    moments = [(weights * values[places] * distances**power).sum(axis=1) for power in range(3)]
    assert_allclose(found[24:].reshape(3, 8), moments, atol=tolerance)
