"""Risk over ten and twenty days: python -m benchmarks.horizons [command | accuracy]

`command` times a quarter of 20 stocks under the default models, with and without the horizons. `accuracy` sets each
default model's ten-day VaR at 1% beside that of a million plain paths, and shows how much it varies between seeds.
"""

import sys

import numpy as np

import sv_pipeline as sv
from benchmarks.commands import closes, make_home, run, scratch
from benchmarks.harness import log_returns, print_table
from sv_pipeline.fitting.model_fit import ModelFit
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.settings.sections import DEFAULT_MODELS

QUARTER = "start = 2020-02-10\nend = 2020-05-08\n"
STOCKS, LAST_DAY = ("AAPL", "AMD", "KO"), "2020-02-28"
ALPHA, DAYS, SEEDS = 0.01, 10, 20


def command() -> None:
    prices, vix = closes(name="us_20.parquet"), closes(name="vix.parquet")
    with scratch() as folder:
        one_stock = prices[prices["ticker"] == STOCKS[0]]
        run(make_home(folder / "warm-up", f"{QUARTER}horizons = [1, 2]\n", one_stock, vix))
        one, three = (
            run(make_home(folder / str(len(horizons)), f"{QUARTER}horizons = {horizons}\n", prices, vix))
            for horizons in ([1], [1, 10, 20])
        )
    rows = [["`[1]`", *one], ["`[1, 10, 20]`", *three], ["ratio", *np.divide(three, one)]]
    print_table(["horizons", "wall s", "CPU s", "peak GB"], rows)


def plain_value_at_risk(fit: ModelFit, seed: int) -> tuple[float, float]:
    """From a million independent paths, and the percent by which that of 100,000 varies."""
    forecast, state, rng = fit._forecast, fit._fitted.filtered.states[0], np.random.default_rng(seed)
    parts = (
        forecast.spec.model.simulate(forecast.params, state, (100_000, DAYS), rng, forecast.errors) for _ in range(10)
    )
    returns = DAYS * forecast.centre + forecast.scale * np.array([shocks.sum(axis=1) for shocks in parts])
    value = -np.quantile(returns, ALPHA)
    return value, 100 * np.quantile(returns, ALPHA, axis=1).std(ddof=1) / value


def accuracy() -> None:
    returns, vix = log_returns("us_20.parquet"), closes(name="vix.parquet").set_index("date")["close"]
    rows = []
    for model in (name for name in DEFAULT_MODELS if name != "ensemble"):
        found = []
        for stock in STOCKS:
            implied = vix if model in ("gas_vix", "pooled") else None
            fit = sv.fit(returns[stock].dropna().loc[:LAST_DAY].tail(3000), model, implied=implied)
            assert isinstance(fit, ModelFit)
            plain, plain_deviation = plain_value_at_risk(fit, seed_of(model, stock))
            ours = 100 * np.array([fit.risk(ALPHA, DAYS, seed=seed).value_at_risk for seed in range(SEEDS)]) / plain
            found.append([abs(ours[0] - 100), abs(ours.mean() - 100), ours.std(ddof=1), np.ptp(ours), plain_deviation])
        rows.append([f"`{model}`", *np.max(found, axis=0).round(2).tolist()])
    gaps = ["gap to a million plain paths", f"gap of the mean of {SEEDS} seeds"]
    print_table(["worst stock, %", *gaps, "deviation between seeds", "range", "deviation of 100,000 plain paths"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["command", "accuracy"]:
        {"command": command, "accuracy": accuracy}[name]()
