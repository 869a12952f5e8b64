"""The close of a series on a position's day, as it was before any later split or dividend.

Vendors restate past closes, and a past number of shares times a restated close is wrong. So the last few closes are
pinned when a day is first seen. If most of them later move by one factor, that is a restatement, and is undone. A close
that moves on its own was corrected, and the level follows it.
"""

import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.ingestion.splicing import ROUNDING
from sv_pipeline.warehouse import Connection, writes

PINNED = 5
_USUAL_REACH = 30  # calendar days in which nearly every series has that many closes
_ANY_REACH = 100_000

# `wanted` has series and date. Each gets its last close, the few up to it, and whether that is the series' newest.
_LAST_CLOSES = f"""
    with closes as (
        select ticker, date as day, close, list({{{{'day': date, 'close': close}}}}) over recent as recent,
            lead(date) over (partition by ticker order by date) is null as is_newest
        from prices join (select series as ticker, min(date) - {{reach}} as start from wanted group by 1) using (ticker)
        where date >= start and date >= '{{earliest}}'::date - {{reach}}
        window recent as (partition by ticker order by date rows {PINNED - 1} preceding)
    )
    select series, date, day, close, recent, is_newest
    from wanted asof join closes on series = ticker and date >= day"""

# How far rounding can move the ratio of two closes. Quotes with few decimals are rounded anew when they are restated.
_NOISE = f"""{2 * ROUNDING} + case when abs(factor - 1) <= {ROUNDING} then 0
    when close = round(close, 2) then 0.015 when close = round(close, 4) then 0.00015 else 0 end / close"""

_JUDGED = f"""
    with ratios as (
        select series, pinned.date, pinned.day, pinned.close as pinned, prices.close,
            median(pinned.close / prices.close) over (partition by series, pinned.date) as factor
        from (from _pinned_closes semi join latest using (series, date) where date >= '{{earliest}}') as pinned
        join prices on ticker = series and prices.date = pinned.day
    ),
    judged as (select *, abs(pinned / (close * factor) - 1) <= {_NOISE} as agrees from ratios),
    factors as (
        select series, date, any_value(factor) as factor, avg(agrees::int) > 0.5 as is_restated, max(day) as last,
            bool_and(pinned = close) as is_as_pinned
        from judged group by all
    )
    select latest.*,
        -- A close that has just arrived as the newest is not restated, whatever happened to those before it.
        coalesce(is_restated and not (is_newest and latest.day > last), false) as is_kept,
        coalesce(is_kept and agrees, false) as is_same,
        is_same and is_as_pinned as is_untouched,
        case when is_same then pinned
            when is_kept and abs(factors.factor - 1) > {ROUNDING} then latest.close * factors.factor
            else latest.close end as level
    from latest left join factors using (series, date) left join judged using (series, date, day)"""


def levels(connection: Connection, wanted: pa.Table) -> pa.Table:
    """Columns series, date and level, for those distinct rows of series and date in `wanted` that have a close."""
    latest = _last_closes(connection, wanted, _USUAL_REACH)
    with writes.registered(connection, wanted=wanted, latest=latest):
        missed = connection.sql(
            """from wanted anti join latest using (series, date)
               semi join _series on feed = 'prices' and ticker = series and first_date <= date"""
        ).to_arrow_table()
    if len(missed):
        latest = pa.concat_tables([latest, _last_closes(connection, missed, _ANY_REACH)])

    with writes.registered(connection, latest=latest):
        judged = connection.sql(_JUDGED.format(earliest=_earliest(wanted))).to_arrow_table()
    # The closes are pinned anew in proportion to the level, so that the rounding of restatements does not pile up.
    with writes.registered(connection, judged=judged):
        connection.execute(
            f"""delete from _pinned_closes as pinned using judged
                where pinned.series = judged.series and pinned.date = judged.date and not is_untouched
                    and pinned.date >= '{_earliest(wanted)}';
                insert into _pinned_closes by name
                select series, date, one.day as day, level * (one.close / judged.close) as close
                from judged, unnest(recent) as each(one) where not is_untouched"""
        )
    return judged.select(["series", "date", "level"])


def _last_closes(connection: Connection, wanted: pa.Table, reach: int) -> pa.Table:
    with writes.registered(connection, wanted=wanted):
        return connection.sql(_LAST_CLOSES.format(reach=reach, earliest=_earliest(wanted))).to_arrow_table()


def _earliest(wanted: pa.Table) -> str:
    return str(pc.min(wanted["date"]).as_py() or "2200-01-01")
