"""Blasques and Gorgi, "Financial Econometrics", part 2.

python examples/blasques_gorgi.py univariate bivariate indirect
python examples/blasques_gorgi.py weekly --prices sp500.csv
"""

import numpy as np
import pandas as pd
from common import by_parameter, command_line, lines, one_series, run, study

import sv_pipeline as sv

TRUTH = {"mu": 0.0, "phi": 0.95, "sigma": np.sqrt(0.15)}


def univariate(options):
    returns, volatility = sv.simulate("sv_qml", TRUTH, options.days, volatility=True)
    correlations = sv.diagnose(returns, lags=30).correlations[["returns", "squares"]]
    theory = sv.fit(returns, "sv_qml", fixed=TRUTH).autocorrelations(30)
    yield "Figure 9.1", lines(correlations.assign(**{"squares, in theory": theory}), "autocorrelation")
    yield "Figure 9.2", lines({"return": returns, "hidden volatility": volatility}, "")


def bivariate(options):
    design = {"mu": [0, 0], "phi": [0.95, 0.95]}, [[1, 0.5], [0.5, 1]], [[0.1, 0.05], [0.05, 0.1]]
    returns, volatility = sv.simulate_msv(*design, options.days, volatility=True)
    first, second = volatility.T
    yield (
        "Figure 10.1",
        lines({"variance 1": first**2, "variance 2": second**2, "covariance": 0.5 * first * second}, ""),
    )
    yield "Figure 10.2", lines({"return 1": returns[:, 0], "return 2": returns[:, 1]}, "")

    fit = sv.fit_portfolio(pd.DataFrame(returns), "msv", margins="sv_qml", percent=True)
    found = [fit.params["phi"].mean(), fit.correlation.iloc[0, 1], *fit.volatility_covariance.iloc[0]]
    names = ["phi", "correlation", "variance of a step", "covariance of the steps"]
    yield "The bivariate model, estimated", pd.DataFrame({"truth": [0.95, 0.5, 0.1, 0.05], "estimate": found}, names)


def indirect(options):
    auxiliaries = study(options, preset="blasques_gorgi")
    yield "Indirect inference by each auxiliary model", by_parameter(auxiliaries.table, "rmse", "rmse_error")
    yield "As Figure 11.2, for the SV model", auxiliaries.plot()

    models = [{"name": f"H = {times} T", "model": "sv_indirect", "simulations": times} for times in (20, 4, 1)]
    lengths = study(options, models, preset="blasques_gorgi")
    table = lengths.efficiency("H = 20 T").query("parameter != 'intercept'").set_index(["size", "model", "parameter"])
    theory = {model["name"]: np.sqrt((1 + 1 / 20) / (1 + 1 / model["simulations"])) for model in models}
    yield (
        "Lemma 11.1: the cost of a short simulation",
        table.assign(theory=table.index.get_level_values("model").map(theory)),
    )
    yield "As Figure 11.3, for the SV model", lengths.plot()


def weekly(options):
    returns = one_series(options).resample("W").sum(min_count=1).dropna()
    fit = sv.fit(returns, "sv_indirect", auxiliary="moments", lags=1, simulations=50, filter="mode")
    yield f"Indirect inference on weekly returns ({fit.status})", fit.table()
    exact = sv.fit(returns, "sv", dist="normal", leverage=False)
    paths = {"return": returns, "their filter": fit.filtered, "exact likelihood and filter": exact.filtered}
    yield "Figure 12.1", lines(paths, "percent")


if __name__ == "__main__":
    run(command_line(__doc__), [univariate, bivariate, indirect, weekly])
