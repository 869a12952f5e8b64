"""Storing the bars that come with a delivery of closes in `_raw_bars`, in the same transaction."""

import datetime as dt
import hashlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import DateArray, as_days
from sv_pipeline.data.ingestion.outcome import append_records
from sv_pipeline.data.ingestion.splicing import ROUNDING
from sv_pipeline.data.sources.base import Delivery, SourceBars, equal_runs, repeated_labels
from sv_pipeline.numerics.kernel import Matrix
from sv_pipeline.warehouse import Connection, changes, sql, writes

FIELDS = ("open", "high", "low", "volume")
SAME_RATIO = 1e-12  # restating a whole bar by one factor moves a ratio of its prices by less
_SMALLEST_SPLIT = 0.04  # a smaller change in all the volumes is a revision
_NO_BARS = SourceBars(pa.array([]), as_days([]), np.empty((len(FIELDS), 0)))


class _Part(NamedTuple):
    """The bars that a source gives for one ticker, whose closes run from `first` to `last`."""

    source: str
    ticker: str
    first: np.datetime64
    last: np.datetime64
    days: DateArray
    values: Matrix

    def digest(self, last: np.datetime64) -> str:
        count = np.searchsorted(self.days, last, side="right")
        content = (self.first, self.days[:count], self.values[:, :count])
        return hashlib.sha256(b"".join(one.tobytes() for one in content)).hexdigest()[:32]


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
    has_bars = any(len(bars.days) for delivery in batch for bars in delivery.bars)
    if not has_bars and not connection.execute("from _raw_bars limit 1").fetchall():
        return
    parts, is_file = _new_parts(connection, batch, present), batch[0].is_file
    if not parts:
        return
    given = _rows(parts)
    spans = pa.table(
        {
            "source": [part.source for part in parts],
            "ticker": [part.ticker for part in parts],
            "first": as_days([part.first for part in parts]),
            "last": as_days([part.last for part in parts]),
        }
    )
    since = min(day for part in parts for day in (part.first, *part.days[:1]))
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


def _new_parts(connection: Connection, batch: Sequence[Delivery], present: Collection[str]) -> list[_Part]:
    """The bars of each series, less those that a file repeats unchanged, as their digest shows."""
    stored = connection.execute("select source, ticker, last_date, digest from _bar_digests").fetchall()
    known = {(source, ticker): (np.datetime64(last), digest) for source, ticker, last, digest in stored}
    parts, digests = [], []
    for delivery in batch:
        own = {ticker: (bars, rows) for bars in delivery.bars for ticker, rows in equal_runs(bars.tickers)}
        for series in delivery.series:
            bars, rows = own.get(series.ticker, (_NO_BARS, slice(0)))
            part = _Part(
                series.source, series.ticker, series.days[0], series.days[-1], bars.days[rows], bars.values[:, rows]
            )
            if delivery.is_file and not delivery.partial:
                dates = {"date": part.first.item(), "last_date": part.last.item()}
                digests.append(
                    {"source": part.source, "ticker": part.ticker, **dates, "digest": part.digest(part.last)}
                )
                last, digest = known.get((part.source, part.ticker), (part.last, None))
                if digest and last <= part.last and part.digest(last) == digest:
                    new = part.days > last
                    part = part._replace(first=last + 1, days=part.days[new], values=part.values[:, new])
            if part.first <= part.last:
                parts.append(part)
    untouched = set(present) - {delivery.source for delivery in batch}
    connection.execute(f"delete from _bar_digests where not {sql.among('source', untouched)}")
    append_records(connection, "_bar_digests", digests)
    return parts


def _rows(parts: Sequence[_Part]) -> pa.Table:
    lengths, values = [len(part.days) for part in parts], np.concatenate([part.values for part in parts], axis=1)
    columns = {
        "date": np.concatenate([part.days for part in parts]),
        "ticker": repeated_labels([part.ticker for part in parts], lengths),
        "source": repeated_labels([part.source for part in parts], lengths),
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
