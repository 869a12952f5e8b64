"""Jilani, Ould Ali and Ben Sassi, "Estimation and Forecasting of Continuous Time Stochastic Volatility Model".

python examples/jilani.py mapping recovery
python examples/jilani.py fits forecasts --prices tunindex.csv --last 2010-06-30
"""

import numpy as np
import pandas as pd
from common import command_line, lines, one_series, run

import sv_pipeline as sv

TABLE_1 = {"mu": -0.931217 / (1 - 0.917170), "phi": 0.917170, "sigma": np.exp(-1.906974 / 2), "rho": 0.6}
TABLE_3 = {"omega": -1.389300, "alpha": 0.442591, "gamma": 0.013632, "beta": 0.904112}
MODELS = {"sv_qml": {"leverage": True}, "egarch": {"mean": "constant"}}
HELD_OUT = 125  # they forecast half a year


def decimal_returns(options):
    return one_series(options, TABLE_1 | {"mu": TABLE_1["mu"] + 2 * np.log(100)}) / 100


def in_continuous_time(limits):
    names = ["long_run_mean", "kappa", "gamma", "rho", "long_run_volatility"]
    return pd.DataFrame([[getattr(limit, name) for name in names] for limit in limits.values()], list(limits), names)


def mapping(options):
    limits = {
        "Table 1": sv.diffusion("sv_qml", TABLE_1),
        "Table 3": sv.diffusion("egarch", TABLE_3, centred=False),
        "Table 3, misread as centred": sv.diffusion("egarch", TABLE_3),
    }
    yield "Their estimates in continuous time", in_continuous_time(limits)


def recovery(options):
    found = sv.study(["sv_qml", "sv"], TABLE_1, options.sizes or 2993, options.replications or 200)
    table = found.table.set_index(["size", "model", "parameter"])
    yield (
        "Estimates of their model, on series simulated from it",
        table.loc[:, ["truth", "bias", "rmse", "rmse_error", "coverage"]],
    )


def fits(options):
    returns = decimal_returns(options).iloc[:-HELD_OUT]
    found = {name: sv.fit(returns, name, **chosen) for name, chosen in MODELS.items()}
    yield "Tables 1 and 3: the Kalman fit and EGARCH", pd.concat({name: fit.table() for name, fit in found.items()})
    yield "Table 2: their limits", in_continuous_time({name: fit.diffusion() for name, fit in found.items()})

    kalman = found["sv_qml"]
    filtered = 2 * np.log(kalman.volatility_band(kind="filtered")["median"]) - 1.2704
    yield "Figure 1", lines({"observed": np.log((returns - kalman.mean) ** 2), "filtered": filtered}, "log y²")
    yield "Figures 2 and 3", lines({name: fit.filtered for name, fit in found.items()}, "daily volatility")
    today = np.linspace(-5, 5, 101) * returns.std()
    curves = {name: fit.news_impact(today) for name, fit in found.items()}
    yield "Figure 4: news impact", lines(curves, "tomorrow's volatility")


def forecasts(options):
    returns = decimal_returns(options)
    past, future = returns.iloc[:-HELD_OUT], returns.iloc[-HELD_OUT:]
    ahead, errors = {}, {}
    for name, chosen in MODELS.items():
        fit = sv.fit(past, name, **chosen)
        ahead[name], daily = pd.Series(fit.forecast(HELD_OUT), future.index), fit.update(future).volatility
        errors[name] = {
            "at once": sv.rmsfe(future.abs(), ahead[name]),
            "day by day": sv.rmsfe(future.abs(), daily[future.index]),
        }
    yield "Figure 5: forecasts of half a year", lines(ahead, "daily volatility")
    yield "RMSFE against the absolute return, in percent", 100 * pd.DataFrame(errors).T


if __name__ == "__main__":
    run(command_line(__doc__), [mapping, recovery, fits, forecasts])
