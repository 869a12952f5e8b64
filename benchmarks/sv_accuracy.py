"""How accurate `sv` and `sv_qml` are.

python -m benchmarks.sv_accuracy [dense] [recovery] [zeros]
"""

import sys
import warnings

import numpy as np

from benchmarks.harness import print_table, stocks
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.exact import ExactLikelihood
from sv_pipeline.models.sv.family import StochasticVolatility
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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (dense, recovery, zeros)}
    for name in sys.argv[1:] or parts:
        print(f"\n{parts[name].__doc__}\n")
        parts[name]()
