"""`_reopenings`: the moves that `returns` leaves out. No fit sees them, but whoever held the ticker had them."""

import datetime as dt

from sv_pipeline.data.ingestion import pending
from sv_pipeline.warehouse import Connection, writes


def merge_reopenings(connection: Connection, batch: pending.Batch, tolerance: float) -> dict[str, dt.date]:
    """Once the batch's returns are stored, store the moves that differ by more than `tolerance`.

    Gives each ticker's earliest.
    """
    differing = connection.sql(
        f"""with closes as not materialized (select date, ticker, close, since from {batch.rows_of("prices", "start")}),
            taken as (select date, ticker from {batch.rows_of("returns")}),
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
            where coalesce(abs(fresh.log_return - stored.log_return) > {tolerance}, true)"""
    ).to_arrow_table()
    if not len(differing):
        return {}
    with writes.registered(connection, differing=differing):
        outdated = "(date, ticker) in (select date, ticker from differing)"
        writes.replace(connection, "_reopenings", differing.drop_null(), outdated)
        return dict(connection.execute("select ticker, min(date) from differing group by ticker").fetchall())
