"""The hot kernels' cycles an observation, beside what their arithmetic needs: python -m benchmarks.kernels

The floor is the vector arithmetic of a day at two instructions a cycle. It leaves out the wait for each day's result.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numba
import numpy as np

import sv_pipeline as sv
from benchmarks.harness import print_table, seconds, stocks
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.criteria import DensityLikelihood
from sv_pipeline.models.sv.grid_band import BAND
from sv_pipeline.models.sv.grid_likelihood import Tape
from sv_pipeline.models.sv.qml_likelihood import KalmanLikelihood
from sv_pipeline.models.table import build
from sv_pipeline.numerics.emitter import lanes_in
from sv_pipeline.numerics.lane_fits import LaneData, evaluate
from sv_pipeline.numerics.lanes import DOUBLE, SINGLE, Precision
from sv_pipeline.numerics.sweep import Likelihood, compile_sweep

PACKS = 50
STEPS = 1_000_000
GRID_ARITHMETIC = 3 + 6  # for each node and weight: to spread it forward, and to gather it back with two moments


@numba.njit
def _chain(x: int, steps: int) -> int:
    """A multiplication and an exclusive or, each waiting for the other: four cycles a step on x86."""
    for step in range(steps):
        x = (x * x) ^ step
    return x


def cycles(work: Callable[[], object]) -> float:
    cycle = seconds(partial(_chain, 3, STEPS), repeats=30) / (4 * STEPS)
    return seconds(work, repeats=30) / cycle


def swept(likelihood: Likelihood, series: LaneData, point: Sequence[float], precision: Precision) -> list[object]:
    """One pass gives the likelihood, its gradient and its information, for a register of series."""
    blocks = re.split(r"^(?=\.LBB|# %bb)", compile_sweep(likelihood, False, precision).assembly(), flags=re.MULTILINE)
    daily, lanes = "".join(block for block in blocks if "Depth=3" in block), lanes_in(precision)
    packed, scalar = (len(re.findall(rf"(add|sub|mul|div|sqrt|fn?m(add|sub)\d+){kind}[sd]\b", daily)) for kind in "ps")
    points = np.tile(point, (PACKS * lanes, 1))
    spent = cycles(partial(evaluate, likelihood, series, points, np.zeros(len(points), int), precision=precision))
    return [f"{spent / (len(points) * series.n[0]):.1f}", f"{packed / 2 / lanes:.1f}", packed, scalar]


def recursion(name: str, shocks: np.ndarray, precision: Precision) -> list[object]:
    model, sample = build(name), Sample.of(shocks[None])
    likelihood, series = model.objective(sample, DensityLikelihood(model.dist), False, ()).evaluate.args
    return swept(likelihood, series, model.invert_nu(model.estimate(sample).params[0]), precision)


def kalman(shocks: np.ndarray, precision: Precision) -> list[object]:
    likelihood, series = KalmanLikelihood(1, 0), LaneData.of([np.log(shocks**2)[None]], [len(shocks)], [[np.pi**2 / 2]])
    return swept(likelihood, series, likelihood.point(list(sv.fit(shocks, "sv_qml").params)), precision)


def grid(shocks: np.ndarray, precision: Precision) -> list[object]:
    """Its floor counts the moves between nodes alone, and not each node's density."""
    params, tape = np.append(sv.fit(shocks, "sv").params, 0.0), Tape(len(shocks), precision.dtype)
    spent = cycles(lambda: (tape.forward(params, shocks), tape.backward(params, shocks)))
    floor = tape.nodes(len(shocks)).mean() * BAND * GRID_ARITHMETIC / 2 / lanes_in(precision)
    return [f"{spent / len(shocks):,.0f}", f"{floor:,.0f}", "", ""]


def main() -> None:
    numba.config.NUMBA_NUM_THREADS = 1
    returns = stocks(1).to_numpy().ravel()
    shocks = (returns - returns.mean()) / returns.std()
    kernels = {name: partial(recursion, name) for name in ("garch", "gjr_t", "egarch_t", "gas_vix")}
    rows = [
        [name, precision.dtype, *measure(shocks, precision)]
        for name, measure in (kernels | {"sv_qml": kalman, "sv": grid}).items()
        for precision in (SINGLE, DOUBLE)
    ]
    print_table(["model", "precision", "cycles an observation", "floor", "packed instructions", "scalar ones"], rows)


if __name__ == "__main__":
    main()
