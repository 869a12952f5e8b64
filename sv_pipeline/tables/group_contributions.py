"""`group_contributions`: the positions' contributions to risk, added up by currency and by the columns in
`group_by`."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from sv_pipeline.data.ingestion.books.storing import LABELS
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.reading import read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, Finding, Input, Work
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.portfolios.holdings import DatedHoldings
from sv_pipeline.portfolios.positions import Names, Positions
from sv_pipeline.tables.portfolio_inputs import (
    PortfolioBatch,
    PortfolioHoldings,
    changed_instruments,
    changed_statements,
)
from sv_pipeline.tables.portfolio_risk import PortfolioRisk, forecast_fingerprint
from sv_pipeline.tables.portfolio_table import Part, PortfolioTable, rows_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, MODEL, PORTFOLIO, Schema, number, text
from sv_pipeline.warehouse.sql import literal

UNCLASSIFIED, CURRENCIES = "Unclassified", "Exchange rates"

GROUPS = Schema(
    "group_contributions",
    "The contributions to one-day VaR and ES by group. For each attribute, they add up to the portfolio's.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        ALPHA,
        text("attribute", "currency, or a column in `group_by`."),
        text("label", f"Its value; {UNCLASSIFIED} where there is none, and {CURRENCIES} for the risk of those."),
        number(
            "weight", "The group's exposure as a share of the portfolio's value; for a currency, what is held in it."
        ),
        number("value_at_risk", "Its expected loss when the portfolio loses its VaR."),
        number("expected_shortfall", "Its mean loss when the portfolio loses more."),
    ),
    key=("date", "portfolio", "model", "alpha", "attribute", "label"),
)
_FIGURES = ["weight", "value_at_risk", "expected_shortfall"]


class GroupContributions(PortfolioTable):
    """Each portfolio's contributions to VaR and ES, added up by currency and by the columns that `group_by` names."""

    schemas = (GROUPS,)

    def is_enabled(self, config: PipelineConfig) -> bool:
        return any(one.groupings for one in config.settings.portfolios.values())

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        every, portfolios = super().entities(connection, config), config.settings.portfolios
        grouped = {model: [name for name in names if portfolios[name].groupings] for model, names in every.items()}
        return {model: names for model, names in grouped.items() if names}

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return PortfolioHoldings(), _Contributions(PortfolioRisk())

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        own = config.settings.portfolios[portfolio]
        labels = [(ticker, sorted(columns.items())) for ticker, columns in sorted(own.attributes.items())]
        return PortfolioRisk.version, forecast_fingerprint(config, model, portfolio), own.groupings, labels

    def longest_batch(self, config: PipelineConfig) -> int:
        return PortfolioRisk().longest_batch(config)

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        return rows_of(part for name in batch.holdings for part in _groups(batch, name))

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        for name, portfolio in config.settings.portfolios.items():
            own = f"from group_contributions where portfolio = {literal(name)}"
            select = f"""
                select attribute {own} and date = (select max(date) {own}) group by all
                having bool_and(label in ('{UNCLASSIFIED}', '{CURRENCIES}')) order by all"""
            for (attribute,) in connection.execute(select).fetchall() if portfolio.group_by else ():
                if attribute in portfolio.group_by:
                    what = f"No position of portfolio {name} has a value of {attribute!r}, which is in group_by."
                    yield Finding("warning", False, what, "Add that column to the instruments file.", [name])


class _Contributions(After):
    """The stored contributions, and the columns that label them."""

    def columns_read(self) -> Sequence[str]:
        return _FIGURES[1:]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        table, columns = "portfolio_contributions", ["alpha", "ticker", *_FIGURES]
        rows = read_stored(connection, table, columns, work.entities, work.days, list(work.since), entity="portfolio")
        select = f"select ticker, kind, attributes from instruments where {bool(config.settings.instruments)}"
        return replace(
            batch, stored=batch.stored | {table: rows, "instruments": connection.sql(select).to_arrow_table()}
        )

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield self.table.changes(connection, config, model, seen)
        yield changed_instruments(connection, config, f"instruments{LABELS}", seen)

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> Iterator[tuple[str, Span]]:
        return changed_statements(connection, config, f"raw_positions{LABELS}", seen)


def _groups(batch: PortfolioBatch, portfolio: str) -> Iterator[Part]:
    rows = batch.stored_of("portfolio_contributions", portfolio).to_pandas()
    place = list(batch.holdings).index(portfolio)
    rows["model"] = rows["model"].astype(object)
    rows = rows[rows["date"] >= rows["model"].map({model: firsts[place] for model, firsts in batch.since.items()})]
    days = {today: batch.holdings[portfolio].on(today) for today in rows["date"].unique().tolist()}
    columns = _columns(batch, portfolio)
    for attribute in batch.settings[portfolio].groupings if days else ():
        labels = pd.concat(
            _labels(today, positions, attribute, columns(today)) for today, positions in days.items()
        ).drop_duplicates(["date", "ticker"])
        merged = rows.merge(labels, on=["date", "ticker"]).sort_values(["date", "ticker"], kind="stable")
        sums = merged.groupby(["date", "model", "alpha", "label"], as_index=False)[_FIGURES].sum()
        if attribute == "currency":
            held = zip(sums["date"], sums["label"], strict=True)
            sums["weight"] = [_share_held_in(days[today], currency) for today, currency in held]
        arrays = {name: sums[name].to_numpy(object if name in ("model", "label") else None) for name in sums}
        yield GROUPS.name, {"portfolio": portfolio, "attribute": attribute} | arrays


def _columns(batch: PortfolioBatch, portfolio: str) -> Callable[[int], list[dict[str, str]]]:
    """For a day, each position's further columns. In a constant mix, the instruments file overrules the file at
    `path`."""
    holdings, parsed = batch.holdings[portfolio], cache(lambda text: json.loads(text or "{}"))
    if isinstance(holdings, DatedHoldings):

        def of_statement(today: int) -> list[dict[str, str]]:
            lines = holdings.valuation(today).statement
            return [parsed(text) | {"kind": kind} for text, kind in zip(lines.attributes, lines.kind, strict=True)]

        return of_statement
    own = batch.settings[portfolio].attributes
    listed = {
        row["ticker"]: parsed(row["attributes"]) | {"kind": row["kind"] or "stock"}
        for row in batch.stored["instruments"].to_pylist()
    }
    return lambda today: [own.get(ticker, {}) | listed.get(ticker, {}) for ticker in holdings.on(today).tickers]


def _labels(today: int, positions: Positions, attribute: str, columns: list[dict[str, str]]) -> pd.DataFrame:
    """The label of each source of risk: the positions that have a price, and then the exchange rates."""
    from sv_pipeline.data.reader.records import snake_case  # slow to import

    sources = positions.sources
    rates = sources.names[len(sources.lines) :]
    if attribute == "currency":
        labels = [*_currencies(positions)[sources.lines], *(rate.partition("/")[0] for rate in rates)]
    else:
        column = snake_case(attribute)
        labels = [*(columns[line].get(column) or UNCLASSIFIED for line in sources.lines), *[CURRENCIES] * len(rates)]
    return pd.DataFrame({"date": today, "ticker": sources.names, "label": labels})


def _currencies(positions: Positions) -> Names:
    return np.where(positions.currencies == "", positions.currency or UNCLASSIFIED, positions.currencies)


def _share_held_in(positions: Positions, currency: str) -> float:
    """With cash. That of a constant mix is in the portfolio's own currency."""
    is_own = currency == (positions.currency or UNCLASSIFIED)
    counted = positions.values[(_currencies(positions) == currency) != is_own].sum() / positions.worth
    return float(1 - counted if is_own else counted)
