"""The results of a Monte Carlo study."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sv_pipeline.errors import require_choice

if TYPE_CHECKING:
    import plotly.graph_objects as go


@dataclass(frozen=True, repr=False)
class Study:
    """The results of a Monte Carlo study, as `sv.study` returns them. Printing it shows `table`.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each model, size, replication and parameter.
    seconds : pandas.Series
        The CPU time of one fit, by model and size.
    confidence : float
        The confidence of the intervals whose coverage is counted.

    Examples
    --------
    >>> found = sv.study("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, sizes=500, replications=20)
    >>> list(found.table["parameter"])
    ['omega', 'alpha', 'beta']
    """

    estimates: pd.DataFrame
    seconds: pd.Series
    confidence: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model, size and parameter.

        `bias` and `rmse` cover every fit with an estimate, inadmissible or not, and have Monte Carlo errors. `coverage`
        is the share of those whose interval holds the truth, so a fit without a standard error misses. `inadmissible`
        counts the fits whose status is not ok, and `failed` those among them that failed. `relative_time` is the CPU
        time over that of the quickest model at the same size.
        """
        fits = self.estimates
        error = fits["estimate"] - fits["truth"]
        covered = error.abs() <= NormalDist().inv_cdf((1 + self.confidence) / 2) * fits["std_error"]
        groups = fits.assign(
            error=error,
            square=error**2,
            covered=covered.astype(float).where(error.notna()),
            inadmissible=fits["status"] != "ok",
            failed=fits["status"] == "failed",
        ).groupby(["model", "size", "parameter"], sort=False)
        table = groups.agg(
            truth=("truth", "first"),
            bias=("error", "mean"),
            bias_error=("error", "sem"),
            rmse=("square", "mean"),
            coverage=("covered", "mean"),
            inadmissible=("inadmissible", "sum"),
            failed=("failed", "sum"),
            square_error=("square", "sem"),
        ).reset_index()
        table = table.join(self.seconds.rename("seconds"), on=["model", "size"])
        quickest = table.groupby("size")["seconds"].transform("min")
        rmse, square_error = np.sqrt(table["rmse"]), table.pop("square_error")
        return table.assign(rmse=rmse, relative_time=table["seconds"] / quickest, rmse_error=square_error / (2 * rmse))

    def efficiency(self, baseline: str) -> pd.DataFrame:
        """Compare each model with a baseline, on the series for which both have an estimate.

        Parameters
        ----------
        baseline : str
            The name of one of the study's models.

        Returns
        -------
        pandas.DataFrame
            A row for each other model, size and parameter. `efficiency` is the baseline's RMSE over the model's, so
            above 1 the model is the more precise. `error` is its Monte Carlo error, which is itself rough where a few
            replications dominate an RMSE.

        Examples
        --------
        >>> methods = sv.study(preset="francq_zakoian", sizes=2000, replications=50)
        >>> bool((methods.efficiency("symmetric")["efficiency"] > 1).all())
        True
        """
        fits, keys = self.estimates, ["size", "parameter", "replication"]
        require_choice("model of this study", baseline, fits["model"].unique())
        squares = fits.assign(own=(fits["estimate"] - fits["truth"]) ** 2)[["model", *keys, "own"]].dropna()
        is_baseline = squares["model"] == baseline
        pairs = squares[~is_baseline].merge(squares[is_baseline].drop(columns="model").rename(columns={"own": "base"}))
        groups = pairs.groupby(["model", "size", "parameter"], sort=False)
        shares = pairs[["base", "own"]] / groups[["base", "own"]].transform("mean")
        pairs["influence"] = (shares["base"] - shares["own"]) / 2  # on the log of the ratio, by the delta method
        found = pairs.groupby(["model", "size", "parameter"], sort=False).agg(
            base=("base", "mean"), own=("own", "mean"), error=("influence", "sem")
        )
        ratio = np.sqrt(found["base"] / found["own"])
        return pd.DataFrame({"efficiency": ratio, "error": ratio * found["error"]}).reset_index()

    def plot(self) -> go.Figure:
        """Plot the densities of √T (estimate − truth), where T is the length of the series.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> figure = found.plot()
        """
        from sv_pipeline.charts.study import scaled_errors

        return scaled_errors(self.estimates)

    def write_html(self, path: str | Path) -> None:
        """Save the plot as one HTML file that needs no network.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> found.write_html("study.html")
        """
        page = self.plot().to_html(include_plotlyjs=True, div_id="study", config={"displaylogo": False})
        Path(path).write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        return self.table.to_string(index=False, float_format="{:.4g}".format)
