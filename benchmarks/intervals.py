"""Coverage of the VaR intervals, the efficiency of one-step VaR, and the error of ten-day VaR.

python -m benchmarks.intervals [coverage] [efficiency] [horizons]
"""

import sys

import numpy as np
from scipy import stats

import sv_pipeline as sv
from benchmarks.harness import print_table, stocks
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.rolling_filter import RollingFilter
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Sample
from sv_pipeline.models.table import build

ALPHAS = np.array([0.01, 0.05])
TRUTHS = {
    "historical": {"sigma": 1.0},
    "garch": {"omega": 0.03, "alpha": 0.08, "beta": 0.89},
    "gjr_t": {"omega": 0.03, "alpha": 0.03, "gamma": 0.1, "beta": 0.89, "nu": 6.0},
    "egarch_t": {"omega": 0.005, "alpha": 0.15, "gamma": -0.08, "beta": 0.97, "nu": 6.0},
    "sv": {"mu": 0.0, "phi": 0.97, "sigma": 0.2, "rho": -0.5, "nu": 10.0},
}


def coverage(count: int = 500, days: int = 3000) -> None:
    """The truth is the VaR given the past, at the true parameters."""
    rows = []
    for name, truth in TRUTHS.items():
        returns = np.ascontiguousarray(sv.simulate(name, truth, days, paths=count))
        model, sample, params = build(name), Sample.of(returns), np.tile(list(truth.values()), (count, 1))
        true = -model.tail(params, model.filter(sample, params, model.start(sample, params)).states, ALPHAS)[0]
        spec, nothing = specify(name), Windows(np.empty((count, 0)), np.zeros(count, int), sample.seeds)
        memory = fit_windows(spec, Windows(returns, sample.n, sample.seeds), ALPHAS).states
        _, _, low, high = (values[:, 0] for values in RollingFilter(spec, memory, nothing, ALPHAS).risk())
        rows.append([name, count, *((low <= true) & (true <= high)).mean(axis=0)])
    print_table(["model", "series", "95% interval covers, at 1%", "at 5%"], rows)


def efficiency(count: int = 500, days: int = 5000, alpha: float = 0.05) -> None:
    """ARCH(1). Above 1, one step beats two symmetric ones."""
    rows = []
    for label, distribution, shape in [("t(3)", stats.t(3, scale=3**-0.5), {"nu": 3.0}), ("normal", stats.norm(), {})]:
        series = sv.simulate(
            "arch", {"omega": 1, "alpha": 0.2} | shape, days, paths=count, dist="t" if shape else "normal"
        )
        fits = [sv.fit(returns, "arch", mean="zero") for returns in series]
        truth = distribution.ppf(alpha) ** 2 * np.array([1, 0.2])
        symmetric, one_step = (
            np.sqrt(np.mean([(fit.risk_parameter(alpha, method)["estimate"] - truth) ** 2 for fit in fits], axis=0))
            for method in ("symmetric", "one_step")
        )
        rows.append([label, *symmetric / one_step])
    print_table(["errors", "RMSE of symmetric two-step over one-step: omega", "alpha"], rows)


def horizons(paths: int = 1_000_000, days: int = 10) -> None:
    returns, rng = stocks(1).iloc[:, 0], np.random.default_rng(1)
    normal, gjr, exact = (
        sv.fit(returns, name, **options)
        for name, options in [("historical", {"method": "parametric"}), ("gjr_t", {}), ("sv", {})]
    )
    closed_form = -stats.norm.ppf(0.01, days * returns.mean(), np.sqrt(days) * returns.std(ddof=0))

    (omega, alpha, gamma, beta, _), variance, total = gjr.params, gjr.forecast(1)[0] ** 2, days * gjr.mean
    for _ in range(days):
        shock = np.sqrt(variance) * rng.choice(gjr.residuals.to_numpy(), paths)
        total, variance = total + shock, omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance

    known = [(normal, closed_form), (gjr, -np.quantile(total, 0.01)), (exact, _plain_sv(exact, paths, days, rng))]
    rows = []
    for fit, truth in known:
        values = np.array([fit.risk(0.01, days, seed=seed).value_at_risk for seed in range(30)]) / truth - 1
        rows.append([fit.model, f"{values.mean():+.2%}", f"{values.std():.2%}", f"{np.abs(values).max():.2%}"])
    print_table(["ten-day VaR at 1%", "mean error", "deviation over 30 seeds", "largest error"], rows)


def _plain_sv(fit: sv.Fit, paths: int, days: int, rng: np.random.Generator) -> float:
    """A particle filter over the last year gives today's log variance; plain paths go on from it."""
    mu, phi, sigma, rho, nu = fit.params
    distribution = stats.t(nu, scale=np.sqrt(1 - 2 / nu))

    def tomorrow(h: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return mu + phi * (h - mu) + sigma * (rho * errors + np.sqrt(1 - rho**2) * rng.standard_normal(len(h)))

    h = rng.normal(mu, sigma / np.sqrt(1 - phi**2), 100_000)
    for shock in fit.returns.iloc[-250:] - fit.mean:
        weights = distribution.pdf(shock * np.exp(-h / 2)) * np.exp(-h / 2)
        h = np.repeat(h, rng.multinomial(len(h), weights / weights.sum()))
        h = tomorrow(h, shock * np.exp(-h / 2))
    h, total = rng.choice(h, paths), days * fit.mean
    for _ in range(days):
        errors = distribution.rvs(paths, random_state=rng)
        total, h = total + np.exp(h / 2) * errors, tomorrow(h, errors)
    return -np.quantile(total, 0.01)


if __name__ == "__main__":
    for study in (coverage, efficiency, horizons):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
