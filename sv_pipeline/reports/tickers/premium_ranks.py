"""The overview's ranking of the tickers by their volatility risk premium."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from sv_pipeline.charts.options import premium_ranking_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Question, Selector, Table, Text
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.tickers.overview import FEW, Links, named
from sv_pipeline.warehouse.premium_ranks import rank_in_words, without_earnings_dates

Rank = dict[str, Any]  # a row of `ranks_on`

_AT_EACH_END, _TABLED = 6, 20
_NOTE = (
    "The premium is implied volatility less the volatility that the model expects over the same maturity, in "
    "annualised points. The percentile is the share of the ticker's earlier premiums that were lower. A high premium "
    "is only a weak sign that selling will pay."
)


def section(ranks: Sequence[Rank], context: ReportContext, links: Links) -> list[Question]:
    """Nothing, in a home without implied volatility."""
    ranks = sorted(ranks, key=lambda row: -row["ranked"])  # the maturity with the most tickers leads
    by_maturity = {f"{days} days": list(rows) for days, rows in groupby(ranks, lambda row: row["maturity_days"])}
    if not by_maturity:
        return []
    answers = {name: [_answer(rows, context)] for name, rows in by_maturity.items()}
    views = {name: _blocks(rows, context, links) for name, rows in by_maturity.items()}
    return [Question(say.RICH, Selector("Maturity", answers, has_buttons=False), [Selector("Maturity", views)])]


def points(value: float) -> str:
    return say.number(value, "+z.2f").text


def _answer(rows: list[Rank], context: ReportContext) -> Text:
    ranked, newest = [row for row in rows if row["rank"]], max(row["date"] for row in rows)
    when = "" if newest == context.date else f" on {newest}, the last day with a quote,"
    words = f"At {rows[0]['maturity_days']} days by {context.model}, the volatility risk premium{when} is "
    if len(ranked) <= FEW:
        words += say.listed([f"{points(row['premium'])} points for {row['ticker']}" for row in ranked])
    else:
        rich, cheap = (f"{row['ticker']}, at {points(row['premium'])}" for row in (ranked[0], ranked[-1]))
        words += f"highest for {rich} points, and lowest for {cheap}, among {len(ranked):,} tickers"
    return Text(f"{words}.", "caution" if when else "")


def _blocks(rows: list[Rank], context: ReportContext, links: Links) -> list[Block]:
    blocks: list[Block] = []
    if len(ranked := [row for row in rows if row["rank"]]) > FEW:
        ends = pd.DataFrame(ranked[:_AT_EACH_END] + ranked[_AT_EACH_END:][-_AT_EACH_END:]).set_index("ticker")
        title = "The premiums" if len(ends) == len(ranked) else f"The {_AT_EACH_END} highest and lowest premiums"
        blocks.append(Chart(title, premium_ranking_chart(ends)))
    title = f"Tickers by their premium at {rows[0]['maturity_days']} days, under {context.model}"
    return [*blocks, *ranks_table(title, "Ticker", [named(row["ticker"], links) for row in rows], rows, context)]


def ranks_table(title: str, key: str, names: list[Cell], rows: Sequence[Rank], context: ReportContext) -> list[Block]:
    """A table without the columns that no row fills, and any caution about earnings reports."""
    columns = {
        key: names,
        "Premium": [say.number(row["premium"], "+z.2f") for row in rows],
        "Rank": [Cell(rank_in_words(row) or say.ABSENT, row["rank"]) for row in rows],
        "Percentile": [say.percent(row["percentile"], 0) for row in rows],
        "Across models": [_across_models(row["premium_low"], row["premium_high"]) for row in rows],
        "Implied": [say.number(row["implied"]) for row in rows],
        "Expected": [say.number(row["expected"]) for row in rows],
        "Reports within": [say.number(row["reports"], ".1f") for row in rows],
        "As of": [Cell(say.ABSENT if row["date"] == context.date else say.day(row["date"])) for row in rows],
    }
    kept = {name: cells for name, cells in columns.items() if any(cell.text != say.ABSENT for cell in cells)}
    is_long, caution = len(rows) > _TABLED, without_earnings_dates(rows)
    table = Table(title, list(kept), list(zip(*kept.values(), strict=True)), _NOTE, is_long, _TABLED * is_long)
    return [table, *([Text(caution, "caution")] if caution else [])]


def _across_models(low: float, high: float) -> Cell:
    return Cell(f"{points(low)} to {points(high)}", low) if low < high else Cell(say.ABSENT)
