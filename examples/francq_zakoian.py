"""Francq and Zakoïan, "Risk-parameter estimation in volatility models".

python examples/francq_zakoian.py efficiency delta
python examples/francq_zakoian.py indices intervals --prices sp500.csv --first 1991-01-02 --last 2011-08-26
"""

import numpy as np
import pandas as pd
import plotly.express as px
from common import command_line, lines, many_returns, one_series, run, study
from scipy.special import digamma

import sv_pipeline as sv

METHODS = ("symmetric", "one_step")


def arch_with_t_errors(nu):
    """Their slides give no parameters. Our alpha is a tenth of exp(-E log e²), the limit of strict stationarity."""
    normal = np.isinf(nu)
    mean_log_square = digamma(0.5) + (np.log(2) if normal else np.log(nu - 2 if nu > 2 else nu) - digamma(nu / 2))
    return {"omega": 1.0, "alpha": np.exp(-mean_log_square) / 10} | ({} if normal else {"nu": nu})


def efficiency(options):
    found = {
        (alpha, nu): study(options, None, arch_with_t_errors(nu), preset="francq_zakoian", alpha=alpha)
        for alpha in (0.05, 0.01)
        for nu in options.nu
    }
    rows = pd.concat({key: each.efficiency("symmetric") for key, each in found.items()}, names=["level", "nu"])
    rows["cell"] = [f"{ratio:.2f} ± {error:.2f}" for ratio, error in zip(rows.efficiency, rows.error, strict=True)]
    table = rows.reset_index().pivot(index=["size", "level", "parameter"], columns="nu", values="cell")
    yield "The RMSE of the symmetric two-step estimator over that of one step, in ARCH(1)", table


def delta(options):
    levels, degrees = np.linspace(0.01, 0.35, 69), np.linspace(4.9, 7, 43)
    surface = sv.one_step_delta(levels[:, None], "t", degrees)
    axes = {"x": "degrees of freedom", "y": "alpha", "color": "Δ"}
    colours = {"range_color": (-3, 3), "color_continuous_scale": "RdBu", "origin": "lower", "aspect": "auto"}
    yield (
        "Δ under t errors: one step is better below zero",
        px.imshow(surface, x=degrees, y=levels, labels=axes, **colours),
    )

    shapes = pd.Index(np.linspace(0.1, 3, 59), name="their nu")  # their density is exp(-|x| ** (1 / nu) / 2)
    curves = {
        f"alpha = {alpha}": pd.Series(sv.one_step_delta(alpha, "ged", 1 / shapes), shapes) for alpha in (0.01, 0.05)
    }
    yield "Δ under the generalised error distribution", lines(curves, "Δ")


def indices(options):
    rows = {}
    for name, returns in many_returns(options).items():
        fit = sv.fit(returns, "garch", mean="zero")
        for method in METHODS:
            rows[name, method] = fit.risk_parameter(0.05, method).stack()
        rows[name, "symmetric"]["Δ", "estimate"] = fit.one_step_delta(0.05)
    yield "The VaR parameter of GARCH(1, 1) at 5%", pd.DataFrame(rows).T

    correlations = sv.diagnose(one_series(options), lags=6).correlations
    yield "Correlations by lag", correlations[["returns", "squares", "after_rises", "after_falls"]].T


def intervals(options):
    returns, curves = one_series(options), {}
    for day in range(max(len(returns) - 100, 500), len(returns)):
        fit = sv.fit(returns.iloc[day - 500 : day], "garch", mean="zero", method="one_step")
        curves[returns.index[day]] = row = {"return": returns.iloc[day]}
        for alpha in (0.05, 0.01):
            value, _, low, high = fit.risk(alpha)
            row |= {f"−VaR at {alpha:.0%}": -value, f"{alpha:.0%}, low": -low, f"{alpha:.0%}, high": -high}
    yield "One-step VaR from the last 500 returns, with 95% intervals", lines(pd.DataFrame(curves).T, "percent")


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--nu", type=float, nargs="+", default=[1, 2, 3, 4, 5, 6, np.inf], help="degrees of freedom")
    run(parser, [efficiency, delta, indices, intervals])
