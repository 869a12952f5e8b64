"""What all figures share.

A figure is built as plain dicts in plotly's schema, since a report has hundreds and plotly's classes check each at
some milliseconds a trace. `interactive` makes one a plotly `Figure`. No series is told from another by colour alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import plotly.graph_objects as go

Figure = dict[str, Any]
Trace = dict[str, Any]

INK, GREY, PALE, GRID, ALARM = "#1c2733", "#5b6673", "#a9b2bc", "#e8ebef", "#b3261e"
COLOURS = ("#1f5fa8", "#c2570c", "#0b8062", "#9c4a94", "#8a6d00", "#2b93c9", "#7a4b2a", "#586274")
DASHES = ("solid", "6px,3px", "2px,2px", "9px,3px,2px,3px", "13px,4px", "2px,5px", "8px,2px,2px,2px,2px,2px", "4px,6px")
SYMBOLS = ("x", "circle-open", "diamond-open", "square-open", "triangle-up-open", "cross", "star-open", "hexagon-open")


def text(words: object) -> str:
    """Plotly reads a few tags in any label. This keeps a user's text from being taken for them."""
    return escape(str(words), quote=False)


def pen(place: int, width: float = 1.5) -> dict[str, Any]:
    """The line of the series at this place in a figure."""
    rounds, colour = divmod(place, len(COLOURS))
    return {"color": COLOURS[colour], "dash": DASHES[(colour + 3 * rounds) % len(DASHES)], "width": width}


def mark(place: int, size: float = 7) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "symbol": SYMBOLS[place % len(SYMBOLS)], "size": size}


def tint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def positions(index: pd.Index) -> np.ndarray:
    """Dates as their local day and time, numbers as they are, and anything else as text."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return (index.tz_localize(None) if index.tz else index).values
    return index.to_numpy() if index.dtype.kind in "iuf" else np.array([text(label) for label in index], dtype=object)


def scatter(series: pd.Series, name: object, mode: str = "lines", **options: Any) -> Trace:
    return trace(positions(series.index), series.to_numpy(float), name, mode, **options)


def trace(x: np.ndarray, y: np.ndarray, name: object, mode: str = "lines", **options: Any) -> Trace:
    """`scatter` from arrays, for a figure of many series on one index."""
    alone = mode == "lines" and len(y) == 1  # which would draw nothing
    return {"type": "scatter", "mode": "markers" if alone else mode, "name": text(name), "x": x, "y": y, **options}


def columns_of(frame: pd.DataFrame) -> Iterator[tuple[Any, np.ndarray]]:
    """Each column's name and values. Making a Series of each would take longer than the rest of a figure."""
    return zip(frame.columns.tolist(), frame.to_numpy(float).T, strict=True)


def lines(frame: pd.DataFrame, **options: Any) -> list[Trace]:
    """A line for each column, the first one bold. A column with no value keeps its pen, but is not drawn."""
    x = positions(frame.index)
    return [
        trace(x, values, name, line=pen(place, 1.3 if place else 2.2), **options)
        for place, (name, values) in enumerate(columns_of(frame))
        if not np.isnan(values).all()
    ]


def band(low: pd.Series, high: pd.Series, name: str, colour: str = COLOURS[0], **options: Any) -> list[Trace]:
    """The area between two lines."""
    edge: dict[str, Any] = {"line": {"width": 0, "color": colour}, "legendgroup": name, "hoverinfo": "skip", **options}
    return [
        scatter(low, name, "lines", **edge | {"showlegend": False}),
        scatter(high, name, fill="tonexty", fillcolor=tint(colour, 0.16), **edge),
    ]


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    return {
        "title": {"text": text(title), "standoff": 8, "font": {"size": 12, "color": GREY}},
        "automargin": True,
        "gridcolor": GRID,
        "zerolinecolor": PALE,
        **options,
    }


def figure(
    traces: Iterable[Trace], y: dict[str, Any], x: dict[str, Any] | None = None, height: int = 340, **layout: Any
) -> Figure:
    """Without an `x` axis, it is one of days."""
    data = list(traces)
    dated = x is None and any(np.asarray(each["x"]).dtype.kind == "M" for each in data)
    days = axis(showgrid=False, showline=True, linecolor=PALE, ticks="outside", tickcolor=PALE, zeroline=False)
    return {
        "data": data,
        "layout": {
            "height": height,
            "font": {"family": "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif", "size": 12, "color": INK},
            "margin": {"l": 8, "r": 12, "t": 28, "b": 8},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "hovermode": "x unified",
            "hoverlabel": {"namelength": -1},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "xref": "container", "y": 0, "yref": "container"}
            | {"yanchor": "bottom", "traceorder": "normal", "itemwidth": 36},
            "xaxis": x or days | ({"type": "date", "hoverformat": "%a %Y-%m-%d"} if dated else {}),
            "yaxis": {"hoverformat": ".3~r"} | y,
            **layout,
        },
    }


def interactive(drawn: Figure, title: str) -> go.Figure:
    """For a notebook, `.show()` or `.write_html()`."""
    import plotly.graph_objects as go

    layout = drawn["layout"]
    heading = {"title": {"text": text(title), "x": 0.01}, "margin": layout["margin"] | {"t": 56}, "template": "none"}
    return go.Figure(drawn["data"], layout | heading | {"height": layout["height"] + 90})
