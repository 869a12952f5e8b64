"""Volatility: through time, ahead, against the options' market, and after a shock."""

from collections.abc import Mapping

import pandas as pd

from sv_pipeline.charts.canvas import GREY, INK, PALE, Figure, Trace, axis, band, figure, lines, pen, scatter, tint

POINTS = "annualised points"


def _backdrop(series: pd.Series, name: str) -> Trace:
    return scatter(series, name, line={"color": PALE, "width": 1}, fill="tozeroy", fillcolor=tint(PALE, 0.3))


def volatility_chart(models: pd.DataFrame, realised: pd.Series, implied: Mapping[str, pd.Series]) -> Figure:
    """In annualised points, a column for each model."""
    quotes = [
        scatter(series, name, "lines+markers", line=pen(place, 1) | {"color": INK}, marker={"size": 3.5})
        for place, (name, series) in enumerate(implied.items())
    ]
    traces = [_backdrop(realised, "realised, past month"), *lines(models), *quotes]
    return figure(traces, axis(POINTS, rangemode="tozero"), height=400)


def premium_chart(models: pd.DataFrame, realised: pd.Series, hindsight: pd.Series) -> Figure:
    """Implied volatility less what each model expected, less what had been realised, and less what then was."""
    later = scatter(hindsight, "realised afterwards", "markers", marker={"color": INK, "size": 3})
    return figure([_backdrop(realised, "realised before"), *lines(models), later], axis(POINTS), height=400)


def lead_lag_chart(correlations: pd.DataFrame) -> Figure:
    """By lag, a column for each measure that implied volatility is set against."""
    days = axis("← implied leads · days · implied lags →")
    return figure(lines(correlations), axis("correlation"), days, height=320)


def term_structure_chart(volatilities: pd.DataFrame, unit: str = POINTS) -> Figure:
    """By days ahead, a column for each model."""
    return figure(lines(volatilities), axis(unit), axis("trading days ahead", zeroline=False))


def news_impact_chart(volatilities: pd.DataFrame, shock: str, unit: str = POINTS) -> Figure:
    """By return, a column for each model."""
    return figure(lines(volatilities), axis(unit), axis(shock, hoverformat=".3~r"))


def fit_chart(returns: pd.Series, mean: pd.Series, predicted: pd.Series, smoothed: pd.Series) -> Figure:
    """Returns inside two predicted deviations, above the volatility itself."""
    below = {"yaxis": "y2"}
    traces = [
        *band(mean - 2 * predicted, mean + 2 * predicted, "±2 predicted deviations"),
        scatter(returns, "return", "markers", marker={"color": GREY, "size": 2.5}),
        scatter(predicted, "predicted volatility", line=pen(0), **below),
    ]
    if (smoothed - predicted).abs().max() > 1e-9 * predicted.max():
        traces.append(scatter(smoothed, "smoothed volatility", line=pen(1), **below))
    lower = axis("daily volatility", domain=[0, 0.42], rangemode="tozero", hoverformat=".3~r")
    drawn = figure(traces, axis("return", domain=[0.48, 1]), height=460, yaxis2=lower, hoversubplots="axis")
    drawn["layout"]["xaxis"]["anchor"] = "y2"
    return drawn
