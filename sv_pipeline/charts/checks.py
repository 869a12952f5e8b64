"""Whether a model fits: its parameters through time, and what is left in its residuals."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from sv_pipeline.charts.canvas import COLOURS, INK, Figure, axis, band, figure, pen, scatter

_Z = NormalDist().inv_cdf(0.975)
_TAIL, _MIDDLE = 40, 60  # residuals drawn: all of each tail, and a few of the rest


def parameter_chart(estimates: pd.Series, errors: np.ndarray) -> Figure:
    """One parameter at each refit, with its 95% interval."""
    margin = {"array": _Z * errors, "color": COLOURS[0], "thickness": 1, "width": 0}
    style = {"line": pen(0) | {"shape": "hv"}, "marker": {"size": 5}, "error_y": margin}
    trace = scatter(estimates, estimates.name, "lines+markers", **style)
    drawn = figure([trace], axis(exponentformat="e", nticks=5), height=170, showlegend=False)
    drawn["layout"]["xaxis"]["nticks"] = 4
    return drawn


def quantile_chart(residuals: pd.Series) -> Figure:
    """The residuals in order, against a standard normal distribution's quantiles."""
    ordered = np.sort(residuals.dropna().to_numpy(float))
    ranks = np.arange(n := len(ordered))
    ranks = ranks[(ranks < _TAIL) | (ranks >= n - _TAIL) | (ranks % max(n // _MIDDLE, 1) == 0)]
    normal = pd.Index([NormalDist().inv_cdf((rank + 0.5) / n) for rank in ranks])
    traces = [
        scatter(normal[[0, -1]].to_series(), "normal distribution", line=pen(1, 1) | {"color": INK}),
        scatter(pd.Series(ordered[ranks], normal), "residuals", "markers", marker={"color": COLOURS[0], "size": 5}),
    ]
    return figure(traces, axis("residual"), axis("normal quantile", hoverformat=".2f"), 300, hovermode="closest")


def autocorrelation_chart(correlations: pd.Series, half_width: pd.Series) -> Figure:
    """By lag, with the band in which 95% would lie by chance."""
    bars = {"type": "bar", "name": "autocorrelation", "x": correlations.index.to_numpy(), "y": correlations.to_numpy()}
    traces = [*band(-half_width, half_width, "95% by chance", INK), bars | {"marker": {"color": COLOURS[0]}}]
    return figure(traces, axis("correlation"), axis("lag, days", showgrid=False, zeroline=False), 300, bargap=0.5)
