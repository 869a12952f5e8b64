"""`actual_pnl`: the profit and loss that each portfolio reports in its own file."""

from functools import partial
from pathlib import Path

import pandas as pd

from sv_pipeline.data.ingestion.books.files import PNL, file_feed, summarise_feeds
from sv_pipeline.data.ingestion.books.storing import as_rows, update
from sv_pipeline.data.ingestion.outcome import Ingested, step
from sv_pipeline.data.reader.currencies import DOLLAR, DOLLARS
from sv_pipeline.data.reader.pnl import read_pnl
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.read_options import ReadOptions
from sv_pipeline.settings import Portfolio, Settings
from sv_pipeline.warehouse.sql import literal


@step
def actual_pnl(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The actual profits. A file replaces the stored days from its first on, so one of the last month will do."""
    for name, portfolio in settings.portfolios.items():
        if not portfolio.pnl:
            continue
        feed = file_feed(home, settings, PNL + name)
        if len(feed.files) > 1:
            feed.refuse(f"pnl under [portfolios.{name}] names {len(feed.files)} files. Give one.")
        read = list(feed.read(partial(_read, name=name, portfolio=portfolio)))
        with home.warehouse.write() as connection:
            for source, frame in read:
                if len(frame):
                    scope = f"portfolio = {literal(name)}"
                    if source not in feed.read_otherwise(connection):
                        scope += f" and date >= '{frame['date'].min():%Y-%m-%d}'"
                    update(connection, outcome, as_rows("actual_pnl", frame.assign(portfolio=name)), scope, "portfolio")
            feed.record(connection)
    with home.warehouse.write() as connection:
        summarise_feeds(connection, outcome, PNL)


def _read(path: Path, name: str, portfolio: Portfolio) -> tuple[pd.DataFrame, tuple[()]]:
    """The portfolio's `dayfirst` and `decimal` are meant for its positions, so they are used only if needed."""
    section = f"[portfolios.{name}]"
    try:
        frame = read_pnl(path, ReadOptions(close_column=portfolio.pnl_column), section)
    except UserError:
        told = ReadOptions(close_column=portfolio.pnl_column, dayfirst=portfolio.dayfirst, decimal=portfolio.decimal)
        frame = read_pnl(path, told, section)
    for code in frame["currency"].dropna().unique():
        if portfolio.currency and portfolio.currency not in (DOLLARS if code == DOLLAR else [code]):
            raise UserError(
                f"{path}: its amounts are in {code}. Give them in the portfolio's currency, {portfolio.currency}."
            )
    return frame, ()
