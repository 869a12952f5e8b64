"""Storing the bars that come with a delivery of closes in `_raw_bars`, in the same transaction."""

import datetime as dt
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import as_days
from sv_pipeline.data.ingestion.splicing import ROUNDING
from sv_pipeline.data.sources.base import Delivery, repeated_labels
from sv_pipeline.warehouse import Connection, changes, sql, writes

FIELDS = ("open", "high", "low", "volume")
SAME_RATIO = 1e-12  # restating a whole bar by one factor moves a ratio of its prices by less
_SMALLEST_SPLIT = 0.04  # a smaller change in all the volumes is a revision


def keep_bars(connection: Connection, wanted: bool) -> bool:
    """Record whether bars are kept up to date. When that begins, every source is asked for its whole history."""
    if wanted != (sql.read_metadata(connection, "bars") == "kept"):
        sql.write_metadata(connection, "bars", "kept" if wanted else "not kept")
        connection.execute(f"update _series set lacks_bars = {wanted} where feed = 'prices'")
        if wanted:
            connection.execute("update _files set again = true where feed = 'prices'")
    return wanted


def agree(pairs: Sequence[tuple[str, str]], tolerance: float) -> str:
    """An SQL condition that each pair of values is equal to a relative tolerance, or null twice."""
    return " and ".join(
        f"coalesce(abs({one} - {other}) <= {tolerance} * abs({other}), {one} is null and {other} is null)"
        for one, other in pairs
    )


def store_bars(connection: Connection, batch: Sequence[Delivery], present: Collection[str]) -> None:
    """Merge the batch's bars with the stored ones. `present` are the sources that the settings name now.

    A file's bars replace the stored ones over the days that it covers. A service's replace only those that differ by
    more than rounding.
    """
    given, is_file = _rows(batch), batch[0].is_file
    if not len(given) and not connection.execute("from _raw_bars limit 1").fetchall():
        return
    series = [one for delivery in batch for one in delivery.series]
    if not series:
        return
    spans = pa.table(
        {
            "source": [one.source for one in series],
            "ticker": [one.ticker for one in series],
            "first": as_days([one.days[0] for one in series]),
            "last": as_days([one.days[-1] for one in series]),
        }
    )
    since = min(as_days(given["date"].to_numpy()).min(initial=series[0].days[0]), *(one.days[0] for one in series))
    recent = f"(from _raw_bars semi join spans using (ticker) where date >= '{since}')"
    same = agree([(f"given.{name}", f"stored.{name}") for name in FIELDS], SAME_RATIO if is_file else ROUNDING)
    is_covered = "date between first and last" if is_file else "false"
    with writes.registered(connection, given=given, spans=spans):
        _restate_volumes(connection, recent, present)
        differing = connection.sql(
            f"""select date, ticker, source, {", ".join(f"given.{name}" for name in FIELDS)}
                from given full join {recent} as stored using (date, ticker, source) join spans using (ticker, source)
                where not ({same}) and (given.date is not null or {is_covered})"""
        ).to_arrow_table()
    if not len(differing):
        return
    with writes.registered(connection, differing=differing):
        connection.execute(
            f"""delete from _raw_bars as old using differing as new where old.date >= '{since}'
                    and old.date = new.date and old.ticker = new.ticker and old.source = new.source;
                insert into _raw_bars by name
                from differing semi join (from raw_prices where date >= '{since}') using (date, ticker, source)
                where coalesce({", ".join(FIELDS)}) is not null order by ticker, date"""
        )
        earliest = connection.execute("select ticker, min(date) from differing group by ticker").fetchall()
    changes.record(connection, "_raw_bars", dict(earliest))


def _rows(batch: Sequence[Delivery]) -> pa.Table:
    parts = [(delivery.source, bars) for delivery in batch for bars in delivery.bars]
    values = np.concatenate([np.empty((len(FIELDS), 0)), *(bars.values for _, bars in parts)], axis=1)
    tickers = [chunk for _, bars in parts for chunk in getattr(bars.tickers, "chunks", [bars.tickers])]
    columns = {
        "date": np.concatenate([as_days([]), *(bars.days for _, bars in parts)]),
        "ticker": pa.chunked_array(tickers, pa.large_string()).combine_chunks(),
        "source": repeated_labels([source for source, _ in parts], [len(bars.days) for _, bars in parts]),
    }
    return pa.table(columns | {name: pa.array(row, from_pandas=True) for name, row in zip(FIELDS, values, strict=True)})


def _restate_volumes(connection: Connection, recent: str, present: Collection[str]) -> None:
    """After a split, multiply a ticker's stored volumes by the factor on which its oldest repeated days agree."""
    replaceable = f"(stored.source = marks.source or not {sql.among('stored.source', present)})"
    factors = connection.sql(
        f"""with repeated as (
                select ticker, any_value(marks.source) as source,
                    arg_min(marks.volume / stored.volume, date, 3) as ratios
                from given as marks join {recent} as stored using (date, ticker)
                where marks.volume > 0 and stored.volume > 0 and {replaceable} group by ticker
            )
            select ticker, source, list_median(ratios) as factor from repeated
            where len(ratios) > 1 and list_max(ratios) < 1.01 * list_min(ratios)
                and abs(factor - 1) > {_SMALLEST_SPLIT}"""
    ).to_arrow_table()
    if len(factors):
        with writes.registered(connection, marks=factors):
            connection.execute(
                "update _raw_bars as stored set volume = volume * factor from marks"
                f" where stored.ticker = marks.ticker and {replaceable}"
            )
        changes.record(connection, "_raw_bars", dict.fromkeys(factors["ticker"].to_pylist(), dt.date.min))
