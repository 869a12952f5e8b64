"""The keys under [portfolios.NAME]."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from sv_pipeline.errors import require_choice
from sv_pipeline.labels import coverage
from sv_pipeline.portfolios.weights import require_fractions
from sv_pipeline.read_options import PositionOptions
from sv_pipeline.settings.fields import (
    Alpha,
    Alphas,
    Amount,
    ByTicker,
    Currency,
    Day,
    FormatKeys,
    Horizon,
    Horizons,
    Many,
    Models,
    Section,
    Text,
)

PORTFOLIO_MODELS = ("msv", "ccc", "dcc", "historical")


class ReadingKeys(FormatKeys):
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


class Limits(Section):
    """Limits on the leading model's VaR: as a fraction of the portfolio's value, and as a multiple of its
    benchmark's."""

    alpha: Alpha = 0.01
    horizon: Horizon = 1
    value_at_risk: Annotated[Amount, Field(gt=0, le=1)] | None = None
    relative: Annotated[Amount, Field(gt=0)] | None = None
    warn_at: Annotated[Amount, Field(gt=0, le=1)] = 0.8

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.allowed:
            raise ValueError("give value_at_risk, relative or both, as in { value_at_risk = 0.2, horizon = 20 }")
        return self

    @property
    def allowed(self) -> dict[str, float]:
        return {name: limit for name in ("value_at_risk", "relative") if (limit := getattr(self, name))}

    def describe(self, name: str, used: float | None = None) -> str:
        """In words, such as "its 20-day 99% VaR is 21.30% of its value, against a limit of 20.00%"."""
        form, unit = (".2%", "of its value") if name == "value_at_risk" else (".2f", "times its benchmark's")
        subject, limit = f"its {self.horizon}-day {coverage(self.alpha)} VaR", f"{self.allowed[name]:{form}}"
        if used is None:
            return f"{subject} is above {limit} {unit}"
        return f"{subject} is {used:{form}} {unit}, against a limit of {limit}"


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
    benchmark: Text | None = None
    group_by: Many[Text] = ()
    limits: Limits | None = None
    _attributes: dict[str, dict[str, str]] = PrivateAttr({})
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
        if self.limits and self.limits.relative and not self.benchmark:
            raise ValueError('a relative limit needs a benchmark, as in benchmark = "^GSPC"')
        if self.pnl and self.weights and not self.value:
            raise ValueError("pnl is money, so weights need the value that they are shares of, as in value = 1_000_000")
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

    @property
    def groupings(self) -> tuple[str, ...]:
        """The attributes by which contributions are added up."""
        return tuple(
            sorted({*self.group_by, *(["currency"] if self.currency or self.positions or self.group_by else [])})
        )

    @property
    def attributes(self) -> dict[str, dict[str, str]]:
        """By ticker, the further columns of the file at `path`. They are read only for `group_by`."""
        return self._attributes

    def with_attributes(self, attributes: dict[str, dict[str, str]]) -> Self:
        described = self.model_copy()
        described._attributes = attributes
        return described

    def with_remarks(self, refusal: str | None = None, notes: Iterable[str] = ()) -> Self:
        marked = self.model_copy()
        marked._refusal, marked._notes = refusal, tuple(notes)
        return marked
