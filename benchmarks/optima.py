"""Do we reach arch's optimum, and do short windows stay tame?

    python -m benchmarks.optima [--stocks N] [LABEL ...]

Both sets of estimates are scored by our likelihood, since the two packages start the recursion differently.
"""

import argparse
import time

import numpy as np
import pandas as pd

import sv_pipeline as sv
from benchmarks.harness import print_table, stocks
from benchmarks.peers import SHARED, arch_fit
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import search_space
from sv_pipeline.models.table import build

STOCKS = {"garch": 500, "gjr_t": 300, "egarch_t": 300}  # 100 for the others
SHORT = ["garch", "gjr_t", "egarch", "egarch_t", "beta_t_egarch", "sv"]


def against_arch(label: str, frame: pd.DataFrame) -> list[object]:
    name, options, _ = SHARED[label]
    model, returns = build(name, **options), frame.to_numpy().T
    sv.fit_many(frame.iloc[:, :1], name, **options)
    arch_fit(label, returns[0])
    began = time.process_time()
    ours = sv.fit_many(frame, name, **options)
    between = time.process_time()
    theirs = np.array([arch_fit(label, series) for series in returns])
    ratio = (time.process_time() - between) / (between - began)

    scale = returns.std(axis=1)
    theirs = model.rescale(theirs, 1 / scale)
    sample = Sample.of((returns - returns.mean(axis=1, keepdims=True)) / scale[:, None])
    lead = ours["loglik"].to_numpy() - (model.loglik(sample, theirs) - len(frame) * np.log(scale))
    region, _, names = search_space(model, joint_mean=False)
    broken = np.array([model.invert_nu(row) for row in theirs]) @ region.normals.T < region.offsets - 1e-5
    outside, behind = broken.any(axis=1), lead < -0.01
    for row in np.flatnonzero(behind | (ours["used_model"] != name)):
        why = region.describe(broken[row], names).replace(" is at ", " is beyond ") or ours["message"].iloc[row]
        print(f"{label} {frame.columns[row]}: {lead[row]:+.3f} {why}")
    counts = [(behind & ~outside).sum(), outside.sum(), (behind & outside).sum(), (lead > 0.01).sum()]
    return [label, len(returns), *counts, (ours["used_model"] != name).sum(), f"{ratio:.0f}"]


def short_windows(name: str, count: int = 1000, days: int = 250) -> list[object]:
    returns, rng = stocks(count).to_numpy().T, np.random.default_rng(0)
    windows = [
        series[first : first + days] for series, first in zip(returns, rng.integers(0, 2750, count), strict=True)
    ]
    fits = [sv.fit(window, name) for window in windows]
    sizes = np.array([fit.forecast(21).max() / window.std() for fit, window in zip(fits, windows, strict=True)])
    return [name, count, np.isfinite(sizes).sum(), sizes.max(), sum(fit.status == "fallback" for fit in fits)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", nargs="*", help=f"of {', '.join(SHARED)}, or 'short'")
    parser.add_argument("--stocks", type=int)
    arguments = parser.parse_args()
    labels = arguments.labels or [*SHARED, "short"]
    rows = [against_arch(x, stocks(arguments.stocks or STOCKS.get(x, 100))) for x in labels if x != "short"]
    counts = ["behind by 0.01", "arch outside our limits", "and ahead there", "we lead by 0.01", "fell back"]
    print_table(["model", "stocks", *counts, "times faster"], rows)
    if "short" in labels:
        header = ["model", "windows of 250", "finite", "largest 21-day forecast, in deviations", "fell back"]
        print_table(header, map(short_windows, SHORT))


if __name__ == "__main__":
    main()
