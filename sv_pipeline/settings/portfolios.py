"""The keys under [portfolios.NAME]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sv_pipeline.portfolios.weights import require_fractions
from sv_pipeline.settings.fields import Alphas, Amount, ByTicker, Currency, Horizons, Many, Models, Section, Text

PORTFOLIO_MODELS = ("msv", "ccc", "dcc", "historical")


class Portfolio(Section):
    """Either a constant mix, from `weights` or the file at `path`, or dated holdings from the files at `positions`."""

    weights: ByTicker = {}
    path: Text | None = None
    value: Annotated[Amount, Field(gt=0)] | None = None
    models: Models = Field(PORTFOLIO_MODELS, validate_default=True)
    positions: Many[Text] = ()
    currency: Currency | None = None
    alphas: Alphas | None = None  # these two default to the home's
    horizons: Horizons | None = None
    pnl: Text | None = None

    @model_validator(mode="after")
    def _has_positions(self) -> Self:
        if bool(self.weights) + bool(self.path) + bool(self.positions) != 1:
            raise ValueError(
                "give either weights, as in { AAPL = 0.6, XOM = 0.4 }, or the path of a holdings file, "
                "or positions, the path of dated holdings files"
            )
        require_fractions(self.weights.values())
        return self
