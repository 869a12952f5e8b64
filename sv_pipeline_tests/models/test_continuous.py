import math

import numpy as np
import pytest
from scipy import stats

from sv_pipeline import Diffusion, UserError, diffusion


def test_eulers_mapping_gives_jilanis_figures():
    phi = 0.917170
    found = diffusion("sv_qml", {"mu": -0.931217 / (1 - phi), "phi": phi, "sigma": math.exp(-1.906974 / 2)})
    assert (found.kappa, found.long_run_mean, found.gamma) == pytest.approx((20.87, -11.24, 6.12), abs=0.005)
    assert found.long_run_volatility == pytest.approx(0.0045, abs=5e-5)


def test_nelsons_limit_of_jilanis_egarch():
    """Their Table 3 is from an equation that does not centre |z|. Read as if it did, it gives -14.49."""
    table_3 = {"omega": -1.3893, "alpha": 0.442591, "gamma": 0.013632, "beta": 0.904112}
    found = diffusion("egarch", table_3, days_a_year=1, centred=False)
    assert diffusion("egarch", table_3).long_run_mean == pytest.approx(-14.49, abs=0.005)
    assert found.long_run_mean == pytest.approx(-10.81, abs=0.005)
    assert (found.kappa, found.gamma, found.rho) == pytest.approx((0.095888, 0.267147, 0.051028), abs=2e-6)


def test_nelsons_limit_has_the_moments_of_an_egarch_step_with_t_errors():
    distribution = stats.t(6, scale=math.sqrt(4 / 6))

    def step(z):
        return 0.01 + 0.2 * (abs(z) - math.sqrt(2 / math.pi)) - 0.1 * z

    mean = distribution.expect(step)
    deviation = math.sqrt(distribution.expect(lambda z: (step(z) - mean) ** 2))
    found = diffusion("egarch_t", {"omega": 0.01, "alpha": 0.2, "gamma": -0.1, "beta": 0.95, "nu": 6}, 365)
    assert found.long_run_mean == pytest.approx(mean / 0.05, rel=1e-6)
    assert found.gamma == pytest.approx(deviation * math.sqrt(365), rel=1e-6)
    assert found.rho == pytest.approx(distribution.expect(lambda z: z * step(z)) / deviation, rel=1e-6)


def test_simulated_paths_have_the_diffusions_distribution():
    model = Diffusion(kappa=20, long_run_mean=-9, gamma=4, rho=-0.6, mean=0.001)
    returns, volatility = model.simulate(6, paths=40_000, seed=1)
    logs = 2 * np.log(volatility)
    assert (logs[:, -1].mean(), logs[:, -1].var()) == pytest.approx((-9, 16 / 40), abs=0.012)
    assert np.corrcoef(logs[:, 0], logs[:, 5])[0, 1] == pytest.approx(math.exp(-20 * 5 / 252), abs=0.01)
    assert returns.std() == pytest.approx(model.long_run_volatility, rel=0.01)
    assert returns.mean() == pytest.approx(0.001, abs=1e-4)
    move = logs[:, 1] - math.exp(-20 / 252) * logs[:, 0]
    assert np.corrcoef(returns[:, 0] / volatility[:, 0], move)[0, 1] == pytest.approx(-0.6, abs=0.015)
    assert model.simulate(2, volatility=0.02).volatility[0, 0] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("model", "params", "reason"),
    [
        ("garch", {"omega": 0.1, "alpha": 0.1, "beta": 0.8}, "Only the SV models"),
        ("sv_qml", {"mu": 0, "phi_1": 0.5, "phi_2": 0.4, "sigma": 0.2}, "first-order"),
        ("sv", {"mu": 0, "phi": 1.0, "sigma": 0.2}, "persistence"),
        ("sv", {"mu": 0, "phi": 0.9, "sigma": -0.2}, "gamma of 0 or more"),
        ("sv", {"mu": math.nan, "phi": 0.9, "sigma": 0.2}, "finite"),
    ],
)
def test_a_model_without_that_limit_is_refused(model, params, reason):
    with pytest.raises(UserError, match=reason):
        diffusion(model, params)
