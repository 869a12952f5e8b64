"""Ahsan and Dufour, "Simple estimators and inference for higher-order stochastic volatility models".

python examples/ahsan_dufour.py rmse --sizes 2000 --replications 200
python examples/ahsan_dufour.py bayes --sizes 500 --replications 10
python examples/ahsan_dufour.py index orders persistence --prices sp500.csv --draws 99
"""

import numpy as np
import pandas as pd
from common import by_parameter, command_line, lines, one_series, run, study

import sv_pipeline as sv

THEIR_FIT = {"mu": -0.516, "phi_1": 0.6887, "phi_2": 0.2863, "sigma": 0.6166}  # of the S&P 500, in percent


def their_units(options):
    """They take 100 times the logarithm to base 10."""
    return one_series(options, THEIR_FIT) / np.log(10)


def estimates(returns, **options):
    """Unlike `sv.fit`, `sv.fit_many` shows only this model's parameters, which are NaN if it fell back on another."""
    return sv.fit_many(returns.to_frame(), "sv_warma", **options).iloc[0]


def both_designs(options, suffix):
    for design in ("ahsan_dufour_1", "ahsan_dufour_2"):
        table = study(options, preset=design + suffix).table.query("parameter != 'mu'")
        yield f"RMSE in {design}, with its Monte Carlo error", by_parameter(table, "rmse", "rmse_error")
        costs = table.groupby(["size", "model"], sort=False)[["inadmissible", "failed", "seconds", "relative_time"]]
        yield "Fits whose status is not ok, and the time of a fit", costs.first()


def rmse(options):
    yield from both_designs(options, "")


def bayes(options):
    yield from both_designs(options, "_bayes")


def index(options):
    returns, orders = their_units(options), range(1, options.max_order + 1)
    tests = {
        order: sv.monte_carlo_test(returns, order=order, lags=options.lags, draws=options.draws) for order in orders
    }
    sigma_y = np.exp(estimates(returns, lags=options.lags)["mu"] / 2)
    yield f"W-ARMA-SV with J = {options.lags}; sigma_y is {sigma_y:.4f}", pd.concat(tests, names=["order"])


def orders(options):
    returns, shared = their_units(options), {"max_order": options.max_order, "draws": options.draws}
    for test, choice in {
        "t statistic": sv.select_order(returns, "sv_warma", lags=options.lags, **shared),
        "likelihood ratio": sv.select_order(returns, "sv_qml", **shared),
    }.items():
        yield f"The {test} chooses order {choice.order}", choice.table


def persistence(options):
    returns = their_units(options)
    phis = {lags: estimates(returns, order=2, lags=lags)[["phi_1", "phi_2"]].astype(float) for lags in range(1, 101, 3)}
    yield "W-ARMA-SV of order 2, by its number of lags", lines(pd.DataFrame(phis).T.rename_axis("J"), "estimate")


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--lags", type=int, default=100, help="their J (default: 100)")
    parser.add_argument("--max-order", type=int, default=4, help="the highest order to fit (default: 4)")
    parser.add_argument("--draws", type=int, default=999, help="of each Monte Carlo test (default: 999)")
    run(parser, [rmse, bayes, index, orders, persistence])
