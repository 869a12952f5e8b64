"""The summary that a fit shows when it is printed, or is a notebook cell's value."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from sv_pipeline.arguments.dates import PERIODS
from sv_pipeline.risk.estimates import readable_estimates
from sv_pipeline.risk.summary import Summary


def describe(fit: Any) -> Summary:
    missing, later = int(fit.returns.isna().sum()), fit.n_updated
    title = f"{fit.model} on {fit.n_obs:,} returns" + (f" ({missing:,} missing left out)" if missing else "")
    title += f", updated with {later:,} more" if later else ""
    status = f"Status: {fit.status}" + (f" ({fit.message})" if fit.message else "")
    if fit.status == "failed":
        return Summary.of(title, status)

    params = readable_estimates(fit.table())
    params.loc[list(fit.fixed), "std_error"] = "fixed"
    year, tomorrow, details = fit.days_a_year, fit.forecast(1)[0], getattr(fit, "details", {})
    period = PERIODS.get(round(year), "day" if 200 < year < 370 else "period")
    figures = {
        "log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
        "J test's p-value": f"{details.get('j_p_value', math.nan):.3g}",
        "daily mean" if period == "day" else f"mean per {period}": f"{fit.mean:.5g}",
        "persistence": f"{fit.persistence:.5g}",
        "half-life": f"{fit.half_life:.1f} {period}s",
        "long-run volatility": f"{math.sqrt(fit.long_run_variance * year):.4g} a year",
        f"next {period}'s volatility": f"{tomorrow:.4g}, or {tomorrow * math.sqrt(year):.4g} a year",
    }
    known = pd.DataFrame([item for item in figures.items() if not item[1].startswith("nan")], columns=["", "value"])
    units = f"In the units of the returns, annualised by {year:g} {period}s."
    return Summary.of(title, status, params.reset_index(names="parameter"), known, units)
