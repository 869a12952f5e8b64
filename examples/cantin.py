"""Cantin, "Estimating Discrete Stochastic Volatility Models & Application to Risk Measures Estimation".

python examples/cantin.py hidden convergence gmm
python examples/cantin.py backtests --prices stocks.parquet
python examples/cantin.py risk premium --prices data/sample/sp500.csv --vix data/sample/vix.csv
"""

import numpy as np
import pandas as pd
from common import by_parameter, command_line, lines, many_returns, one_series, run, study

import sv_pipeline as sv

TRUTH = {"mu": -7.36, "phi": 0.9, "sigma": 0.363}
LEVELS = (0.01, 0.05, 0.2)
TESTED = 250  # days


def out_of_sample(returns, model):
    """His experiment: one fit to 3,000 returns, and then a year of two-step VaR and ES."""
    start = len(returns) - TESTED
    return sv.rolling(returns, model, start=start, refit="never", window=3000, alphas=LEVELS, method="two_step")


def hidden(options):
    returns, volatility = sv.simulate("sv_qml", TRUTH, options.days, volatility=True)
    band = sv.fit(returns, "sv_qml").volatility_band(0.9, "predicted")
    yield (
        "Figure 2: the true volatility, and Kalman's 90% band",
        lines(band.assign(truth=volatility)[-500:], "volatility"),
    )


def convergence(options):
    found = study(options, preset="cantin_figures")
    yield "Kalman QML by sample size", by_parameter(found.table, "rmse", "rmse_error")
    yield "Figures 3 to 5", found.plot()


def gmm(options):
    yield "Table 1: GMM", by_parameter(study(options, "sv_gmm").table, "bias", "bias_error")


def backtests(options):
    returns, rows = many_returns(options, options.stocks or 100), []
    returns = returns.iloc[:, :: max(returns.shape[1] // (options.stocks or returns.shape[1]), 1)]
    for model in ("sv_qml", "garch", "historical"):
        for (alpha, _), days in out_of_sample(returns, model).groupby(["alpha", "ticker"]):
            found = sv.backtest(days["outcome"].to_numpy(), days["value_at_risk"].to_numpy(), alpha)
            rows.append((alpha, model, found.uc_p < 0.05, found.ind_p < 0.05, found.tick_loss))
    stocks = pd.DataFrame(rows, columns=["alpha", "model", "coverage", "independence", "tick loss, %"])
    table = stocks.groupby(["alpha", "model"]).agg(["mean", "sem"])
    yield f"Tables 2 to 4: the shares of {returns.shape[1]:,} stocks that each test rejects at 5%", table


def risk(options):
    returns = one_series(options)
    found = {model: out_of_sample(returns, model) for model in ("sv_qml", "garch")}
    yield (
        "Figure 1",
        lines({model: rows.query("alpha == 0.01")["volatility"] for model, rows in found.items()}, "percent"),
    )
    for measure in ("value_at_risk", "expected_shortfall"):
        for alpha in LEVELS:
            losses = {model: -rows.loc[rows["alpha"] == alpha, measure] for model, rows in found.items()}
            yield (
                f"Figures 6 to 11: {measure} at {alpha:.0%}",
                lines({"return": returns[-TESTED:], **losses}, "percent"),
            )


def premium(options):
    if options.vix is None:
        print("\nThe volatility risk premium needs --vix.")
        return
    returns, implied = one_series(options), sv.read_prices(options.vix).set_index("date")["close"]
    measures = {model: sv.fit(returns, model).filtered for model in ("sv_qml", "garch")}
    yearly = np.sqrt(252) * pd.DataFrame(measures | {"realised": np.sqrt((returns**2).rolling(21).mean())})
    premia = yearly.rsub(implied, axis="index").dropna()
    yield "Figure 12", lines(yearly.assign(implied=implied).dropna(), "percent a year")
    yield "Figure 13: the premium", lines(premia, "points")
    peaks = {name: sv.lead_lag(implied, values)["levels"].idxmax() for name, values in yearly.items()}
    table = pd.DataFrame(
        {"mean": premia.mean(), "share positive": (premia > 0).mean(), "days that the VIX lags": peaks}
    )
    yield "The premium, in sample", table


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--stocks", type=int, help="about how many to backtest (default: all, or 100 simulated ones)")
    parser.add_argument("--vix", metavar="FILE", help="the VIX, for the premium")
    run(parser, [hidden, convergence, gmm, backtests, risk, premium])
