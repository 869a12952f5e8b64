"""`bars`: the open, high, low and volume that go with each close of `prices`."""

import datetime as dt

import pyarrow as pa

from sv_pipeline.data.ingestion import pending
from sv_pipeline.data.ingestion.outcome import Ingested, step
from sv_pipeline.data.ingestion.raw_bars import FIELDS, SAME_RATIO, agree
from sv_pipeline.data.reader.bars import RANGE_TOLERANCE
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, writes

_RATIOS = ("open_ratio", "high_ratio", "low_ratio", "volume_ratio")


@step
def bars(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The open, high, low and volume of each day, adjusted as its close is. A mere restatement is not a change."""
    with home.warehouse.write() as connection:
        since = pending.claim(connection, "bars", "prices")
        for ticker, day in pending.claim(connection, "bars from their sources", "_raw_bars").items():
            since[ticker] = min(day, since.get(ticker, day))
        if not connection.execute(
            "(select 1 from _raw_bars limit 1) union all (select 1 from bars limit 1)"
        ).fetchall():
            return
        earliest: dict[str, dt.date] = {}
        for batch in pending.batches(connection, since, "bars", context=1):
            fresh = _compute(connection, batch)
            outcome.check(fresh)
            earliest |= _first_differences(connection, batch, fresh)
            batch.delete(connection, "bars")
            outcome.changed += writes.append(connection, "bars", fresh)
            has_close = f"select date, ticker, source from {batch.rows_of('raw_prices')}"
            batch.delete(connection, "_raw_bars", f"(date, _raw_bars.ticker, source) not in ({has_close})")
        changes.record(connection, "bars", earliest)
        outcome.rows = connection.execute("select count(*) from bars").fetchall()[0][0]


def _compute(connection: Connection, batch: pending.TickerBatch) -> pa.Table:
    """Of several sources, the fullest bar wins. A day's prices are dropped if its close was overruled out of range."""
    scaled = ", ".join(f"case when fits then {name} * quoted end as {name}" for name in FIELDS[:3])
    missing = " + ".join(f"(joined.{name} is null)::int" for name in FIELDS)
    return connection.sql(
        f"""with given as (select date, ticker, source, {", ".join(FIELDS)} from {batch.rows_of("_raw_bars")}),
            quotes as (select date, ticker, source, close as quoted from {batch.rows_of("raw_prices")}),
            closes as (select date, ticker, close from {batch.rows_of("prices")}),
            joined as (
                select *, close = quoted or coalesce(
                    close / quoted between low * (1 - {RANGE_TOLERANCE}) and high * (1 + {RANGE_TOLERANCE}), false
                ) as fits
                from given join quotes using (date, ticker, source) join closes using (date, ticker)
            )
            select distinct on (ticker, date) date, ticker, {scaled}, close, volume from joined
            order by ticker, date, not fits, {missing}, source"""
    ).to_arrow_table()


def _first_differences(connection: Connection, batch: pending.TickerBatch, fresh: pa.Table) -> dict[str, dt.date]:
    """Each ticker's first day that differs in what models read: prices over the close, and volume over the last one."""
    columns = "date, ticker, open, high, low, close, volume"
    ratios = """select date, ticker, open / close as open_ratio, high / close as high_ratio, low / close as low_ratio,
                    volume / coalesce(lag(nullif(volume, 0) ignore nulls) over days, nullif(volume, 0), 1)
                        as volume_ratio
                from ({}) window days as (partition by ticker order by date)"""
    stored = f"select {columns} from {batch.rows_of('bars', 'start')}"
    renewed = f"{stored} and date < since union all select {columns} from fresh"
    with writes.registered(connection, fresh=fresh):
        if not connection.execute(f"{stored} and date >= since limit 1").fetchall():
            return dict(connection.execute("select ticker, min(date) from fresh group by ticker").fetchall())
        return dict(
            connection.execute(
                f"""select ticker, min(date)
                    from ({ratios.format(stored)}) as before
                    full join ({ratios.format(renewed)}) as after using (date, ticker)
                    where not ({agree([(f"before.{name}", f"after.{name}") for name in _RATIOS], SAME_RATIO)})
                    group by ticker"""
            ).fetchall()
        )
