"""Dagster's cost for a backfill of an asset that does nothing: python -m benchmarks.bookkeeping [PARTITIONS]"""

import datetime as dt
import sys
import time

import dagster as dg

from benchmarks.commands import scratch
from benchmarks.harness import print_table
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.home import Home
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


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 3000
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


if __name__ == "__main__":
    main()
