"""What one report is about: its day, the model and level that it leads with, and the rows that it may read."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain

from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.reports.results import Level
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.queries import ticker_filter
from sv_pipeline.warehouse.sql import among

CHARTED = dt.timedelta(days=730)


class NothingToReport(UserError):
    """No forecast is stored for the day or before it."""


@dataclass(frozen=True)
class ReportContext:
    config: PipelineConfig
    date: dt.date  # nothing later is read
    since: dt.date  # where charts begin
    model: str
    level: Level
    listed: tuple[str, ...]  # these three are the tickers', or else one portfolio's
    alphas: tuple[float, ...]
    horizons: tuple[int, ...]
    chosen_model: str | None  # these two were asked for, and lead wherever they exist
    chosen_alpha: float | None
    is_newest: bool  # so that what is known now, such as an unreadable file, was known on `date`

    @classmethod
    def of(
        cls,
        connection: Connection,
        config: PipelineConfig,
        date: dt.date | None = None,
        since: dt.date | None = None,
        model: str | None = None,
        alpha: float | None = None,
    ) -> ReportContext:
        """For the last day with results up to `date`. By default it leads with the official model and first level."""
        settings = config.settings
        if model is not None:
            require_choice("model", model, dict.fromkeys(chain(config.listed, *config.portfolios.values())))
        alphas = sorted({*settings.alphas, *chain(*map(settings.alphas_of, settings.portfolios))})
        if alpha is not None and alpha not in alphas:
            raise UserError(f"There is no VaR at {alpha:g}. Choose from {', '.join(map(str, alphas))}.")
        wanted = ticker_filter(settings)
        stored = f"from risk where date between '{settings.start}' and '{settings.end or dt.date.max}' and {wanted}"
        ((first, newest),) = connection.execute(f"select min(date), max(date) {stored}").fetchall()
        if newest is None:
            raise NothingToReport("There is no forecast to report yet. `sv-pipeline status` says why.")
        if date is not None and date < first:
            raise NothingToReport(f"There is no forecast on or before {date}: the first is of {first}.")
        day = newest
        if date is not None and date < newest:
            ((day,),) = connection.execute(f"select max(date) {stored} and date <= '{date}'").fetchall()
        if since is not None and since >= day:
            raise UserError(f"The charts must begin before the report's day, {day}, not on {since}.")
        first_charted, usual = max(since or day - CHARTED, settings.start), Level(alphas[0], 1)
        context = cls(config, day, first_charted, "", usual, (), (), (), model, alpha, day == newest)
        return context._among(config.listed, settings.leading_model, settings.alphas, settings.horizons)

    def for_portfolio(self, name: str) -> ReportContext:
        """With that portfolio's own models, levels and horizons."""
        settings, models = self.config.settings, list(self.config.portfolios[name])
        return self._among(
            models, settings.leading_model_of(name), settings.alphas_of(name), settings.horizons_of(name)
        )

    def _among(
        self, models: list[str], lead: str, alphas: tuple[float, ...], horizons: tuple[int, ...]
    ) -> ReportContext:
        model = next((model for model in models if model == self.chosen_model), lead)
        level = Level(next((alpha for alpha in alphas if alpha == self.chosen_alpha), alphas[0]), horizons[0])
        return replace(self, model=model, level=level, listed=tuple(models), alphas=alphas, horizons=horizons)

    @property
    def day(self) -> int:
        return day_of(self.date)

    @property
    def models(self) -> list[str]:
        """The listed ones, the leading one first."""
        return sorted(self.listed, key=lambda model: model != self.model)

    @property
    def levels(self) -> list[Level]:
        """Each level and horizon, the leading one first."""
        levels = [Level(alpha, horizon) for horizon in self.horizons for alpha in self.alphas]
        return sorted(levels, key=lambda level: level != self.level)

    def rows(self, table: str, since: dt.date = dt.date.min, **values: Collection[str | float]) -> str:
        """A relation of the table's rows from `since` to the report's day, whose columns hold the given values.

        Rows of tickers, models, levels and horizons that the settings no longer name are left out, unless asked for.
        """
        settings, columns = self.config.settings, schemas()[table].names
        current: dict[str, Collection[str | float]]
        current = {"alpha": self.alphas, "horizon": self.horizons, "model": self.models}
        kept = {column: allowed for column, allowed in current.items() if column in columns} | values
        nullable = {column.name for column in schemas()[table].columns if column.nullable} - values.keys()
        conditions = [f"date between '{since}' and '{self.date}'"]
        if "portfolio" not in columns and "ticker" not in values:
            conditions.append(ticker_filter(settings))
        conditions += [
            f"({among(name, allowed)}{f' or {name} is null' * (name in nullable)})" for name, allowed in kept.items()
        ]
        return f"(select * from {table} where {' and '.join(conditions)})"
