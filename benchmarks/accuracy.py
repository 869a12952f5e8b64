"""Scores any models out of sample against garch.

    python -m benchmarks.accuracy [MODEL ...] [--prices us_20.parquet] [--years 2013 2022] [--every 1]

Each stock is refitted on the first day of each year, on its last 3,000 returns, and the filter runs on through the
year. The score is the mean, over stock-years, of the model's tick loss over garch's.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.harness import log_returns, market_data, print_table
from sv_pipeline.fitting.covariates import aligned_to_index
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.rolling_filter import RollingFilter
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.covariates import LOG_VIX, Covariates
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.risk.backtests import coverage_test

ALPHAS = np.array([0.01, 0.05, 0.2])
WINDOW, LEAST = 3000, 250


def one_year(returns: pd.DataFrame, vix: np.ndarray, year: int, models: list[str]) -> dict[str, np.ndarray]:
    """By model, [stock, measure, alpha]: the tick loss, the hit rate, and whether the coverage test rejects."""
    first, end = returns.index.searchsorted(pd.to_datetime([f"{year}-01-01", f"{year + 1}-01-01"]))
    past, ahead = slice(max(first + 1 - WINDOW, 0), first + 1), slice(first + 1, end)
    if past.stop - past.start < LEAST:
        raise SystemExit(f"There are fewer than {LEAST} returns before {year}.")
    complete = returns.loc[:, returns.iloc[past.start : end].notna().all()].to_numpy().T

    def windows(days: slice) -> Windows:
        values, count = complete[:, days].copy(), len(complete)
        covariates = Covariates({LOG_VIX.name: np.tile(vix[days], (count, 1))})
        return Windows(values, np.full(count, values.shape[1]), np.arange(count), covariates)

    forecasts: dict[str, np.ndarray] = {}

    def value_at_risk(name: str) -> np.ndarray:
        if name == "ensemble":
            return Ensemble().combine([value_at_risk(member) for member in Ensemble.members])
        if name not in forecasts:
            spec = specify(name)
            walk = RollingFilter(spec, fit_windows(spec, windows(past), ALPHAS).states, windows(ahead), ALPHAS)
            forecasts[name] = walk.risk().value_at_risk[:, :-1]
        return forecasts[name]

    def scores(name: str) -> np.ndarray:
        margins = complete[:, ahead, None] + value_at_risk(name)
        days, hits = margins.shape[1], (margins < 0).sum(axis=1)
        rejected = [
            [coverage_test(days, k, a).p_value < 0.05 for k, a in zip(row, ALPHAS, strict=True)] for row in hits
        ]
        return np.stack([((ALPHAS - (margins < 0)) * margins).mean(axis=1), hits / days, rejected], axis=1)

    return {name: scores(name) for name in models}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "models", nargs="*", default=["historical", "sv_qml", "gjr_t", "egarch_t", "sv", "gas_vix", "ensemble"]
    )
    parser.add_argument("--prices", default="us_20.parquet")
    parser.add_argument("--years", type=int, nargs=2, default=[2013, 2022])
    parser.add_argument("--every", type=int, default=1, help="take every n-th stock")
    arguments = parser.parse_args()

    returns = log_returns(arguments.prices).iloc[:, :: arguments.every]
    vix = aligned_to_index(LOG_VIX, pd.read_parquet(market_data("vix.parquet")), returns.index)
    models = list(dict.fromkeys(["garch", *arguments.models]))
    years = [one_year(returns, vix, year, models) for year in range(arguments.years[0], arguments.years[1] + 1)]
    scores = {name: np.concatenate([year[name] for year in years]) for name in models}

    print(f"{len(scores['garch'])} stock-years; each cell is for {', '.join(f'{alpha:.0%}' for alpha in ALPHAS)}")
    rows = []
    for name, score in scores.items():
        means = [(score[:, 0] / scores["garch"][:, 0]).mean(axis=0), *score[:, 1:].mean(axis=0)]
        rows.append([name, *(", ".join(f"{x:.3f}" for x in mean) for mean in means)])
    print_table(["model", "tick loss over garch's", "hit rate", "coverage rejected"], rows)


if __name__ == "__main__":
    main()
