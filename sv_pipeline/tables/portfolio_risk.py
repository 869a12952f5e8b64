"""`portfolio_risk`: a portfolio's VaR and ES, its positions' contributions, and notes on its holdings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from sv_pipeline.days import date_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable, Finding, Input, Work
from sv_pipeline.errors import some_of
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables, dates, stack
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.portfolios.holdings import HoldingNote, closed_notes, price_notes
from sv_pipeline.portfolios.refit import PAUSE, Refit, refit
from sv_pipeline.risk import empirical
from sv_pipeline.tables.fits import with_fit_states
from sv_pipeline.tables.portfolio_returns import HoldingReturns, PortfolioBatch, PortfolioReturns
from sv_pipeline.tables.risk import RiskTable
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

RULES = ("no_price", "reopened", "closed", "filled", "fallback", "stand_in", "proxy", "cash", "ruin")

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
        number("value", "What the portfolio is worth; null unless the settings or its holdings file say.", "positive"),
        day("fit_date", "Date of the last correlation fit."),
        text("status", "ok, fallback (`portfolio_notes` says for which holding) or failed.", STATUSES),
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
        TICKER,
        number("weight", "The position, as a share of the portfolio's value."),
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

Columns = dict[str, Any]


class PortfolioRisk(DailyTable):
    """Each portfolio's VaR and ES by filtered historical simulation, and each position's contribution to them."""

    schemas = (RISK, CONTRIBUTIONS, CORRELATIONS, NOTES, DISTRIBUTIONS)
    figures = ("value_at_risk", "expected_shortfall")
    entity = "portfolio"
    version = 2
    required = ("value_at_risk", "expected_shortfall")

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return _HoldingFits(look_back=config.rolling.window), After(RiskTable())

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return forecast_fingerprint(config, model, portfolio), config.settings.portfolios[portfolio].value

    def longest_batch(self, config: PipelineConfig) -> int:
        rows = max(len(one.weights) * len(one.models) for one in config.settings.portfolios.values())
        days = min(_MOST_CONTRIBUTIONS // (rows * len(config.rolling.alphas)), _MOST_DAYS)
        return max(days // (10 if max(config.rolling.horizons) > 1 else 1), 1)

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        refits, periods = batch.holdings.in_force(batch.rolling), []
        for model, (first,) in batch.since.items():
            wanted = (batch.holdings.days >= first) & (refits >= 0)
            periods += [(model, fit, np.flatnonzero(wanted & (refits == fit))) for fit in np.unique(refits[wanted])]
        parts = in_parts(lambda some: [_forecast(batch, *period) for period in periods[some]], len(periods))
        return {name: rows.sort_by("date") for name, rows in stack(chain.from_iterable(parts)).items()}

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """The holdings that had no fit of their own on the newest day."""
        select = """
            select portfolio, list(distinct ticker order by ticker) from portfolio_notes
            where date = (select max(date) from portfolio_risk) and rule in ('stand_in', 'proxy', 'cash')
            group by portfolio order by portfolio"""
        for portfolio, tickers in connection.execute(select).fetchall():
            if portfolio in config.portfolios:
                what = f"In portfolio {portfolio}, a fallback is used for {some_of(tickers)}, for want of a fit."
                yield Finding("fallback", False, what, "See `select * from portfolio_notes`.", tickers)


class _HoldingFits(HoldingReturns):
    """The holdings with their fits, from the oldest that can be in force."""

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["fits", *super().assets(config)]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        margins = sorted({config.portfolios[work.entities[0]][model].margins for model in work.since})
        days = Span(self.first_day(connection, config, work.days.first), work.last)
        return with_fit_states(connection, super().read(connection, config, work, batch), margins, days)

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """At the portfolio's refit, a holding that has not yet traded in the period keeps its previous fit."""
        return config.rolling.period_start(config.rolling.period_start(first) - PAUSE)


def forecast_fingerprint(config: PipelineConfig, model: str, portfolio: str) -> object:
    """The settings that shape a portfolio's forecasts, as fractions of its value."""
    rolling, chosen = config.rolling, config.portfolios[portfolio][model]
    positions, margins = PortfolioReturns().fingerprint(config, model, portfolio), rolling.fingerprint(chosen.margins)
    return positions, chosen.fingerprint, margins, rolling.horizons, rolling.start, config.calendar.code


def _forecast(batch: PortfolioBatch, model: str, fitted: int, places: Integers) -> Tables:
    """The rows of some days, given by their places in `holdings.days`, on which one refit is in force."""
    holdings, choice = batch.holdings, batch.models[model]
    state = refit(holdings, fitted, choice, batch.fits, batch.rolling)
    found: dict[str, list[Columns]] = defaultdict(list)
    for seen, place in zip([fitted, *places], places, strict=False):
        if state.book:
            state = state._replace(book=state.book.after(holdings.matrix[state.modelled, seen + 1 : place + 1]))
        for name, columns in _one_day(batch, model, state, fitted, place):
            found[name].append(columns | {"date": np.full(len(next(iter(columns.values()))), holdings.days[place])})
    return {name: _table(days, holdings.portfolio, model) for name, days in found.items()}


def _one_day(batch: PortfolioBatch, model: str, state: Refit, fitted: int, place: int) -> Iterator[tuple[str, Columns]]:
    rolling, holdings, book = batch.rolling, batch.holdings, state.book
    today, alphas, tickers = holdings.days[place], np.array(rolling.alphas), np.array(holdings.returns.names, object)
    risks = np.full((2, len(rolling.horizons), len(alphas)), np.nan)
    week, modelled = holdings.week_after(place), state.modelled
    notes = [*state.notes, *price_notes(holdings, place, modelled), *closed_notes(week, modelled)]
    if book:
        book = book.facing(week.trading[:, modelled])
        seed = seed_of(holdings.portfolio, date_of(today), model)
        outcomes, ruin = book.outcomes(sorted({1, *rolling.horizons}), batch.models[model].paths, seed)
        if ruin:
            notes.append(HoldingNote(modelled[ruin.asset], "ruin", str(ruin)))
        for row, measure in zip(risks, (empirical.value_at_risk, empirical.expected_shortfall), strict=True):
            row[:] = [measure(outcomes[horizon], alphas) for horizon in rolling.horizons]
        yield DISTRIBUTIONS.name, {"quantiles": np.array([empirical.pack(outcomes[1], rolling.alphas)], object)}

        parts = np.zeros((2, len(alphas), len(tickers)))
        parts[:, :, modelled] = book.contributions(alphas)
        positions = {"ticker": np.tile(tickers, len(alphas)), "weight": np.tile(holdings.weights, len(alphas))}
        yield "portfolio_contributions", {"alpha": np.repeat(alphas, len(tickers)), **positions, **_measures(parts)}

        largest = np.argsort(-np.abs(book.weights), kind="stable")[:CORRELATED]
        first, second = largest[np.array(np.triu_indices(len(largest), 1))]
        pairs = {"ticker": tickers[modelled[first]], "other": tickers[modelled[second]]}
        yield "portfolio_correlations", pairs | {"correlation": book.joint.dependence.current[first, second]}

    status = "failed" if not book else "fallback" if any(note.rule != "filled" for note in state.notes) else "ok"
    horizons = np.repeat(np.array(rolling.horizons, np.int32), len(alphas))
    keys = {"alpha": np.tile(alphas, len(rolling.horizons)), "horizon": horizons}
    same = {"value": batch.value or np.nan, "fit_date": holdings.days[fitted], "status": status}
    facts = {name: np.full(len(horizons), value) for name, value in same.items()}
    targets = rolling.target_days(today, horizons) if week.trading[:, modelled].all() else week.ends(horizons)
    yield "portfolio_risk", keys | _measures(risks) | facts | {"target_date": targets}

    if notes:
        named, rule, message = zip(*notes, strict=True)
        yield "portfolio_notes", {"ticker": tickers[list(named)], "rule": rule, "message": np.array(message, object)}


def _measures(values: np.ndarray) -> Columns:
    return {"value_at_risk": values[0].ravel(), "expected_shortfall": values[1].ravel()}


def _table(days: list[Columns], portfolio: str, model: str) -> pa.Table:
    joined = {name: np.concatenate([each[name] for each in days]) for name in days[0]}
    columns = {name: dates(v) if name.endswith("date") else pa.array(v, from_pandas=True) for name, v in joined.items()}
    count = len(columns["date"])
    return pa.table({"portfolio": pa.repeat(portfolio, count), "model": pa.repeat(model, count), **columns})
