"""A year of 100 tickers under the default models, beside another checkout such as the last release.

python -m benchmarks.backfill CHECKOUT [TICKERS]
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.commands import closes, cost, make_home, scratch
from benchmarks.harness import print_table

YEAR = "start = 2021-01-04\n"


def main() -> None:
    tickers, vix = int(sys.argv[2]) if sys.argv[2:] else 100, closes(name="vix.parquet")
    costs = {}
    with scratch() as folder:
        for name, checkout in {"this code": None, "the checkout": Path(sys.argv[1])}.items():
            cost(make_home(folder / name / "warm-up", "start = 2021-11-29\n", closes(9), vix), "run", checkout=checkout)
            costs[name] = cost(make_home(folder / name / "home", YEAR, closes(tickers), vix), "run", checkout=checkout)
    rows = [[name, *spent] for name, spent in costs.items()]
    print_table(["", "wall s", "CPU s", "peak GB"], [*rows, ["ratio", *np.divide(*costs.values())]])


if __name__ == "__main__":
    main()
