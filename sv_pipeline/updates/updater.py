"""One run on one home, from taking the warehouse's turn to sending the news."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from sv_pipeline.data import ingestion
from sv_pipeline.errors import UserError
from sv_pipeline.steps.days import date_of, day_of
from sv_pipeline.updates import alerts, views
from sv_pipeline.updates.batches import Batches, Updated
from sv_pipeline.updates.checking import BrokenTable
from sv_pipeline.updates.daily import Alert
from sv_pipeline.updates.journal import Journal, settings_digest
from sv_pipeline.updates.needs import Ledgers
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.workers import ClusterWorkers, Workers


class Watcher:
    """Hears how a run is going. This one says nothing."""

    def begin(self, step: str, total: int | None = None) -> None: ...

    def advance(self, count: int) -> None: ...

    def say(self, text: str) -> None: ...


class Updater:
    """Use it inside `with updater.session():`."""

    def __init__(self, scene: Scene, watcher: Watcher | None = None) -> None:
        self.scene, self.watcher = scene, watcher or Watcher()
        self.warehouse = scene.home.warehouse
        self.error: BaseException | None = None  # the first that a step raised and that was not overcome
        self.set_aside: dict[str, str] = {}
        self.corrections: list[str] = []  # the newest stored values that changed
        self.updated: dict[str, Updated] = {}
        self._workers: Workers | None = None

    @contextmanager
    def session(self) -> Iterator[None]:
        home = self.scene.home
        with self.warehouse.turn(on_wait=lambda: self.watcher.say("Waiting for another run on this home to end.")):
            journal = Journal.of(home)
            if journal.unfinished:
                self._alert_of(journal, ["It was killed. The next one has begun to finish its work."])
            journal.unfinished = True
            journal.save(home)
            try:
                yield
            except BaseException as error:
                self.error = self.error or error
                raise
            finally:
                self.dismiss_workers()
                self._conclude(journal)

    @cached_property
    def ledgers(self) -> Ledgers:
        with self.warehouse.read() as connection:
            return Ledgers(connection, self.scene)

    def ingest(self, step: str) -> ingestion.Ingested:
        self.watcher.begin(step)
        vars(self).pop("ledgers", None)
        ingested = ingestion.STEPS[step](self.scene.home, self.scene.settings)
        if not ingested.verdict.passed:
            raise BrokenTable(step, ingested.verdict.problems[0])
        self.corrections += ingested.corrections
        return ingested

    def unmet(self, wanted: dict[str, Span]) -> dict[str, Span]:
        """The missing or stale days of other assets that these need."""
        ledgers = self.ledgers
        with self.warehouse.read() as connection:
            return ledgers.unmet(connection, wanted, self.set_aside)

    def update(self, name: str, days: Span, again: bool = False) -> Updated:
        """Compute what the asset lacks within `days`, or with `again` all of them."""
        if unmet := self.unmet({name: days}):
            first = ", ".join(f"{asset} for {self.scene.partitions_of(span)}" for asset, span in unmet.items())
            raise UserError(
                f"{name} for {self.scene.partitions_of(days)} needs days that are missing or stale. "
                f"Backfill {first}; or use `sv-pipeline run`, which does so itself."
            )
        ledger = self.ledgers[name]
        longest = ledger.asset.longest(self.scene)
        pieces = [span for piece in ledger.work(days, again, self.set_aside) for span in piece.in_spans(longest)]
        self.watcher.begin(name, sum(len(piece.subjects) for piece in pieces))
        try:
            updated = Batches(ledger, self._hire(), self.watcher.advance).run(pieces) if pieces else Updated()
        except BaseException:
            vars(self).pop("ledgers", None)  # they may have counted a batch whose commit failed
            raise
        self.set_aside |= updated.set_aside
        self.updated[name] = updated
        return updated

    def count(self, table: str) -> int:
        with self.warehouse.read() as connection:
            return connection.execute(f"select count(*) from {table}").fetchall()[0][0]

    def dismiss_workers(self) -> None:
        if self._workers:
            self._workers.close()
        self._workers = None

    def _hire(self) -> Workers:
        if self._workers is None:
            cluster = self.scene.settings.cluster
            self._workers = ClusterWorkers(cluster.address) if cluster else Workers()
        return self._workers

    def _conclude(self, journal: Journal) -> None:
        journal.unfinished, journal.set_aside = False, self.set_aside
        journal.failure = None if self.error is None else str(self.error) or "It was interrupted."
        failures = [journal.failure] if journal.failure else []
        failures += [f"{subject} was set aside by {why}" for subject, why in self.set_aside.items()]
        self._alert_of(journal, failures)
        try:
            if self.error is None and self.warehouse.exists():
                self._take_stock(journal)
        finally:
            journal.save(self.scene.home)

    def _take_stock(self, journal: Journal) -> None:
        ledgers, settings = self.ledgers, self.scene.settings
        if ledgers.missing() is None:
            journal.settings = settings_digest(settings)
        with self.warehouse.read() as connection:
            newest, narrowed = self.scene.last_price(connection), views.are_narrowed(connection, self.scene)
        if not narrowed:
            with self.warehouse.write() as connection:
                views.narrow_views(connection, self.scene)
        journal.live |= newest is not None and (self.scene.today - newest).days <= alerts.LATE_DAYS
        done = {days[-1].last for model in ledgers["backtests"].done.values() for days in model.values() if days}
        if not settings.alerts:
            journal.alerts_from = None
        elif newest and done:
            self._send_news(journal, min(max(done), day_of(newest)))

    def _send_news(self, journal: Journal, last: int) -> None:
        """History is no news: alerts begin with the newest day that is done when they are first on."""
        first = journal.alerts_from = last if journal.alerts_from is None else journal.alerts_from
        assets, days = [ledger.asset for ledger in self.ledgers.values()], Span(first, last)
        with self.warehouse.read() as connection:
            news = [alert for asset in assets for alert in asset.alerts(connection, self.scene, days)]
        if self._send(journal, news):
            first = journal.alerts_from = max(first, last - alerts.LATE_DAYS)
            journal.alerts_sent = {day: keys for day, keys in journal.alerts_sent.items() if day >= str(date_of(first))}

    def _alert_of(self, journal: Journal, failures: list[str]) -> None:
        if failures:
            self._send(journal, [Alert("failure", day_of(self.scene.today), "run", why) for why in failures])

    def _send(self, journal: Journal, news: list[Alert]) -> bool:
        settings = self.scene.settings.alerts
        journal.undelivered = alerts.send(news, settings, journal, self.scene.home.path.name) if settings else None
        if journal.undelivered:
            self.watcher.say(journal.undelivered)
        return not journal.undelivered
