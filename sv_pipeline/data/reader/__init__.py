"""Read files of prices and earnings dates as they were downloaded: infer the layout, and refuse what is in doubt."""

from sv_pipeline.data.reader.cuts import Cut
from sv_pipeline.data.reader.earnings import EarningsReading, read_earnings
from sv_pipeline.data.reader.finding import find_files
from sv_pipeline.data.reader.lookalikes import lookalikes
from sv_pipeline.data.reader.prices import read_prices
from sv_pipeline.data.reader.reading import Reading, read_file, read_implied, read_returns

__all__ = [
    "Cut",
    "EarningsReading",
    "Reading",
    "find_files",
    "lookalikes",
    "read_earnings",
    "read_file",
    "read_implied",
    "read_prices",
    "read_returns",
]
