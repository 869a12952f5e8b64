"""The keys of pipeline.toml, their defaults and the rules that tie them together."""

import dataclasses
import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sv_pipeline.errors import require_choice, some_of
from sv_pipeline.models.covariates import MARKET, VIX_MATURITY_DAYS
from sv_pipeline.read_options import ReadOptions
from sv_pipeline.registry import SOURCES
from sv_pipeline.settings.digest import settings_digest
from sv_pipeline.settings.fields import (
    Alphas,
    Count,
    Currency,
    Day,
    FormatKeys,
    Horizons,
    Many,
    ModelChoice,
    Models,
    Section,
    Text,
    ascending,
    known_zone,
    not_a_number,
    repeated,
)
from sv_pipeline.settings.portfolios import Portfolio
from sv_pipeline.settings.scenarios import Scenario, built_in_scenarios

if TYPE_CHECKING:
    from sv_pipeline.calendars import Calendar

DEFAULT_MODELS = ("historical", "garch", "gjr_t", "egarch_t", "sv_qml", "sv", "gas_vix", "ensemble")
Event = Literal["failure", "breach", "red_zone"]


def _known_source(name: str) -> str:
    require_choice("source", name, SOURCES)
    return name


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
    date_zone: Annotated[str, AfterValidator(known_zone)] | None = None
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


def _yearly_fraction(rate: float) -> float:
    if not -1 < rate < 1:
        raise ValueError(f"{rate:g} is not a yearly fraction. Write 4% as 0.04")
    return rate


def _one_for_each_maturity(entries: Any) -> Any:
    """An entry with a list of maturities stands for one entry with each."""
    expanded = []
    for entry in entries if isinstance(entries, list | tuple) else [entries]:
        days = entry.get("maturity_days") if isinstance(entry, dict) and entry.get("kind") == "chain" else None
        expanded += [entry | {"maturity_days": one} for one in days] if days and isinstance(days, list) else [entry]
    return expanded


class Implied(SourceSection):
    underlying: Text | None = None
    maturity_days: Annotated[int, Field(strict=True, ge=1, le=3660)] = VIX_MATURITY_DAYS
    units: Literal["points", "fraction"] | None = None
    kind: Literal["series", "chain"] = "series"
    rate: Annotated[float, Field(strict=True), AfterValidator(_yearly_fraction)] | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "chain":
            require_choice("source", self.source, ["files", "yahoo"])
            if unused := [key for key in ("units", "close_column") if getattr(self, key)]:
                raise ValueError(f'{unused[0]} does not go with kind = "chain". Remove it')
            return self
        if self.rate is not None:
            raise ValueError('rate is for option quotes. Remove it, or set kind = "chain"')
        if self.needs == "tickers" and not self.ticker:
            raise ValueError(f'source = "{self.source}" needs the ticker of the index, as in ticker = "^VIX"')
        if self.needs != "path" and not self.underlying:
            raise ValueError(f'source = "{self.source}" needs an underlying, as in underlying = "{MARKET}"')
        return self


class Earnings(SourceSection):
    @model_validator(mode="after")
    def _source_has_earnings(self) -> Self:
        require_choice("source", self.source, ["files", "yahoo"])
        return self


class Fx(SourceSection):
    base: Currency | None = None
    tickers: Many[Text] = ()

    @model_validator(mode="after")
    def _source_has_rates(self) -> Self:
        if self.needs is None:
            raise ValueError(f'source = "{self.source}" has no exchange rates. Choose "files" or "yahoo"')
        if self.path and self.tickers:
            raise ValueError("tickers is for a service. All the rates in a file are read")
        return self


class Instruments(FormatKeys):
    path: Text

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(exclude={"path"}))


class Alerts(Section):
    url_variable: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")] = "SV_PIPELINE_WEBHOOK_URL"
    events: Many[Event] = ("failure", "breach", "red_zone")


class Cluster(Section):
    address: Text


class Settings(Section):
    start: Day
    end: Day | None = None
    calendar: Text = "XNYS"
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    run_at: Annotated[dt.time, BeforeValidator(not_a_number)] | None = None
    models: Models | None = None
    lead: Text | None = None
    alphas: Alphas = (0.01, 0.025, 0.05, 0.20)
    horizons: Horizons = (1,)
    spectral: Annotated[Many[Text], AfterValidator(ascending)] = ()
    confidence: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.95
    window: Count = 3000
    min_window: Annotated[Count, Field(ge=2)] = 250
    refit: Literal["daily", "weekly", "monthly", "quarterly", "yearly"] = "monthly"
    backtest_window: Count = 250
    batch_size: Count | None = None
    keep_runs: Count = 100
    prices: Prices
    implied: Annotated[tuple[Implied, ...], BeforeValidator(_one_for_each_maturity)] = ()
    earnings: Earnings | None = None
    portfolios: dict[Text, Portfolio] = {}
    scenarios: dict[Text, Scenario] = {}
    fx: Fx | None = None
    instruments: Instruments | None = None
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
        if self.lead:
            require_choice("lead", self.lead, (choice.name for choice in self.chosen_models))
        for name, own in self.portfolios.items():
            other = self.portfolios.get(own.benchmark or "")
            if other and other.currency not in (None, own.currency) and (other.positions or not own.currency):
                raise ValueError(f"portfolios: {name} and its benchmark {own.benchmark} need the same currency")
        if series := repeated((entry.underlying, entry.maturity_days) for entry in self.implied if entry.underlying):
            raise ValueError(f"implied: {series[0][0]} at {series[0][1]} days is listed twice")
        if rates := repeated(name for name, _ in {(entry.underlying, entry.rate) for entry in self.chains}):
            raise ValueError(f"implied: the chains of {rates[0] or 'every ticker'} have two rates. Give them the same")
        if any(not (entry.path or entry.underlying or entry.ticker or self.prices.tickers) for entry in self.chains):
            raise ValueError('implied: a chain from Yahoo needs an underlying, as in underlying = "AAPL"')
        return self

    @property
    def implied_series(self) -> list[Implied]:
        """The entries of [[implied]] that name a ready series, such as the VIX."""
        return [entry for entry in self.implied if entry.kind == "series"]

    @property
    def chains(self) -> list[Implied]:
        """The entries of [[implied]] that name option quotes."""
        return [entry for entry in self.implied if entry.kind == "chain"]

    @property
    def has_vix(self) -> bool:
        """Whether an entry gives the market's 30-day implied volatility, or may do so under the file's own tickers."""
        entries = (entry for entry in self.implied if entry.underlying or entry.kind == "series")
        return any(e.maturity_days == VIX_MATURITY_DAYS and e.underlying in (MARKET, None) for e in entries)

    @property
    def chosen_models(self) -> tuple[ModelChoice, ...]:
        """`models`, or the default list, which has `gas_vix` only if there is a VIX."""
        names = [name for name in DEFAULT_MODELS if self.has_vix or name != "gas_vix"]
        return self.models or tuple(ModelChoice.model_validate(name) for name in names)

    def alphas_of(self, portfolio: str) -> tuple[float, ...]:
        """The portfolio's own or the home's, and that of its limits."""
        own = self.portfolios[portfolio]
        return ascending((*(own.alphas or self.alphas), *([own.limits.alpha] if own.limits else [])))

    def horizons_of(self, portfolio: str) -> tuple[int, ...]:
        own = self.portfolios[portfolio]
        return ascending((*(own.horizons or self.horizons), *([own.limits.horizon] if own.limits else [])))

    def filled_in(self, portfolio: str) -> Portfolio:
        """The portfolio with the `alphas`, `horizons` and `lead` that apply to it."""
        levels = {"alphas": self.alphas_of(portfolio), "horizons": self.horizons_of(portfolio)}
        return self.portfolios[portfolio].model_copy(update=levels | {"lead": self.leading_model_of(portfolio)})

    @property
    def all_scenarios(self) -> dict[str, Scenario]:
        """The built-in stress scenarios and the user's, which may replace them."""
        return built_in_scenarios() | self.scenarios

    @property
    def shocked(self) -> set[str]:
        """The tickers and currencies that some scenario shocks."""
        return {name for scenario in self.scenarios.values() for name in scenario.shocks}

    @property
    def leading_model(self) -> str:
        """The official model: `lead`, else an ensemble, else the first that is not `historical`."""
        usual = min(self.chosen_models, key=lambda one: (one.model != "ensemble", one.model == "historical"))
        return self.lead or usual.name

    def names_lead(self, portfolio: str | None = None) -> bool:
        """Whether `lead` is set for the tickers, or for a portfolio. If so, `show` and alerts keep to that model."""
        return bool(self.lead or (portfolio is not None and self.portfolios[portfolio].lead))

    def leading_model_of(self, portfolio: str) -> str:
        """A portfolio's official model: its `lead`, else the home's if it has one of that name, else its first."""
        own = self.portfolios[portfolio]
        names = [choice.name for choice in own.models]
        return own.lead or (self.leading_model if self.leading_model in names else names[0])

    @property
    def digest(self) -> str:
        """A digest of the keys that shape stored rows."""
        return settings_digest(self)

    @property
    def notes(self) -> list[str]:
        """What a user should be told about the defaults in force, and about the portfolios' files."""
        notes = [note for portfolio in self.portfolios.values() for note in portfolio.notes]
        remedy = f'Add one under [[implied]] with underlying = "{MARKET}".'
        if self.models is None and not self.has_vix:
            notes.append(f"gas_vix is left out, as there is no VIX. {remedy}")
        elif self.has_pooled and not self.has_vix:
            notes.append(f"There is no VIX, with which pooled would be more accurate. {remedy}")
        return notes

    @property
    def has_pooled(self) -> bool:
        return any(choice.model == "pooled" for choice in self.chosen_models)

    @property
    def suggestions(self) -> list[str]:
        """What new homes start with, and these settings could switch on."""
        found = []
        if not self.has_pooled:
            names = ", ".join(f'"{choice.name}"' for choice in self.chosen_models)
            how = 'add "pooled" to `models`' if self.models else f'set models = ["pooled", {names}]'
            found.append(f'The model pooled is usually the most accurate. To use it, {how}, and set lead = "pooled".')
        books = [name for name, own in self.portfolios.items() if all(one.model != "aggregate" for one in own.models)]
        if books:
            found.append(
                f"For a portfolio, the model aggregate is usually the most accurate. To use it for {some_of(books)}, "
                'add "aggregate" to its `models`, and set its lead = "aggregate".'
            )
        return found

    @property
    def side_files(self) -> list[str]:
        """The files of instruments, rates, profits and earnings dates, which may lie among prices or positions."""
        profits = [portfolio.pnl for portfolio in self.portfolios.values() if portfolio.pnl]
        sourced = [path for section in (self.fx, self.earnings) if section for path in section.path]
        return [*profits, *sourced, *([self.instruments.path] if self.instruments else ())]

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
