"""Holdings as brokers, custodians and fund providers save them. docs/holdings.md states the rules.

A file is cut into `sections`, whose `labels` give the `columns`. Each row becomes one of the `lines`, and is told apart
by `kinds`. The `summaries` (totals and lots) are left out, and `money` and `dating` settle the currencies and the
dates.
"""

from sv_pipeline.data.reader.holdings.mix import read_holdings
from sv_pipeline.data.reader.holdings.reading import PositionsReading, read_positions, read_positions_file

__all__ = ["PositionsReading", "read_holdings", "read_positions", "read_positions_file"]
