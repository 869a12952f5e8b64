import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv

FIRST = {"mu": -7.36, "phi": 0.9, "sigma": 0.363}
SECOND = {"mu": -7.38, "phi_1": 0.3, "phi_2": 0.6, "sigma": 2.5}


def returns(truth, days=2000, seed=0):
    return sv.simulate("sv_warma", truth, days, seed=seed, order=len(truth) - 2)


def test_the_monte_carlo_test_has_its_size_where_the_asymptotic_one_has_not():
    tests = pd.concat(
        sv.monte_carlo_test(returns(FIRST, seed=seed), parameters="phi_2", draws=9, seed=seed, order=2, mean="zero")
        for seed in range(400)
    )
    assert (tests["p_value"] <= 0.1).mean() == pytest.approx(0.1, abs=3 * np.sqrt(0.1 * 0.9 / 400))
    assert (tests["asymptotic_p_value"] <= 0.1).mean() > 0.25


def test_the_p_values_of_sigma_are_uniform_under_a_constant_volatility():
    series = np.random.default_rng(0).standard_normal((200, 500))
    tests = pd.concat(sv.monte_carlo_test(row, parameters="sigma", draws=4, seed=i) for i, row in enumerate(series))
    assert tests["p_value"].mean() == pytest.approx(0.6, abs=3 * np.sqrt(0.08 / 200))


def test_strong_coefficients_get_the_least_p_value_and_the_estimates_of_the_fit():
    series = returns(SECOND, 5000)
    tests, fit = (
        sv.monte_carlo_test(series, order=2, draws=19, mean="zero"),
        sv.fit(series, "sv_warma", order=2, mean="zero"),
    )
    assert tests["p_value"].to_dict() == {"phi_1": 0.05, "phi_2": 0.05, "sigma": 0.05}
    assert tests["estimate"].to_dict() == pytest.approx(fit.params[tests.index].to_dict())
    assert tests["statistic"]["phi_2"] == pytest.approx(fit.params["phi_2"] / fit.std_errors["phi_2"])


def test_edv_finds_persistence_in_a_long_series():
    tests = sv.monte_carlo_test(returns({"mu": 0, "phi": 0.7, "sigma": 0.4}, 20_000), "sv_edv", draws=19)
    assert tests["p_value"]["phi"] == 0.05


def test_a_test_is_seeded_and_free_of_units():
    series = returns(FIRST)
    first, percent, other = (
        sv.monte_carlo_test(unit * series, order=3, draws=49, seed=seed)["p_value"].tolist()
        for unit, seed in ((1, 1), (100, 1), (1, 2))
    )
    assert first == percent != other


@pytest.mark.parametrize(("truth", "order"), [({"mu": 0, "phi": 0.9, "sigma": 1.0}, 1), (SECOND, 2)])
def test_the_true_order_is_chosen_as_a_rule(truth, order):
    choices = [sv.select_order(returns(truth, seed=seed), max_order=3, draws=19, mean="zero") for seed in range(12)]
    assert sum(choice.order == order for choice in choices) >= 10
    assert list(choices[0].table) == ["phi_1", "phi_2", "phi_3", "sigma", "statistic", "p_value"]


def test_the_likelihood_ratio_is_twice_the_gain_of_the_fits():
    series = returns(SECOND, 1000)
    choice = sv.select_order(series, "sv_qml", max_order=2, draws=19, mean="zero")
    first, second = (sv.fit(series, "sv_qml", order=order, mean="zero").loglik for order in (1, 2))
    assert choice.order == 2
    assert choice.table.loc[2, ["statistic", "p_value"]].tolist() == pytest.approx([2 * (second - first), 0.05])


def test_the_likelihood_ratios_p_values_are_uniform_at_the_true_order():
    tests = pd.concat(
        sv.monte_carlo_test(returns(FIRST, 1000, seed), "sv_qml", order=2, draws=4, seed=seed) for seed in range(60)
    )
    assert tests["p_value"].mean() == pytest.approx(0.6, abs=3 * np.sqrt(0.08 / 60))


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (sv.monte_carlo_test, {"model": "sv_gmm"}, "closed-form"),
        (sv.monte_carlo_test, {"parameters": "mu"}, "parameter to test"),
        (sv.monte_carlo_test, {"draws": 0}, "draws"),
        (sv.monte_carlo_test, {"returns": np.zeros(500)}, "not all be the same"),
        (sv.monte_carlo_test, {"returns": np.sin(np.arange(500)), "model": "sv_edv"}, "kurtosis"),
        (sv.monte_carlo_test, {"model": "sv_qml"}, "order of 2 or more"),
        (sv.monte_carlo_test, {"model": "sv_qml", "order": 2, "parameters": "sigma"}, "phi_2"),
        (sv.select_order, {"draws": 9}, "more draws"),
        (sv.select_order, {"order": 2}, "max_order"),
    ],
)
def test_a_bad_request_is_explained(function, arguments, words):
    with pytest.raises(sv.UserError, match=words):
        function(**{"returns": returns(FIRST, 500)} | arguments)
