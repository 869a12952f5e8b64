"""Blasques and Gorgi's filter for SV(1): each day's most likely variance, taking yesterday's as known.

    h[t] = argmin  y[t]² exp(-h) + 3 h + (h - expected)² / sigma²

That is the mode of exp(h), which lies well below its mean, so the path is low and is best used with two-step risk.
Its states are the Kalman filter's, with the variance of one step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.kalman import MEAN, Kalman
from sv_pipeline.models.sv.process import LARGEST_PUSH, Process
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, kernel


@dataclass(frozen=True)
class Mode(Kalman):
    def start(self, sample: Sample, process: Process) -> Matrix:
        """At the window's variance."""
        variance = np.nansum(sample.shocks**2, axis=1) / (sample.n - np.isnan(sample.shocks).sum(axis=1)).clip(1)
        states = np.zeros((len(sample), MEAN + 2))
        states[:, MEAN] = np.log(variance, out=process.mu.copy(), where=variance > 0) - process.mu
        states[:, MEAN + 1] = process.sigma**2 * (1 - process.rho**2)
        return states

    def _advance(self, sample: Sample, process: Process, kept: Array, predicted: Matrix, filtered: Matrix) -> None:
        params = np.column_stack([process.phi, process.sigma, process.rho, process.nu])
        _filter(sample.shocks * np.exp(-process.mu / 2)[:, None], sample.n, params, kept, predicted, filtered)

    def smooth(self, sample: Sample, process: Process) -> Matrix:
        """This filter has no smoother, so this gives the filtered path."""
        return self.run(sample, process, self.start(sample, process), history=False).filtered

    def quantiles(self, sample: Sample, process: Process, start: Matrix, kind: str) -> Matrix:
        raise UserError("The mode filter takes each day's volatility as known, so it has no band. Use filter='grid'.")


@kernel
def _mode(shock: float, expected: float, variance: float, nu: float) -> float:
    """The criterion's slope rises with h, so Newton's steps are kept inside a bracket of its root."""
    low = expected - 1.5 * variance
    high = max(expected, np.log(shock**2))
    level = low
    for _ in range(100):
        square = shock**2 * math.exp(-level)
        damping = 1 / (1 + (square - 2) / nu)
        pull = square * (1 + 1 / nu) * damping
        slope = 3 - pull + 2 * (level - expected) / variance
        low, high = (level, high) if slope < 0 else (low, level)
        step = -slope / (pull * (1 - 2 / nu) * damping + 2 / variance)
        if not abs(step) > 1e-13:
            break
        level = level + step if low < level + step < high else (low + high) / 2
    return level


@kernel
def _filter(shocks: Matrix, n: Integers, params: Matrix, kept: Array, predicted: Matrix, filtered: Matrix) -> None:
    for row in range(len(n)):
        phi, sigma, rho, nu = params[row, 0], params[row, 1], params[row, 2], params[row, 3]
        expected, variance = kept[row, 0, MEAN], kept[row, 0, MEAN + 1]
        predicted[row, 0] = expected + variance / 2
        for day in range(n[row]):
            shock, level, push = shocks[row, day], expected, 0.0
            if not math.isnan(shock):
                level = _mode(shock, expected, variance, nu)
                push = min(max(sigma * rho * shock * math.exp(-level / 2), -LARGEST_PUSH), LARGEST_PUSH)
            expected, variance = phi * level + push, sigma**2 * (1 - rho**2)
            filtered[row, day], predicted[row, day + 1] = level, expected + variance / 2
            slot = min(day + 1, kept.shape[1] - 1)
            kept[row, slot, MEAN], kept[row, slot, MEAN + 1] = expected, variance
