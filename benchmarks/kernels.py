"""The hot kernels' cycles an observation, beside what their arithmetic needs: python -m benchmarks.kernels

The floor is the vector arithmetic of a day at two instructions a cycle. It leaves out the wait for each day's result.
"""

import re
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import sv_pipeline as sv
from benchmarks.harness import print_table, seconds, stocks
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.criteria import DensityLikelihood
from sv_pipeline.models.sv import grid_likelihood
from sv_pipeline.models.sv.grid_step import BAND
from sv_pipeline.models.sv.qml_likelihood import KalmanLikelihood
from sv_pipeline.models.table import build
from sv_pipeline.numerics.emitter import LANES
from sv_pipeline.numerics.lane_fits import LaneData, evaluate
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


def swept(name: str, likelihood: Likelihood, work: Callable[[], object], days: int) -> list[object]:
    """One pass gives the likelihood, its gradient and its information, for LANES series."""
    blocks = re.split(r"^(?=\.LBB|# %bb)", compile_sweep(likelihood).assembly(), flags=re.MULTILINE)
    daily = "".join(block for block in blocks if "Depth=2" in block)
    packed, scalar = (len(re.findall(rf"(add|sub|mul|div|sqrt|fn?m(add|sub)\d+){kind}d\b", daily)) for kind in "ps")
    return [name, f"{cycles(work) / (PACKS * LANES * days):.1f}", f"{packed / 2 / LANES:.1f}", packed, scalar]


def recursion(name: str, shocks: np.ndarray) -> list[object]:
    model, sample = build(name), Sample.of(shocks[None])
    objective = model.objective(sample, DensityLikelihood(model.dist), False, ())
    points = np.tile(model.invert_nu(model.estimate(sample).params[0]), (PACKS * LANES, 1))
    work = partial(objective.evaluate, points, np.zeros(len(points), int), False)
    return swept(name, objective.evaluate.args[0], work, len(shocks))


def kalman(shocks: np.ndarray) -> list[object]:
    likelihood, series = KalmanLikelihood(1, 0), LaneData.of([np.log(shocks**2)[None]], [len(shocks)], [[np.pi**2 / 2]])
    points = np.tile(likelihood.point(list(sv.fit(shocks, "sv_qml").params)), (PACKS * LANES, 1))
    work = partial(evaluate, likelihood, series, points, np.zeros(len(points), int))
    return swept("sv_qml", likelihood, work, len(shocks))


def grid(shocks: np.ndarray) -> list[object]:
    """Its floor counts the moves between nodes alone, and not each node's density."""
    params, tape = np.append(sv.fit(shocks, "sv").params, 0.0), grid_likelihood.Tape.of(len(shocks))
    spent = cycles(
        lambda: (grid_likelihood.forward(params, shocks, tape), grid_likelihood.backward(params, shocks, tape))
    )
    nodes = tape.windows[: len(shocks), 2].mean()
    floor = nodes * BAND * GRID_ARITHMETIC / 2 / LANES
    return [f"sv, on {nodes:.0f} nodes", f"{spent / len(shocks):,.0f}", f"{floor:,.0f}", "", ""]


def main() -> None:
    numba.config.NUMBA_NUM_THREADS = 1
    returns = stocks(1).to_numpy().ravel()
    shocks = (returns - returns.mean()) / returns.std()
    rows = [
        *(recursion(name, shocks) for name in ("garch", "gjr_t", "egarch_t", "gas_vix")),
        kalman(shocks),
        grid(shocks),
    ]
    print_table(
        ["likelihood and gradient", "cycles an observation", "floor", "packed instructions", "scalar ones"], rows
    )


if __name__ == "__main__":
    main()
