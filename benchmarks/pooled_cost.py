"""What `pooled` adds to a night, and its backfill beside `sv`'s: python -m benchmarks.pooled_cost [STOCKS] [NIGHTS]

The stocks are those of us_bars.parquet, with their bars, repeated under other names as often as needed. The night has
the default models, the report and no refit. The backfill is of 2021, refitted monthly, on a tenth of the stocks.
"""

import json
import shutil
import sys

import pandas as pd

from benchmarks.commands import NIGHTS, backfilled, closes, nights, run, scratch
from benchmarks.harness import print_table
from sv_pipeline.home import Home
from sv_pipeline.settings.sections import DEFAULT_MODELS


def stocks_with_bars(count: int) -> pd.DataFrame:
    rows = closes(name="us_bars.parquet")
    rows = rows[rows["date"] >= "2009-02-02"]
    places, each = rows["ticker"].cat.codes, len(rows["ticker"].cat.categories)
    copies = (
        rows.assign(ticker=rows["ticker"].astype(str) + f"_{first // each}")[places < count - first]
        for first in range(0, count, each)
    )
    return pd.concat(copies)


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 1489
    days = NIGHTS[: int(sys.argv[2])] if sys.argv[2:] else NIGHTS
    prices, few, vix = stocks_with_bars(count), stocks_with_bars(count // 10), closes(name="vix.parquet")
    with scratch() as folder:
        plain, _ = backfilled(folder / "plain", "start = 2021-12-01\n", prices, vix)
        pooled = Home.at(shutil.copytree(plain.path, folder / "with"))
        models = f'models = {json.dumps(["pooled", *DEFAULT_MODELS])}\nlead = "pooled"\n'
        pooled.settings_file.write_text(models + plain.settings_file.read_text())
        run(pooled)
        costs = dict(zip(("a night", "a night with pooled"), nights([plain, pooled], prices, vix, days), strict=True))
        for model in ("sv", "pooled"):
            settings = f'start = 2021-01-04\nmodels = ["{model}"]\n'
            costs[f"a backfill of {model} alone"] = backfilled(folder / model, settings, few, vix)[1]
    print_table([f"{count:,} stocks", "wall s", "CPU s", "peak GB"], [[name, *cost] for name, cost in costs.items()])


if __name__ == "__main__":
    main()
