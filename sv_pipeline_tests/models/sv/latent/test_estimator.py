"""What both simulation estimators promise."""

from dataclasses import replace

import numba
import numpy as np
import pytest

import sv_pipeline as sv
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.table import build

TRUTH = np.array([-0.3, 0.9, 0.4])
QUICK = {"sv_mcmc": {"chains": 2, "draws": 300}, "sv_is": {"draws": 16}}


@pytest.fixture(params=QUICK)
def name(request):
    return request.param


@pytest.fixture
def model(name):
    return build(name, **QUICK[name])


def simulated(model, rows, days):
    return model.simulate(TRUTH, None, (rows, days), np.random.default_rng(3))


def test_a_row_depends_on_neither_its_neighbours_nor_the_threads(model, monkeypatch):
    sample = replace(Sample.of(simulated(model, 3, 300)), n=np.array([300, 200, 250]))
    alone = Sample.of(sample.series(1), seed=1)
    expected = model.estimate(alone)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    for found, row in ((model.estimate(sample), 1), (model.estimate(alone), 0)):
        assert np.array_equal(found.params[row], expected.params[0])
        assert np.array_equal(found.covariance[row], expected.covariance[0])


def test_another_seed_gives_another_run_with_a_like_answer(model):
    sample = Sample.of(simulated(model, 1, 1000))
    first, second = model.estimate(sample), replace(model, seed=1).estimate(sample)
    gaps = np.abs(first.params - second.params)[0] / np.sqrt(np.diag(first.covariance[0]))
    assert 0 < gaps.min() <= gaps.max() < 0.7


def test_percent_and_decimal_returns_give_the_same_fit(name, model):
    returns = 0.01 * simulated(model, 1, 300)[0]
    decimal, percent = (sv.fit(scale * returns, name, **QUICK[name]) for scale in (1, 100))
    assert (percent.params - decimal.params).to_numpy() == pytest.approx([np.log(1e4), 0, 0], abs=1e-10)
    assert percent.risk(0.01).value_at_risk == pytest.approx(100 * decimal.risk(0.01).value_at_risk, rel=1e-9)


def test_days_without_a_trade_do_not_pass_for_calm_ones(model):
    shocks = simulated(model, 1, 2000)
    shocks[np.random.default_rng(0).random(shocks.shape) < 0.3] = 0
    found = model.estimate(Sample.of(shocks))
    assert np.all(np.abs(found.params[0] - TRUTH) < 3 * np.sqrt(np.diag(found.covariance[0])))


def test_a_few_exact_zeros_and_a_crash_leave_a_usable_fit(model):
    shocks = simulated(model, 1, 1000)
    shocks[0, ::20], shocks[0, 501] = 0, -25
    found = model.estimate(Sample.of(shocks))
    assert found.status[0] <= Status.BOUNDARY
    assert found.params[0, 0] == pytest.approx(TRUTH[0], abs=0.5)


def test_bad_rows_fail_alone_and_say_why(model):
    shocks = simulated(model, 3, 300)
    shocks[0], shocks[1, 7] = 0, np.inf
    found = model.estimate(Sample.of(shocks))
    assert found.messages[:2] == ["too few returns differ from zero", "a return is not finite"]
    assert list(found.status == Status.FAILED) == [True, True, False]
    assert np.isfinite(found.params).all(axis=1).tolist() == [False, False, True]
