"""How often each test rejects at 5%: a right model under several distributions, and three wrong ones.

python -m benchmarks.backtest_power [SERIES]
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.harness import print_table, seconds
from sv_pipeline.risk.backtests import fz_loss, tick_loss
from sv_pipeline.risk.comparison import diebold_mariano, model_confidence_set, qlike_loss
from sv_pipeline.risk.validation.battery import TESTS, validate

ALPHAS = (0.01, 0.025, 0.05, 0.20)
LENGTHS = (250, 1000)
BURN_IN = 250
GRID = 1_000_000


class Distribution:
    """Errors of mean zero and variance one, as GRID equally likely values, so that VaR, ES and PIT are exact."""

    def __init__(self, values: np.ndarray, standardise: bool = True) -> None:
        self.values = np.sort((values - values.mean()) / values.std() if standardise else values)
        tails = [self.values[: round(alpha * len(values)) + 1] for alpha in ALPHAS]
        self.var = np.array([-tail[-2:].mean() for tail in tails])
        self.es = np.array([-tail[:-1].mean() for tail in tails])

    def cdf(self, errors: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.values, errors) / len(self.values)


class Forecasts(NamedTuple):
    returns: np.ndarray
    volatility: np.ndarray
    distribution: Distribution


def distributions() -> dict[str, Distribution]:
    rng = np.random.default_rng(0)
    normal, t5 = rng.standard_normal(GRID), rng.standard_t(5, GRID)
    return {
        "normal": Distribution(normal),
        "t5": Distribution(t5),
        "t3": Distribution(rng.standard_t(3, GRID)),
        "skewed t5": Distribution(np.where(rng.random(GRID) < 0.6, -1.5 * np.abs(t5), np.abs(t5))),
        "crashes": Distribution(normal - (rng.random(GRID) < 0.01) * rng.exponential(4, GRID)),
    }


def gjr(distribution: Distribution, series: int, n: int, seed: int) -> Forecasts:
    """Returns from GJR-GARCH with omega 0.02, alpha 0.03, gamma 0.12 and beta 0.89, and the right forecasts of them."""
    errors = np.random.default_rng(seed).choice(distribution.values, (BURN_IN + n, series))
    variance = np.ones_like(errors)
    for t, error in enumerate(errors[:-1]):
        variance[t + 1] = 0.02 + ((0.03 + 0.12 * (error < 0)) * error**2 + 0.89) * variance[t]
    volatility = np.sqrt(variance[BURN_IN:].T)
    return Forecasts(volatility * errors[BURN_IN:].T, volatility, distribution)


def wrong_models(known: dict[str, Distribution], series: int, n: int, level: int) -> dict[str, Forecasts]:
    """The thin tail is a normal distribution for t3 errors, scaled so that the VaR at `level` is right."""
    right, fat, normal = gjr(known["t5"], series, n, seed=n), gjr(known["t3"], series, n, seed=n), known["normal"]
    return {
        "too low": right._replace(volatility=0.8 * right.volatility),
        "clustered": Forecasts(right.returns, np.ones_like(right.returns), Distribution(right.returns.ravel(), False)),
        "thin tail": Forecasts(fat.returns, fat.volatility * fat.distribution.var[level] / normal.var[level], normal),
    }


def tested(forecasts: Forecasts) -> pd.DataFrame:
    returns, volatility, distribution = forecasts
    var, es = (volatility[:, None, :] * risk[:, None] for risk in (distribution.var, distribution.es))
    table = validate(returns, var, ALPHAS, es, distribution.cdf(returns / volatility))
    return table.assign(rejected=table.p_value <= 0.05)


def size(forecasts: Forecasts) -> pd.Series:
    table = tested(forecasts).dropna(subset="p_value")
    return table.groupby(["test", "alpha"], dropna=False).rejected.mean().groupby("test").max()


def power(forecasts: Forecasts, alpha: float) -> pd.Series:
    table = tested(forecasts)
    return table[table.alpha.fillna(alpha) == alpha].groupby("test").rejected.mean()


def comparison_size(distribution: Distribution, series: int, n: int) -> pd.Series:
    """Four models whose volatilities are off by the same persistent noise, so that none is better."""
    returns, volatility, _ = gjr(distribution, series, n, seed=n)
    rng, rows = np.random.default_rng(n), []
    for outcomes, right in zip(returns[..., None], volatility[..., None], strict=True):
        noise = lfilter([0.1 * np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal((BURN_IN + n, 4)), axis=0)
        sigma = right * np.exp(noise[BURN_IN:])
        losses = {
            "tick": tick_loss(outcomes, sigma * distribution.var[0], ALPHAS[0]),
            "fz": fz_loss(outcomes, sigma * distribution.var[2], sigma * distribution.es[2], ALPHAS[2]),
            "qlike": qlike_loss(outcomes, sigma),
        }
        if (outcomes >= -sigma * distribution.var[0]).all():  # as in `compare`
            del losses["tick"]
        rows.append(
            {f"diebold_mariano, {name}": diebold_mariano(*loss.T[:2]).p_value for name, loss in losses.items()}
            | {f"confidence set, {name}": model_confidence_set(loss, draws=499).min() for name, loss in losses.items()}
        )
    p_values = pd.DataFrame(rows).sort_index(axis="columns")
    return (p_values <= 0.05).sum() / p_values.count()


def show(title: str, shares: dict[str, pd.Series]) -> None:
    table = pd.DataFrame(shares)
    table = table.loc[list(TESTS)] if "binomial" in table.index else table
    print(f"\n{title}\n")
    print_table(["test", *table], ([test, *(f"{100 * share:.1f}" for share in row)] for test, row in table.iterrows()))


def main(series: int) -> None:
    known = distributions()
    month_end = gjr(known["t5"], 1489 * 8, 250, seed=0)
    validate(np.zeros((1, 30)), np.ones((1, 1, 30)), [0.1], np.full((1, 1, 30), 2.0))  # loads the compiled code
    print(f"1,489 tickers, 8 models, 4 levels, 250 days: {seconds(lambda: tested(month_end)):.1f} s of CPU")
    for n in LENGTHS:
        sizes = {
            name: size(gjr(distribution, series, n, seed)) for seed, (name, distribution) in enumerate(known.items())
        }
        show(f"Percent of right models rejected, n = {n}: of those that could be tested, at the worst level", sizes)
    for n in LENGTHS:
        powers = {
            f"{name}, {ALPHAS[level]:.0%}": power(forecasts, ALPHAS[level])
            for level in (0, 2)
            for name, forecasts in wrong_models(known, series // 5, n, level).items()
        }
        show(f"Percent of wrong models rejected, n = {n}", powers)
    ties = {f"n = {n}": comparison_size(known["t5"], series // 5, n) for n in LENGTHS}
    show("Percent of equally good models told apart", ties)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
