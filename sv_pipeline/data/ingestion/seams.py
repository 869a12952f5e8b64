"""Seams: where a source's new history meets stored days that may belong to another security.

Days that a file no longer covers stay stored. If the file now holds another company, the two histories would be joined
into one. The warning stands until the early part is forgotten, the close is confirmed, or a source spans the seam.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.data.ingestion.outcome import store_warnings
from sv_pipeline.data.ingestion.splicing import merged, rounding
from sv_pipeline.data.sources.base import PRICES, DataWarning, Series
from sv_pipeline.warehouse import Connection, writes

ENOUGH = 5  # returns by which two versions can be compared, and closes that make a history
SAME_RETURN = 0.001  # two vendors' returns of one security mostly differ by less
STEP = 1.25  # times, up or down, at a join that no shared day bears out


class Join(NamedTuple):
    """The first day after a join of stored and new closes that their overlap does not bear out."""

    ticker: str
    date: dt.date
    source: str
    contradicted: bool  # the overlap shows two different series; otherwise it shows nothing


def doubtful_joins(old: Sequence[Series], new: Sequence[Series], has_earlier: bool) -> list[Join]:
    """Find where one ticker's new closes do not continue its stored ones.

    `old` has the stored days from the first day of `new` on.
    """
    (old_days, old_values), (days, values) = merged(old), merged([series.valid() for series in new])
    if len(days) < ENOUGH:
        return []
    joins = [*days[: int(has_earlier)].tolist(), *old_days[old_days > days[-1]][:1].tolist()]
    if not joins:
        return []
    _, in_old, in_new = np.intersect1d(old_days, days, assume_unique=True, return_indices=True)
    ratios, noise = np.log(values[in_new] / old_values[in_old]), rounding(old_values[in_old], values[in_new])
    agrees = np.abs(np.diff(ratios)) <= SAME_RETURN + noise[1:] + noise[:-1]
    contradicted = len(agrees) >= ENOUGH and agrees.mean() < 0.5
    if not contradicted and (agrees.any() or (np.abs(ratios) <= noise).any()):
        return []
    return [Join(new[0].ticker, day, new[0].source, bool(contradicted)) for day in joins]


def note_seams(connection: Connection, joins: Sequence[Join], new: Mapping[str, Sequence[Series]]) -> None:
    """Warn of the joins, and drop the warnings of seams that the new series span. Call it once they are stored."""
    for ticker, date in connection.execute("select ticker, date from warnings where kind = 'seam'").fetchall():
        spanned = any(series.days[0] < np.datetime64(date) <= series.days[-1] for series in new.get(ticker, ()))
        if spanned or any(join[:2] == (ticker, date) and join.contradicted for join in joins):
            connection.execute("delete from warnings where kind = 'seam' and ticker = ? and date = ?", [ticker, date])
    if not joins:
        return
    with writes.registered(connection, joins=pa.Table.from_pylist([join._asdict() for join in joins])):
        seams = connection.execute(
            f"""with closes as (select ticker, date, min(close) as close from raw_prices semi join joins using (ticker)
                                group by all)
                select joins.*, earlier.close, closes.close
                from joins inner join closes using (ticker, date)
                asof join closes as earlier on joins.ticker = earlier.ticker and joins.date > earlier.date
                where (contradicted or abs(ln(closes.close / earlier.close)) >= ln({STEP}))
                    and (joins.ticker, joins.date) not in (select (ticker, date) from warnings where kind = 'seam')"""
        ).fetchall()
    store_warnings(connection, PRICES.name, [_warning(Join(*join), before, after) for *join, before, after in seams])


def drop_vanished_seams(connection: Connection) -> None:
    """Drop the warning of each seam that no stored close precedes any more."""
    connection.execute(
        """delete from warnings where kind = 'seam' and not exists (
               from _series
               where feed = 'prices' and _series.ticker = warnings.ticker and first_date < warnings.date)"""
    )


def _warning(join: Join, before: float, after: float) -> DataWarning:
    why = "The days that they share have different returns" if join.contradicted else "No shared day links them"
    message = (
        f"the prices of {join.source} meet older stored ones here, going from {before:.6g} to {after:.6g}. "
        f"{why}, so they may be of another security."
    )
    return DataWarning("seam", message, join.ticker, join.date)
