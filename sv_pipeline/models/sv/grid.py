"""The exact filter and smoother for SV(1). A state is a window of the lattice: its lowest node, width and masses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Filtered, Sample
from sv_pipeline.models.sv import grid_step as grid
from sv_pipeline.models.sv.bands import SCORES, lattice_quantiles
from sv_pipeline.models.sv.filters import LatentFilter
from sv_pipeline.models.sv.grid_likelihood import Tape
from sv_pipeline.models.sv.grid_step import MASS, RECORD, ROWS
from sv_pipeline.models.sv.mixture import Mixture
from sv_pipeline.models.sv.process import Process
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, aligned_zeros, kernel
from sv_pipeline.numerics.simd import WIDTH, Pack
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.numerics.vector_math import lean_exp2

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
            outputs = kept[part], predicted[part], filtered[part]
            _filter(sample.shocks[part], sample.n[part], params[part], *outputs, aligned_zeros(_NODES * ROWS))

        in_parts(work, rows, least=math.ceil(_LEAST_DAYS_A_THREAD / (days + 1)))
        return Filtered(predicted, filtered, kept if history else kept[:, 0])

    def smooth(self, sample: Sample, process: Process) -> Matrix:
        smoothed, tape = np.full(sample.shocks.shape, np.nan), Tape(sample.shocks.shape[1])
        for row, params in enumerate(lattice_params(process)):
            if found := tape.distributions(params, sample.series(row), "smoothed"):
                variances = np.add.reduceat(found.masses * np.exp(found.levels), found.starts)
                smoothed[row, : sample.n[row]] = np.sqrt(variances)
        return smoothed

    def quantiles(self, sample: Sample, process: Process, start: Matrix, kind: str) -> Matrix:
        found = Tape(sample.n[0]).distributions(lattice_params(process)[0], sample.series(0), kind)
        return lattice_quantiles(*found) if found else np.full((sample.n[0], len(SCORES)), np.nan)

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
    states, records = np.zeros((len(params), _MASSES + _NODES)), np.zeros(_NODES * ROWS)
    for row in range(len(params)):
        lowest, count = grid.stationary(grid.lattice_of(params[row]), records, _NODES)
        _save(records, lowest, count, states[row])
    return states


@kernel
def _filter(
    shocks: Matrix, n: Integers, params: Matrix, kept: Array, predicted: Matrix, filtered: Matrix, records: Vector
) -> None:
    """A row whose filter breaks down keeps its NaN, and a state with no mass."""
    simd.align_spills()
    sums = np.zeros(grid.ROW)
    for row in range(len(n)):
        lattice, state, lowest, count = grid.lattice_of(params[row]), kept[row, 0], 0, 0
        if grid.is_defined(lattice) and 0 < state[_COUNT] <= _NODES:
            lowest, count = int(state[_LOWEST]), int(state[_COUNT])
        for node in range(0, _NODES, WIDTH):
            simd.store(records, node * ROWS + MASS, simd.load(state, _MASSES + node))
        for day in range(n[row] + 1):
            if count > 0:
                grid.prepare(lattice, shocks[row, day] if day < n[row] else np.nan, lowest, count, records, 0)
                predicted[row, day], after = _volatilities(records, count)
            if kept.shape[1] > 1 or day == n[row]:
                _save(records, lowest, count, kept[row, min(day, kept.shape[1] - 1)])
            if count > 0 and day < n[row]:
                filtered[row, day] = after
                lowest, count, _ = grid.advance(lattice, records, 0, 0, lowest, count, _NODES, sums)


@simd.inner
def _save(records: Vector, lowest: int, count: int, state: Vector) -> None:
    state[_LOWEST], state[_COUNT] = lowest, count
    for node in range(0, _NODES, WIDTH):
        masses = simd.load(records, node * ROWS + MASS)
        simd.store(state, _MASSES + node, masses if node < count else simd.spread(0.0))


@simd.inner
def _volatilities(records: Vector, count: int) -> tuple[float, float]:
    """The root of the mean of exp(h), before and after today's shock."""
    mass = variance = weighted_mass = weighted_variance = simd.spread(0.0)
    for at in range(0, count * ROWS, RECORD):
        weight, (density,) = simd.load(records, at + MASS), _exp2(simd.load(records, at + grid.LOG2_DENSITY))
        precision = simd.load(records, at + grid.PRECISION)
        share = weight / (precision * precision)
        mass, variance = mass + weight, variance + share
        weighted_mass, weighted_variance = weighted_mass + weight * density, weighted_variance + share * density
    before, after = simd.total(variance) / simd.total(mass), simd.total(weighted_variance) / simd.total(weighted_mass)
    return math.sqrt(before), math.sqrt(after)


@simd.traced(results=1)
def _exp2(x: Pack) -> list[Pack]:
    return [lean_exp2(x)]
