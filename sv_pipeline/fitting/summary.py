"""A fit in words and small tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import pandas as pd

from sv_pipeline.risk.summary import Summary

if TYPE_CHECKING:
    from sv_pipeline.fitting.fit import Fit


def describe(fit: Fit) -> Summary:
    missing = int(fit.returns.isna().sum())
    title = f"{fit.model} on {fit.n_obs:,} returns" + (f" ({missing:,} missing left out)" if missing else "")
    status = f"Status: {fit.status}" + (f" ({fit.message})" if fit.message else "")
    if fit.status == "failed":
        return Summary.of(title, status)

    params = pd.concat([fit.params, fit.std_errors], axis="columns").map("{:.6g}".format, na_action="ignore")
    year, tomorrow, details = fit.days_a_year, fit.forecast(1)[0], getattr(fit, "details", {})
    figures = {
        "log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
        "J test's p-value": f"{details.get('j_p_value', math.nan):.3g}",
        "daily mean": f"{fit.mean:.5g}",
        "persistence": f"{fit.persistence:.5g}",
        "half-life": f"{fit.half_life:.1f} days",
        "long-run volatility": f"{math.sqrt(fit.long_run_variance * year):.4g} a year",
        "next day's volatility": f"{tomorrow:.4g}, or {tomorrow * math.sqrt(year):.4g} a year",
    }
    known = pd.DataFrame([item for item in figures.items() if not item[1].startswith("nan")], columns=["", "value"])
    units = f"In the units of the returns, annualised by {year} days."
    return Summary.of(title, status, params.reset_index(names="parameter"), known, units)
