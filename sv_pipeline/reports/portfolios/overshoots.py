"""The regulator's backtest on a portfolio's page: each day that lost more than the official VaR, and why."""

from sv_pipeline.labels import coverage
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Line, Table, Text
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.warehouse.portfolio_news import ALPHA, DAYS, MOST_OVERSHOOTS, count_overshoots

_LISTED = 6  # on the two printed pages


def count(data: PortfolioData) -> Cell:
    if 1 not in data.context.horizons or data.date is None:
        return Cell(say.ABSENT)
    return say.number(count_overshoots(data.overshoots), ",d", "bad" if data.name in data.news.reviews else "")


def blocks(data: PortfolioData) -> list[Block]:
    """The count with its verdict, and the newest few."""
    if 1 not in data.context.horizons:
        return [Text("Overshoots are counted for the one-day VaR. Add 1 to the portfolio's `horizons` to see them.")]
    alpha, counted = data.news.counted_alpha(data.name), count(data)
    words = f"In up to {DAYS} days, the official {coverage(alpha)} one-day VaR had "
    words += f"{say.many(counted.order, 'overshoot') if counted.order else 'no overshoot'}."
    if alpha == ALPHA:
        words += f" More than {MOST_OVERSHOOTS} call for a review of the model."
    return [Text(words, counted.tone), *([table(data, _LISTED)] if data.overshoots else [])]


def in_full(data: PortfolioData) -> list[Block]:
    """All of them, if `blocks` left some out."""
    return [table(data, DAYS)] if len(data.overshoots) > _LISTED else []


def table(data: PortfolioData, most: int) -> Table:
    shown = data.overshoots[:most]
    causes, has_actual = data.news.causes(shown), any(one.actual is not None for one in shown)
    rows: list[Line] = [
        [
            say.date(one.date),
            data.amount(one.value_at_risk * one.value),
            data.amount(-one.hypothetical),
            *([data.amount(None if one.actual is None else -one.actual)] if has_actual else []),
            one.basis,
            ", ".join(f"{ticker} ({data.amount(-pnl).text})" for ticker, pnl in causes[data.name, one.date]),
        ]
        for one in shown
    ]
    header = ["Date", "VaR", "Loss", *["Actual loss"] * has_actual, "VaR as", "Positions that lost most"]
    note = (
        "The loss is hypothetical: that of the previous close's positions, had there been no trade. The VaR is the one "
        "that was published, or is recomputed for a day on which none was."
    )
    title = "Overshoots" if len(shown) == len(data.overshoots) else f"The last {most} overshoots"
    return Table(title, header, rows, note)
