"""Mean equations beside arch, the coverage of regressors' intervals on simulated data, and the range out of sample.

    python -m benchmarks.regressors [means] [coverage] [range] [--stocks N] [--replications N]

Both sets of estimates are scored by our likelihood, since arch drops the days that lack a lag and starts the variance
differently. The volatilities are compared at arch's estimates, once the start is forgotten.
"""

import argparse
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from arch import univariate as peer
from scipy.stats import norm
from scipy.stats import t as student

import sv_pipeline as sv
from benchmarks.harness import log_returns, market_data, print_table, seconds, stocks

FORGOTTEN = 1e-9  # the weight of the first variance, beta ** days, beyond which the volatilities are compared

# By label: our model and options, and arch's mean model. Each is fitted with a GARCH(1, 1) or a GJR-t variance.
MEANS: dict[str, tuple[str, dict[str, Any], Any]] = {
    "AR(1)": ("garch", {"ar_lags": 1}, partial(peer.ARX, lags=1)),
    "AR(5)": ("garch", {"ar_lags": 5}, partial(peer.ARX, lags=5)),
    "volatility in the mean": ("garch", {"in_mean": True}, partial(peer.ARCHInMean, form="vol")),
    "variance in the mean": ("garch", {"in_mean": "variance"}, partial(peer.ARCHInMean, form="var")),
    "two regressors, a day old": ("garch", {"x_lag": 1}, peer.LS),
    "two regressors of the same day": ("garch", {"x_lag": 0}, peer.LS),
    "all three, GJR-t": ("gjr_t", {"ar_lags": 1, "in_mean": True, "x_lag": 1}, partial(peer.ARCHInMean, lags=1)),
}


def factors_on(days: pd.Index) -> pd.DataFrame:
    """The percent returns of the S&P 500 and of the VIX."""
    columns = {"market": log_returns("sp500.parquet"), "vix": log_returns("vix.parquet")}
    return 100 * pd.DataFrame({name: frame.iloc[:, 0] for name, frame in columns.items()}).reindex(days).fillna(0)


def arch_fit(label: str, returns: pd.Series, factors: pd.DataFrame) -> Any:
    model, options, mean = MEANS[label]
    x = factors.shift(options["x_lag"]).fillna(factors.mean()).to_numpy() if "x_lag" in options else None
    process, errors = (peer.GARCH(o=1), peer.StudentsT()) if model == "gjr_t" else (peer.GARCH(), peer.Normal())
    with warnings.catch_warnings(action="ignore"):
        built = mean(returns.to_numpy(), x, volatility=process, distribution=errors, rescale=False)
        return built.fit(disp="off", show_warning=False)


def against_arch(label: str, frame: pd.DataFrame) -> list[object]:
    (model, options, _), factors = MEANS[label], factors_on(frame.index)
    options = options | ({"x": factors} if "x_lag" in options else {})
    names = list(sv.fit(frame.iloc[:, 0], model, **options).params.index)
    in_mean = [name for name in names if name.startswith(("const", "ar_", "x_", "in_mean"))]
    names = in_mean + [name for name in names if name not in in_mean]  # arch's order
    arch_fit(label, frame.iloc[:, 0], factors)

    theirs: list[Any] = []
    peer_time = seconds(lambda: theirs.extend(arch_fit(label, returns, factors) for _, returns in frame.items()))
    many = seconds(lambda: sv.fit_many(frame, model, **options), repeats=3)
    single = seconds(lambda: [sv.fit(returns, model, **options).params for _, returns in frame.items()], repeats=3)

    ours, leads, gaps = sv.fit_many(frame, model, **options), [], []
    for (ticker, returns), found in zip(frame.items(), theirs, strict=True):
        params = dict(zip(names, found.params, strict=True))
        try:
            scored = sv.fit(returns, model, fixed=params, **options)
        except sv.UserError as error:
            print(f"{label} {ticker}: {error}")
            continue
        leads.append(ours.loc[ticker, "loglik"] - scored.loglik)
        if leads[-1] < -0.01:
            print(f"{label} {ticker}: {leads[-1]:+.3f}")
        late = np.arange(len(returns)) >= 50 + np.log(FORGOTTEN) / np.log(np.clip(params["beta"], 0.5, 0.9999))
        gaps.append(np.abs(scored.volatility / found.conditional_volatility - 1)[late].max())
    counts = [sum(lead < -0.01 for lead in leads), sum(lead > 0.01 for lead in leads), len(theirs) - len(leads)]
    ratios = (f"{peer_time / time:.0f}" for time in (many, single))
    return [label, *counts, (ours["status"] == "fallback").sum(), f"{np.nanmax(gaps):.0e}", *ratios]


# By label: the model, whether its errors are t(8), and the truth.
DESIGNS = {
    "garch": ("garch", False, {"omega": 0.1, "alpha": 0.08, "beta": 0.65, "variance_x": 0.15}),
    "garch, on t errors": ("garch", True, {"omega": 0.1, "alpha": 0.08, "beta": 0.65, "variance_x": 0.15}),
    "gjr_t": ("gjr_t", True, {"omega": 0.1, "alpha": 0.05, "gamma": 0.1, "beta": 0.65, "variance_x": 0.15}),
    "egarch": ("egarch", False, {"omega": 0.0, "alpha": 0.15, "gamma": -0.08, "beta": 0.8, "variance_x": 0.15}),
}
MEAN = {"const": 0.02, "ar_1": 0.1, "x": 0.2, "in_mean": 0.05}


def simulated(label: str, count: int, days: int = 3000, burn_in: int = 500) -> tuple[np.ndarray, ...]:
    """By the plain equations: returns, the two regressors, and the true 1% VaR that follows the last day."""
    (model, heavy, p), rng, shape = DESIGNS[label], np.random.default_rng(0), (burn_in + days + 1, count)
    z = rng.standard_t(8, shape) * np.sqrt(6 / 8) if heavy else rng.standard_normal(shape)
    x, logs, returns = rng.standard_normal(shape), np.zeros(shape), np.zeros(shape)
    v, h = (logs if model == "egarch" else np.ones(shape)), np.ones(count)
    for t in range(1, len(z)):
        logs[t] = 0.95 * logs[t - 1] + 0.25 * rng.standard_normal(count)
        omega = p["omega"] + p["variance_x"] * v[t - 1]
        if model == "egarch":
            h = (
                np.exp(omega + p["alpha"] * (np.abs(z[t - 1]) - np.sqrt(2 / np.pi)) + p["gamma"] * z[t - 1])
                * h ** p["beta"]
            )
        else:
            v[t] = np.exp(logs[t])
            h = omega + ((p["alpha"] + p.get("gamma", 0) * (z[t - 1] < 0)) * z[t - 1] ** 2 + p["beta"]) * h
        mean = MEAN["const"] + MEAN["ar_1"] * returns[t - 1] + MEAN["x"] * x[t - 1] + MEAN["in_mean"] * np.sqrt(h)
        returns[t] = mean + np.sqrt(h) * z[t]
    quantile = student(8).isf(0.01) * np.sqrt(6 / 8) if heavy else norm.isf(0.01)
    return *(each[burn_in:-1].T for each in (returns, x, v)), quantile * np.sqrt(h) - mean


def coverage(label: str, count: int) -> list[object]:
    model, _, truth = DESIGNS[label]
    true, estimates, covered = pd.Series({"variance_x": truth["variance_x"]} | MEAN), [], []
    for returns, x, v, risk in zip(*simulated(label, count), strict=True):
        fit = sv.fit(returns, model, ar_lags=1, in_mean=True, x=x, variance_x=v)
        table, found = fit.table().reindex(true.index), fit.risk(0.01)
        estimates.append(table.loc["variance_x", "estimate"])
        covered.append([*true.between(table["low"], table["high"]), found[2] <= risk <= found[3]])
    return [label, truth["variance_x"], np.nanmedian(estimates), *(f"{x:.1%}" for x in np.mean(covered, axis=0))]


def out_of_sample(count: int) -> list[list[object]]:
    """`gjr_t` with and without each stock's range, refitted yearly, on the last 1,500 days."""
    bars = pd.read_parquet(market_data("us_bars.parquet"))
    returns = log_returns("us_bars.parquet").iloc[-3500:].dropna(axis="columns")
    returns = returns.iloc[:, np.linspace(0, returns.shape[1] - 1, count).astype(int)]
    choices = {
        "gjr_t": {},
        "with its range": {"variance_x": "range", "bars": bars[bars["ticker"].isin(returns.columns)]},
    }
    rows = []
    for (label, options), horizon in product(choices.items(), (1, 10)):
        out = sv.rolling(returns, "gjr_t", start=-1500, refit="yearly", horizon=horizon, paths=10_000, **options)
        gaps = out["outcome"] + out["value_at_risk"]
        loss = 1e4 * (gaps * (0.01 - (gaps < 0))).mean()
        rows.append([label, horizon, f"{(gaps < 0).mean():.2%}", loss, f"{(out['status'] == 'fallback').mean():.2%}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["means", "coverage", "range"], help="a study, or a row's label")
    parser.add_argument("--stocks", type=int, default=100)
    parser.add_argument("--replications", type=int, default=1000)
    arguments = parser.parse_args()
    if labels := [label for label in MEANS if {label, "means"} & set(arguments.studies)]:
        counts = ["behind by 0.01", "we lead by 0.01", "arch outside our limits", "fell back"]
        header = ["mean", *counts, "largest gap in volatility", "fit_many: times faster", "fit: times faster"]
        print_table(header, [against_arch(label, stocks(arguments.stocks)) for label in labels])
    if labels := [label for label in DESIGNS if {label, "coverage"} & set(arguments.studies)]:
        header = ["model", "true variance_x", "median estimate", "variance_x", *MEAN, "1% VaR"]
        print_table(header, [coverage(label, arguments.replications) for label in labels])
    if "range" in arguments.studies:
        header = ["model", "horizon", "hits of the 1% VaR", "quantile loss, basis points", "days of the fallback"]
        print_table(header, out_of_sample(min(arguments.stocks, 40)))


if __name__ == "__main__":
    main()
