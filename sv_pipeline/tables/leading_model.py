"""The base of the tables that come from each portfolio's leading model alone, and so have no column `model`."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.tables.portfolio_inputs import HoldingFits, PortfolioBatch
from sv_pipeline.tables.portfolio_risk import PortfolioRisk, by_refit_period, forecast_fingerprint
from sv_pipeline.tables.portfolio_table import Part, PortfolioTable, rows_of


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
