"""How accurate `sv` and `sv_qml` are, and the bands and forecasts of `sv_mcmc`.

python -m benchmarks.sv_accuracy [dense] [recovery] [zeros] [bands] [posterior]
"""

import sys
import warnings

import numpy as np

import sv_pipeline as sv
from benchmarks.harness import print_table, stocks
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.exact import ExactLikelihood
from sv_pipeline.models.sv.family import AnySv, StochasticVolatility
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline_tests.models.sv.dense_grid import dense_grid


def dense() -> None:
    """The log-likelihood at the estimate, less that of a plain grid that spans 18 in h."""
    returns = stocks(100).to_numpy().T
    sample = Sample.of((returns - returns.mean(axis=1, keepdims=True)) / returns.std(axis=1, keepdims=True))
    rows = []
    for label, model in {
        "normal": ExactLikelihood(dist="normal", leverage=False),
        "t, leverage": ExactLikelihood(),
    }.items():
        estimate, gaps = model.estimate(sample), []
        for shocks, params, loglik in zip(sample.shocks, estimate.params, estimate.loglik, strict=True):
            step = params[2] * np.sqrt(1 - model.process(params).rho ** 2)
            nodes = int(18 / min(0.9 * step, 0.2))
            gaps.append(abs(loglik - dense_grid(shocks, *params, nodes=nodes, span=(-8, 10)).loglik))
        rows.append((label, len(gaps), np.median(gaps), max(gaps)))
    print_table(("model", "stocks", "median gap", "largest gap"), rows)


def _study(label: str, model: StochasticVolatility, truth: list[float], days: int, count: int) -> list[tuple]:
    sample = Sample.of(model.simulate(np.array(truth), None, (count, days), np.random.default_rng(0)))
    estimate = model.estimate(sample)
    if (estimate.status == Status.FAILED).any():
        print(f"{label}: {(estimate.status == Status.FAILED).sum()} fits failed")
    errors = estimate.params - truth
    deviations = np.sqrt(np.diagonal(model.covariance(sample, estimate), axis1=1, axis2=2))
    columns = (
        np.nanmedian(estimate.params, 0),
        np.nanmean(errors**2, 0) ** 0.5,
        (abs(errors) < 1.96 * deviations).mean(0),
    )
    return [(label, *row) for row in zip(model.names, truth, *columns, strict=True)]


_STUDY = ("design", "parameter", "truth", "median", "RMSE", "95% interval covers")


def recovery() -> None:
    """500 series of 3,000 returns with t errors and leverage."""
    designs = {"index": [-0.2, 0.97, 0.25, -0.7, 9.0], "stock": [0.8, 0.97, 0.17, -0.4, 6.0]}
    print_table(
        _STUDY, [row for item in designs.items() for row in _study(item[0], ExactLikelihood(), item[1], 3000, 500)]
    )


def zeros() -> None:
    """`sv_qml` on 2,000 series of 2,000 returns, with and without its treatment of tiny returns."""
    studies = (_study(how, KalmanQml(zeros=how), [-7.36, 0.9, 0.363], 2000, 2000) for how in ("adjust", "plain"))
    print_table(_STUDY, [row for study in studies for row in study])


def bands() -> None:
    """The share of days on which a fit's 90% band holds the simulated volatility, with its Monte Carlo error."""
    index = {"mu": -0.2, "phi": 0.97, "sigma": 0.25, "rho": -0.7, "nu": 9}
    cantin, quick = {"mu": -7.36, "phi": 0.9, "sigma": 0.363}, {"chains": 2, "draws": 500}
    designs = [
        ("sv", {}, "an index", index, 2000, 100),
        ("sv", {}, "an index", index, 500, 200),
        ("sv", {"dist": "normal", "leverage": False}, "Cantin's", cantin, 2000, 100),
        ("sv_mcmc", {"dist": "t", "leverage": True, **quick}, "an index", index, 2000, 20),
        ("sv_mcmc", {"dist": "t", "leverage": True, **quick}, "an index", index, 500, 50),
        ("sv_mcmc", quick, "Cantin's", cantin, 2000, 20),
        ("sv_qml", {}, "Cantin's", cantin, 2000, 100),
    ]
    kinds, rows = ("predicted", "filtered", "smoothed"), []
    for model, options, label, truth, days, count in designs:
        shape = {"dist": "t" if "nu" in truth else "normal", "leverage": "rho" in truth}
        held = []
        for returns, hidden in zip(*sv.simulate("sv", truth, days, paths=count, volatility=True, **shape), strict=True):
            found = map(sv.fit(returns, model, **options).volatility_band, [0.9] * len(kinds), kinds)
            held.append([((band["low"] < hidden) & (hidden < band["high"])).mean() for band in found])
        shares, errors = np.mean(held, axis=0), np.std(held, axis=0) / np.sqrt(count)
        rows.append((model, label, days, count, *(f"{share:.3f}" for share in shares), f"{errors.max():.3f}"))
    print_table(("model", "design", "days", "series", *kinds, "error"), rows)


def posterior() -> None:
    """`sv_mcmc`'s volatility forecast, and that at the posterior mean, less the mean over all draws; in percent."""
    model, rows = AnySv(filter_="grid"), []
    for days in (250, 3000):
        gaps = []
        for _, returns in stocks(10, days).items():
            fit = sv.fit(returns, "sv_mcmc", mean="zero", chains=2, draws=1000)
            draws = np.column_stack([values.ravel() for values in fit.details["draws"].values()])
            params, sample = np.vstack([fit.params, draws]), Sample.of(np.tile(returns, (len(draws) + 1, 1)))
            states = model.filter(sample, params, model.start(sample, params)).states
            variances = [
                model.forecast(x, state[None], 21, sample.zero)[0] for x, state in zip(params, states, strict=True)
            ]
            ratios = np.array([fit.forecast(21), np.sqrt(variances[0])]) / np.sqrt(np.mean(variances[1:], axis=0))
            gaps.append(100 * np.abs(ratios - 1)[:, [0, -1]].T.ravel())
        rows.append((days, *(f"{median:.2f}" for median in np.median(gaps, axis=0))))
    print_table(("days", "day 1: ours", "at the mean", "day 21: ours", "at the mean"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (dense, recovery, zeros, bands, posterior)}
    for name in sys.argv[1:] or parts:
        print(f"\n{parts[name].__doc__}\n")
        parts[name]()
