"""Whether a model fits: its parameters through time, and what is left in its residuals."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sv_pipeline.charts.canvas import COLOURS, INK, Figure, axis, band, figure, pen, trace

_Z = float(ndtri(0.975))
_TAIL, _MIDDLE = 40, 60  # residuals drawn: all of each tail, and a few of the rest


def parameter_chart(name: str, dates: np.ndarray, estimates: np.ndarray, errors: np.ndarray) -> Figure:
    """One parameter at each refit, with its 95% interval."""
    margin = {"array": _Z * errors, "color": COLOURS[0], "thickness": 1, "width": 0}
    style = {"line": pen(0) | {"shape": "hv"}, "marker": {"size": 5}, "error_y": margin}
    line = trace(dates, estimates, name, "lines+markers", **style)
    drawn = figure([line], axis(exponentformat="e", nticks=5), height=170, showlegend=False)
    drawn["layout"]["xaxis"]["nticks"] = 4
    return drawn


def quantile_chart(residuals: np.ndarray) -> Figure:
    """The residuals in order, against a standard normal distribution's quantiles."""
    ordered = np.sort(residuals[~np.isnan(residuals)])
    ranks = np.arange(n := len(ordered))
    ranks = ranks[(ranks < _TAIL) | (ranks >= n - _TAIL) | (ranks % max(n // _MIDDLE, 1) == 0)]
    normal = ndtri((ranks + 0.5) / n)
    traces = [
        trace(normal[[0, -1]], normal[[0, -1]], "normal distribution", line=pen(1, 1) | {"color": INK}),
        trace(normal, ordered[ranks], "residuals", "markers", marker={"color": COLOURS[0], "size": 5}),
    ]
    return figure(traces, axis("residual"), axis("normal quantile", hoverformat=".2f"), 300, hovermode="closest")


def autocorrelation_chart(correlations: np.ndarray, half_width: float) -> Figure:
    """From lag 1 on, with the band in which 95% would lie by chance."""
    lags = np.arange(1, len(correlations) + 1)
    edge = pd.Series(half_width, lags)
    bars = {"type": "bar", "name": "autocorrelation", "x": lags, "y": correlations, "marker": {"color": COLOURS[0]}}
    traces = [*band(-edge, edge, "95% by chance", INK), bars]
    return figure(traces, axis("correlation"), axis("lag, days", showgrid=False, zeroline=False), 300, bargap=0.5)
