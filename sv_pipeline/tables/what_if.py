"""The rows that a portfolio would have after some trades, beside those that it has. It writes nothing."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader.currencies import major
from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import NO_MODEL, EntityError, Work, read_inputs
from sv_pipeline.errors import UserError, require_choice, unknown
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.home import Home
from sv_pipeline.portfolios.holdings import ConstantMix, DatedHoldings, Holdings
from sv_pipeline.portfolios.statement import Statement
from sv_pipeline.portfolios.trades import Trade, traded_mix, traded_statement
from sv_pipeline.portfolios.valuation import Valuation
from sv_pipeline.settings import Portfolio
from sv_pipeline.tables.fits import FIT_STATES, Fits
from sv_pipeline.tables.limit_usage import LIMIT_USAGE, MEASURED, usage
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch
from sv_pipeline.tables.portfolio_reading import instruments_column
from sv_pipeline.tables.portfolio_relative import RELATIVE, Benchmarks, PortfolioRelative
from sv_pipeline.tables.portfolio_risk import CONTRIBUTIONS, RISK, PortfolioRisk
from sv_pipeline.tables.stress_results import STRESS_RESULTS, STRESSED_RISK, Scenarios, StressResults
from sv_pipeline.warehouse import Connection

_SCHEMAS = (RISK, CONTRIBUTIONS, STRESS_RESULTS, STRESSED_RISK, RELATIVE, LIMIT_USAGE)
_LEFT_OUT = {"date", "portfolio", "model", "target_date", "fit_date", "value", "currency"}


Frames = dict[str, pd.DataFrame]  # by table


def before_and_after(
    portfolio: str, trades: Mapping[str, str | float], home: str | Path | None, date: dt.date | str | None
) -> tuple[dt.date, str, float | None, str | None, Frames, Frames]:
    """The day, the leading model, the portfolio's value and currency, and its rows before and after the trades."""
    config = PipelineConfig.of(Home.at(home))
    require_choice("portfolio", portfolio, config.portfolios)
    own, parsed = config.settings.filled_in(portfolio), {name: Trade.of(name, size) for name, size in trades.items()}
    model = config.settings.leading_model_of(portfolio)
    with config.home.warehouse.read() as connection:
        date, value, currency = _stored_day(connection, config, portfolio, model, date)
        before = {
            schema.name: _stored(connection, schema.names, schema.name, portfolio, model, date) for schema in _SCHEMAS
        }
        work = Work.on(day_of(date), [portfolio], [NO_MODEL])
        lines = _unit_lines(connection, config, list(parsed), date, currency)
        series = frozenset(line[column] for line in lines for column in ("series", "proxy"))
        try:
            batch = read_inputs(connection, config, work, [_TradeInputs(series)], "portfolio")
        except EntityError as error:
            raise UserError(f"Portfolio {portfolio} cannot be computed. {error.reason}") from None
        assert isinstance(batch, PortfolioBatch)
        _require_fresh(connection, config, portfolio, work.last)
        known = {*config.tickers(connection), *batch.holdings[portfolio].on(work.last).tickers}
        known.update(instruments_column(connection, config, "kind"))
        is_in_money = bool(own.value or (own.positions and _has_amounts(connection, portfolio, date)))
    if before[RISK.name]["value_at_risk"].null_count:
        raise UserError(f"Portfolio {portfolio} has no VaR on {date}: it is worth nothing, or no holding has a model.")
    for ticker, trade in parsed.items():
        if ticker not in known:
            raise unknown("ticker", ticker, sorted(known))
        if trade.unit != "percent" and not is_in_money:
            raise UserError(f"Portfolio {portfolio} has no `value`. Set one, or trade {ticker} in percent.")

    units = Valuation(Statement.of_lines(work.last, currency or "", lines), batch.market).restated(work.last)
    traded = replace(batch, holdings={portfolio: _traded(batch.holdings[portfolio], work.last, parsed, units)})
    return date, model, value, currency, _frames(before), _frames(_computed(traded, own, model))


@dataclass(frozen=True)
class _TradeInputs(Scenarios, Benchmarks):
    """All that the portfolio's tables read, and the same for the tickers behind the trades."""

    traded: frozenset[str]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        """A traded ticker that has no stored fits gets, in memory, those that a run would store."""
        batch, (model,) = super().read(connection, config, work, batch), self.models(config, work.entities[0], ())
        names, fitted = batch.returns.names, Fits().entities(connection, config)[model.margins]
        if not (new := sorted(self.traded.intersection(names).difference(fitted, [""]))):
            return batch
        first = max(self.first_day(connection, config, work.last), config.rolling.start)
        fits = Fits().rows(connection, config, replace(Work.on(first, new, [model.margins]), last=work.last))
        states = batch.stored[FIT_STATES.name].filter(~pc.field("entity").isin([names.index(name) for name in new]))
        if rows := fits.get(FIT_STATES.name):
            rows = rows.append_column("entity", pc.index_in(rows["ticker"].cast(pa.string()), pa.array(names)))
            schema = states.schema.set(states.schema.get_field_index("model"), pa.field("model", pa.string()))
            states = pa.concat_tables([states.cast(schema), rows.select(schema.names).cast(schema)])
        return replace(batch, stored=batch.stored | {FIT_STATES.name: states})

    def other_tickers(self, config: PipelineConfig, portfolio: str) -> set[str]:
        return {*self.traded, *super().other_tickers(config, portfolio)}


def _stored_day(
    connection: Connection, config: PipelineConfig, portfolio: str, model: str, date: dt.date | str | None
) -> tuple[dt.date, float | None, str | None]:
    try:
        wanted = None if date is None else pd.Timestamp(date).date()
    except ValueError:
        raise UserError(f"date must be a day such as 2018-12-31, not {date!r}.") from None
    select = """
        select date, value, currency from portfolio_risk
        where portfolio = ? and model = ? and date <= ? and date = coalesce(?, date) order by date desc limit 1"""
    for found in connection.execute(select, [portfolio, model, config.last_partition, wanted]).fetchall():
        return found
    when = f" on {wanted}" if wanted else " yet"
    raise UserError(f"Portfolio {portfolio} has no risk by {model}{when}. `sv-pipeline run` computes it.")


def _stored(
    connection: Connection, columns: Sequence[str], table: str, portfolio: str, model: str, date: dt.date
) -> pa.Table:
    wanted = {"portfolio": portfolio, "date": date} | ({"model": model} if "model" in columns else {})
    where = " and ".join(f"{column} = ${column}" for column in wanted)
    return connection.sql(f"from {table} where {where}", params=wanted).to_arrow_table()


def _unit_lines(
    connection: Connection, config: PipelineConfig, tickers: list[str], date: dt.date, base: str | None
) -> list[dict[str, Any]]:
    """For each ticker, the line that one share or contract would have in a statement of that day."""
    select = f"from instruments where {bool(config.settings.instruments)}"
    listed = {row["ticker"]: row for row in connection.sql(select).to_arrow_table().to_pylist()}
    lines = []
    for ticker in tickers:
        own, series = listed.get(ticker, {}), ticker
        kind = own.get("kind") or "stock"
        if kind in ("call", "put") or (kind == "future" and _close(connection, ticker, date) is None):
            series = own["underlying"] or ticker
        quoted_in = listed.get(series, {}).get("currency")
        currency, subunits = major(own.get("currency") or quoted_in or base or "")
        close, strike, expiry = _close(connection, series, date), own.get("strike"), own.get("expiry")
        names = {"ticker": ticker, "kind": kind, "series": series, "proxy": own.get("proxy") or ""}
        terms = {"strike": strike and strike / subunits, "expiry": expiry and day_of(expiry)}
        size = {"quantity": 1.0, "multiplier": own.get("multiplier") or 1.0, "currency": base and currency}
        lines.append(
            names | terms | size | {"level": close and close / (major(quoted_in)[1] if quoted_in else subunits)}
        )
    return lines


def _has_amounts(connection: Connection, portfolio: str, date: dt.date) -> bool:
    """Whether the holdings file in force gives quantities or values, and not only weights."""
    select = """
        select count(weight) < count(*) from raw_positions where portfolio = ? and date <= ?
        group by date order by date desc limit 1"""
    return any(found for (found,) in connection.execute(select, [portfolio, date]).fetchall())


def _close(connection: Connection, ticker: str, date: dt.date) -> float | None:
    select = "select arg_max(close, date) from prices where ticker = ? and date <= ?"
    return connection.execute(select, [ticker, date]).fetchall()[0][0]


def _require_fresh(connection: Connection, config: PipelineConfig, portfolio: str, day: int) -> None:
    """Or else a change in the data or the settings would pass for the effect of the trades."""
    models = NO_MODEL, config.settings.leading_model_of(portfolio)
    for name in (schema.name for schema in _SCHEMAS if schema.name in config.tables):
        gaps = PartitionStatus(connection, config, config.tables[name]).gaps(Span(day, day))
        if any(entity == portfolio and model in models for model, entity, _ in gaps):
            raise UserError(f"The table {name} of portfolio {portfolio} is stale. Run `sv-pipeline run` first.")


def _traded(holdings: Holdings, day: int, trades: Mapping[str, Trade], units: Statement) -> Holdings:
    if isinstance(holdings, DatedHoldings):
        statement = traded_statement(holdings.valuation(day).restated(day), trades, units)
        return replace(holdings, statements=[statement], sessions=np.array([day]))
    assert isinstance(holdings, ConstantMix)
    return replace(holdings, positions=traded_mix(holdings.positions, trades, units))


def _computed(batch: PortfolioBatch, own: Portfolio, model: str) -> Tables:
    """By the daily tables' own code."""
    tables = PortfolioRisk().compute(replace(batch, since={model: batch.since[NO_MODEL]}))
    tables |= StressResults().compute(batch)
    if RISK.name not in tables:
        raise UserError("After those trades, the holdings have too short a history for a forecast.")
    if own.benchmark:
        risk = tables[RISK.name].select(["alpha", "horizon", "value_at_risk"]).to_pandas()
        stored = pa.Table.from_pandas(risk.assign(entity=0, date=batch.last))
        tables |= PortfolioRelative().compute(replace(batch, stored=batch.stored | {RISK.name: stored}))
    used = [
        usage(own.limits, name, row)
        for name, (table, _) in MEASURED.items()
        if own.limits and table in tables
        for row in tables[table].to_pylist()
    ]
    return tables | ({LIMIT_USAGE.name: pa.Table.from_pylist(list(filter(None, used)))} if any(used) else {})


def _frames(tables: Tables) -> Frames:
    frames = {}
    for schema in _SCHEMAS:
        columns = [name for name in schema.names if name not in _LEFT_OUT]
        rows = (
            tables[schema.name].select(columns).to_pandas() if schema.name in tables else pd.DataFrame(columns=columns)
        )
        frames[schema.name] = rows.sort_values([name for name in schema.key if name in columns], ignore_index=True)
    return frames
