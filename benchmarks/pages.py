"""What the report's pages add to a night of 20 tickers: python -m benchmarks.pages"""

import time
from unittest.mock import patch

from benchmarks.commands import backfilled, closes, nights, scratch
from benchmarks.harness import print_table
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.reports.publishing import publish
from sv_pipeline.reports.tickers.group import Tickers


def cpu_of_report(config: PipelineConfig) -> float:
    """The least of three, so that no import is counted."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        publish(config)
        seconds.append(time.process_time() - began)
    return min(seconds)


def main() -> None:
    prices, vix = closes(20), closes(name="vix.parquet")
    with scratch() as folder:
        home, _ = backfilled(folder, "start = 2020-01-02\n", prices, vix)
        (night,), config = nights([home], prices, vix), PipelineConfig.of(home)
        with patch.object(Tickers, "usual", []):
            overview = cpu_of_report(config)
        pages = cpu_of_report(config) - overview
    print_table(
        ["CPU s of a night", "of its 20 pages", "share added"], [[night.cpu, pages, pages / (night.cpu - pages)]]
    )


if __name__ == "__main__":
    main()
