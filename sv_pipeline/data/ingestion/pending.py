"""The tickers whose rows a step must build again, and from which day."""

import datetime as dt
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import DateArray, as_days
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.warehouse import Connection, changes, sql, writes

ROWS_IN_A_BATCH = 3_000_000
LOOKBACK_DAYS = 40


def claim(connection: Connection, table: str, upstream: str) -> dict[str, dt.date]:
    """Return what changed upstream since `table` was last built, and mark it as handled in the open transaction."""
    if pending := unclaimed(connection, table, upstream):
        sql.write_metadata(connection, f"revision of {table}", str(changes.revision(connection)))
    return pending


def unclaimed(connection: Connection, table: str, upstream: str) -> dict[str, dt.date]:
    """Return what `claim` would, without marking it as handled."""
    return changes.since(connection, upstream, int(sql.read_metadata(connection, f"revision of {table}") or 0))


def batches(
    connection: Connection, pending: Mapping[str, dt.date], table: str, context: int
) -> Iterator["TickerBatch"]:
    """Neighbouring tickers together, up to a bounded number of rows. During each, SQL sees the relation `pending`.

    It has their `position`, `ticker` and `since`, and a `start` early enough for `context` of `table`'s rows before.
    """
    if not pending:
        return
    newest = connection.execute("select max(last_date) from _series").fetchall()[0][0] or dt.date.min
    tickers = sorted(pending)
    sizes = np.cumsum([max((newest - pending[ticker]).days, 0) + LOOKBACK_DAYS for ticker in tickers])
    for part in np.split(np.arange(len(tickers)), np.flatnonzero(np.diff(sizes // ROWS_IN_A_BATCH)) + 1):
        names = tickers[part[0] : part[-1] + 1]
        batch = TickerBatch(names, as_days([pending[ticker] for ticker in names]))
        batch.look_back(connection, table, context)
        with writes.registered(connection, pending=batch.relation()):
            yield batch


class TickerBatch:
    def __init__(self, tickers: list[str], since: DateArray) -> None:
        self.tickers = tickers
        self.since = since
        self.start = np.maximum(since - LOOKBACK_DAYS, as_days(dt.date.min))

    def relation(self) -> pa.Table:
        positions = np.arange(len(self.tickers), dtype=np.int32)
        return pa.table({"position": positions, "ticker": self.tickers, "since": self.since, "start": self.start})

    def names(self, positions: Integers) -> pa.Array:
        return pa.DictionaryArray.from_arrays(positions, self.tickers)

    def rows_of(self, table: str, first: str = "since") -> str:
        """A `from` clause for the batch's rows from their `since` or `start` on. Its constants let DuckDB skip."""
        earliest = (self.since if first == "since" else self.start).min()
        low, high = sql.literal(self.tickers[0]), sql.literal(self.tickers[-1])
        return (
            f"{table} join pending using (ticker)"
            f" where date >= {first} and date >= '{earliest}' and ticker between {low} and {high}"
        )

    def delete(self, connection: Connection, table: str, condition: str = "true") -> None:
        """Delete the batch's rows from each ticker's `since` on."""
        connection.execute(
            f"delete from {table} using pending where {table}.ticker = pending.ticker"
            f" and date >= since and date >= '{self.since.min()}' and {condition}"
        )

    def look_back(self, connection: Connection, table: str, context: int) -> None:
        """A ticker with too few rows in the last weeks starts from the beginning."""
        with writes.registered(connection, pending=self.relation()):
            enough = connection.execute(
                f"select position from {self.rows_of(table, 'start')} and date < since"
                f" group by position having count(*) >= {context}"
            ).fetchnumpy()["position"]
        if context:
            self.start[~np.isin(np.arange(len(self.tickers)), enough)] = dt.date.min
