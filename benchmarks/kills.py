"""Kill a run at a random moment, run again, and compare every table: python -m benchmarks.kills [KILLS]

Half of the kills hit a first run, and half one that takes in a correction and new days.
"""

import shutil
import subprocess
import sys
from collections import Counter

import dagster as dg
import numpy as np
import pandas as pd

from benchmarks.commands import closes, make_home, run, scratch, start
from benchmarks.harness import print_table
from sv_pipeline.home import Home
from sv_pipeline.orchestration.instance import open_instance
from sv_pipeline.warehouse.catalog import schemas

SETTINGS = 'start = 2021-10-01\nwindow = 500\nbatch_size = 1\nmodels = ["historical", "garch"]\n'


def tables(home: Home) -> dict[str, pd.DataFrame]:
    names = [name for name, table in schemas().items() if not table.is_private]
    with home.warehouse.read() as connection:
        found = {name: connection.sql(f"from {name} order by all").df() for name in names}
    return {name: rows.drop(columns="recorded_at", errors="ignore") for name, rows in found.items()}


def check(home: Home, expected: dict[str, pd.DataFrame]) -> None:
    for name, rows in tables(home).items():
        pd.testing.assert_frame_equal(rows, expected[name], rtol=1e-9, atol=0, obj=name)
    with open_instance(home) as instance:
        assert all(found.is_finished for found in instance.get_runs()), "a dead run is left"
        assert len(instance.get_materialized_partitions(dg.AssetKey("backtests"))) == expected["risk"]["date"].nunique()


def reached(home: Home) -> str:
    """The last table that the killed run wrote to."""
    if not home.warehouse.exists():
        return "nothing"
    newest = "select count(*) from {} where date >= '2021-12-01'"
    order = ("vrp", "backtests", "risk", "volatility", "fits", "returns", "prices")
    return next((name for name in order if home.warehouse.query(newest.format(name))[1][0][0]), "nothing")


def main() -> None:
    kills = int(sys.argv[1]) if sys.argv[1:] else 50
    prices, vix = closes(2), closes(name="vix.parquet")
    index = closes(name="sp500.parquet").assign(ticker="^GSPC")
    prices = pd.concat([prices, index]).query("'2019' < date < '2022'").astype({"ticker": str})
    rng, stages = np.random.default_rng(0), Counter[str]()
    with scratch() as folder:
        fresh = make_home(folder / "fresh", SETTINGS, prices, vix)
        earlier = prices.query("date < '2021-12-01'").copy()
        earlier.loc[earlier["date"] == "2021-10-15", "close"] *= [1.02, 1.0, 1.0]
        behind = make_home(folder / "behind", SETTINGS, earlier, vix)
        run(behind)
        shutil.copy(fresh.path / "prices" / "history.parquet", behind.path / "prices")

        for origin, count in ((fresh, kills - kills // 2), (behind, kills // 2)):
            home = Home.at(shutil.copytree(origin.path, folder / "home"))
            seconds, expected = run(home).wall, tables(home)
            while count:
                shutil.rmtree(home.path)
                shutil.copytree(origin.path, home.path)
                process = start(home, "run")
                try:
                    process.wait(rng.uniform(0.25, 1) * seconds)  # before that it is only importing
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()
                    stages[reached(home)] += 1
                    run(home)
                    check(home, expected)
                    count -= 1
            shutil.rmtree(home.path)
    print(f"After each of {stages.total()} kills, every table equalled that of a run that was not killed.")
    print_table(["last table reached", "kills"], stages.most_common())


if __name__ == "__main__":
    main()
