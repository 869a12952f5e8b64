"""The section of a ticker's page on its options: today's premium, the term structure, the smile and a seller's
profit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sv_pipeline.charts.options import implied_term_chart, seller_chart, smile_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Columns, Line, Question, Selector, SmallPrint, Table, Text
from sv_pipeline.reports.tickers import volatility
from sv_pipeline.reports.tickers.data import TickerData
from sv_pipeline.reports.tickers.option_markets import PATHS, OptionMarket
from sv_pipeline.reports.tickers.premium_ranks import Rank, points, ranks_table


def section(data: TickerData, ranks: Sequence[Rank], market: OptionMarket | None) -> list[Question]:
    """Nothing, for a ticker without options. `ranks` are its own rows of `vrp_ranks`."""
    if not ranks and market is None:
        return []
    blocks: list[Block] = []
    if ranks:
        names = [Cell(f"{row['maturity_days']} days") for row in ranks]
        blocks += ranks_table(f"The newest premium, under {data.context.model}", "Maturity", names, ranks, data.context)
    if market:
        blocks.append(Columns(_market_charts(market, data.context.model)))
    views = {f"{days} days": [*_selling(data, days), *history] for days, history in volatility.by_maturity(data)}
    return [Question(say.RICH, _answer(data, ranks), [*blocks, Selector("Maturity", views)])]


def _answer(data: TickerData, ranks: Sequence[Rank]) -> Text:
    if not ranks:
        return Text("There is no premium at the chosen maturity. `sv-pipeline status` says why.", "caution")
    row = max(ranks, key=lambda one: one["date"])
    when = "" if row["date"] == data.context.date else f" on {row['date']}, the last day with a quote"
    words = (
        f"At {row['maturity_days']} days{when}, implied volatility is {row['implied']:.2f} and {row['model']} expects "
        f"{row['expected']:.2f}: a premium of {points(row['premium'])} points."
    )
    if row["percentile"] is not None:
        words += f" The premium was lower on {row['percentile']:.0%} of {row['n']:,} earlier days."
    if row["premium_low"] < 0 < row["premium_high"]:
        words += " The models disagree on its sign."
    return Text(words, "caution" if when else "")


def _market_charts(market: OptionMarket, model: str) -> list[Block]:
    note = (
        "The line is the volatility expected over the whole time to expiry. A point's height above it is the premium."
    )
    title = f"Implied and expected volatility by expiry, on {market.date}"
    charts: list[Block] = [Chart(title, implied_term_chart(market.implied, market.expected), note)]
    if smiles := market.smiles:
        note = (
            f"Out-of-the-money options at their mid, about a forward of {smiles.forward:,.6g}. The prices of {model} "
            f"come from {PATHS:,} paths and hold no premium. Its line ends where too few paths reach the strike."
        )
        figure = smile_chart(smiles.market, smiles.model, smiles.errors)
        charts.append(Chart(f"The smile for expiry on {smiles.expiry}", figure, note))
    return charts


def seller_profits(hindsight: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """A variance swap's profit for each unit of vega sold, by the day on which it ends, from rows of `vrp_hindsight`.

    The first has a sale on every day. The second has the first sale, and then the next one after each has ended.
    """
    rows = hindsight.sort_values("date")
    every = pd.Series((rows["variance_premium"] / (2 * rows["implied"])).to_numpy(), rows["outcome_date"])
    following, sales = np.searchsorted(rows["date"], rows["outcome_date"]), [0]
    while following[sales[-1]] < len(rows):
        sales.append(following[sales[-1]])
    return every, every.iloc[sales]


def _selling(data: TickerData, maturity: int) -> list[Block]:
    if (rows := data.vrp_hindsight[data.vrp_hindsight["maturity_days"] == maturity]).empty:
        return [SmallPrint(f"What selling variance would have earned is known only {maturity} days after a quote.")]
    every, in_turn = seller_profits(rows)
    lines = [_sales("one after another", in_turn), _sales("every day, overlapping", every)]
    note = (
        "Each sale is a variance swap with a vega of 1, struck at the implied volatility and held to its end. It earns "
        "(implied² − realised²) ÷ (2 × implied), before costs. One crash can take back years of gains."
    )
    title = f"What selling {maturity}-day variance would have earned since {say.day(rows['date'].min())}, in points"
    table = Table(title, ["Sold", "Sales", "Mean profit", "Profitable", "Worst"], lines, note)
    return [table, Chart("The sales, one after another", seller_chart(in_turn))] if len(in_turn) > 1 else [table]


def _sales(name: str, profits: pd.Series) -> Line:
    mean, worst = (say.number(value, "+z.2f") for value in (profits.mean(), profits.min()))
    return [name, say.count(len(profits)), mean, say.percent((profits > 0).mean(), 0), worst]
