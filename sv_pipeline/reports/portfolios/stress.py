"""What a crash would cost a portfolio: each stress scenario, and the stressed VaR."""

from typing import Any

import pandas as pd

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Line, Question, Table, Text
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, by_level

CRASH = "What would a crash cost?"
_LISTED, _LOSERS = 8, 2  # scenarios on the two printed pages, and positions named for each


def section(data: PortfolioData) -> list[Question]:
    """Nothing, if there is no result for the day."""
    totals, stressed = _totals(data), {row.alpha: row for row in data.day_rows("stressed_risk").itertuples()}
    if totals.empty and not stressed:
        return []
    blocks: list[Block] = [by_level(data.context.levels, lambda level: _stressed(data, stressed.get(level.alpha)))]
    if totals.empty:
        words = "The prices cover no scenario's period. Add a period or a shock under `[scenarios]`."
    else:
        worst, cost = totals.index[0], data.amount(-totals.iloc[0]).text
        if totals.iloc[0] >= 0:
            words = "No scenario gives a loss."
        else:
            share = f", or {say.percent(-_share(data, totals.iloc[0])).text} of the value" * say.known(
                data.leading.value
            )
            words = f"The worst scenario, {worst}, would cost {cost}{share}."
        blocks.insert(0, _scenarios_table(data, totals[:_LISTED], len(totals)))
    return [Question(CRASH, Text(words), blocks)]


def by_position(data: PortfolioData) -> list[Block]:
    """Every position in every scenario."""
    if data.stress.empty:
        return []
    profits = data.stress.pivot(index="ticker", columns="scenario", values="pnl")[_totals(data).index]
    rows: list[Line] = [
        [str(ticker), *(data.amount(profit, signed=True) for profit in row)]
        for ticker, *row in profits.sort_values(profits.columns[0], kind="stable").itertuples()
    ]
    return [Table("Each position's profit in each scenario", ["Ticker", *profits], rows, "", len(rows) > 15, 15)]


def _totals(data: PortfolioData) -> pd.Series:
    """By scenario, the worst first."""
    return data.stress.groupby("scenario")["pnl"].sum().sort_values(kind="stable")


def _share(data: PortfolioData, amount: float) -> float:
    return amount / data.leading.value if say.known(data.leading.value) else amount


def _scenarios_table(data: PortfolioData, totals: pd.Series, count: int) -> Table:
    scenarios, has_value = data.context.config.settings.all_scenarios, say.known(data.leading.value)
    rows: list[Line] = []
    inferred = []
    for name, total in totals.items():
        own, scenario = data.stress[data.stress["scenario"] == name], scenarios[str(name)]
        losers = own[own["pnl"] < 0].nsmallest(_LOSERS, "pnl").itertuples()
        share = [say.percent(_share(data, total), signed=True)] * has_value
        named = ", ".join(f"{row.ticker} ({data.amount(-row.pnl).text})" for row in losers)
        rows.append([str(name), scenario.description, data.amount(total, signed=True), *share, named])
        if not scenario.shocks and (young := own.loc[own["method"] != "history", "ticker"].tolist()):
            inferred.append(f"{say.listed(young, 3)} in {name}")
    note = "A period is replayed on today's positions. After a shock, all else moves as it is expected to."
    if inferred:
        note += f" For want of prices, these moves come from a proxy or the other holdings: {'; '.join(inferred)}."
    header = ["Scenario", "What happens", "Profit", *["Of value"] * has_value, "Positions that lose most"]
    return Table(
        "Stress tests" if count == len(rows) else f"The worst {len(rows)} of {count} stress tests", header, rows, note
    )


def _stressed(data: PortfolioData, row: Any) -> list[Block]:
    if row is None:
        return []
    losses = data.loss(row.value_at_risk), data.loss(row.expected_shortfall)
    line: Line = [Level(row.alpha, 1).label, *losses, say.date(row.first_date), say.date(row.last_date)]
    title = "One-day VaR and ES over the worst 250 days known"
    return [Table(title, ["Level", "Stressed VaR", "Stressed ES", "From", "To"], [line])]
