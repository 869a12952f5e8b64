"""Applying the corrections file: the table `_overrules` has the lines that are in force.

A line's close is in the units of the day on which it was written. Later splits and dividends restate its neighbours,
and `factor` follows them. A new warehouse has not seen those restatements, so a line that fits nothing around it is
held back, unless its `previous_close` says by how much to restate it.
"""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa

from sv_pipeline.data.ingestion.outcome import append_records, store_warnings
from sv_pipeline.data.ingestion.overrules import Key, Overrule, Overrules, digest
from sv_pipeline.data.sources.base import PRICES, DataWarning
from sv_pipeline.warehouse import Connection, sql, writes

MISFIT = 1.4  # times, up or down: a 3-for-2 split is more


class OverruleChanges(NamedTuple):
    edited: list[Key]  # the days whose line came into force, changed or went
    restated: list[Key]  # those whose line stays, with another factor
    warnings: list[DataWarning]


class _Placed(NamedTuple):
    """A line among the sources' closes. Its neighbours are the nearest closes that no line replaces."""

    ticker: str
    date: dt.date
    in_history: bool
    given: float | None  # by the sources, for its own day
    earlier_date: dt.date | None
    earlier: float | None
    later: float | None

    @property
    def key(self) -> Key:
        return self.ticker, self.date


def adopt(connection: Connection, wanted: Overrules, source: str) -> OverruleChanges:
    """Update `_overrules` from the corrections file. A line that cannot be applied is left out, with a warning."""
    sql.write_metadata(connection, "corrections", digest(wanted))
    select = "select ticker, date, close, confirmed is true, previous_close, factor from _overrules"
    stored = {(t, day): (Overrule(*line), factor) for t, day, *line, factor in connection.execute(select).fetchall()}
    inherited = {key: factor for key, (line, factor) in stored.items() if wanted.get(key) == line}

    factors: dict[Key, float] = {}
    warnings, replacing = [], []
    for one in _place(connection, wanted):
        line = wanted[one.key]
        if not one.in_history or (line.confirmed and one.given is None):
            lacking = (
                "is no single close to confirm" if one.in_history else "are no prices of that ticker around that day"
            )
            warnings.append(DataWarning("unapplied", f"{source} is not applied here, as there {lacking}.", *one.key))
        elif line.close is None:
            factors[one.key] = 1.0
        else:
            replacing.append(one)
    for _, group in groupby(replacing, key=lambda one: (one.ticker, one.earlier_date)):
        run = list(group)
        own = dict(_factors(run, wanted, inherited))
        if _fits(run, [wanted[one.key] for one in run], list(own.values())):
            factors |= own
        else:
            warnings += [_held_back(one, wanted[one.key], source) for one in run]
    connection.execute("delete from warnings where kind in ('unapplied', 'held_back')")
    store_warnings(connection, PRICES.name, warnings)

    edited = sorted(key for key in stored.keys() | factors.keys() if key not in inherited or key not in factors)
    restated = [
        key
        for key in inherited.keys() & factors.keys()
        if wanted[key].close and not math.isclose(inherited[key], factors[key], rel_tol=1e-14)
    ]
    if edited or restated:
        connection.execute("delete from _overrules")
        records = [
            {"ticker": t, "date": day, **wanted[t, day]._asdict(), "factor": factors[t, day]} for t, day in factors
        ]
        append_records(connection, "_overrules", records)
    return OverruleChanges(edited, restated, warnings)


def mark_overruled(connection: Connection) -> None:
    connection.execute(
        """update quarantine set overruled = not overruled
           where feed = 'prices' and overruled != exists (
               from _overrules where _overrules.ticker = quarantine.ticker and _overrules.date = quarantine.date)"""
    )


def _place(connection: Connection, wanted: Overrules) -> list[_Placed]:
    if not wanted:
        return []
    lines = [{"ticker": ticker, "date": day, "confirmed": line.confirmed} for (ticker, day), line in wanted.items()]
    with writes.registered(connection, lines=pa.Table.from_pylist(lines)):
        rows = connection.execute(
            """with given as (
                   select ticker, date, min(close) as close from raw_prices semi join lines using (ticker)
                   group by all having min(close) = max(close)
               ),
               standing as (from given anti join (from lines where not confirmed) as replaced using (ticker, date)),
               spans as (
                   select ticker, min(first_date) as first_date, max(last_date) as last_date
                   from _series where feed = 'prices' group by ticker
               )
               select lines.ticker, lines.date, (lines.date between first_date and last_date) is true, given.close,
                   earlier.date, earlier.close, later.close
               from lines
               left join spans on lines.ticker = spans.ticker
               left join given on lines.ticker = given.ticker and lines.date = given.date
               asof left join standing as earlier on lines.ticker = earlier.ticker and lines.date > earlier.date
               asof left join standing as later on lines.ticker = later.ticker and lines.date < later.date
               order by 1, 2"""
        ).fetchall()
    return [_Placed(*row) for row in rows]


def _factors(run: Sequence[_Placed], wanted: Overrules, inherited: dict[Key, float]) -> Iterator[tuple[Key, float]]:
    """For lines on consecutive closes, the factor by which each one's close is restated."""
    previous = run[0].earlier
    for one in run:
        line = wanted[one.key]
        factor = previous / line.previous_close if previous and line.previous_close else inherited.get(one.key, 1.0)
        previous = line.close and line.close * factor
        yield one.key, factor


def _fits(run: Sequence[_Placed], lines: Sequence[Overrule], factors: Sequence[float]) -> bool:
    """Whether lines on consecutive closes are near the close before them, the one after them or the sources' own."""
    closes = [line.close and line.close * factor for line, factor in zip(lines, factors, strict=True)]
    pairs = [(closes[0], run[0].earlier), (closes[-1], run[-1].later)]
    pairs += [(close, one.given) for close, one in zip(closes, run, strict=True)]
    ratios = [close / other for close, other in pairs if close and other]
    return bool(lines[0].previous_close) or not ratios or any(1 / MISFIT < ratio < MISFIT for ratio in ratios)


def _held_back(one: _Placed, line: Overrule, source: str) -> DataWarning:
    around = " and ".join(f"{close:.6g}" for close in (one.earlier, one.later) if close) or f"{one.given:.6g}"
    message = (
        f"{source} gives {line.close:.6g}, which is far from the closes around it ({around}), "
        "so the line is held back. Was it written before a split?"
    )
    return DataWarning("held_back", message, *one.key)
