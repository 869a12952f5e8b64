"""`returns`: the select in dbt_like_sql, run on just the prices that changed."""

import datetime as dt

import pyarrow as pa

from sv_pipeline import registry
from sv_pipeline.data.ingestion import pending
from sv_pipeline.data.ingestion.outcome import Ingested, count_rows, step, store_warnings, summarise
from sv_pipeline.data.sources.base import PRICES, DataWarning
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes
from sv_pipeline.warehouse.sql_files import sql_files

SAME_RETURN = 1e-13  # restating both of its closes by one factor moves a return by less, and it then stays as stored


@step
def returns(home: Home, settings: Settings, outcome: Ingested) -> None:
    """Daily log returns. A return that comes out as it was stored is not a change."""
    with home.warehouse.write() as connection:
        earliest: dict[str, dt.date] = {}
        reopened: dict[str, dt.date] = {}
        for batch in pending.batches(connection, pending.claim(connection, "returns", "prices"), "prices", context=1):
            fresh = _compute(connection, batch, settings.prices.max_gap)
            outcome.check(fresh)
            earliest |= _merge(connection, batch, fresh, outcome)
            reopened |= _merge_reopenings(connection, batch)
        changes.record(connection, "returns", earliest)
        changes.record(connection, "_reopenings", reopened)
        outcome.warnings += summarise(_note_short_tickers(connection))
        count_rows(connection, outcome, PRICES.name)


def _compute(connection: Connection, batch: pending.TickerBatch, max_gap: int) -> pa.Table:
    """Run the select. It sees each ticker as a number, since sorting by a number is much faster than by text."""
    prices = f"(select date, position as ticker, close from {batch.rows_of('prices', 'start')})"
    rows = connection.sql(sql_files()["returns"].select(prices=prices, max_gap=max_gap)).to_arrow_table()
    days, positions, values = (column.to_numpy() for column in rows.columns)
    new = days >= batch.since[positions]
    return pa.table({"date": days[new], "ticker": batch.names(positions[new]), "log_return": values[new]})


def _merge(
    connection: Connection, batch: pending.TickerBatch, fresh: pa.Table, outcome: Ingested
) -> dict[str, dt.date]:
    """Store the returns that differ, and return each ticker's earliest changed day."""
    stored = connection.sql(f"select date, ticker, log_return from {batch.rows_of('returns')}").to_arrow_table()
    gone, new = stored, fresh
    if len(stored):
        differing = (
            "select * from {} as one anti join {} as other on one.date = other.date and one.ticker = other.ticker"
            f" and abs(one.log_return - other.log_return) <= {SAME_RETURN}"
        )
        with writes.registered(connection, stored=stored, fresh=fresh):
            gone = connection.sql(differing.format("stored", "fresh")).to_arrow_table()
            new = connection.sql(differing.format("fresh", "stored") + " order by ticker, date").to_arrow_table()

    with writes.registered(connection, gone=gone, new=new):
        if len(gone):
            connection.execute(
                "delete from returns using gone where returns.date = gone.date and returns.ticker = gone.ticker"
            )
        outcome.changed += writes.append(connection, "returns", new)
        _summarise_tickers(connection, recount=len(gone) > 0)
        return dict(
            connection.execute("select ticker, min(date) from (from gone union all from new) group by 1").fetchall()
        )


def _merge_reopenings(connection: Connection, batch: pending.TickerBatch) -> dict[str, dt.date]:
    """Store the moves across long gaps, which `returns` leaves out. Returns each ticker's earliest changed day.

    No fit uses these moves, but they count in the profit of a portfolio that held the ticker.
    """
    differing = connection.sql(
        f"""with lacking as (  -- the few tickers that have a close without a return, besides their first
                select ticker from (
                    select ticker, count(*) filter (date >= since) - (min(date) >= min(since))::integer as n
                    from {batch.rows_of("prices", "start")} group by ticker
                    union all select ticker, -count(*) from {batch.rows_of("returns")} group by ticker
                ) group by ticker having sum(n) != 0
            ),
            closes as (
                select date, ticker, close, since from {batch.rows_of("prices", "start")} and ticker in (from lacking)
            ),
            taken as (select date, ticker from {batch.rows_of("returns")} and ticker in (from lacking)),
            stored as (select date, ticker, log_return from {batch.rows_of("_reopenings")}),
            firsts as (select min(date) as date, ticker from closes group by ticker),
            reopened as (
                from closes anti join taken using (date, ticker) anti join firsts using (date, ticker)
                where date >= since
            ),
            fresh as (
                select reopened.date, reopened.ticker, ln(reopened.close) - ln(earlier.close) as log_return
                from reopened asof join (from closes semi join reopened using (ticker)) as earlier
                on reopened.ticker = earlier.ticker and reopened.date > earlier.date
            )
            select date, ticker, fresh.log_return from fresh full join stored using (date, ticker)
            where coalesce(abs(fresh.log_return - stored.log_return) > {SAME_RETURN}, true)"""
    ).to_arrow_table()
    if not len(differing):
        return {}
    with writes.registered(connection, differing=differing):
        outdated = "(date, ticker) in (select date, ticker from differing)"
        writes.replace(connection, "_reopenings", differing.drop_null(), outdated)
        return dict(connection.execute("select ticker, min(date) from differing group by ticker").fetchall())


def _summarise_tickers(connection: Connection, recount: bool) -> None:
    """A ticker that only gained returns is brought up to date from `new`; one that lost some is counted again."""
    lost = "ticker in (select ticker from gone)" if recount else "false"
    summary = connection.sql(
        f"""select ticker, min(first_date) as first_date, max(last_date) as last_date, sum(n)::integer as n
            from (
                select * from tickers where not {lost}
                union all select ticker, min(date), max(date), count(*) from new where not {lost} group by ticker
                union all select ticker, min(date), max(date), count(*) from returns where {lost} group by ticker
            ) group by ticker order by ticker"""
    ).to_arrow_table()
    if recount:
        emptied = connection.execute("select distinct ticker from gone anti join returns using (ticker)").fetchall()
        _drop_results(connection, [ticker for (ticker,) in emptied])
    writes.replace(connection, "tickers", summary, "true")


def _drop_results(connection: Connection, tickers: list[str]) -> None:
    """Delete the results of the tickers that have lost every return, since no later run would replace them."""
    tables = [table for table in registry.daily_tables() if table.entity == "ticker"] if tickers else []
    for schema in (schema for table in tables for schema in table.schemas):
        connection.execute(f"delete from {schema.name} where {sql.among('ticker', tickers)}")


def _note_short_tickers(connection: Connection) -> list[DataWarning]:
    connection.execute("delete from warnings where kind = 'short'")
    rows = connection.execute(
        "select distinct ticker from _series anti join tickers using (ticker) where feed = 'prices' order by 1"
    ).fetchall()
    warnings = [
        DataWarning("short", "it has no two usable closes in a row, so no return.", ticker) for (ticker,) in rows
    ]
    store_warnings(connection, PRICES.name, warnings)
    return warnings
