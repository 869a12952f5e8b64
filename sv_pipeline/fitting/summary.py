"""A fit in words and a small table."""

from __future__ import annotations

import html
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sv_pipeline.fitting.fit import Fit


class Text(str):
    """A string that a prompt or a notebook shows as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def describe(fit: Fit) -> Text:
    missing = int(fit.returns.isna().sum())
    lines = [
        f"{fit.model} on {fit.n_obs:,} returns" + (f" ({missing:,} missing left out)" if missing else ""),
        f"status: {fit.status}" + (f" ({fit.message})" if fit.message else ""),
    ]
    if fit.status == "failed":
        return Text("\n".join(lines))

    width = max(map(len, ["parameter", *fit.params.index]))
    lines += ["", f"{'parameter':<{width}} {'estimate':>12} {'std. error':>12}"] if len(fit.params) else []
    lines += [f"{name:<{width}} {_shown(x):>12} {_shown(fit.std_errors[name]):>12}" for name, x in fit.params.items()]

    year, tomorrow = fit.days_a_year, fit.forecast(1)[0]
    figures = {
        "log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
        "daily mean": f"{fit.mean:.5g}",
        "persistence": f"{fit.persistence:.5g}",
        "half-life": f"{fit.half_life:.1f} days",
        "long-run volatility": f"{math.sqrt(fit.long_run_variance * year):.4g} a year",
        "next day's volatility": f"{tomorrow:.4g}, or {tomorrow * math.sqrt(year):.4g} a year",
    }
    lines += ["", *(f"{name:<22} {text}" for name, text in figures.items() if not text.startswith("nan"))]
    return Text("\n".join([*lines, f"In the units of the returns, annualised by {year} days."]))


def _shown(value: float) -> str:
    return f"{value:.6g}" if math.isfinite(value) else "-"
