"""CPU time a fit on real series of 3,000 returns, compiled already, beside the peers in the same run.

python -m benchmarks.fits
"""

import re
import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np
import scivol

import sv_pipeline as sv
from benchmarks.harness import print_table, seconds, stocks
from benchmarks.peers import arch_fit, statsmodels_fit
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.criteria import LawLikelihood
from sv_pipeline.models.table import build
from sv_pipeline.numerics.emitter import LANES
from sv_pipeline.numerics.sweep import compile_sweep

PEERS = {
    "arch, GARCH": partial(arch_fit, "garch"),
    "arch, GJR-t": partial(arch_fit, "gjr_t"),
    "arch, EGARCH-t": partial(arch_fit, "egarch_t"),
    "statsmodels": statsmodels_fit,
    "scivol, GARCH": lambda returns: (scivol.GARCH(1, 1) + scivol.Normal()).fit(returns - returns.mean()),
}
RACES = [
    ("garch", "arch, GARCH"),
    ("garch", "scivol, GARCH"),
    ("gjr_t", "arch, GJR-t"),
    ("egarch_t", "arch, EGARCH-t"),
    ("sv_qml", "statsmodels"),
    ("sv", "arch, GJR-t"),
]


def each(fit: Callable[[np.ndarray], object], series: np.ndarray) -> float:
    fit(series[0])
    return seconds(lambda: [fit(returns) for returns in series], repeats=2) / len(series)


def races() -> None:
    few = np.ascontiguousarray(stocks(50).to_numpy().T)
    peers = {name: each(fit, few) for name, fit in PEERS.items()}
    rows = []
    for model, peer in RACES:
        frame = stocks(100 if model == "sv" else 1489)
        single = each(lambda returns, model=model: sv.fit(returns, model).params, few)
        many = seconds(partial(sv.fit_many, frame, model), repeats=3) / frame.shape[1]
        ratios = (f"{peers[peer] / ours:.1f}" for ours in (many, single))
        rows.append([model, f"{1e6 * many:,.0f}", f"{1e6 * single:,.0f}", peer, f"{1e6 * peers[peer]:,.0f}", *ratios])
    print_table(
        ["model", "fit_many, µs", "fit, µs", "peer", "peer, µs", "fit_many: times faster", "fit: times faster"], rows
    )


def threads() -> None:
    frame, rows = stocks(1489), []
    for model in ("garch", "gjr_t", "sv_qml"):
        times = []
        for numba.config.NUMBA_NUM_THREADS in (1, 2):
            times.append(seconds(partial(sv.fit_many, frame, model), repeats=7, clock=time.perf_counter))
        rows.append([model, *(f"{1e3 * wall:.0f}" for wall in times), f"{times[0] / times[1]:.2f}"])
    print_table(["fit_many on 1,489", "one thread, ms", "two, ms", "speed-up"], rows)


def sweeps() -> None:
    """One pass gives the likelihood, its gradient and its information for LANES series."""
    returns, rows = stocks(1).to_numpy().T, []
    sample = Sample.of(returns / returns.std())
    for name in ("garch", "gjr_t", "egarch_t", "gas_vix"):
        model = build(name)
        objective = model.objective(sample, LawLikelihood(model.dist), False, ())
        points = np.tile(model.invert_nu(model.estimate(sample).params[0]), (100 * LANES, 1))
        spent = seconds(partial(objective.evaluate, points, np.zeros(len(points), int), False), repeats=5)
        assembly = compile_sweep(objective.evaluate.args[0]).assembly()
        packed, scalar = (len(re.findall(rf"(add|sub|mul|div|fn?m(add|sub)\d+){kind}d\b", assembly)) for kind in "ps")
        rows.append([name, f"{1e9 * spent / len(points) / returns.size:.2f}", packed, scalar])
    print_table(["sweep", "ns an observation", "packed instructions", "scalar ones"], rows)


if __name__ == "__main__":
    numba.config.NUMBA_NUM_THREADS = 1
    races()
    sweeps()
    threads()
