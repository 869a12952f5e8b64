"""What Dagster costs: python -m benchmarks.bookkeeping [PARTITIONS | backfills | nights]

With a number, the time to record a backfill of an asset that does nothing. With `backfills` or `nights`, the size of a
home's dagster/ folder. With nothing, all three.
"""

import datetime as dt
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import dagster as dg
import numpy as np
import pandas as pd

from benchmarks.commands import make_home, scratch
from benchmarks.harness import print_table
from sv_pipeline.calendars import calendar_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.home import Home
from sv_pipeline.orchestration import launch
from sv_pipeline.orchestration.instance import open_instance
from sv_pipeline.orchestration.partitions import RANGE_TAGS, trading_days
from sv_pipeline.settings import parse_settings


def backfill(
    instance: dg.DagsterInstance, days: dg.PartitionsDefinition, keys: list[str]
) -> tuple[float, float, object]:
    """Its wall and CPU time, and what the UI is then told of the partitions."""

    @dg.asset(partitions_def=days, backfill_policy=dg.BackfillPolicy.single_run())
    def nothing() -> None: ...

    quiet = {"loggers": {"console": {"config": {"log_level": "ERROR"}}}}
    wall, cpu = time.perf_counter(), time.process_time()
    tags = dict(zip(RANGE_TAGS, (keys[0], keys[-1]), strict=True))
    dg.materialize([nothing], instance=instance, run_config=quiet, tags=tags)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, instance.get_status_by_partition(nothing.key, keys, days)


def recording(count: int = 3000) -> None:
    with scratch() as folder:
        home = Home.at(folder / "home")
        days = trading_days(
            PipelineConfig(home, parse_settings(f'start = {dt.date(2005, 1, 3)}\n[prices]\nsource = "sample"'))
        )
        keys = list(days.get_partition_keys()[:count])
        with open_instance(home) as instance:
            *batched, shown = backfill(instance, days, keys)
        (folder / "stock").mkdir()
        with dg.DagsterInstance.local_temp(
            str(folder / "stock"), overrides={"telemetry": {"enabled": False}}
        ) as instance:
            *stock, expected = backfill(instance, days, keys)
    assert shown == expected, "the two logs tell the UI different things"
    ratios = [slow / fast for slow, fast in zip(stock, batched, strict=True)]
    print_table(
        [f"{count:,} partitions", "wall s", "CPU s"], [["batched", *batched], ["stock", *stock], ["ratio", *ratios]]
    )


def one_ticker(folder: Path, start: str, settings: str = "") -> Home:
    """Made-up prices and implied volatility to the end of 2021. No model's numbers change what Dagster stores."""
    days = calendar_of("XNYS").days(dt.date(2000, 1, 1), dt.date(2021, 12, 31))
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
    prices = pd.DataFrame({"date": days, "ticker": "^GSPC", "close": closes})
    settings = f'start = {start}\nmodels = ["historical"]\nwindow = 250\nrefit = "yearly"\n{settings}'
    return make_home(folder, settings, prices, prices.assign(ticker="^VIX", close=20 + closes / 100))


def megabytes_after_a_run(home: Home, last: dt.date | None = None) -> float:
    launch.run(PipelineRun(PipelineConfig.of(home)), last=last)
    return sum(file.stat().st_size for file in home.dagster.rglob("*") if file.is_file()) / 1e6


def backfills() -> None:
    with scratch() as folder:
        rows = [
            [f"{n} years", megabytes_after_a_run(one_ticker(folder / str(n), f"{2022 - n}-01-01"))] for n in (10, 20)
        ]
    print_table(["a backfill of one ticker", "MB in dagster/"], rows)


def nights(count: int = 12) -> None:
    """Five years, from what a night adds while its two runs are kept, and what stays of it once they are pruned."""
    with scratch() as folder:
        home = one_ticker(folder, "2021-12-01", '[portfolios.fund]\nweights = { "^GSPC" = 1 }\nmodels = ["historical"]')
        days = calendar_of("XNYS").days(dt.date(2021, 12, 1), dt.date(2021, 12, 31)).tolist()[: count + 1]
        kept = [megabytes_after_a_run(home, day) for day in days[:4]]
        most_runs = home.settings().keep_runs * 1.1
        home.settings_file.write_text(f"keep_runs = 2\n{home.settings_file.read_text()}")
        pruned = []
        for day in days[4:]:
            size = megabytes_after_a_run(home, day)
            with closing(sqlite3.connect(home.dagster / "history" / "runs" / "index.db")) as index:
                unused = "select freelist_count * page_size from pragma_freelist_count, pragma_page_size"
                pruned.append(size - index.execute(unused).fetchone()[0] / 1e6)  # later nights reuse those pages
    whole, lasting = (kept[-1] - kept[1]) / 2, (pruned[-1] - pruned[0]) / (len(pruned) - 1)
    five_years = kept[0] + most_runs / 2 * whole + 5 * 252 * lasting
    rows = [["a night that is kept", whole], ["a night that is pruned", lasting], ["five years", five_years]]
    print_table(["nights of a ticker and a portfolio", "MB in dagster/"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["3000", "backfills", "nights"]:
        recording(int(part)) if part.isdigit() else {"backfills": backfills, "nights": nights}[part]()
