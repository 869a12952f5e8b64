"""CPU time a fit on real series of 3,000 returns, compiled already, beside the peers in the same run.

python -m benchmarks.fits
"""

import time
from functools import partial

import numba
import numpy as np
import scivol

import sv_pipeline as sv
from benchmarks.harness import print_table, seconds, stocks
from benchmarks.peers import arch_fit, statsmodels_fit, statsmodels_stock_fit

PEERS = {
    "arch, GARCH": partial(arch_fit, "garch"),
    "arch, GJR-t": partial(arch_fit, "gjr_t"),
    "arch, EGARCH-t": partial(arch_fit, "egarch_t"),
    "statsmodels, UnobservedComponents": statsmodels_stock_fit,
    "statsmodels, a class of our own": statsmodels_fit,
    "scivol, GARCH": lambda returns: (scivol.GARCH(1, 1) + scivol.Normal()).fit(returns - returns.mean()),
}
ROUNDS = 6
THREAD_ROUNDS = 40  # on a shared machine, both cores are seldom free at once
RACES = [
    ("garch", "arch, GARCH"),
    ("garch", "scivol, GARCH"),
    ("gjr_t", "arch, GJR-t"),
    ("egarch_t", "arch, EGARCH-t"),
    ("sv_qml", "statsmodels, UnobservedComponents"),
    ("sv_qml", "statsmodels, a class of our own"),
    ("sv", "arch, GJR-t"),
]


def race(model: str, peer: str) -> list[object]:
    """The three take turns, and each keeps its best round, since a shared machine's speed drifts."""
    few, frame = np.ascontiguousarray(stocks(20).to_numpy().T), stocks(100 if model == "sv" else 1489)
    runners = {
        partial(sv.fit_many, frame, model): frame.shape[1],
        lambda: [sv.fit(returns, model).params for returns in few]: len(few),
        lambda: [PEERS[peer](returns) for returns in few]: len(few),
    }
    rounds = [[seconds(run) / fits for run, fits in runners.items()] for _ in range(ROUNDS)]
    many, single, theirs = 1e6 * np.min(rounds, axis=0)
    ratios = (f"{theirs / ours:.1f}" for ours in (many, single))
    return [model, f"{many:,.0f}", f"{single:,.0f}", peer, f"{theirs:,.0f}", *ratios]


def races() -> None:
    header = ["model", "fit_many, µs", "fit, µs", "peer", "peer, µs", "fit_many: times faster", "fit: times faster"]
    print_table(header, [race(*pair) for pair in RACES])


def threads() -> None:
    frame, rows = stocks(1489), []
    for model in ("garch", "gjr_t", "sv_qml"):
        rounds = []
        for numba.config.NUMBA_NUM_THREADS in [1, 2] * THREAD_ROUNDS:
            rounds.append(seconds(partial(sv.fit_many, frame, model), clock=time.perf_counter))
        times = min(rounds[::2]), min(rounds[1::2])
        rows.append([model, *(f"{1e3 * wall:.0f}" for wall in times), f"{times[0] / times[1]:.2f}"])
    print_table(["fit_many on 1,489", "one thread, ms", "two, ms", "speed-up"], rows)


if __name__ == "__main__":
    numba.config.NUMBA_NUM_THREADS = 1
    races()
    threads()
