"""The keys of pipeline.toml, their defaults and the rules that tie them together."""

import dataclasses
import datetime as dt
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from sv_pipeline.errors import require_choice
from sv_pipeline.models.covariates import MARKET, VIX_MATURITY_DAYS
from sv_pipeline.portfolios.weights import require_fractions
from sv_pipeline.read_options import ReadOptions
from sv_pipeline.registry import SOURCES
from sv_pipeline.settings.digest import settings_digest

if TYPE_CHECKING:
    from sv_pipeline.calendars import Calendar

DEFAULT_MODELS = ("historical", "garch", "gjr_t", "egarch_t", "sv_qml", "sv", "gas_vix", "ensemble")
PORTFOLIO_MODELS = ("msv", "ccc", "dcc", "historical")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _ascending(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sorted(set(values)))


def _not_a_number(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(f"{value} is a number. Write a date as 2018-01-02 and a time as 22:30:00")
    return value


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone. Name one as in 'Europe/London' or 'UTC'") from None
    return name


def _known_source(name: str) -> str:
    require_choice("source", name, SOURCES)
    return name


def _dotted_keys(weights: Any) -> Any:
    """TOML reads the bare key BRK.B as a table BRK that holds B."""
    if not isinstance(weights, dict):
        return weights
    flat: dict[str, Any] = {}
    for name, weight in weights.items():
        inner = _dotted_keys(weight)
        flat |= {f"{name}.{rest}": inner[rest] for rest in inner} if isinstance(weight, dict) else {name: weight}
    return flat


def _repeated(values: Iterable[Any]) -> list[Any]:
    return [value for value, count in Counter(values).items() if count > 1]


Item = TypeVar("Item")
Many = Annotated[tuple[Item, ...], BeforeValidator(_listed)]  # a list, or one value standing for it
Text = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=1_000_000)]
Day = Annotated[dt.date, BeforeValidator(_not_a_number), Field(ge=dt.date(1800, 1, 1), lt=dt.date(2200, 1, 1))]
Alpha = Annotated[float, Field(strict=True, gt=0, lt=0.5)]
Horizon = Annotated[int, Field(strict=True, ge=1, le=365)]
Amount = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Event = Literal["failure", "breach", "red_zone"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class SourceSection(Section):
    """Where series come from and, for files, whatever the reader should not infer."""

    source: Annotated[str, AfterValidator(_known_source)]
    path: Many[Text] = ()
    ticker: Text | None = None
    date_column: Text | None = None
    ticker_column: Text | None = None
    close_column: Text | None = None
    dayfirst: bool | None = None
    date_format: Text | None = None
    date_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    decimal: Literal[".", ","] | None = None
    separator: Text | None = None
    encoding: Text | None = None
    sheet: Text | None = None

    @model_validator(mode="after")
    def _path_goes_with_files(self) -> Self:
        if self.needs == "path" and not self.path:
            raise ValueError(f'source = "{self.source}" needs a path: a file, a folder, a glob or a list of them')
        if self.needs != "path" and self.path:
            raise ValueError(f'source = "{self.source}" reads no path. Remove it, or set source = "files"')
        return self

    @property
    def needs(self) -> str | None:
        return SOURCES[self.source].needs

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include={option.name for option in dataclasses.fields(ReadOptions)}))


class Prices(SourceSection):
    tickers: Many[Text] = ()
    corrections: Text = "corrections.csv"
    max_gap: Annotated[int, Field(strict=True, ge=0)] = 5

    @model_validator(mode="after")
    def _tickers_are_named(self) -> Self:
        if self.needs == "tickers" and not self.tickers:
            raise ValueError(f'source = "{self.source}" needs tickers, as in tickers = ["AAPL", "MSFT"]')
        return self


class Implied(SourceSection):
    underlying: Text | None = None
    maturity_days: Annotated[int, Field(strict=True, ge=1, le=3660)] = VIX_MATURITY_DAYS
    units: Literal["points", "fraction"] | None = None

    @model_validator(mode="after")
    def _index_is_named(self) -> Self:
        if self.needs == "tickers" and not self.ticker:
            raise ValueError(f'source = "{self.source}" needs the ticker of the index, as in ticker = "^VIX"')
        if self.needs != "path" and not self.underlying:
            raise ValueError(f'source = "{self.source}" needs an underlying, as in underlying = "{MARKET}"')
        return self


class ModelChoice(Section):
    """An entry of `models`: a model of the table with its options, and the name under which its rows are stored."""

    name: Text
    model: Text
    options: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _from_name_or_table(cls, entry: Any) -> Any:
        if isinstance(entry, str):
            entry = {"name": entry}
        if not isinstance(entry, dict) or not entry.keys() & {"name", "model"}:
            raise ValueError('give a name, or a table such as { name = "sv2", model = "sv_warma", order = 2 }')
        if entry.keys() == cls.model_fields.keys():
            return entry
        options = {key: value for key, value in entry.items() if key not in ("name", "model")}
        name = entry.get("name", entry.get("model"))
        return {"name": name, "model": entry.get("model", name), "options": options}


def _named_once(choices: tuple[ModelChoice, ...]) -> tuple[ModelChoice, ...]:
    if names := _repeated(choice.name for choice in choices):
        raise ValueError(f"{names[0]!r} is listed twice. Give each entry its own name")
    return choices


Models = Annotated[Many[ModelChoice], Field(min_length=1), AfterValidator(_named_once)]


class Portfolio(Section):
    """What the weights leave of one is cash. `data.holdings` puts those of a holdings file in place of its `path`."""

    weights: Annotated[dict[Text, Amount], BeforeValidator(_dotted_keys)] = {}
    path: Text | None = None
    value: Annotated[Amount, Field(gt=0)] | None = None
    models: Models = Field(PORTFOLIO_MODELS, validate_default=True)

    @model_validator(mode="after")
    def _has_positions(self) -> Self:
        if bool(self.weights) == bool(self.path):
            raise ValueError("give either weights, as in { AAPL = 0.6, XOM = 0.4 }, or the path of a holdings file")
        require_fractions(self.weights.values())
        return self


class Alerts(Section):
    url_variable: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")] = "SV_PIPELINE_WEBHOOK_URL"
    events: Many[Event] = ("failure", "breach", "red_zone")


class Cluster(Section):
    address: Text


class Settings(Section):
    start: Day
    end: Day | None = None
    calendar: Text = "XNYS"
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    run_at: Annotated[dt.time, BeforeValidator(_not_a_number)] | None = None
    models: Models | None = None
    alphas: Annotated[Many[Alpha], Field(min_length=1), AfterValidator(_ascending)] = (0.01, 0.025, 0.05, 0.20)
    horizons: Annotated[Many[Horizon], Field(min_length=1), AfterValidator(_ascending)] = (1,)
    spectral: Annotated[Many[Text], AfterValidator(_ascending)] = ()
    confidence: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.95
    window: Count = 3000
    min_window: Annotated[Count, Field(ge=2)] = 250
    refit: Literal["daily", "weekly", "monthly", "quarterly", "yearly"] = "monthly"
    backtest_window: Count = 250
    batch_size: Count | None = None
    prices: Prices
    implied: Many[Implied] = ()
    portfolios: dict[Text, Portfolio] = {}
    alerts: Alerts | None = None
    cluster: Cluster | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        if self.min_window > self.window:
            raise ValueError(f"min_window ({self.min_window}) is above window ({self.window}). Lower min_window")
        if any(choice.name == "realized" for choice in self.chosen_models):
            raise ValueError("models: the name 'realized' is taken by realised volatility in vrp. Choose another")
        if series := _repeated((entry.underlying, entry.maturity_days) for entry in self.implied if entry.underlying):
            raise ValueError(f"implied: {series[0][0]} at {series[0][1]} days is listed twice")
        return self

    @property
    def has_vix(self) -> bool:
        """Whether an entry gives the market's 30-day implied volatility, or may do so under the file's own tickers."""
        return any(e.maturity_days == VIX_MATURITY_DAYS and e.underlying in (MARKET, None) for e in self.implied)

    @property
    def chosen_models(self) -> tuple[ModelChoice, ...]:
        """`models`, or the default list, which has `gas_vix` only if there is a VIX."""
        names = [name for name in DEFAULT_MODELS if self.has_vix or name != "gas_vix"]
        return self.models or tuple(ModelChoice.model_validate(name) for name in names)

    @property
    def leading_model(self) -> str:
        """The model that `show` and the report lead with: an ensemble, else the first that is not `historical`."""
        return min(self.chosen_models, key=lambda one: (one.model != "ensemble", one.model == "historical")).name

    @property
    def digest(self) -> str:
        """Of the keys that shape stored rows."""
        return settings_digest(self)

    @property
    def notes(self) -> list[str]:
        """What a user should be told about the defaults in force."""
        if self.models is None and not self.has_vix:
            return [f'gas_vix is left out, as there is no VIX. Add one under [[implied]] with underlying = "{MARKET}".']
        return []

    @property
    def trading_calendar(self) -> "Calendar":
        from sv_pipeline.calendars import calendar_of

        return calendar_of(self.calendar)

    @property
    def schedule_zone(self) -> str:
        return self.timezone or self.trading_calendar.timezone

    @property
    def schedule_time(self) -> dt.time:
        """`run_at`, or an hour after the exchange's close, in `schedule_zone`."""
        if self.run_at is not None:
            return self.run_at
        calendar = self.trading_calendar
        closes = [  # in winter and in summer, since two zones need not change their clocks together
            dt.datetime.combine(dt.date(dt.date.today().year, month, 15), calendar.close, ZoneInfo(calendar.timezone))
            for month in (1, 7)
        ]
        return max((close + dt.timedelta(hours=1)).astimezone(ZoneInfo(self.schedule_zone)).time() for close in closes)
