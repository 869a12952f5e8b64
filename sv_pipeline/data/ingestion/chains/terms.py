"""`implied_terms`: reducing each changed chain to a row for each expiry."""

import json
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from sv_pipeline.data.ingestion.chains import FEED
from sv_pipeline.data.ingestion.outcome import Ingested, count_rows, step
from sv_pipeline.data.stored_chains import ChainKey, read_quotes
from sv_pipeline.home import Home
from sv_pipeline.risk.implied.api import terms_of
from sv_pipeline.risk.implied.chains import chains_in
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes

VERSION = 1  # raise it when the reduction's numbers change, and every stored chain is reduced again
CHAINS_IN_A_BATCH = 100
_METHOD = "method of implied_terms"
_OTHERS = ""  # stands for the underlyings that no entry names


@step
def implied_terms(home: Home, settings: Settings, outcome: Ingested) -> None:
    """What each expiry of each chain implies. A chain is reduced once, unless its quotes or its rate change."""
    rates = _rates(settings)
    with home.warehouse.write() as connection:
        _queue_if_method_changed(connection, rates)
        pending = connection.execute("select distinct ticker, date from _unreduced order by date, ticker").fetchall()
    for start in range(0, len(pending), CHAINS_IN_A_BATCH):
        with home.warehouse.write() as connection:
            _reduce(connection, pending[start : start + CHAINS_IN_A_BATCH], rates, outcome)
    with home.warehouse.read() as connection:
        count_rows(connection, outcome, FEED)


def is_behind(connection: Connection, settings: Settings) -> bool:
    """Whether a stored chain has changed, or its rate, since it was reduced."""
    method = sql.read_metadata(connection, _METHOD)
    return method not in (None, _method(_rates(settings))) or bool(connection.execute("from _unreduced").fetchone())


def _rates(settings: Settings) -> dict[str, float | None]:
    return {entry.underlying or _OTHERS: entry.rate for entry in settings.chains}


def _rate_of(ticker: str, rates: dict[str, float | None]) -> float | None:
    return rates.get(ticker, rates.get(_OTHERS))


def _method(rates: dict[str, float | None]) -> str:
    return json.dumps([VERSION, rates], sort_keys=True)


def _queue_if_method_changed(connection: Connection, rates: dict[str, float | None]) -> None:
    stored = sql.read_metadata(connection, _METHOD)
    if stored not in (None, _method(rates)):
        version, before = json.loads(stored or "")
        tickers = [ticker for (ticker,) in connection.execute("select distinct ticker from _chains").fetchall()]
        again = [one for one in tickers if version != VERSION or _rate_of(one, before) != _rate_of(one, rates)]
        connection.execute(
            f"insert into _unreduced by name select date, ticker from _chains where {sql.among('ticker', again)}"
        )
    sql.write_metadata(connection, _METHOD, _method(rates))


def _reduce(
    connection: Connection, keys: Sequence[ChainKey], rates: dict[str, float | None], outcome: Ingested
) -> None:
    by_rate = defaultdict(list)
    for key in keys:
        by_rate[_rate_of(key[0], rates)].append(key)
    quotes = {rate: read_quotes(connection, own) for rate, own in by_rate.items()}
    parts = [terms_of(chains_in(rows, rate)) for rate, rows in quotes.items() if len(rows)]

    tickers, dates = zip(*keys, strict=True)
    with writes.registered(connection, done=pa.table({"ticker": tickers, "date": dates})):
        for table in ("implied_terms", "_unreduced"):
            connection.execute(
                f"delete from {table} using done where {table}.ticker = done.ticker and {table}.date = done.date"
                f" and {table}.date between '{min(dates)}' and '{max(dates)}'"
            )
    if parts:
        terms = pd.concat(parts).astype({"reason": "str"})
        rows = pa.Table.from_pandas(terms, preserve_index=False)
        outcome.check(rows)
        outcome.changed += writes.append(connection, "implied_terms", rows)
    changes.record(connection, "implied_terms", dict(sorted(keys, reverse=True)))
