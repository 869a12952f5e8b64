"""Storing deliveries in `raw_prices` and `raw_implied`.

If a series' digest shows that it only gained days, they are appended without reading the stored rows. Any other series
is spliced to its stored rows. The rows of a source that is gone stay until another source covers their days.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import as_days
from sv_pipeline.data.ingestion import seams
from sv_pipeline.data.ingestion.corrections import record_corrections
from sv_pipeline.data.ingestion.outcome import Ingested, append_records
from sv_pipeline.data.ingestion.splicing import Splice, splice
from sv_pipeline.data.sources.base import Delivery, Feed, Series, equal_runs, repeated_labels
from sv_pipeline.warehouse import Connection, changes, writes

_EVER = np.datetime64("0001-01-01")


class _Known(NamedTuple):
    """A row of `_series`."""

    source: str
    ticker: str
    first: np.datetime64
    last: np.datetime64
    digest: str | None

    def is_start_of(self, series: Series) -> bool:
        return series.source == self.source and series.until(self.last).digest() == self.digest


@dataclass
class RawStore:
    connection: Connection
    feed: Feed
    present: Collection[str]  # every source that the settings name now, changed or not
    outcome: Ingested

    def store(self, deliveries: Sequence[Delivery]) -> None:
        delivered = {delivery.source for delivery in deliveries}
        afresh = {delivery.source for delivery in deliveries if delivery.afresh}
        new: dict[str, list[Series]] = defaultdict(list)
        for delivery in deliveries:
            for series in delivery.series:
                new[series.ticker].append(series)
        known = self._replaceable(delivered)
        reread = {  # those that the new way of reading does not bear out
            row.ticker
            for rows in known.values()
            for row in rows
            if row.source in afresh and not any(row.is_start_of(series) for series in new[row.ticker])
        }

        added: list[Series] = []
        starts = dict.fromkeys(reread, _EVER)  # of the tickers that need splicing
        for ticker in new.keys() - reread:
            tails = [self._new_days(series, known[ticker]) for series in new[ticker]]
            if any(tail is None for tail in tails):
                starts[ticker] = min(series.days[0] for series in new[ticker])
            else:
                added += [tail.valid() for tail in tails if tail is not None]

        mirror = all(delivery.is_file for delivery in deliveries)
        old = self._stored(starts, known)
        splices = {
            ticker: splice(
                old[ticker],
                new[ticker],
                mirror=mirror,
                restates=self.feed.is_prices,
                has_earlier=any(row.first < start for row in known[ticker]),
                afresh=afresh if ticker in reread else (),
            )
            for ticker, start in starts.items()
        }
        self._write(added, splices, starts, known)
        if self.feed.is_prices:
            grown = {series.ticker for delivery in deliveries if delivery.partial for series in delivery.series}
            compared = {ticker: new[ticker] for ticker in new.keys() - reread - grown}
            seams.note_seams(self.connection, list(_joins(compared, old, known)), compared)
        self._summarise_series(new, splices, starts, known, mirror)
        found = [(t, new[t][0].source if new[t] else known[t][0].source, splices[t].corrections) for t in splices]
        self.outcome.note_corrections(record_corrections(self.connection, self.feed, found))

    def _replaceable(self, delivered: Collection[str]) -> dict[str, list[_Known]]:
        """By ticker, the stored series that these deliveries may change: their sources', and those of deleted ones."""
        others = pa.table({"source": pa.array(set(self.present) - set(delivered), pa.string())})
        with writes.registered(self.connection, others=others):
            rows = self.connection.execute(
                "select source, ticker, first_date, last_date, digest from _series anti join others using (source)"
                " where feed = ?",
                [self.feed.name],
            ).fetchall()
        known = defaultdict(list)
        for source, ticker, first, last, digest in rows:
            known[ticker].append(_Known(source, ticker, np.datetime64(first), np.datetime64(last), digest))
        return known

    def _new_days(self, series: Series, known: Sequence[_Known]) -> Series | None:
        """The days after those stored, if nothing else is new."""
        tail = series
        for row in known:
            if row.source == series.source:
                tail = series[len(series.until(row.last)) :]
                if len(tail) < len(series) and not row.is_start_of(series):
                    return None
            elif row.source not in self.present and row.first <= series.days[-1] and series.days[0] <= row.last:
                return None
        return tail

    def _stored(self, starts: dict[str, np.datetime64], known: dict[str, list[_Known]]) -> dict[str, list[Series]]:
        old: dict[str, list[Series]] = defaultdict(list)
        wanted = [row for ticker in starts for row in known[ticker]]
        if not wanted:
            return old
        with writes.registered(self.connection, wanted=_marks(wanted, starts)):
            rows = self.connection.sql(
                f"select position, date, {self.feed.value} as value from {self.feed.raw}"
                f" join wanted using (source, ticker) where date >= mark and {self.feed.condition} order by 1, 2"
            ).to_arrow_table()
        days, values = rows["date"].to_numpy(), rows["value"].to_numpy()
        for position, part in equal_runs(rows["position"]):
            row = wanted[position]
            old[row.ticker].append(Series(row.source, row.ticker, days[part], values[part]))
        return old

    def _write(
        self,
        added: list[Series],
        splices: dict[str, Splice],
        starts: dict[str, np.datetime64],
        known: dict[str, list[_Known]],
    ) -> None:
        feed = self.feed
        rewritten = {ticker: result.since for ticker, result in splices.items() if result.since is not None}
        restated = {ticker: result.factor for ticker, result in splices.items() if result.factor != 1}
        same_series = f"{feed.raw}.source = marks.source and {feed.raw}.ticker = marks.ticker and {feed.condition}"
        if rows := [row for ticker in rewritten for row in known[ticker]]:
            with writes.registered(self.connection, marks=_marks(rows, rewritten)):
                self.connection.execute(f"delete from {feed.raw} using marks where {same_series} and date >= mark")
        if rows := [row for ticker in restated for row in known[ticker]]:
            marks = _marks(rows, starts).append_column("factor", [[restated[row.ticker] for row in rows]])
            marks = marks.append_column("event", [[splices[row.ticker].event for row in rows]])
            with writes.registered(self.connection, marks=marks):
                self.connection.execute(
                    f"update raw_prices set close = close * factor from marks where {same_series} and date < mark;"
                    "update _overrules set factor = _overrules.factor * marks.factor"
                    " from (select distinct ticker, factor, event from marks) as marks"
                    " where _overrules.ticker = marks.ticker and date < event"
                )

        tails = [s[s.days >= since] for ticker, since in rewritten.items() for s in splices[ticker].series]
        written = sorted((series for series in (*added, *tails) if len(series)), key=lambda series: series.ticker)
        self._append(written)
        firsts = [*rewritten.items(), *((series.ticker, series.days[0]) for series in written)]
        firsts += [(ticker, row.first) for ticker in restated for row in known[ticker]]
        earliest = dict(sorted(firsts, reverse=True))
        changes.record(
            self.connection, feed.raw, dict(zip(earliest, as_days([*earliest.values()]).tolist(), strict=True))
        )

    def _append(self, written: Sequence[Series]) -> None:
        if not written:
            return
        lengths = [len(series) for series in written]
        rows = self.feed.rows(
            np.concatenate([series.days for series in written]),
            repeated_labels([series.ticker for series in written], lengths),
            np.concatenate([series.values for series in written]),
            source=repeated_labels([series.source for series in written], lengths),
        )
        self.outcome.check(rows)
        self.outcome.changed += writes.append(self.connection, self.feed.raw, rows)

    def _summarise_series(
        self,
        new: dict[str, list[Series]],
        splices: dict[str, Splice],
        starts: dict[str, np.datetime64],
        known: dict[str, list[_Known]],
        mirror: bool,
    ) -> None:
        """Bring `_series` up to date for the tickers that were delivered or spliced."""
        outdated, summaries = [], []
        for ticker in new.keys() | splices.keys():
            ends: dict[str, list[np.datetime64]] = defaultdict(list)
            digests = {series.source: series.digest() for series in new[ticker] if mirror}
            for series in (*new[ticker], *(splices[ticker].series if ticker in splices else ())):
                ends[series.source] += [series.days[0], series.days[-1]]
            for row in known[ticker]:
                if ticker in splices:
                    outdated.append(row)
                    if row.first < starts[ticker]:
                        ends[row.source] += [row.first, min(row.last, starts[ticker] - 1)]
                elif row.source in ends:
                    outdated.append(row)
                    ends[row.source] += [row.first, row.last]
            summaries += [
                {"feed": self.feed.name, "source": source, "ticker": ticker, "digest": digests.get(source)}
                | {"first_date": min(days).item(), "last_date": max(days).item()}
                for source, days in ends.items()
            ]
        if outdated:
            with writes.registered(self.connection, marks=_marks(outdated)):
                self.connection.execute(
                    "delete from _series using marks"
                    " where feed = ? and _series.source = marks.source and _series.ticker = marks.ticker",
                    [self.feed.name],
                )
        append_records(self.connection, "_series", summaries)


def _joins(
    new: dict[str, list[Series]], old: dict[str, list[Series]], known: dict[str, list[_Known]]
) -> Iterator[seams.Join]:
    """A ticker that is not in `old` only gained days, so it has a join only if it repeats none of the stored ones."""
    for ticker, several in new.items():
        start = min(series.days[0] for series in several)
        if known[ticker] and (ticker in old or all(row.last < start for row in known[ticker])):
            has_earlier = any(row.first < start for row in known[ticker])
            yield from seams.doubtful_joins(old.get(ticker, []), several, has_earlier)


def _marks(series: Sequence[_Known], days: dict[str, np.datetime64] | None = None) -> pa.Table:
    """The series for SQL to join to, each with its position and, as `mark`, its ticker's day."""
    columns = {"source": [row.source for row in series], "ticker": [row.ticker for row in series]}
    marks = {"mark": as_days([days[row.ticker] for row in series])} if days else {}
    return pa.table({**columns, **marks, "position": np.arange(len(series))})
