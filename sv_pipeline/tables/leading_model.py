"""The base of the tables that come from each portfolio's leading model alone, and so have no column `model`."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from sv_pipeline.days import NEVER
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.reading import read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, Work
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.tables.portfolio_inputs import HoldingFits, PortfolioBatch
from sv_pipeline.tables.portfolio_risk import PortfolioRisk, by_refit_period, forecast_fingerprint
from sv_pipeline.tables.portfolio_table import Part, PortfolioTable, rows_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.queries import leading_models


class LeadingModelTable(PortfolioTable):
    @abstractmethod
    def parts(self, batch: PortfolioBatch, portfolio: str, days: list[int]) -> Iterator[Part]:
        """The portfolio's rows of those days, which are in order."""

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        lead = config.settings.leading_model_of(portfolio)
        return lead, PortfolioRisk.version, forecast_fingerprint(config, lead, portfolio)

    def longest_batch(self, config: PipelineConfig) -> int:
        return PortfolioRisk().longest_batch(config)

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        periods = by_refit_period(batch)

        def of_periods(some: slice) -> list[Part]:
            return [part for name, _, days in periods[some] for part in self.parts(batch, name, days)]

        return rows_of(chain.from_iterable(in_parts(of_periods, len(periods))))


class LeadingFits(HoldingFits):
    """The holdings, with what each portfolio's leading model needs."""

    def models(self, config: PipelineConfig, portfolio: str, names: Iterable[str]) -> list[PortfolioModel]:
        return super().models(config, portfolio, [config.settings.leading_model_of(portfolio)])


@dataclass(frozen=True)
class LeadingRows(After):
    """A column of another table by alpha and horizon, from each portfolio's leading model, in `Batch.stored`.

    The rows that are made from it go stale when that table does.
    """

    column: str

    def columns_read(self) -> Sequence[str]:
        return [self.column]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        name, columns = self.table.name, ["alpha", "horizon", self.column]
        where = leading_models(config.settings) if "model" in self.table.schemas[0].names else "true"
        rows = read_stored(connection, name, columns, work.entities, work.days, entity="portfolio", where=where)
        return replace(batch, stored=batch.stored | {name: rows})

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        leads = {name: config.settings.leading_model_of(name) for name in config.portfolios}
        found = {lead: self.table.changes(connection, config, lead, seen) for lead in set(leads.values())}
        yield {name: min(found[lead].get(key, NEVER) for key in (name, None)) for name, lead in leads.items()}

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> list[tuple[str, Span]]:
        return self.table.changed_spans(connection, config, seen)
