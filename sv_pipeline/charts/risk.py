"""VaR and ES: against what happened, across series, and by their losses. They are given as losses."""

import numpy as np
import pandas as pd

from sv_pipeline.charts.canvas import (
    ALARM,
    COLOURS,
    GREY,
    INK,
    PALE,
    Figure,
    Trace,
    axis,
    band,
    columns_of,
    figure,
    lines,
    mark,
    pen,
    positions,
    scatter,
    text,
    trace,
)


def _outcomes(outcomes: pd.Series) -> Trace:
    return scatter(outcomes, "return", "markers", marker={"color": PALE, "size": 4})


def backtest_chart(
    outcomes: pd.Series, value_at_risk: pd.Series, expected_shortfall: pd.Series | None = None, unit: str = "return"
) -> Figure:
    """One model's forecasts, each on the day of its outcome, with the hits marked."""
    days, returns, floor = positions(outcomes.index), outcomes.to_numpy(float), -value_at_risk.to_numpy(float)
    traces = [_outcomes(outcomes), trace(days, floor, "−VaR", line=pen(0, 1.8))]
    if expected_shortfall is not None:
        traces.append(trace(days, -expected_shortfall.to_numpy(float), "−ES", line=pen(2, 1.5) | {"color": INK}))
    hit = returns < floor
    traces.append(
        trace(days[hit], returns[hit], f"hit ({hit.sum():,})", "markers", marker=mark(0, 9) | {"color": ALARM})
    )
    return figure(traces, axis(unit), height=380)


def limits_chart(outcomes: pd.Series, limits: pd.DataFrame, unit: str = "return", mark_hits: bool = True) -> Figure:
    """The VaR or the ES of several models or levels, a column for each, on the days of `outcomes`."""
    days, returns, traces = positions(outcomes.index), outcomes.to_numpy(float), [_outcomes(outcomes)]
    for place, (name, limit) in enumerate(columns_of(limits)):
        hit, group = returns < -limit, str(place)
        label = f"{name} ({hit.sum():,} hit{'s' * int(hit.sum() != 1)})" if mark_hits else name
        traces.append(trace(days, -limit, label, line=pen(place, 1.3 if place else 2.2), legendgroup=group))
        if mark_hits:
            options = {"marker": mark(place), "legendgroup": group, "showlegend": False}
            traces.append(trace(days[hit], returns[hit], f"hit of {name}", "markers", **options))
    return figure(traces, axis(unit), height=400)


def ranking_chart(risks: pd.DataFrame, unit: str) -> Figure:
    """A row for each series of `value_at_risk`, its `_low` and `_high` ends, and `expected_shortfall`."""
    value = dot_with_whiskers(risks, "value_at_risk", "VaR and its interval")
    shortfall = {"name": "ES", "x": risks["expected_shortfall"].to_numpy(float), "marker": mark(2, 9) | {"color": INK}}
    return by_name([value, _points(len(risks)) | shortfall], risks.index, unit)


def _points(count: int) -> Trace:
    return {"type": "scatter", "mode": "markers", "y": np.arange(count), "hovertemplate": "%{x:.2f}"}


def dot_with_whiskers(rows: pd.DataFrame, column: str, name: str) -> Trace:
    """For `by_name`: each row's value of the column, between those of its `_low` and `_high` columns."""
    value, low, high = (rows[column + end].to_numpy(float) for end in ("", "_low", "_high"))
    whiskers = {"array": high - value, "arrayminus": value - low, "color": COLOURS[0], "thickness": 1.5, "width": 3}
    return _points(len(rows)) | {"name": name, "x": value, "error_x": whiskers, "marker": _dot(COLOURS[0])}


def contributions_chart(parts: pd.DataFrame, unit: str) -> Figure:
    """A row for each position's part of the `value_at_risk` and of the `expected_shortfall`."""
    value, shortfall = (parts[name].to_numpy(float) for name in ("value_at_risk", "expected_shortfall"))
    row = {"y": np.arange(len(parts)), "hovertemplate": "%{x:,.4~r}"}
    traces = [
        row | {"type": "bar", "orientation": "h", "name": "VaR", "x": value, "marker": {"color": COLOURS[0]}},
        row
        | {"type": "scatter", "mode": "markers", "name": "ES", "x": shortfall, "marker": mark(2, 9) | {"color": INK}},
    ]
    return by_name(traces, parts.index, unit)


def by_name(traces: list[Trace], index: pd.Index, unit: str) -> Figure:
    """For traces whose y is a place in the index."""
    names, count = [text(name if len(name) <= 16 else name[:15] + "…") for name in map(str, index)], len(index)
    rows = axis(tickvals=list(range(count)), ticktext=names, range=[count - 0.4, -0.6], zeroline=False, fixedrange=True)
    return figure(traces, rows, axis(unit, rangemode="tozero"), height=110 + 24 * count, hovermode="closest")


def _dot(colour: str) -> dict[str, object]:
    return {"color": colour, "size": 9}


def spread_chart(middle: pd.Series, low: pd.Series, high: pd.Series, unit: str) -> Figure:
    """The median of many series, and the band that holds eight in ten."""
    traces = [*band(low, high, "10th to 90th percentile"), scatter(middle, "median", line=pen(0, 2.2))]
    return figure(traces, axis(unit, rangemode="tozero"), height=300)


def hit_share_chart(shares: pd.Series, expected: float) -> Figure:
    """The share of series that were hit on each day, in percent."""
    bars = {"type": "bar", "name": "hit", "x": positions(shares.index), "y": shares.to_numpy(float)}
    level = scatter(pd.Series(expected, shares.index), "expected on average", line=pen(1) | {"color": INK})
    return figure([bars | {"marker": {"color": GREY}}, level], axis("% of tickers"), height=300, bargap=0)


def lines_chart(frame: pd.DataFrame, unit: str) -> Figure:
    """Any measure through time, a column for each series."""
    return figure(lines(frame), axis(unit, rangemode="tozero"), height=300)


def excess_loss_chart(losses: pd.DataFrame, unit: str) -> Figure:
    """Each model's running total of losses, less that of the model that ends lowest."""
    totals = losses.to_numpy(float).cumsum(axis=0)
    best = totals[-1].argmin()
    excess = pd.DataFrame(totals - totals[:, [best]], losses.index, losses.columns)
    return figure(lines(excess), axis(f"{unit} above {losses.columns[best]}"))
