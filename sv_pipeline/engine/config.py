"""A home with its settings read and checked: the models, and which days belong to which partition."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from sv_pipeline import registry
from sv_pipeline.calendars import Calendar
from sv_pipeline.data.holdings import settings_with_holdings
from sv_pipeline.days import EVER, date_of, day_of
from sv_pipeline.engine.spans import Span
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.schedule import RollingSpec, models_of
from sv_pipeline.fitting.spec import Spec, specify
from sv_pipeline.home import Home
from sv_pipeline.memo import Memo
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.risk.distortions import parse
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.queries import last_dates

MOST_EMPTY_YEARS = 100


@dataclass(frozen=True)
class PipelineConfig:
    """A partition is a trading day. It also owns the closed days just before it, on which a ticker may have traded."""

    home: Home
    settings: Settings

    @classmethod
    def of(cls, home: Home) -> "PipelineConfig":
        config = cls(home, settings_with_holdings(home))
        try:
            _ = config.rolling
        except UserError as error:
            raise UserError(f"{home.settings_file}: {error}") from None
        return config

    @property
    def calendar(self) -> Calendar:
        return self.settings.trading_calendar

    @cached_property
    def tables(self) -> dict[str, Any]:
        """The daily tables that these settings call for, each after those that it reads."""
        return {table.name: table for table in registry.daily_tables() if table.is_enabled(self)}

    @cached_property
    def memo(self) -> Memo:
        """For what several tables need. Its keys hold the revision of the data, but need hold no setting."""
        return Memo()

    @cached_property
    def _ticker_models(self) -> tuple[dict[str, Spec], dict[str, Ensemble]]:
        choices = {choice.name: (choice.model, choice.options) for choice in self.settings.chosen_models}
        return models_of(choices, confidence=self.settings.confidence)

    @property
    def models(self) -> list[str]:
        """The models that every ticker has: those that are listed, and the members of ensembles."""
        specs, ensembles = self._ticker_models
        return [*specs, *ensembles]

    @property
    def listed(self) -> list[str]:
        """The models that the user asked for."""
        return [choice.name for choice in self.settings.chosen_models]

    @cached_property
    def portfolios(self) -> dict[str, dict[str, PortfolioModel]]:
        """Each portfolio's models, by the name under which their rows are stored."""
        return {
            name: {choice.name: PortfolioModel.of(choice.model, choice.options) for choice in portfolio.models}
            for name, portfolio in self.settings.portfolios.items()
        }

    @cached_property
    def rolling(self) -> RollingSpec:
        """Besides `models`, it has those that only a portfolio needs."""
        settings, specs, ensembles = self.settings, dict(self._ticker_models[0]), dict(self._ticker_models[1])
        for name in settings.spectral:
            parse(name)
        for model in (model for models in self.portfolios.values() for model in models.values()):
            if model.margins not in (*specs, *ensembles, ENSEMBLE):
                specs[model.margins] = specify(model.margins, confidence=settings.confidence)
            model.require_suited(specs.get(model.margins))
            if model.univariate and model.univariate not in (*specs, *ensembles):
                members, combined = models_of(
                    {model.univariate: (model.univariate, {})}, confidence=settings.confidence
                )
                specs, ensembles = specs | members | specs, ensembles | combined
            for member in ensembles[name].members if (name := model.univariate) in ensembles else filter(None, [name]):
                model.require_constant_mean(specs[member])
        longest = max(settings.horizons + sum(map(settings.horizons_of, settings.portfolios), ()))
        # A year to spare, since a process may outlive the day on which it read the settings.
        beyond = self.calendar.after(max(settings.start, self.today) + dt.timedelta(days=366), longest)
        return RollingSpec(
            specs,
            ensembles,
            start=day_of(settings.start),
            sessions=self.calendar.days(settings.start, date_of(beyond.astype(int).item())).astype("int64"),
            new_york_lag=self.calendar.new_york_lag,
            distortions=settings.spectral,
            **settings.model_dump(include={"alphas", "horizons", "window", "min_window", "refit", "backtest_window"}),
        )

    @property
    def least_window(self) -> int:
        """The number of returns at which a ticker gets its first forecast by the leading model."""
        return self.rolling.least_window(self.settings.leading_model)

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
        return Span(max(day_of(previous) + 1, self.rolling.start), day_of(last))

    def partitions_of(self, days: Span) -> Span:
        """The first and last of the partitions that own the days."""
        first, last = self.calendar.on_or_after([date_of(day) for day in days]).astype("int64").tolist()
        return Span(first, last)

    def sessions_in(self, days: Span) -> int:
        """The number of trading days among them, but at least 1."""
        first, stop = self.rolling.sessions.searchsorted([days.first, days.last + 1])
        return max(int(stop - first), 1)

    def tickers(self, connection: Connection) -> list[str]:
        return list(last_dates(connection, self.settings))

    def holdings(self, connection: Connection) -> dict[str, dict[str, int]]:
        """For each portfolio, the tickers whose returns it reads, each with the first day on which it does."""
        found = {name: dict.fromkeys(one.weights, EVER) for name, one in self.settings.portfolios.items()}
        select = """
            select portfolio, name, min(date)
            from (select portfolio, date, unnest([series, proxy]) as name from raw_positions)
            where name is not null group by all"""
        dated = {name for name, one in self.settings.portfolios.items() if one.positions}
        for portfolio, ticker, first in connection.execute(select).fetchall() if dated else ():
            if portfolio in dated:
                found[portfolio][ticker] = day_of(first)
        return found

    def last_price(self, connection: Connection) -> dt.date | None:
        return max(last_dates(connection, self.settings).values(), default=None)

    def require_start_near_prices(self, connection: Connection) -> None:
        """Refuse a `start` ages before the first return, since each trading day from it on is a partition to record."""
        first, start = connection.execute("select min(first_date) from tickers").fetchall()[0][0], self.settings.start
        if first and first.year - start.year > MOST_EMPTY_YEARS:
            raise UserError(
                f"{self.home.settings_file}: start ({start}) is more than {MOST_EMPTY_YEARS} years before the first "
                f"return. For results from the beginning, set start = {first}."
            )

    def days_with_data(self, connection: Connection) -> Span | None:
        """From `start` to the partition of the last price."""
        if (newest := self.last_price(connection)) is None or newest < self.settings.start:
            return None
        last = min(self.calendar.first_open(newest), self.last_partition)
        return Span(self.rolling.start, day_of(last)) if last >= self.first_partition else None
