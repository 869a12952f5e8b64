"""The search on lanes, held to the plain optimiser in double precision."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sv_pipeline as sv
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import search_space
from sv_pipeline.models.garch.criteria import DensityLikelihood
from sv_pipeline.models.table import build
from sv_pipeline.numerics.lanes import SINGLE
from sv_pipeline.numerics.optimiser import CONVERGED, maximise

TRUTH = {"omega": 0.05, "alpha": 0.08, "beta": 0.87}


def problem(name, shocks=None):
    model = build(name)
    shocks = sv.simulate("garch_t", TRUTH | {"nu": 6}, 1500, paths=5) if shocks is None else shocks
    region, starts, _ = search_space(model, joint_mean=False)
    return model.objective(Sample.of(shocks), DensityLikelihood(model.dist), False, ()), region, starts


def plain_maximum(objective, row, start, region):
    return maximise(lambda point: [x[0] for x in objective.evaluate(point[None], [row], False)], start, region)


@pytest.mark.parametrize("name", ["garch", "gjr_t"])
def test_a_sweep_in_single_precision_is_the_double_one_to_its_rounding(name):
    objective, _, starts = problem(name)
    evaluate = partial(objective.evaluate, np.tile(starts[1], (5, 1)), None, False)
    single, double = evaluate(precision=SINGLE), evaluate()
    assert_allclose(single.value, double.value, rtol=3e-7)
    errors = np.sqrt(np.diagonal(double.information, axis1=1, axis2=2))
    assert_allclose(single.gradient / errors, double.gradient / errors, atol=1e-4)
    assert_allclose((single.information - double.information) / errors[:, None] / errors[:, :, None], 0, atol=1e-4)


@pytest.mark.parametrize("name", ["garch", "gjr_t"])
def test_the_two_precisions_reach_the_maximum_of_a_plain_search(name):
    objective, region, starts = problem(name)
    found = objective.maximise(np.tile(starts[0], (5, 1)), region, None)
    for row in range(5):
        plain = plain_maximum(objective, row, starts[0], region)
        assert found.value[row] == pytest.approx(plain.value, abs=1e-6)
        assert_allclose(found.point[row], plain.point, atol=1e-5)


def test_a_search_stops_early_only_in_the_basin_of_a_known_maximum():
    objective, region, starts = problem("garch")
    first, alone = (objective.maximise(np.tile(start, (5, 1)), region, None) for start in starts[:2])
    joined = objective.maximise(np.tile(starts[1], (5, 1)), region, None, first)
    assert_array_equal(joined.point, first.point)
    assert (joined.evaluations < alone.evaluations).all()
    elsewhere = first._replace(point=first.point - [0, 0, 0.3])
    assert_array_equal(objective.maximise(np.tile(starts[1], (5, 1)), region, None, elsewhere).point, alone.point)


def test_variances_beyond_single_precisions_range_are_left_to_double():
    shocks = sv.simulate("garch", TRUTH, 1500) * np.where(np.arange(1500) < 700, 1.4, 1e-3)
    objective, region, starts = problem("garch", shocks)
    found = objective.maximise(starts[1:2], region, None)
    assert found.outcome[0] == CONVERGED
    assert found.value[0] == pytest.approx(plain_maximum(objective, 0, starts[1], region).value, abs=1e-3)
