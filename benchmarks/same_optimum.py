"""Do the fits give the one-day VaR that another checkout gives, such as the last release?

python -m benchmarks.same_optimum CHECKOUT [--stocks N] [MODEL ...]
"""

import argparse
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, stocks

SAME = 1e-5
_FIT = """
import pickle, sys
import sv_pipeline as sv
frame, model = pickle.load(sys.stdin.buffer)
fits = (sv.fit(returns, model) for _, returns in frame.items())
pickle.dump([(fit.risk(0.01).value_at_risk, fit.loglik) for fit in fits], sys.stdout.buffer)
"""


def fitted(checkout: Path, frame: pd.DataFrame, model: str) -> np.ndarray:
    """Each stock's VaR at 1%, and its log-likelihood."""
    environment, task = os.environ | {"PYTHONPATH": str(checkout)}, pickle.dumps((frame, model))
    command = [sys.executable, "-c", _FIT]
    done = subprocess.run(command, input=task, stdout=subprocess.PIPE, cwd=checkout, env=environment, check=True)
    return np.transpose(pickle.loads(done.stdout))


def compare(other: Path, frame: pd.DataFrame, model: str) -> list[object]:
    ours, theirs = (fitted(checkout, frame, model) for checkout in (Path(__file__).parents[1], other))
    gaps, leads = np.abs(ours[0] / theirs[0] - 1), ours[1] - theirs[1]
    moved = gaps >= SAME
    return [model, len(gaps), np.median(gaps), gaps.max(), moved.sum(), leads[moved].min(initial=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("models", nargs="*", default=["garch", "gjr_t", "egarch_t", "sv_qml", "sv"])
    parser.add_argument("--stocks", type=int, default=500)
    arguments = parser.parse_args()
    rows = [compare(arguments.checkout.resolve(), stocks(arguments.stocks), model) for model in arguments.models]
    header = ["model", "stocks", "median relative gap", "largest", f"gaps of {SAME:g} or more", "their least lead"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
