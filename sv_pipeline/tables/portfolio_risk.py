"""`portfolio_risk`: a portfolio's VaR and ES, its positions' contributions, and notes on its holdings."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from sv_pipeline.days import date_of, period_start
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Done, Finding, Input
from sv_pipeline.errors import some_of
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables
from sv_pipeline.fitting.fingerprint import horizons_text
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.exchange_rates import STALE_DAYS
from sv_pipeline.portfolios.forecaster import DayForecast, Forecaster
from sv_pipeline.portfolios.holdings import DatedHoldings
from sv_pipeline.portfolios.positions import Positions, sum_by_name
from sv_pipeline.risk import empirical
from sv_pipeline.tables.portfolio_inputs import HoldingFits, PortfolioBatch
from sv_pipeline.tables.portfolio_table import (
    DATED_POSITIONS,
    Columns,
    Part,
    PortfolioTable,
    holdings_fingerprint,
    rows_of,
)
from sv_pipeline.tables.positions import DailyPositions
from sv_pipeline.tables.published import publish
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline.tables.simulation_cost import days_in_a_batch, portfolio_share
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import (
    ALPHA,
    DATE,
    HORIZON,
    MODEL,
    PORTFOLIO,
    TICKER,
    Column,
    Schema,
    day,
    number,
    text,
)

RULES = (
    "no_price",
    "reopened",
    "closed",
    "filled",
    "fallback",
    "stand_in",
    "proxy",
    "cash",
    "ruin",
    "unpriced",
    "stale_rate",
)

RISK = Schema(
    "portfolio_risk",
    "A portfolio's VaR and ES, as losses in simple returns. Times `value`, they are in money.",
    (
        DATE,
        day(
            "target_date",
            "The calendar's day on which the horizon ends; its own, if only some holdings trade at weekends.",
        ),
        PORTFOLIO,
        MODEL,
        ALPHA,
        HORIZON,
        number("value_at_risk", "The loss that is exceeded with probability alpha."),
        number("expected_shortfall", "The mean loss when it is."),
        number(
            "value", "What the portfolio is worth on the day; null unless the settings or its files say.", "positive"
        ),
        day("fit_date", "Date of the last correlation fit."),
        text("status", "ok, fallback (`portfolio_notes` says for which holding) or failed.", STATUSES),
        text("currency", "That of `value`; null unless the settings or its files say.", nullable=True),
    ),
    key=("date", "portfolio", "model", "alpha", "horizon"),
)

CONTRIBUTIONS = Schema(
    "portfolio_contributions",
    "Each position's part of the one-day VaR and ES. They add up to the portfolio's; a hedge's is negative.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        ALPHA,
        text("ticker", "The position; or a foreign currency, as in USD/EUR, for the risk of all that is held in it."),
        number("weight", "Its exposure, as a share of the portfolio's value."),
        number("value_at_risk", "Its expected loss when the portfolio loses its VaR."),
        number("expected_shortfall", "Its mean loss when the portfolio loses more."),
    ),
    key=("date", "portfolio", "model", "alpha", "ticker"),
)

CORRELATIONS = Schema(
    "portfolio_correlations",
    "The correlation of the next day's shocks, for each pair of the ten largest positions.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        text("ticker", "The larger position."),
        text("other", "The smaller one."),
        number("correlation", "From -1 to 1."),
    ),
    key=("date", "portfolio", "model", "ticker", "other"),
)

NOTES = Schema(
    "portfolio_notes",
    "Each holding with a missing price, a short history or a failed fit, and how it was handled. Also any holding "
    "that wipes out the portfolio on a simulated path.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        TICKER,
        text("rule", f"{', '.join(RULES[:-1])} or {RULES[-1]}.", RULES),
        text("message", "What was found, and what was done."),
    ),
    key=("date", "portfolio", "model", "ticker", "rule"),
)

DISTRIBUTIONS = Schema(
    "_portfolio_laws",
    "The forecast distribution of the next day's return, which the tests of ES need.",
    (DATE, PORTFOLIO, MODEL, Column("quantiles", "BLOB", "Their count, then some of the ordered scenarios.")),
    key=("date", "portfolio", "model"),
)

CORRELATED = 10  # the largest positions, whose correlations are stored
_MOST_CONTRIBUTIONS = 800_000  # rows that a batch should write
_MOST_DAYS = 1500  # in a batch


class PortfolioRisk(PortfolioTable):
    """Each portfolio's VaR and ES by filtered historical simulation, and each position's contribution to them."""

    schemas = (RISK, CONTRIBUTIONS, CORRELATIONS, NOTES, DISTRIBUTIONS)
    version = 2
    required = ("value_at_risk", "expected_shortfall")
    figures = ("value_at_risk", "expected_shortfall")
    money = {RISK.name: ["value"]}  # noqa: RUF012

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return HoldingFits(), *(After(table) for table in (RiskTable(), DailyPositions()) if table.is_enabled(config))

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return forecast_fingerprint(config, model, portfolio)

    def longest_batch(self, config: PipelineConfig) -> int:
        settings, days = config.settings, _MOST_DAYS
        for name, one in settings.portfolios.items():
            rows = (len(one.weights) or DATED_POSITIONS) * len(one.models) * len(settings.alphas_of(name))
            days = min(days, _MOST_CONTRIBUTIONS // rows)
        return max(min(days, days_in_a_batch(_simulated_share(config))), 1)

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        return max(super().batch_share(config, days, models), config.sessions_in(days) * _simulated_share(config))

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        periods = by_refit_period(batch)
        parts = in_parts(
            lambda some: [part for period in periods[some] for part in _period(batch, *period)], len(periods)
        )
        return rows_of(chain.from_iterable(parts))

    def after_run(self, connection: Connection, config: PipelineConfig, done: Done) -> Iterator[str]:
        leads = ((name, config.settings.leading_model_of(name)) for name in config.portfolios)
        return publish(connection, self.name, self.entity, {(name, lead): done[lead][name] for name, lead in leads})

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """The holdings that had no fit of their own on the newest day, and the exchange rates that were old."""
        select = """
            select portfolio, rule = 'stale_rate' as is_rate, list(distinct ticker order by ticker), min(message)
            from portfolio_notes
            where date = (select max(date) from portfolio_risk) and rule in ('stand_in', 'proxy', 'cash', 'stale_rate')
            group by all order by all"""
        for portfolio, is_rate, names, message in connection.execute(select).fetchall():
            if portfolio in config.portfolios and is_rate:
                what = f"In portfolio {portfolio}, the exchange rate of {some_of(names)} is stale. {message}"
                yield Finding("warning", False, what, "Download the rates again.", [portfolio])
            elif portfolio in config.portfolios:
                what = f"In portfolio {portfolio}, a fallback is used for {some_of(names)}, for want of a fit."
                yield Finding("fallback", False, what, "See `select * from portfolio_notes`.", names)


def _simulated_share(config: PipelineConfig) -> float:
    """That of a batch which a day of the dearest portfolio fills."""
    portfolios = config.settings.portfolios.items()
    return max(
        (portfolio_share(config, name, len(one.weights) or DATED_POSITIONS) for name, one in portfolios), default=0.0
    )


def forecast_fingerprint(config: PipelineConfig, model: str, portfolio: str) -> object:
    """The settings that shape a portfolio's forecasts, as fractions of its value."""
    rolling, chosen = config.rolling, config.portfolios[portfolio][model]
    models = chosen.fingerprint, rolling.fingerprint(chosen.margins)
    later = [rolling.fingerprint(chosen.univariate)] if chosen.univariate else []
    if (alphas := config.settings.alphas_of(portfolio)) != rolling.alphas:
        later.append(alphas)
    horizons = horizons_text(config.settings.horizons_of(portfolio))
    return (
        holdings_fingerprint(config.settings, portfolio),
        *models,
        horizons,
        rolling.start,
        config.calendar.code,
        *later,
    )


def by_refit_period(batch: PortfolioBatch) -> list[tuple[str, str, list[int]]]:
    """Each portfolio and model with its wanted days, in pieces that share a fit and can go to different threads."""
    periods = []
    for name, model, first in batch.wanted():
        days = np.array(batch.days(name, first), np.int64)
        starts = period_start(days, "monthly" if batch.rolling.refit in ("daily", "weekly") else batch.rolling.refit)
        periods += [(name, model, days[starts == start].tolist()) for start in np.unique(starts)]
    return periods


def _period(batch: PortfolioBatch, portfolio: str, model: str, days: list[int]) -> Iterator[Part]:
    forecaster = batch.forecaster(portfolio, model)
    for today in days:
        keys = {"date": today, "portfolio": portfolio, "model": model}
        yield from ((name, keys | columns) for name, columns in _one_day(batch, forecaster, portfolio, model, today))


def _one_day(batch: PortfolioBatch, forecaster: Forecaster, portfolio: str, model: str, today: int) -> Iterator[Part]:
    settings, positions = batch.settings[portfolio], batch.holdings[portfolio].on(today)
    alphas, horizons = np.array(settings.alphas), list(settings.horizons or ())
    if (forecast := forecaster.on(today, positions)) is None:
        return
    notes = _notes(batch, portfolio, positions, forecast, today)
    losses = np.full((2, len(horizons), len(alphas)), 0.0 if positions.is_cash else np.nan)
    if book := forecast.book:
        losses, ruin = batch.risk(portfolio, forecast, model)
        if ruin:
            notes[str(positions.factors[ruin.factor]), "ruin"] = str(ruin)
        yield DISTRIBUTIONS.name, {"quantiles": empirical.pack(book.outcomes, alphas.tolist())}
        yield CONTRIBUTIONS.name, _contributions(book, alphas)
        yield CORRELATIONS.name, _correlations(book)

    each = np.repeat(np.array(horizons, np.int32), len(alphas))
    targets = batch.rolling.target_days(today, each) if forecast.trades_daily else forecast.week.ends(each)
    is_priced = all(rule != "unpriced" for _, rule in notes)
    is_whole = is_priced and all(note.rule == "filled" for note in forecast.fit_notes)
    columns = {
        "alpha": np.tile(alphas, len(horizons)),
        "horizon": each,
        "target_date": targets,
        **_measures(losses),
        "value": positions.worth if positions.worth > 0 and (settings.value or settings.positions) else np.nan,
        "currency": positions.currency,
        "fit_date": forecast.fit_day,
        "status": "failed" if np.isnan(losses).any() else "ok" if is_whole else "fallback",
    }
    yield RISK.name, columns
    if notes:
        named, rules, messages = np.array([(*key, message) for key, message in notes.items()], object).T
        yield NOTES.name, {"ticker": named, "rule": rules, "message": messages}


def _notes(
    batch: PortfolioBatch, portfolio: str, positions: Positions, forecast: DayForecast, today: int
) -> dict[tuple[str, str], str]:
    """Messages by holding and rule."""
    notes = {(str(positions.factors[n.factor]), n.rule): n.message for n in (*forecast.fit_notes, *forecast.day_notes)}
    for currency in sorted(set(positions.currencies) - {"", positions.currency}):
        (age,) = batch.market.rates.price(currency, positions.currency, np.array([today]))[1]
        if STALE_DAYS < age < np.inf:
            notes[f"{currency}/{positions.currency}", "stale_rate"] = (
                f"The last one known is of {date_of(today - age)}."
            )
    if isinstance(holdings := batch.holdings[portfolio], DatedHoldings):
        problems, gross = holdings.valuation(today).problems, np.abs(positions.values).sum() or 1.0
        for line in np.flatnonzero(problems != ""):
            share = (
                f"{abs(positions.values[line]) / gross:.1%} of the gross value"
                if positions.values[line]
                else "of unknown value"
            )
            notes[positions.tickers[line], "unpriced"] = (
                f"Its risk is not covered, since {problems[line]}. It is {share}."
            )
    return notes


def _contributions(book: Book, alphas: Vector) -> Columns:
    sources = book.positions.sources
    (names, weights), (_, parts) = (
        sum_by_name(sources.names, x) for x in (sources.weights, book.contributions(alphas))
    )
    keys = {"alpha": np.repeat(alphas, len(names)), "ticker": np.tile(names, len(alphas))}
    return keys | {"weight": np.tile(weights, len(alphas)), **_measures(parts)}


def _correlations(book: Book) -> Columns:
    names = np.array([str(book.positions.factors[factor]) for factor in book.modelled], object)
    largest = np.argsort(-np.abs(book.positions.sensitivities[book.modelled]), kind="stable")[:CORRELATED]
    first, second = largest[np.array(np.triu_indices(len(largest), 1))]
    return {"ticker": names[first], "other": names[second], "correlation": book.joint.dependence.current[first, second]}


def _measures(values: Array) -> Columns:
    return {"value_at_risk": values[0].ravel(), "expected_shortfall": values[1].ravel()}
