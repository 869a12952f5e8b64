"""Which earlier partitions a range needs, and which partitions are missing or stale at all."""

from collections.abc import Collection
from functools import cache

from sv_pipeline.updates import spans
from sv_pipeline.updates.ledger import Ledger
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.table import daily_assets
from sv_pipeline.warehouse import Connection


class Ledgers(dict[str, Ledger]):
    """The ledger of each daily asset. They hold while this process has the warehouse's turn and ingests nothing."""

    def __init__(self, connection: Connection, scene: Scene) -> None:
        assets = daily_assets(scene.settings)
        super().__init__({name: Ledger(connection, scene, asset) for name, asset in assets.items()})
        self.scene = scene
        self.days = self._days(connection)

    def _days(self, connection: Connection) -> Span | None:
        """All that should be done: up to the last price, or to the last day written, which may have lost its price."""
        written = {days for ledger in self.values() for model in ledger.written.values() for days in model.values()}
        start = self.scene.rules.start
        everything = self.scene.days_of(self.scene.first_partition, self.scene.last_partition)
        last = min(max((days[-1].last for days in written), default=start - 1), everything.last)
        return spans.hull([self.scene.days_with_data(connection), Span(start, last) if last >= start else None])

    def missing(self, last: int | None = None) -> Span | None:
        """From the first to the last day that any asset lacks, up to `last` or the last day with data."""
        days = self.days if last is None else Span(self.scene.rules.start, last)
        return spans.hull(ledger.missing(days) for ledger in self.values()) if days else None

    def unmet(self, connection: Connection, wanted: dict[str, Span], but: Collection[str] = ()) -> dict[str, Span]:
        """For each asset, in order, the missing days that the wanted ones need of it, directly or through another."""
        start = self.scene.rules.start
        has_gap = cache(lambda name, last: self[name].missing(Span(start, last), but) is not None)

        def any_gap(name: str, last: int) -> bool:
            return has_gap(name, last) or any(any_gap(upstream, last) for upstream in self[name].asset.after)

        needed: dict[str, Span | None] = dict.fromkeys(self)
        for name, ledger in reversed(self.items()):
            if days := spans.hull([wanted.get(name), needed[name]]):
                for upstream in ledger.asset.after:
                    earlier = days.first > start and any_gap(upstream, days.first - 1)
                    first = ledger.asset.reach(connection, self.scene, upstream, days.first) if earlier else days.first
                    needed[upstream] = spans.hull([needed[upstream], Span(max(first, start), days.last)])
        unmet = {}
        for name, days in needed.items():
            parts = spans.without(days, (wanted[name],) if name in wanted else ()) if days else ()
            if lacking := spans.hull(self[name].missing(part, but) for part in parts):
                unmet[name] = lacking
        return unmet
