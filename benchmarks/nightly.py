"""A night without a refit, beside one GARCH fit of each stock by arch: python -m benchmarks.nightly [STOCKS]

The default models, with intervals, on homes with half a year of results and with five years. Both refit yearly,
so that the history is quick to make. That makes a night dearer, as it filters from a fit that is eleven months old.
"""

import sys
import time
import warnings

from arch import arch_model

from benchmarks.commands import Cost, backfilled, closes, nights, scratch
from benchmarks.harness import print_table, stocks

STARTS = ("2021-06-15", "2016-12-09")
YEARLY = 'refit = "yearly"\n'


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 1489
    prices, vix = closes(count), closes(name="vix.parquet")
    with scratch() as folder:
        homes = [backfilled(folder / day, f"start = {day}\n{YEARLY}", prices, vix)[0] for day in STARTS]
        compare(*nights(homes, prices, vix), count)


def compare(short: Cost, long: Cost, count: int) -> None:
    warnings.simplefilter("ignore")
    returns = stocks(count)
    wall, cpu = time.perf_counter(), time.process_time()
    for ticker in returns:
        arch_model(returns[ticker]).fit(disp="off")
    peer = [count / returns.shape[1] * spent for spent in (time.perf_counter() - wall, time.process_time() - cpu)]
    rows = [
        ["a night, half a year stored", *short],
        ["a night, five years stored", *long],
        ["arch, one GARCH fit each", *peer, ""],
    ]
    print_table([f"{count:,} stocks", "wall s", "CPU s", "peak GB"], rows)


if __name__ == "__main__":
    main()
