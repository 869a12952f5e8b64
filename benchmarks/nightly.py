"""A night without a refit, beside one GARCH fit of each stock by arch: python -m benchmarks.nightly [STOCKS]

The default models, with intervals, on a home with a year of results and on one with ten years. Both refit yearly until
the last year, so that the history is quick to make; a night reads the same either way.
"""

import sys
import time
import warnings

from arch import arch_model

from benchmarks.commands import closes, nights, scratch
from benchmarks.harness import print_table, stocks


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 1489
    prices, vix = closes(count), closes(name="vix.parquet")
    with scratch() as folder:
        _, short = nights(folder / "short", "start = 2020-12-01\n", prices, vix)
        _, long = nights(folder / "long", "start = 2011-08-01\n", prices, vix)

    warnings.simplefilter("ignore")
    returns = stocks(count)
    wall, cpu = time.perf_counter(), time.process_time()
    for ticker in returns:
        arch_model(returns[ticker]).fit(disp="off")
    peer = [count / returns.shape[1] * spent for spent in (time.perf_counter() - wall, time.process_time() - cpu)]
    rows = [
        ["a night, 1 year stored", *short],
        ["a night, 10 years stored", *long],
        ["arch, one GARCH fit each", *peer, ""],
    ]
    print_table([f"{count:,} stocks", "wall s", "CPU s", "peak GB"], rows)


if __name__ == "__main__":
    main()
