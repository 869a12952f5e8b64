"""A night without a refit, beside one GARCH fit of each stock by arch: python -m benchmarks.nightly [STOCKS]

The default models, with intervals, on a home with a year of results and on one with ten years. Both refit yearly, so
that the history is quick to make. That makes a night dearer, as it filters from a fit that is eleven months old.
"""

import sys
import time
import warnings

from arch import arch_model

from benchmarks.commands import closes, nights, scratch
from benchmarks.harness import print_table, stocks

YEARLY = 'refit = "yearly"\n'


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 1489
    prices, vix = closes(count), closes(name="vix.parquet")
    with scratch() as folder:
        _, short = nights(folder / "short", f"start = 2020-12-01\n{YEARLY}", prices, vix)
        _, long = nights(folder / "long", f"start = 2011-08-01\n{YEARLY}", prices, vix)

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
