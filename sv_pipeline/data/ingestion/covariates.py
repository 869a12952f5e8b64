"""Which ingested tables the models of a home read."""

from sv_pipeline.fitting.schedule import models_of
from sv_pipeline.fitting.spec import specify
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.settings import Settings


def models_read(settings: Settings, table: str) -> bool:
    """Whether a ticker's model, or the margins of a portfolio's, asks for a covariate from the table."""
    specs, ensembles = models_of({choice.name: (choice.model, choice.options) for choice in settings.chosen_models})
    choices = (choice for portfolio in settings.portfolios.values() for choice in portfolio.models)
    margins = {PortfolioModel.of(choice.model, choice.options).margins for choice in choices}
    unlisted = map(specify, margins - {*specs, *ensembles, ENSEMBLE})
    return any(covariate.table == table for spec in (*specs.values(), *unlisted) for covariate in spec.covariates)
