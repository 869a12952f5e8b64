"""Scores `pooled` out of sample, with each choice of inputs, on several markets and at longer horizons.

    python -m benchmarks.pooled [inputs | markets | horizons ...] [--years 2014 2021] [--every 1] [--vintages FILE]

Every model is refitted at each year's first close, on at most 3,000 returns, and each day uses a vintage that has
not seen it. A score is the mean, over ticker-years, of a model's loss over garch's. `--cache DIR` keeps the other
models' forecasts between runs.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import market_data, print_table
from sv_pipeline.days import day_of
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.fitting.panel import sums
from sv_pipeline.fitting.rolling import RowForecasts
from sv_pipeline.fitting.schedule import RollingSpec, models_of
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.in_memory import walk_forward

ALPHAS = (0.01, 0.05)
LEAST_DAYS = 100  # in a ticker-year that counts
DAYS, MONTH, PATHS = 10, 21, 5000
TICKERS_AT_ONCE = 50


@cache
def table(name: str) -> pd.DataFrame:
    rows = pd.read_parquet(market_data(f"{name}.parquet"))
    return rows.assign(date=pd.to_datetime(rows["date"]))


def one_day(forecasts: RowForecasts, batch: Batch) -> dict[str, np.ndarray]:
    risk = forecasts.filter.risk(forecasts.wanted)
    value, shortfall = forecasts.pick(risk.value_at_risk), forecasts.pick(risk.expected_shortfall)
    outcome = batch.returns.values[forecasts.rows + 1]
    return {
        "outcome": outcome,
        "var_0": value[:, 0],
        "var_1": value[:, 1],
        "es_0": shortfall[:, 0],
        "es_1": shortfall[:, 1],
    }


def longer(forecasts: RowForecasts, batch: Batch) -> dict[str, np.ndarray]:
    value = forecasts.pick(forecasts.filter.risk_ahead([DAYS], forecasts.wanted)[DAYS].value_at_risk)
    returns, first = batch.returns.values, forecasts.rows + 1
    found = {"outcome": sums(returns, first, DAYS), "var_0": value[:, 0], "var_1": value[:, 1]}
    return found | {"realised": sums(returns**2, first, MONTH), "variance": forecasts.variances(MONTH).sum(axis=1)}


@dataclass(frozen=True)
class Case:
    """The forecasts to make: on which file and tickers, in which years, and what of."""

    file: str
    years: tuple[int, int]
    every: int
    vintages: str | None
    folder: Path | None
    lag: int = 0  # of the VIX
    tickers: str | None = None  # a file that names them
    measure: Callable[[RowForecasts, Batch], dict[str, np.ndarray]] = one_day

    @property
    def prices(self) -> pd.DataFrame:
        rows = table(self.file)
        names = sorted(set(rows["ticker"].unique()) & set(table(self.tickers or self.file)["ticker"].unique()))[
            :: self.every
        ]
        return rows[rows["ticker"].isin(names) & (rows["close"] > 0) & (rows["date"].dt.year <= self.years[1])]

    def peer(self, model: str) -> pd.DataFrame:
        key = (model, self.file, self.tickers, *self.years, self.every, self.measure.__name__)
        path = self.folder and self.folder / f"{'_'.join(map(str, key))}.parquet"
        if path and path.exists():
            return pd.read_parquet(path)
        found = self.forecasts(model, {}, vix=True)
        if path:
            found.to_parquet(path)
        return found

    def pooled(self, vix: bool = True, bars: bool = True, earnings: str | None = None) -> pd.DataFrame:
        return self.forecasts("pooled", {"vintages": self.vintages}, vix, bars and "high" in table(self.file), earnings)

    def forecasts(
        self, model: str, options: dict, vix: bool, bars: bool = False, earnings: str | None = None
    ) -> pd.DataFrame:
        """By ticker and the date of the outcome's first day."""
        prices, parts = self.prices, []
        start = day_of(pd.Timestamp(self.years[0], 1, 1).date())
        changes = np.log(prices["close"].astype(float)).groupby(prices["ticker"]).diff()
        names = prices["ticker"].drop_duplicates().reset_index(drop=True)
        calendars = prices.groupby("ticker")["kind"].first()[names].to_numpy() if "kind" in prices else 0 * names.index

        def score(batch: Batch) -> Tables:
            parts.append(self._measured(batch, model))
            return {}

        for _, some in names.groupby([calendars, names.index // TICKERS_AT_ONCE]):
            rows = prices[prices["ticker"].isin(some)]
            returns = rows.assign(change=changes).pivot(index="date", columns="ticker", values="change")
            days = returns.index.to_numpy().astype("M8[D]").astype(np.int64)
            specs = models_of({model: (model, options)}, paths=PATHS)
            lag = int(self.lag or (returns.index.day_of_week > 4).mean() > 0.2)
            rolling = RollingSpec(*specs, start, days[days >= start], ALPHAS, refit="yearly", new_york_lag=lag)
            given = {"implied": table("vix").set_index("date")["close"]} if vix else {}
            given |= {"bars": rows} if bars else {}
            given |= {"earnings": table(earnings).query("ticker in @some.values")} if earnings else {}
            walk_forward(returns, rolling, [Fits().compute, score], **given)
        return pd.concat(parts)

    def _measured(self, batch: Batch, model: str) -> pd.DataFrame:
        returns, rolling = batch.returns, batch.rolling
        rows = np.flatnonzero(returns.days >= rolling.start)
        step, reach = (1, 1) if self.measure is one_day else (DAYS, MONTH)
        age = returns.age(rows)
        rows = rows[
            (age >= rolling.min_window) & (returns.later(rows) >= reach) & ((age + returns.owner[rows]) % step == 0)
        ]
        keys = [np.array(returns.names)[returns.owner[rows]], returns.days[rows + 1].astype("M8[D]").astype("M8[s]")]
        index = pd.MultiIndex.from_arrays(keys, names=["ticker", "date"])
        members = (RowForecasts(batch, member, rows, step > 1) for member in rolling.members(model))
        frames = [pd.DataFrame(self.measure(member, batch), index) for member in members]
        return sum(frames) / len(frames)


def by_year(values: pd.Series, least: int) -> pd.Series:
    groups = values.groupby([values.index.get_level_values("ticker"), values.index.get_level_values("date").year])
    return groups.mean()[groups.count() >= least]


def ratio(ours: pd.Series, theirs: pd.Series, least: int = LEAST_DAYS) -> float:
    ours, theirs = (ours + 0 * theirs), (theirs + 0 * ours)
    return (by_year(ours, least) / by_year(theirs, least).where(lambda loss: loss > 0)).mean()


def tick_loss(rows: pd.DataFrame, level: int) -> pd.Series:
    margin = rows["outcome"] + rows[f"var_{level}"]
    return (ALPHAS[level] - (margin < 0)) * margin


def fz_loss(rows: pd.DataFrame, level: int) -> pd.Series:
    """Fissler and Ziegel's loss in the form of Patton, Ziegel and Chen (2019), whose differences are free of units."""
    value, shortfall = rows[f"var_{level}"], rows[f"es_{level}"].where(lambda loss: loss > 0)
    return ((-rows["outcome"] - value).clip(lower=0) / ALPHAS[level] + value) / shortfall + np.log(shortfall) - 1


def hit_rate(rows: pd.DataFrame, level: int = 0) -> str:
    return f"{(rows['outcome'] < -rows[f'var_{level}']).mean():.2%}"


def tick_scores(rows: pd.DataFrame, garch: pd.DataFrame, least: int = LEAST_DAYS) -> str:
    return ", ".join(f"{ratio(tick_loss(rows, k), tick_loss(garch, k), least):.3f}" for k in (0, 1))


def inputs(case: Case) -> None:
    garch, reporting, dates = case.peer("garch"), replace(case, tickers="us_earnings"), table("us_earnings")
    runs = {
        "closes": lambda: case.pooled(vix=False, bars=False),
        "closes, VIX": lambda: case.pooled(bars=False),
        "bars": lambda: case.pooled(vix=False),
        "bars, VIX": case.pooled,
        "stocks with dates: bars, VIX": reporting.pooled,
        "stocks with dates: bars, VIX, dates": lambda: reporting.pooled(earnings="us_earnings"),
    }
    lines = []
    for name, run in runs.items():
        rows = run()
        fz = ", ".join(f"{by_year(fz_loss(rows, k) - fz_loss(garch, k), LEAST_DAYS).mean():.3f}" for k in (0, 1))
        dated = pd.Series(rows.index.isin(pd.MultiIndex.from_frame(dates[["ticker", "date"]])), rows.index)
        near = f"{hit_rate(rows[dated])}, {hit_rate(rows[dated.shift(fill_value=False)])}"
        lines.append([name, tick_scores(rows, garch), f"{hit_rate(rows)}, {hit_rate(rows, 1)}", near, fz])
    print_table(
        ["inputs", "tick loss", "hits", "1% hits on a report's date, the day after", "FZ loss less garch's"], lines
    )


def markets(case: Case) -> None:
    lines = []
    for file, lag, rival in (
        ("japan_bars", 1, "ensemble"),
        ("germany_bars", 1, "ensemble"),
        ("multi_asset_bars", 0, "ensemble"),
        ("us_illiquid", 0, "sv"),
    ):
        own = replace(case, file=file, lag=lag)
        garch, theirs, ours = own.peer("garch"), own.peer(rival), own.pooled()
        kinds = table(file).assign(kind=table(file).get("kind", file)).groupby("ticker")["kind"].first()
        for kind, rows in ours.groupby(kinds[ours.index.get_level_values("ticker")].to_numpy()):
            other = f"{rival}: {tick_scores(theirs.loc[rows.index], garch)}"
            lines.append([kind, tick_scores(rows, garch), hit_rate(rows), other])
    print_table(["market", "tick loss", "1% hits", "rival's tick loss"], lines)


def horizons(case: Case) -> None:
    def qlike(rows: pd.DataFrame) -> pd.Series:
        share = rows["realised"].where(rows["realised"] > 0) / rows["variance"]
        return share - np.log(share) - 1

    case = replace(case, measure=longer)
    garch, lines = case.peer("garch"), []
    runs = {
        "ensemble": case.peer("ensemble"),
        "pooled: closes, VIX": case.pooled(bars=False),
        "pooled: bars, VIX": case.pooled(),
        "pooled: bars, VIX, dates where known": case.pooled(earnings="us_earnings"),
    }
    for name, rows in runs.items():
        totals = ", ".join(f"{tick_loss(rows, k).mean() / tick_loss(garch, k).mean():.3f}" for k in (0, 1))
        variance = f"{ratio(qlike(rows), qlike(garch), 10):.3f}", f"{qlike(rows).mean() / qlike(garch).mean():.3f}"
        lines.append([name, tick_scores(rows, garch, 10), totals, f"{hit_rate(rows)}, {hit_rate(rows, 1)}", *variance])
    print_table(["model", "ten-day tick loss", "of all days", "hits", "21-day QLIKE", "of all days"], lines)


def main() -> None:
    parts = {part.__name__: part for part in (inputs, markets, horizons)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--years", type=int, nargs=2, default=[2014, 2021])
    parser.add_argument("--every", type=int, default=1, help="take every n-th ticker")
    parser.add_argument("--vintages")
    parser.add_argument("--cache", type=Path)
    given = parser.parse_args()
    for name in given.parts:
        parts[name](Case("us_bars", tuple(given.years), given.every, given.vintages, given.cache))


if __name__ == "__main__":
    main()
