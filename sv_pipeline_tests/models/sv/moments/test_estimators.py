"""What holds for every moment estimator."""

from dataclasses import replace

import numpy as np
import pytest

from sv_pipeline.errors import UserError
from sv_pipeline.models import table
from sv_pipeline.models.base import Sample, Status
from sv_pipeline_tests.models.sv.moments.series import TRUTH, estimate, simulated, standardised, std_errors

NAMES = ["sv_linear", "sv_gmm", "sv_indirect", "sv_emm", "sv_edv", "sv_warma"]
VARIANTS = [
    ("sv_linear", {}),
    ("sv_gmm", {}),
    ("sv_gmm", {"moments": 6}),
    ("sv_gmm", {"weights": "identity"}),
    ("sv_indirect", {"simulations": 2}),
    ("sv_indirect", {"simulations": 2, "auxiliary": "moments"}),
    ("sv_indirect", {"simulations": 2, "auxiliary": "ar"}),
    ("sv_emm", {"simulations": 2}),
    ("sv_emm", {"simulations": 2, "auxiliary": "garch_t"}),
    ("sv_edv", {}),
    ("sv_warma", {}),
    ("sv_warma", {"robust": True}),
]


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize("stale", [0.0, 0.25])
def test_a_long_series_gives_the_truth_also_with_days_without_a_trade(name, options, stale):
    shocks = simulated(100_000)
    shocks[np.random.default_rng(1).random(shocks.shape) < stale] = 0
    found = estimate(name, shocks, **options)
    assert (np.abs(found.params - TRUTH) < 4 * std_errors(found)).all()
    assert (std_errors(found) < [0.04, 0.06, 0.12]).all()


@pytest.mark.parametrize("name", ["sv_gmm", "sv_edv", "sv_warma"])
def test_a_second_order_is_recovered(name):
    truth = (-0.3, 0.9, -0.5, 0.55)
    found = estimate(name, simulated(200_000, truth=truth), order=2)
    assert (np.abs(found.params - truth) < 4 * std_errors(found)).all()
    assert (std_errors(found) < 0.1).all()


@pytest.mark.parametrize(
    ("name", "options", "sigma"),
    [
        ("sv_linear", {}, 0.6),
        ("sv_warma", {}, 0.6),
        ("sv_warma", {"robust": True}, 0.6),
        ("sv_indirect", {"simulations": 1}, 0.9),
        ("sv_emm", {"simulations": 1, "auxiliary": "garch_t"}, 0.6),
    ],
)
def test_standard_errors_match_the_spread_of_the_estimates(name, options, sigma):
    """With one simulation, half of the variance is the simulation's.

    The asymptotics need a strong signal in log y², but tails that are not too heavy in y².
    """
    found = estimate(name, simulated(4000, 150, truth=(-0.5, 0.8, sigma)), **options)
    assert np.nanmedian(std_errors(found), axis=0) == pytest.approx(found.params.std(axis=0), rel=0.2)


@pytest.mark.parametrize("name", NAMES)
def test_a_row_depends_on_neither_its_neighbours_nor_its_units(name):
    returns = np.round(simulated(600, 3) + 0.05, 1)
    model, sample = table.build(name), standardised(returns)
    together = model.estimate(sample)
    padded = replace(sample, shocks=np.pad(sample.shocks, ((0, 0), (0, 50))))
    np.testing.assert_array_equal(model.estimate(padded[[2]]).params[0], together.params[2])
    assert model.estimate(standardised(returns / 100)).params == pytest.approx(together.params, abs=1e-9)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("zeros", ["adjust", "plain"])
@pytest.mark.filterwarnings("error")
def test_bad_rows_fail_with_a_reason_and_odd_ones_stay_admissible(name, zeros):
    rows = simulated(300, 8)
    rows[0], rows[1], rows[2, 7], rows[3, 10:] = 0, (-1) ** np.arange(300), np.nan, 0
    rows[4, ::20], rows[5, 100], rows[6, ::2] = 0, 1e6, 0
    model = table.build(name, zeros=zeros)
    found = model.estimate(Sample.of(rows))
    assert (found.status[:4] == Status.FAILED).all()
    assert found.status[4] != Status.FAILED
    for params, status, message in zip(found.params, found.status, found.messages, strict=True):
        assert bool(message) == (status != Status.OK)
        assert status == Status.FAILED or model.check(params) == ""


def test_no_rows_give_no_estimates():
    assert estimate("sv_gmm", np.zeros((0, 200))).covariance.shape == (0, 3, 3)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("sv_gmm", {"moments": 12}, "24 or 6"),
        ("sv_gmm", {"moments": 6, "order": 3}, "at most 2"),
        ("sv_gmm", {"weights": "neweywest"}, "newey_west"),
        ("sv_gmm", {"bandwidth": -1}, "bandwidth"),
        ("sv_indirect", {"auxiliary": "garch"}, "auxiliary"),
        ("sv_emm", {"simulations": 0}, "simulations"),
        ("sv_linear", {"order": 2}, "order"),
        ("sv_warma", {"lags": 0}, "lags"),
        ("sv_warma", {"winsorise": "medium"}, "median"),
        ("sv_edv", {"restrict": "no"}, "true or false"),
    ],
)
def test_bad_options_are_named(name, options, words):
    with pytest.raises(UserError, match=words):
        table.build(name, **options)
