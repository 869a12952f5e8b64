"""What the report's pages add to a night of 20 tickers, as a whole command: python -m benchmarks.pages"""

import shutil

import numpy as np

from benchmarks.commands import NIGHTS, backfilled, closes, cost, deliver, run, scratch
from benchmarks.harness import print_table
from sv_pipeline.home import Home

WITHOUT_PAGES = """
import gc
gc.disable()  # as the command does while it imports
from sv_pipeline.reports.tickers.group import Tickers
from sv_pipeline.cli import main
Tickers.usual = []
main()
"""


def main() -> None:
    prices, vix, nights = closes(20), closes(name="vix.parquet"), []
    with scratch() as folder:
        home, _ = backfilled(folder / "pages", "start = 2020-01-02\n", prices, vix)
        plain = Home.at(shutil.copytree(home.path, folder / "plain"))
        for day in NIGHTS:
            deliver(home, prices, vix, day)
            deliver(plain, prices, vix, day)
            nights.append([cost(plain, "run", program=("-c", WITHOUT_PAGES)), run(home)])
    without, with_pages = np.median(nights, axis=0).tolist()
    rows = [["without pages", *without], ["with 20 pages", *with_pages], ["ratio", *np.divide(with_pages, without)]]
    print_table(["the median night", "wall s", "CPU s", "peak GB"], rows)


if __name__ == "__main__":
    main()
