"""The figures in docs/samplers.md: python -m benchmarks.samplers [posteriors geweke likelihood speed study]"""

import sys
import time

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import sp500

import sv_pipeline as sv
from benchmarks.harness import market_data, print_table, seconds
from sv_pipeline.models.sv.mcmc.model import Mcmc
from sv_pipeline_tests.models.sv.mcmc.geweke import CASES, z_scores
from sv_pipeline_tests.models.sv.mcmc.posteriors import KSC_MEANS, KSC_PRIORS, STOCHVOL, STOCHVOL_PRIORS, grid_means

LONG = 10_000  # draws from each of four chains
POUND_LOGLIK = -918.6526  # at its maximum, by a fine grid
LAPLACE_RMSE = {"intercept": 0.189, "phi": 0.025, "sigma": 0.040}  # in Cantin's design at 2,000 days


def pound() -> pd.Series:
    return pd.read_csv(market_data("gbp_usd.csv"))["return_pct"]


def index() -> pd.Series:
    returns = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[-3000:]
    return returns - returns.mean()


def posteriors() -> None:
    """Posterior means beside published ones and the exact grid's, with the gap in posterior deviations."""
    draws = sv.fit(pound(), "sv_mcmc", draws=LONG, **KSC_PRIORS).details["draws"]
    draws["scale"] = np.exp(draws["mu"] / 2)
    rows = [
        ("Kim, Shephard and Chib", name, draws[name].mean(), mean, (draws[name].mean() - mean) / draws[name].std(), "")
        for name, mean in KSC_MEANS.items()
    ]
    for label, (options, known) in STOCHVOL.items():
        fit = sv.fit(index(), "sv_mcmc", draws=LONG, **options, **STOCHVOL_PRIORS)
        covariance = np.cov([values.ravel() for values in fit.details["draws"].values()])
        model = Mcmc(**options, **STOCHVOL_PRIORS)
        grid = grid_means(model, index().to_numpy(), fit.params.to_numpy(), covariance, 10_000)
        for (name, (mean, deviation)), exact in zip(known.items(), grid, strict=True):
            rows.append(
                (f"stochvol, {label}", name, fit.params[name], mean, (fit.params[name] - mean) / deviation, exact)
            )
    print_table(["source", "parameter", "sv_mcmc", "theirs", "gap", "exact grid"], rows)


def geweke() -> None:
    """The largest z-score of each joint-distribution test; of so many, one may reach 3.5 or so by chance."""
    rows = []
    for seed, (case, options) in enumerate(CASES.items()):
        scores = z_scores(300_000, seed=seed + 1, **options)
        rows.append((case, len(scores), max(map(abs, scores.values()))))
    print_table(["sampler", "statistics", "largest z"], rows)


def likelihood() -> None:
    """`sv_is` on the pound, over 40 seeds: the error that it reports beside the one that it makes."""
    rows = []
    for nodes in (3, 1):
        fits = [sv.fit(pound(), "sv_is", nodes=nodes, seed=seed) for seed in range(40)]
        gaps = np.array([fit.loglik - POUND_LOGLIK for fit in fits])
        errors = np.array([fit.details["loglik_error"] for fit in fits])
        within = np.mean(np.abs(gaps) < 2 * errors)
        rows.append((nodes, f"{fits[0].loglik:.4f}", errors[0], gaps.mean(), gaps.std(ddof=1), errors.mean(), within))
    print_table(["nodes", "seed 0", "its error", "mean gap", "deviation", "mean error", "within two errors"], rows)


def speed() -> None:
    """Effective draws of sigma in the CPU time of one GARCH fit by arch. Warm-up and diagnostics are counted."""
    returns, rows = index(), []
    sv.fit(returns, "sv_mcmc", draws=10)
    cases = {label: options for label, (options, _) in STOCHVOL.items()}
    for label, options in (cases | {"normal, single move": {"sampler": "single_move"}}).items():
        peer = seconds(lambda: arch_model(returns, mean="Zero").fit(disp="off"), repeats=10)
        before = time.process_time()
        effective = sv.fit(returns, "sv_mcmc", **options).details["ess_bulk"]["sigma"]
        spent = time.process_time() - before
        rows.append((label, spent, effective, 1000 * peer, effective * peer / spent))
    print_table(["model", "seconds", "effective draws", "arch, ms", "draws in arch's time"], rows)


def study() -> None:
    """Cantin's design, with exact maximum likelihood on the same series. The chains are shorter than by default."""
    models = ["sv", "sv_is", {"model": "sv_mcmc", "chains": 2, "draws": 500}]
    table = sv.study(models, sizes=[500, 2000, 5000], replications=100, preset="cantin").table
    rows = []
    for (model, size), group in table.groupby(["model", "size"], sort=False):
        each = group.set_index("parameter").loc[list(LAPLACE_RMSE)]
        rows.append((model, size, *each["rmse"], each["coverage"].min(), each["failed"].max()))
    rows.append(("Laplace ML", 2000, *LAPLACE_RMSE.values(), "", ""))
    print_table(["model", "days", *(f"RMSE of {name}" for name in LAPLACE_RMSE), "least coverage", "failed"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (posteriors, geweke, likelihood, speed, study)}
    for name in sys.argv[1:] or parts:
        if name not in parts:
            raise SystemExit(__doc__)
        print(f"\n{parts[name].__doc__}\n")
        parts[name]()
