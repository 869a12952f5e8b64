"""Which earlier partitions a range needs, and which partitions are missing or stale at all."""

from collections.abc import Collection
from functools import cache

from sv_pipeline.engine import spans
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.warehouse import Connection


class Planner(dict[str, PartitionStatus]):
    """The progress of each daily table. Valid while this process holds the write lock and ingests nothing."""

    def __init__(self, connection: Connection, config: PipelineConfig) -> None:
        super().__init__({name: PartitionStatus(connection, config, table) for name, table in config.tables.items()})
        self.config = config
        self.days = self._days(connection)

    def _days(self, connection: Connection) -> Span | None:
        """The days that should be done: up to the last price, or to the last day written, which may have lost its
        price."""
        written = {days for progress in self.values() for model in progress.written.values() for days in model.values()}
        start = self.config.rolling.start
        everything = self.config.days_of(self.config.first_partition, self.config.last_partition)
        last = min(max((days[-1].last for days in written), default=start - 1), everything.last)
        return spans.hull([self.config.days_with_data(connection), Span(start, last) if last >= start else None])

    def missing(self, last: int | None = None) -> Span | None:
        """From the first to the last day that any table lacks, up to `last` or the last day with data."""
        days = self.days if last is None else Span(self.config.rolling.start, last)
        return spans.hull(progress.missing(days) for progress in self.values()) if days else None

    def unmet(self, connection: Connection, wanted: dict[str, Span], excluded: Collection[str] = ()) -> dict[str, Span]:
        """For each table, in order, the missing days that the wanted ones need of it, directly or through another."""
        start = self.config.rolling.start
        has_gap = cache(lambda name, last: self[name].missing(Span(start, last), excluded) is not None)

        def any_gap(name: str, last: int) -> bool:
            upstream = self.keys() & self[name].table.upstream(self.config)
            return has_gap(name, last) or any(any_gap(other, last) for other in upstream)

        needed: dict[str, Span | None] = dict.fromkeys(self)
        for name, progress in reversed(self.items()):
            if days := spans.hull([wanted.get(name), needed[name]]):
                for each in progress.table.inputs(self.config):
                    for upstream in self.keys() & each.assets(self.config):
                        earlier = days.first > start and any_gap(upstream, days.first - 1)
                        first = each.first_day(connection, self.config, days.first) if earlier else days.first
                        needed[upstream] = spans.hull([needed[upstream], Span(max(first, start), days.last)])
        unmet = {}
        for name, days in needed.items():
            parts = spans.without(days, (wanted[name],) if name in wanted else ()) if days else ()
            if lacking := spans.hull(self[name].missing(part, excluded) for part in parts):
                unmet[name] = lacking
        return unmet
