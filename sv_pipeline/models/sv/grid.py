"""The exact filter and smoother for SV(1). A state is a window of the lattice: its lowest node, width and masses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Filtered, Sample
from sv_pipeline.models.sv import grid_step as grid
from sv_pipeline.models.sv.filters import LatentFilter
from sv_pipeline.models.sv.grid_likelihood import Tape, backward, forward
from sv_pipeline.models.sv.mixture import Mixture
from sv_pipeline.models.sv.process import Process
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel
from sv_pipeline.numerics.simd import WIDTH
from sv_pipeline.numerics.threads import in_parts

_LOWEST, _COUNT, _MASSES = range(3)
_NODES = (
    80  # the widest window that a state holds. A stock needs about 45; a wider distribution loses its farthest tails
)
_LEAST_DAYS_A_THREAD = 5000


@dataclass(frozen=True)
class Grid(LatentFilter):
    def start(self, sample: Sample, process: Process) -> Matrix:
        return _start(lattice_params(process))

    def run(self, sample: Sample, process: Process, states: Matrix, history: bool) -> Filtered:
        (rows, days), params = sample.shocks.shape, lattice_params(process)
        kept = np.zeros((rows, days + 1 if history else 1, _MASSES + _NODES))
        kept[:, 0] = states
        predicted, filtered = np.full((rows, days + 1), np.nan), np.full((rows, days), np.nan)

        def work(part: slice) -> None:
            _filter(sample.shocks[part], sample.n[part], params[part], kept[part], predicted[part], filtered[part])

        in_parts(work, rows, least=math.ceil(_LEAST_DAYS_A_THREAD / (days + 1)))
        return Filtered(predicted, filtered, kept if history else kept[:, 0])

    def smooth(self, sample: Sample, process: Process) -> Matrix:
        smoothed, tape = np.full(sample.shocks.shape, np.nan), Tape.of(sample.shocks.shape[1])
        for row, params in enumerate(lattice_params(process)):
            if math.isfinite(forward(params, sample.series(row), tape)):
                backward(params, sample.series(row), tape)
                smoothed[row, : sample.n[row]] = np.sqrt(tape.smoothed[: sample.n[row]])
        return smoothed

    def mixture(self, process: Process, states: Matrix) -> Mixture:
        spacing = grid.spacing_of(process.sigma, process.rho)
        return Mixture(process.mu + spacing * states[:, _LOWEST], spacing, states[:, _MASSES:], process.nu)

    def cumulants(self, process: Process, states: Matrix, projections: Matrix) -> Matrix:
        slopes, masses = grid.spacing_of(process.sigma, process.rho) * projections[:, 0], states[:, _MASSES:]
        means = np.einsum("sn,dn->sd", masses, np.exp(np.outer(slopes, np.arange(_NODES))))
        return np.log(means / masses.sum(axis=1, keepdims=True)) + np.outer(states[:, _LOWEST], slopes)

    def draw(self, process: Process, state: Vector, paths: int, rng: np.random.Generator) -> Matrix:
        shares = np.cumsum(state[_MASSES:])
        nodes = state[_LOWEST] + np.searchsorted(shares, shares[-1] * rng.random((paths, 1)))
        return grid.spacing_of(process.sigma, process.rho) * nodes


def lattice_params(process: Process) -> Matrix:
    """A row of `grid_likelihood.PARAMETERS` for each series."""
    return np.column_stack([process.mu, process.phi, process.sigma, process.rho, process.nu, np.zeros_like(process.mu)])


@kernel
def _start(params: Matrix) -> Matrix:
    states = np.zeros((len(params), _MASSES + _NODES))
    for row in range(len(params)):
        lattice = grid.lattice_of(params[row])
        states[row, _LOWEST], states[row, _COUNT] = grid.stationary(lattice, states[row, _MASSES:], _NODES)
    return states


@kernel
def _filter(shocks: Matrix, n: Integers, params: Matrix, kept: Array, predicted: Matrix, filtered: Matrix) -> None:
    """A row whose filter breaks down keeps its NaN, and a state with no mass."""
    work, masses = grid.workspace(), np.zeros(_NODES)
    for row in range(len(n)):
        lattice, lowest, count = grid.lattice_of(params[row]), 0, 0
        if grid.is_defined(lattice) and 0 < kept[row, 0, _COUNT] <= _NODES:
            lowest, count = int(kept[row, 0, _LOWEST]), int(kept[row, 0, _COUNT])
        for node in range(_NODES):
            masses[node] = kept[row, 0, _MASSES + node]
        for day in range(n[row] + 1):
            if count > 0:
                grid.prepare(lattice, shocks[row, day] if day < n[row] else np.nan, lowest, count, work)
                predicted[row, day], after = _volatilities(masses, count, work)
            if kept.shape[1] > 1 or day == n[row]:
                slot = min(day, kept.shape[1] - 1)
                kept[row, slot, _LOWEST], kept[row, slot, _COUNT] = lowest, count
                for node in range(_NODES):
                    kept[row, slot, _MASSES + node] = masses[node] if node < count else 0.0
            if count > 0 and day < n[row]:
                filtered[row, day] = after
                lowest, count, _ = grid.advance(lattice, masses, 0, 0, lowest, count, _NODES, work)


@simd.inner
def _volatilities(masses: Vector, count: int, work: Vector) -> tuple[float, float]:
    """The root of the mean of exp(h), before and after today's shock."""
    mass = variance = weighted_mass = weighted_variance = simd.spread(0.0)
    for at in range(0, count, WIDTH):
        weight, density = simd.load(masses, at), simd.load(work, grid.DENSITY + at)
        precision = simd.load(work, grid.PRECISION + at)
        share = weight / (precision * precision)
        mass, variance = mass + weight, variance + share
        weighted_mass, weighted_variance = weighted_mass + weight * density, weighted_variance + share * density
    before, after = simd.total(variance) / simd.total(mass), simd.total(weighted_variance) / simd.total(weighted_mass)
    return math.sqrt(before), math.sqrt(after)
