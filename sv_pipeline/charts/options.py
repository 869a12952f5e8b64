"""The options' market against a model: the premiums by ticker, the term structure, the smile and a seller's profit."""

import numpy as np
import pandas as pd

from sv_pipeline.charts.canvas import COLOURS, INK, Figure, Trace, axis, band, figure, pen, positions, scatter
from sv_pipeline.charts.risk import by_name, dot_with_whiskers
from sv_pipeline.charts.volatility import POINTS


def premium_ranking_chart(ranks: pd.DataFrame) -> Figure:
    """A row for each series of `premium`, with its `_low` and `_high` ends."""
    return by_name([dot_with_whiskers(ranks, "premium", "premium, and its range across models")], ranks.index, POINTS)


def _market(implied: pd.Series, name: str) -> Trace:
    return scatter(implied, name, "markers", marker={"color": INK, "size": 7 if len(implied) < 40 else 4})


def implied_term_chart(implied: pd.Series, expected: pd.Series) -> Figure:
    """Both by calendar days to expiry. `expected` is named after its model."""
    traces = [_market(implied, "implied"), scatter(expected, f"expected by {expected.name}", line=pen(0, 2.2))]
    return figure(traces, axis(POINTS), axis("calendar days to expiry", rangemode="tozero", hoverformat=".0f"), 320)


def smile_chart(market: pd.Series, model: pd.Series, errors: pd.Series) -> Figure:
    """By strike. `model` is named after its model, and `errors` are its standard errors."""
    traces = [
        _market(market, "market"),
        scatter(model, model.name, line=pen(0, 2.2)),
        *band(model - 2 * errors, model + 2 * errors, "±2 simulation errors"),
    ]
    return figure(traces, axis(POINTS), axis("strike", hoverformat=",.6~r"), 320)


def seller_chart(profits: pd.Series) -> Figure:
    """By the day on which each trade ended."""
    bars = {"type": "bar", "name": "each sale", "x": positions(profits.index), "y": profits.to_numpy(float)}
    total = scatter(pd.Series(np.cumsum(profits)), "running total", line=pen(0, 2) | {"color": INK})
    return figure([bars | {"marker": {"color": COLOURS[0]}}, total], axis("points of vega"), height=300)
