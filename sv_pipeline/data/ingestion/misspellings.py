"""Stored tickers that look like two spellings of one, such as AAPL and aapl."""

from sv_pipeline.data.ingestion.outcome import store_warnings
from sv_pipeline.data.reader import lookalikes
from sv_pipeline.data.sources.base import PRICES, DataWarning
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, sql
from sv_pipeline.warehouse.queries import ticker_filter

STRAY = 5  # closes, up to which a ticker beside a much longer lookalike is taken for a typing error


def note_lookalikes(connection: Connection, settings: Settings) -> None:
    """Warn of each ticker that resembles a longer one. Both stay in use, since BCpC and BCPC do differ."""
    connection.execute("delete from warnings where kind in ('lookalike', 'mistyped')")
    stored = f"select distinct ticker from _series where feed = 'prices' and {ticker_filter(settings)}"
    warnings = []
    for group in lookalikes(ticker for (ticker,) in connection.execute(stored).fetchall()):
        (main, most, main_source, _), *others = connection.execute(
            f"""select ticker, count(*) as n, min(source), min(date) from raw_prices where {sql.among("ticker", group)}
                group by ticker order by n desc, ticker"""
        ).fetchall() or [(None,) * 4]
        for ticker, count, source, first in others:
            both = f"{ticker!r} in {source} and {main!r} in {main_source} are stored as two tickers"
            if count <= STRAY < most / 4:
                message = f"{both}, and {ticker!r} has only {count} close(s), so it seems mistyped."
                warnings.append(DataWarning("mistyped", message, ticker, first))
            else:
                warnings.append(DataWarning("lookalike", f"{both}. If they are one, spell them alike.", ticker))
    store_warnings(connection, PRICES.name, warnings)
