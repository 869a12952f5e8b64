"""A home with its settings read and checked: the models, and which days belong to which partition."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from zoneinfo import ZoneInfo

from sv_pipeline.calendars import Calendar
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.spec import specify
from sv_pipeline.home import Home
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.portfolios.table import Choice
from sv_pipeline.risk.distortions import parse
from sv_pipeline.settings import Settings
from sv_pipeline.steps.days import date_of, day_of
from sv_pipeline.steps.rules import Rules, models_of
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection


@dataclass(frozen=True)
class Scene:
    """A partition is a trading day. It also owns the closed days just before it, on which a ticker may have traded."""

    home: Home
    settings: Settings

    @classmethod
    def of(cls, home: Home) -> "Scene":
        scene = cls(home, home.settings())
        try:
            _ = scene.fitted
        except UserError as error:
            raise UserError(f"{home.settings_file}: {error}") from None
        return scene

    @property
    def calendar(self) -> Calendar:
        return self.settings.trading_calendar

    @cached_property
    def rules(self) -> Rules:
        settings = self.settings
        choices = {choice.name: (choice.model, choice.options) for choice in settings.chosen_models}
        specs, ensembles = models_of(choices, confidence=settings.confidence)
        for name in settings.spectral:
            parse(name)
        # A year to spare, as a process may outlive the day on which it read the settings.
        beyond = self.calendar.after(max(settings.start, self.today) + dt.timedelta(days=366), max(settings.horizons))
        return Rules(
            specs,
            ensembles,
            start=day_of(settings.start),
            sessions=self.calendar.days(settings.start, date_of(beyond.astype(int).item())).astype("int64"),
            vix_lag=self.calendar.vix_lag,
            distortions=settings.spectral,
            **settings.model_dump(include={"alphas", "horizons", "window", "min_window", "refit", "backtest_window"}),
        )

    @cached_property
    def portfolios(self) -> dict[str, dict[str, Choice]]:
        """Each one's models, by the name under which their rows are stored."""
        return {
            name: {choice.name: Choice.of(choice.model, choice.options) for choice in portfolio.models}
            for name, portfolio in self.settings.portfolios.items()
        }

    @cached_property
    def fitted(self) -> Rules:
        """`rules`, with the models that only a portfolio's holdings need."""
        specs = dict(self.rules.specs)
        for choice in (choice for choices in self.portfolios.values() for choice in choices.values()):
            if choice.margins not in (*specs, *self.rules.ensembles, ENSEMBLE):
                specs[choice.margins] = specify(choice.margins, confidence=self.settings.confidence)
            choice.require_suited(specs.get(choice.margins))
        return replace(self.rules, specs=specs)

    @property
    def listed(self) -> list[str]:
        """The models that the user asked for, without the members that only an ensemble needs."""
        return [choice.name for choice in self.settings.chosen_models]

    @property
    def today(self) -> dt.date:
        return dt.datetime.now(ZoneInfo(self.calendar.timezone)).date()

    @property
    def first_partition(self) -> dt.date:
        return self.calendar.first_open(self.settings.start)

    @property
    def last_partition(self) -> dt.date:
        return self.calendar.last_open(min(self.settings.end or self.today, self.today))

    def due(self, now: dt.datetime) -> dt.date:
        """The last partition whose close is behind `now`."""
        return min(self.calendar.last_open(self.calendar.last_finished(now)), self.last_partition)

    def days_of(self, first: dt.date, last: dt.date) -> Span:
        """The days that the partitions from `first` to `last` own."""
        previous = self.calendar.last_open(first - dt.timedelta(days=1))
        return Span(max(day_of(previous) + 1, self.rules.start), day_of(last))

    def partitions_of(self, days: Span) -> Span:
        """The first and last of the partitions that own the days."""
        first, last = self.calendar.on_or_after([date_of(day) for day in days]).astype("int64").tolist()
        return Span(first, last)

    def tickers(self, connection: Connection) -> list[str]:
        stored = [ticker for (ticker,) in connection.execute("select ticker from tickers order by 1").fetchall()]
        wanted = set(self.settings.prices.tickers)
        return [ticker for ticker in stored if ticker in wanted] if wanted else stored

    def last_price(self, connection: Connection) -> dt.date | None:
        newest = dict(connection.execute("select ticker, last_date from tickers").fetchall())
        return max((newest[ticker] for ticker in self.tickers(connection)), default=None)

    def days_with_data(self, connection: Connection) -> Span | None:
        """From `start` to the partition of the last price."""
        if (newest := self.last_price(connection)) is None or newest < self.settings.start:
            return None
        last = min(self.calendar.first_open(newest), self.last_partition)
        return Span(self.rules.start, day_of(last)) if last >= self.first_partition else None
