"""The keys under [portfolios.NAME]."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from sv_pipeline.errors import require_choice
from sv_pipeline.portfolios.weights import require_fractions
from sv_pipeline.read_options import PositionOptions
from sv_pipeline.settings.fields import Alphas, Amount, ByTicker, Currency, Day, Horizons, Many, Models, Section, Text

PORTFOLIO_MODELS = ("msv", "ccc", "dcc", "historical")


class ReadingKeys(Section):
    """What the reader of a portfolio's holdings files should not infer."""

    date: Day | None = None
    account: Text | None = None
    section: Text | None = None
    lots: Literal["add", "skip"] | None = None
    value_currency: Currency | None = None
    date_column: Text | None = None
    ticker_column: Text | None = None
    quantity_column: Text | None = None
    value_column: Text | None = None
    weight_column: Text | None = None
    price_column: Text | None = None
    currency_column: Text | None = None
    dayfirst: bool | None = None
    date_format: Text | None = None
    decimal: Literal[".", ","] | None = None
    separator: Text | None = None
    encoding: Text | None = None
    sheet: Text | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _number_as_text(cls, value: Any, info: ValidationInfo) -> Any:
        """A column, a section or an account may go by its number."""
        is_named = info.field_name in ("account", "section") or str(info.field_name).endswith("_column")
        return str(value) if is_named and type(value) is int else value

    @property
    def reading_keys(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ReadingKeys.model_fields}

    @property
    def position_options(self) -> PositionOptions:
        return PositionOptions(**self.reading_keys)


class Portfolio(ReadingKeys):
    """Either a constant mix, from `weights` or the file at `path`, or dated holdings from the files at `positions`."""

    weights: ByTicker = {}
    path: Text | None = None
    value: Annotated[Amount, Field(gt=0)] | None = None
    models: Models = Field(PORTFOLIO_MODELS, validate_default=True)
    positions: Many[Text] = ()
    currency: Currency | None = None
    alphas: Alphas | None = None  # these two default to the home's
    horizons: Horizons | None = None
    lead: Text | None = None
    pnl: Text | None = None
    pnl_column: Text | None = None
    _refusal: str | None = PrivateAttr(None)
    _notes: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _has_positions(self) -> Self:
        if bool(self.weights) + bool(self.path) + bool(self.positions) != 1:
            raise ValueError(
                "give either weights, as in { AAPL = 0.6, XOM = 0.4 }, or the path of a holdings file, "
                "or positions, the path of dated holdings files"
            )
        if self.lead:
            require_choice("lead", self.lead, (choice.name for choice in self.models))
        require_fractions(self.weights.values())
        _ = self.position_options  # which checks them
        return self

    @property
    def refusal(self) -> str | None:
        """Why the file at `path` was refused, in which case there are no `weights`."""
        return self._refusal

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the file at `path`."""
        return self._notes

    def with_remarks(self, refusal: str | None = None, notes: Iterable[str] = ()) -> Self:
        marked = self.model_copy()
        marked._refusal, marked._notes = refusal, tuple(notes)
        return marked
