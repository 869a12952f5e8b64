"""The spread of a study's estimates around the truth."""

from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

_SHOWN = (0.005, 0.995)  # quantiles: a few wild estimates must not flatten the picture
_ROW_HEIGHT = 230


def scaled_errors(estimates: pd.DataFrame) -> go.Figure:
    """Densities of √T (estimate − truth): a row for each model, a column for each parameter, a line for each size T.

    The lines come to coincide once an estimator converges at the usual rate.
    """
    errors = estimates.assign(error=np.sqrt(estimates["size"]) * (estimates["estimate"] - estimates["truth"]))
    models, parameters, sizes = (list(errors[column].unique()) for column in ("model", "parameter", "size"))
    figure = make_subplots(
        rows=len(models),
        cols=len(parameters),
        subplot_titles=[escape(f"{model}: {parameter}") for model in models for parameter in parameters],
        vertical_spacing=0.3 / len(models),
    )
    bins, in_legend = int(np.clip(np.sqrt(errors["replication"].nunique()), 8, 50)), set()
    for (model, parameter), panel in errors[np.isfinite(errors["error"])].groupby(["model", "parameter"], sort=False):
        place = {"row": models.index(model) + 1, "col": parameters.index(parameter) + 1}
        edges = np.histogram_bin_edges(panel["error"].quantile(_SHOWN), bins)
        for size, error in panel.groupby("size")["error"]:
            line = go.Scatter(
                x=(edges[1:] + edges[:-1]) / 2,
                y=np.histogram(error, edges)[0] / len(error) / np.diff(edges),
                mode="lines",
                line={"shape": "hvh", "width": 1.5, "color": qualitative.D3[sizes.index(size) % len(qualitative.D3)]},
                name=f"T = {size:,}",
                legendgroup=str(size),
                showlegend=size not in in_legend,
            )
            figure.add_trace(line, **place)
            in_legend.add(size)
    figure.update_xaxes(zerolinecolor="grey", zerolinewidth=1)
    figure.update_yaxes(rangemode="tozero")
    figure.update_annotations(font_size=13)
    figure.update_layout(
        title="Density of √T (estimate − truth)",
        template="plotly_white",
        height=160 + _ROW_HEIGHT * len(models),
        showlegend=True,
    )
    return figure
