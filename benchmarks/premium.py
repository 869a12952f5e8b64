"""Whether the rank by premium predicts the premium that is then realised, and whether earnings reports bias it.

    python -m benchmarks.premium [ranks | earnings ...]

The premiums are those of the table `vrp`, so each uses only what was known at its close. They are scored from 2014,
since the features of `pooled` were chosen on the years before.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

import sv_pipeline as sv
from benchmarks.harness import log_returns, print_table
from benchmarks.pooled import table
from sv_pipeline.arguments.dates import day_numbers
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.fitting.covariates import with_sessions_ahead
from sv_pipeline.fitting.schedule import RollingSpec, models_of
from sv_pipeline.models.covariates import EARNINGS
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline.tables.vrp import REALIZED, REPORTS, Premium

SCORED_FROM, QUARTER, MONTH = "2014", 63, 21
AT_EACH_END = 5
PLAIN = "implied less the last 3 months' volatility"


def premiums(
    returns: pd.DataFrame, implied: pd.DataFrame, maturity: int, models: list[str], refit: str, **covariates: object
) -> pd.DataFrame:
    """`vrp` on the days of `implied`, with a column for each of its columns, each model and each ticker."""
    days, start = day_numbers(returns.index), int(day_numbers(implied.index)[0])
    specs, ensembles = models_of({name: (name, {}) for name in models})
    sessions = with_sessions_ahead(days[days >= start])
    rolling = RollingSpec(specs, ensembles, start, sessions, alphas=(0.05,), window=3000, min_window=250, refit=refit)
    values = implied[returns.columns].to_numpy()
    day, entity = np.nonzero(np.isfinite(values))
    quotes = {"entity": entity, "date": day_numbers(implied.index)[day], "implied": values[day, entity]}
    stored = {"implied_volatility": pa.table(quotes | {"maturity_days": np.full(len(day), maturity)})}

    def compute(batch: Batch) -> Tables:
        dates = {REPORTS: batch.covariates[EARNINGS]} if "earnings" in covariates else {}
        since = batch.since | {REALIZED: batch.earliest}
        given = replace(batch, since=since, stored=batch.stored | stored, covariates=batch.covariates | dates)
        return Premium().compute(given)

    rows = walk_forward(returns, rolling, (Fits().compute, compute), implied=vix(), **covariates)["vrp"]
    rows = rows.astype({"model": str, "ticker": str})
    wide = rows.pivot(index="date", columns=["model", "ticker"], values=["premium", "expected", "reports"])
    return wide.sort_index(axis="columns")


def vix() -> pd.Series:
    return table("vix").set_index("date")["close"]


def past_volatility(returns: pd.DataFrame, days: int) -> pd.DataFrame:
    return 100 * np.sqrt(252 * (returns**2).rolling(days).mean())


def with_error(daily: pd.Series, horizon: int) -> str:
    """The mean of a daily score, with Newey and West's error over twice the days on which the scores overlap."""
    statistic = sv.diebold_mariano(daily, 0 * daily, horizon=horizon).statistic
    return f"{daily.mean():.3f} ± {daily.mean() / statistic:.3f}" if statistic else ""


def ranks() -> None:
    returns = log_returns("us_20.parquet")
    implied = 100 * table("us_20_implied_3m").pivot(index="date", columns="ticker", values="close").astype(float)
    found = premiums(returns, implied, 91, ["pooled", "ensemble", "garch"], "monthly")["premium"]
    signals = {f"premium by {model}": found[model] for model in ("pooled", "ensemble", "garch")}
    signals["percentile by pooled"] = found["pooled"].expanding().rank(pct=True)
    signals[PLAIN] = found[REALIZED]
    signals["implied less the last year's volatility"] = implied - past_volatility(returns, 252)
    signals["implied alone"] = implied
    outcome = (implied - past_volatility(returns, QUARTER).shift(-QUARTER))[SCORED_FROM:].dropna()

    def scores(signal: pd.DataFrame) -> pd.DataFrame:
        place = signal.loc[outcome.index, outcome.columns].rank(axis="columns", method="first")
        rich, cheap = place > outcome.shape[1] - AT_EACH_END, place <= AT_EACH_END
        correlation = place.corrwith(outcome.rank(axis="columns"), axis="columns")
        spread = outcome[rich].mean(axis="columns") - outcome[cheap].mean(axis="columns")
        return pd.DataFrame({"correlation": correlation, "spread": spread})

    scored = {name: scores(signal) for name, signal in signals.items()}
    rows = [
        [name, *(with_error(x, QUARTER) for score in own for x in (own[score], own[score] - scored[PLAIN][score]))]
        for name, own in scored.items()
    ]
    print(f"{outcome.shape[1]} stocks on {len(outcome):,} days; mean realised premium {outcome.mean(axis=None):.2f}")
    print_table(["ranked by", "rank correlation", "gain", f"top {AT_EACH_END} less bottom, points", "gain"], rows)
    gain = scored["premium by pooled"] - scored[PLAIN]
    apart = np.mean([gain[first::QUARTER].sem() for first in range(QUARTER)], axis=0)
    print("The errors of pooled's two gains from quarters that do not overlap: {:.3f}, {:.3f}".format(*apart))


def earnings() -> None:
    """Realised over expected volatility in a month with a report, and in one without. No option price is needed."""
    dates = table("us_earnings")
    returns = log_returns("us_bars.parquet")[sorted(set(dates["ticker"]))]
    days = pd.DataFrame(20.0, returns[SCORED_FROM:].index, returns.columns)
    realised = past_volatility(returns, MONTH).shift(-MONTH)
    with_dates = premiums(returns, days, 30, ["gjr_t", "pooled"], "yearly", earnings=dates)
    without = premiums(returns, days, 30, ["gjr_t"], "yearly")
    reports, rows = with_dates["reports", "gjr_t"], []
    for name, expected in {
        "gjr_t, without dates": without["expected", "gjr_t"],
        "gjr_t": with_dates["expected", "gjr_t"],
        "pooled": with_dates["expected", "pooled"],
    }.items():
        ratio = (realised / expected)[reports.notna()]
        means = [ratio[chosen].mean(axis=None) for chosen in (reports >= 1, reports == 0)]
        rows.append([name, *means, (ratio**2 - np.log(ratio[ratio > 0] ** 2) - 1).mean(axis=None)])
    print(f"{returns.shape[1]} stocks")
    print_table(["model", "realised over expected, with a report", "without one", "QLIKE"], rows)


if __name__ == "__main__":
    studies = {"ranks": ranks, "earnings": earnings}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    for study in parser.parse_args().studies:
        studies[study]()
