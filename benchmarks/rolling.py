"""Ten years of daily refits by `sv.rolling`, against a loop of arch: their speed, and how far their forecasts
differ."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from arch import arch_model

import sv_pipeline as sv
from benchmarks.harness import print_table, seconds

DAYS, WINDOW = 2520, 2500
PEERS = {"garch": {}, "gjr_t": {"o": 1, "dist": "t"}}


def arch_loop(returns: pd.Series, options: dict, days: range) -> list[tuple[float, float]]:
    """Each day's volatility and 1% VaR, from a fit of the window before it, as `sv.rolling` makes them."""
    found, values = [], returns.to_numpy()
    for day in days:
        window = values[day - WINDOW : day]
        with warnings.catch_warnings(action="ignore"):
            fit = arch_model(window - window.mean(), mean="Zero", rescale=False, **options).fit(disp="off")
        volatility = np.sqrt(fit.forecast(horizon=1).variance.iloc[-1, 0])
        found.append(
            (volatility, -window.mean() - volatility * np.quantile(fit.std_resid, 0.01, method="inverted_cdf"))
        )
    return found


def measured(returns: pd.Series, model: str, every: int) -> tuple[object, ...]:
    def ours() -> pd.DataFrame:
        return sv.rolling(returns, model, start=-DAYS, refit="daily", window=WINDOW)

    forecasts, days = ours()[["volatility", "value_at_risk"]], range(len(returns) - DAYS, len(returns), every)
    arch_loop(returns, PEERS[model], days[:1])
    own, before = seconds(ours, 3), time.process_time()
    theirs = arch_loop(returns, PEERS[model], days)
    peer = (time.process_time() - before) * DAYS / len(days)
    return model, own, peer, peer / own, *np.median(np.abs(forecasts[::every].to_numpy() / theirs - 1), axis=0)


def main() -> None:
    from arch.data import sp500

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="time arch on every so many days, and scale its time up")
    returns, every = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna(), parser.parse_args().every
    header = "model", "CPU seconds", "arch", "times faster", "median gap: volatility", "VaR"
    print_table(header, [measured(returns, model, every) for model in PEERS])


if __name__ == "__main__":
    main()
