"""The inputs that a daily table can declare: returns, covariates, ingested tables and other daily tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sv_pipeline.days import NEVER, day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.covariates import read_covariate
from sv_pipeline.engine.reading import read_returns, read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, DailyTable, Input, Work
from sv_pipeline.fitting.batch import Batch
from sv_pipeline.warehouse import Connection, changes
from sv_pipeline.warehouse.queries import last_dates


def changed_days(connection: Connection, table: str, seen: int) -> Changes:
    """For each ticker whose rows of an ingested table changed after the revision `seen`, the earliest day that did."""
    return {ticker: day_of(date) for ticker, date in changes.since(connection, table, seen).items()}


@dataclass(frozen=True)
class Returns(Input):
    """Each ticker's returns on the wanted days, and `look_back` earlier ones."""

    look_back: int = 0

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["returns"]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        returns = read_returns(connection, work.entities, work.earliest, work.last, self.look_back)
        return replace(batch, returns=returns.around(work.earliest, self.look_back))

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield changed_days(connection, "returns", seen)

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """The oldest day in the look-back of any ticker that still trades."""
        trading = [ticker for ticker, last in last_dates(connection, config.settings).items() if day_of(last) >= first]
        if not (trading and self.look_back):
            return first
        returns = read_returns(connection, trading, np.full(len(trading), first), first - 1, self.look_back)
        return int(returns.days[returns.later(np.arange(len(returns))) < self.look_back].min(initial=first))


class ModelCovariates(Input):
    """The covariates that the batch's models ask for, on the days of its returns."""

    def assets(self, config: PipelineConfig) -> list[str]:
        return sorted({covariate.table for covariate in config.rolling.covariates(config.rolling.models)} - {""})

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        asked = config.rolling.covariates(work.since)
        aligned = {each: read_covariate(connection, config, each, batch.returns, work.last) for each in asked}
        return replace(batch, covariates=aligned)

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        for covariate in config.rolling.covariates([model]):
            changed = changed_days(connection, covariate.table, seen)
            yield {None: changed.get(covariate.ticker, NEVER)} if covariate.ticker else changed


@dataclass(frozen=True)
class IngestedRows(Input):
    """Columns of an ingested table for the batch's tickers and wanted days, in `Batch.stored`."""

    table: str
    columns: Sequence[str]

    def assets(self, config: PipelineConfig) -> list[str]:
        return [self.table]

    def columns_read(self) -> Sequence[str]:
        return self.columns

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        rows = read_stored(connection, self.table, self.columns, work.entities, work.days)
        return replace(batch, stored=batch.stored | {self.table: rows})

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield changed_days(connection, self.table, seen)


@dataclass(frozen=True)
class After(Input):
    """Another daily table whose days must be done first, though its rows are not read."""

    table: DailyTable

    def assets(self, config: PipelineConfig) -> list[str]:
        return [self.table.name]

    def columns_read(self) -> Sequence[str]:
        return ()


@dataclass(frozen=True)
class DailyRows(After):
    """Columns of another daily table for the batch's entities and models, in `Batch.stored`.

    They cover the days of `returns`, the input that gave the batch its returns, and go stale when that table does.
    """

    columns: Sequence[str]
    returns: Input
    schema: str | None = None  # by default the table's first

    def columns_read(self) -> Sequence[str]:
        return self.columns

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        name = self.schema or self.table.name
        days = Span(max(int(batch.returns.days.min(initial=work.last)), config.rolling.start), work.last)
        rows = read_stored(connection, name, self.columns, work.entities, days, list(work.since), entity=batch.entity)
        return replace(batch, stored=batch.stored | {name: rows})

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield self.table.changes(connection, config, model, seen)
        for entity, span in self.table.changed_spans(connection, config, seen):
            yield {entity: span.first}

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        return self.returns.first_day(connection, config, first)
