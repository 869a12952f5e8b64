"""One run on one home, from taking the write lock to sending the alerts."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

from sv_pipeline import registry
from sv_pipeline.data import ingestion
from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine import alerts
from sv_pipeline.engine.checks import BrokenTable
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.planner import Planner
from sv_pipeline.engine.run_state import RunState
from sv_pipeline.engine.runner import Runner, Updated
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Alert, DailyTable
from sv_pipeline.engine.workers import ClusterWorkers, Workers
from sv_pipeline.errors import UserError
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.queries import narrow_views, views_are_narrowed
from sv_pipeline.warehouse.suspect_figures import suspect_figures


class RunObserver:
    """Is told how a run is going. This base class ignores it."""

    def begin(self, step: str, total: int | None = None) -> None: ...

    def advance(self, count: int) -> None: ...

    def say(self, text: str) -> None: ...


class PipelineRun:
    """Use it inside `with run.session():`.

    An executor that gives each step its own process makes one for each step. They then share a `run_id`.
    """

    def __init__(self, config: PipelineConfig, observer: RunObserver | None = None, run_id: str | None = None) -> None:
        self.config, self.observer, self.run_id = config, observer or RunObserver(), run_id
        self.warehouse = config.home.warehouse
        self.error: BaseException | None = None  # the first that a step raised and that was not overcome
        self.set_aside: dict[str, str] = {}
        self.corrections: list[str] = []  # the newest stored values that changed
        self.updated: dict[str, Updated] = {}
        self._workers: Workers | None = None

    @contextmanager
    def session(self) -> Iterator[None]:
        home = self.config.home
        with self.warehouse.write_lock(
            on_wait=lambda: self.observer.say("Waiting for another run on this home to end.")
        ):
            state = RunState.of(home)
            if state.unfinished:
                self._send_failures(state, ["It was killed. The next one has begun to finish its work."])
            if self.run_id and state.run_id == self.run_id:
                self.set_aside |= state.set_aside
            else:
                state.failure = None
            state.unfinished, state.run_id = True, self.run_id
            state.save(home)
            try:
                yield
            except BaseException as error:
                self.error = self.error or error
                raise
            finally:
                self.stop_workers()
                self._finish(state)

    @cached_property
    def planner(self) -> Planner:
        with self.warehouse.read() as connection:
            return Planner(connection, self.config)

    def ingest(self, step: str) -> ingestion.Ingested:
        self.observer.begin(step)
        vars(self).pop("planner", None)
        ingested = ingestion.STEPS[step].run(self.config.home, self.config.settings)
        if not ingested.validation.passed:
            raise BrokenTable(step, ingested.validation.problems[0])
        if step == "returns":
            with self.warehouse.read() as connection:
                self.config.require_start_near_prices(connection)
        self.corrections += ingested.corrections
        return ingested

    def unmet(self, wanted: dict[str, Span]) -> dict[str, Span]:
        """The missing or stale days of other tables that these need."""
        planner = self.planner
        with self.warehouse.read() as connection:
            return planner.unmet(connection, wanted, self.set_aside)

    def update(self, name: str, days: Span, again: bool = False) -> Updated:
        """Compute what the table lacks within `days`, or with `again` all of them."""
        if not self.updated and self._adjust():
            vars(self).pop("planner", None)
        if unmet := self.unmet({name: days}):
            first = ", ".join(f"{table} for {self.config.partitions_of(span)}" for table, span in unmet.items())
            raise UserError(
                f"{name} for {self.config.partitions_of(days)} needs days that are missing or stale. "
                f"Backfill {first}; or use `sv-pipeline run`, which does so itself."
            )
        progress = self.planner[name]
        longest = progress.table.longest_batch(self.config)
        pieces = [span for piece in progress.work(days, again, self.set_aside) for span in piece.in_spans(longest)]
        self.observer.begin(name, sum(len(piece.entities) for piece in pieces))
        try:
            updated = (
                Runner(progress, self._start_workers(), self.observer.advance).run(pieces) if pieces else Updated()
            )
        except BaseException:
            vars(self).pop("planner", None)  # they may have counted a batch whose commit failed
            raise
        self.set_aside |= updated.set_aside
        self.updated[name] = self.updated.get(name, Updated()) + updated
        return updated

    def _adjust(self) -> bool:
        """Even a table that the settings no longer call for may have rows to remove."""
        tables = registry.daily_tables()
        return self._execute(tables, lambda table, connection: table.adjustments(connection, self.config))

    def _execute(
        self, tables: Iterable[DailyTable], statements_of: Callable[[DailyTable, Connection], Iterable[str]]
    ) -> bool:
        """Gather SQL from the tables, then execute it in one transaction. Returns whether there was any."""
        with self.warehouse.read() as connection:
            statements = [sql for table in tables for sql in statements_of(table, connection)]
        if statements:
            with self.warehouse.write() as connection:
                connection.execute(";".join(statements))
        return bool(statements)

    def count(self, table: str) -> int:
        with self.warehouse.read() as connection:
            return connection.execute(f"select count(*) from {table}").fetchall()[0][0]

    def stop_workers(self) -> None:
        if self._workers:
            self._workers.close()
        self._workers = None

    def _start_workers(self) -> Workers:
        if self._workers is None:
            cluster = self.config.settings.cluster
            self._workers = ClusterWorkers(cluster.address) if cluster else Workers()
        return self._workers

    def _finish(self, state: RunState) -> None:
        state.unfinished, state.set_aside = False, self.set_aside
        if self.error is not None:
            state.failure = str(self.error) or "It was interrupted."
        failures = [state.failure] if state.failure else []
        failures += [f"{entity} was set aside by {why}" for entity, why in self.set_aside.items()]
        self._send_failures(state, failures)
        try:
            if self.error is None and self.warehouse.exists():
                self._record_progress(state)
        finally:
            state.save(self.config.home)

    def _record_progress(self, state: RunState) -> None:
        planner, settings = self.planner, self.config.settings
        self._execute(
            self.config.tables.values(),
            lambda table, connection: table.after_run(connection, self.config, planner[table.name].done),
        )
        if planner.missing() is None:
            state.settings = settings.digest
        with self.warehouse.read() as connection:
            newest, narrowed = (
                self.config.last_price(connection),
                views_are_narrowed(connection, settings, self.config.models),
            )
        if not narrowed:
            with self.warehouse.write() as connection:
                narrow_views(connection, settings, self.config.models)
        state.live |= newest is not None and (self.config.today - newest).days <= alerts.LATE_DAYS
        alerting = next(progress for progress in planner.values() if progress.table.sends_alerts)
        done = {days[-1].last for model in alerting.done.values() for days in model.values() if days}
        if not settings.alerts:
            state.alerts_from = None
        elif newest and done:
            self._send_alerts(state, min(max(done), day_of(newest)))

    def _send_alerts(self, state: RunState, last: int) -> None:
        """History raises no alert: alerts begin with the newest day that is done when they are first on."""
        first = state.alerts_from = last if state.alerts_from is None else state.alerts_from
        tables, days = [progress.table for progress in self.planner.values()], Span(first, last)
        with self.warehouse.read() as connection:
            news = [alert for table in tables for alert in table.alerts(connection, self.config, days)]
            news = alerts.with_suspects(news, suspect_figures(connection, self.config.settings, date_of(last)), days)
        if self._send(state, news):
            first = state.alerts_from = max(first, last - alerts.LATE_DAYS)
            state.alerts_sent = {day: keys for day, keys in state.alerts_sent.items() if day >= str(date_of(first))}

    def _send_failures(self, state: RunState, failures: list[str]) -> None:
        if failures:
            self._send(state, [Alert("failure", day_of(self.config.today), "run", why) for why in failures])

    def _send(self, state: RunState, news: list[Alert]) -> bool:
        settings = self.config.settings.alerts
        state.undelivered = alerts.send(news, settings, state, self.config.home.path.name) if settings else None
        if state.undelivered:
            self.observer.say(state.undelivered)
        return not state.undelivered
