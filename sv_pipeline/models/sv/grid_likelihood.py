"""The exact likelihood of SV(1), and its gradient by one pass back over the days (Fisher's identity).

The pass back also gives the smoothed variances. It costs about as much as the pass forward, whatever the number of
parameters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sv_pipeline.models.sv import grid_step as grid
from sv_pipeline.models.sv.grid_band import BAND, gather, load_band
from sv_pipeline.models.sv.grid_step import BANDS, MARGIN, MASS, MOST_NODES, RECORD, ROW, ROWS
from sv_pipeline.models.sv.process import LARGEST_PUSH
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import Integers, Vector, aligned_zeros, kernel
from sv_pipeline.numerics.simd import WIDTH, Pack

PARAMETERS = ("mu", "phi", "sigma", "rho", "nu", "mean")
_START, _LOWEST, _COUNT = range(3)
_USUAL_NODES = 64


class Masses(NamedTuple):
    """A distribution of h for each day, laid end to end. A day's nodes are evenly spaced, and rise."""

    levels: Vector
    masses: Vector  # in proportion to the probabilities of the day's levels
    counts: Integers  # each day's number of nodes

    @property
    def starts(self) -> Integers:
        return np.cumsum(self.counts) - self.counts


class _TapeArrays(NamedTuple):
    records: Vector  # each day's, end to end
    windows: Integers  # [day]: where its records start, its lowest node, its number of nodes
    totals: Vector  # [day]: the density of its shock, given those before, over its factor
    log_factors: Vector
    rows: Vector  # twice ROW zeros to work in


class Tape:
    """What the pass forward leaves for the pass back. Both run in `dtype`, on any series of up to so many days."""

    def __init__(self, days: int, dtype: DTypeLike = np.float64) -> None:
        records = aligned_zeros((days * _USUAL_NODES + 2 * MOST_NODES) * ROWS, dtype)
        windows = np.empty((days, 3), np.int64)
        self._arrays = _TapeArrays(records, windows, np.empty(days), np.empty(days), aligned_zeros(2 * ROW, dtype))

    def forward(self, params: Vector, shocks: Vector, keep: bool = True) -> Vector:
        """Each day's log density at PARAMETERS, given the days before; NaN where they define no model.

        Without `keep` it is quicker, and no pass back may follow.
        """
        while (days := _forward(params, shocks, self._arrays, keep)) < 0:
            records = self._arrays.records
            self._arrays = self._arrays._replace(records=aligned_zeros(2 * len(records), records.dtype))
        totals = self._arrays.totals[:days]
        if days < len(shocks) or not totals.min(initial=1) > 0:
            return np.full(len(shocks), np.nan)
        return np.log(totals) + self._arrays.log_factors[:days]

    def backward(self, params: Vector, shocks: Vector) -> Vector:
        """The gradient of the `forward` that was just run, if that was finite. It can be taken once."""
        return _backward(params, shocks, self._arrays)

    def nodes(self, days: int) -> Integers:
        """The width of each of the first so many windows."""
        return self._arrays.windows[:days, _COUNT]

    def distributions(self, params: Vector, shocks: Vector, kind: str) -> Masses | None:
        """Each day's "predicted", "filtered" or "smoothed" distribution of h; None if the parameters define no
        model."""
        if not (len(shocks) and np.isfinite(self.forward(params, shocks)).all()):
            return None
        if kind == "smoothed":
            self.backward(params, shocks)
        starts, lowest, counts = self._arrays.windows[: len(shocks)].T
        records = self._arrays.records[: counts.sum() * ROWS].reshape(-1, RECORD)
        masses = records[:, MASS : MASS + WIDTH].flatten()
        if kind == "filtered":
            masses *= np.exp2(records[:, grid.LOG2_DENSITY : grid.LOG2_DENSITY + WIDTH].ravel())
        nodes = np.arange(len(masses)) + np.repeat(lowest - starts // ROWS, counts)
        return Masses(params[0] + grid.spacing_of(params[2], params[3]) * nodes, masses, counts.copy())


@kernel
def _forward(params: Vector, shocks: Vector, arrays: _TapeArrays, keep: bool) -> int:
    """Gives the number of days before the filter broke down, or -1 if the records ran out."""
    simd.align_spills()
    records, windows, totals, log_factors, sums = arrays
    lattice, start, days, flushed = grid.lattice_of(params), 0, len(shocks), simd.flush_denormals(True)
    lowest, count = grid.stationary(lattice, records, MOST_NODES)
    for day in range(len(shocks)):
        source, start = start, start + count * ROWS * keep
        if count == 0 or start + MOST_NODES * ROWS > len(records):
            days = -1 if count else day
            break
        windows[day, _START], windows[day, _LOWEST], windows[day, _COUNT] = source, lowest, count
        log_factors[day] = grid.prepare(lattice, shocks[day] - params[5], lowest, count, records, source)
        lowest, count, totals[day] = grid.advance(lattice, records, source, start, lowest, count, MOST_NODES, sums)
    simd.flush_denormals(flushed)
    return days


@kernel
def _backward(params: Vector, shocks: Vector, arrays: _TapeArrays) -> Vector:
    """It also turns the records' predicted masses into smoothed ones.

    The two rows of `ratios` take turns to hold today's and tomorrow's smoothed masses over the predicted ones. Each
    sum below is a derivative by a field of the lattice: the smoothed mean of the derivative of a log density.
    """
    simd.align_spills()
    records, windows, totals, log_factors, ratios = arrays
    lattice, real, last_day = grid.lattice_of(params), records.dtype.type, len(shocks) - 1
    nu, flushed = lattice.nu, simd.flush_denormals(True)
    constant_by_nu = (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2)) / 2 if math.isfinite(nu) else 0.0
    by_phi = by_sharpness = zero = simd.spread(real(0))
    by_shock = zero, zero, zero, zero, zero
    written, width = ROW * (last_day & 1), ROW  # where tomorrow's ratios are
    _fill(ratios, written, width, 1.0)
    for day in range(last_day, -1, -1):
        start, lowest, count = windows[day, _START], windows[day, _LOWEST], windows[day, _COUNT]
        shock, nodes, scale = (
            shocks[day] - params[5],
            simd.counting(real(lowest + count)),
            real(lattice.norm / totals[day]),
        )
        constant = real(constant_by_nu + (log_factors[day] - lattice.log_constant) / (nu + 1))
        tomorrow, today = MARGIN + ROW * (day & 1), MARGIN + ROW * (~day & 1)
        if day > 0:
            before = windows[day - 1, _LOWEST]
            today += lowest - before - grid.recentring(lattice, before, windows[day - 1, _COUNT])
        for node in range(count - WIDTH, -1, -WIDTH):  # so the tape is read in one direction, and is prefetched
            at, nodes = start + node * ROWS, nodes - WIDTH
            ahead, slope, square = _look_ahead(lattice, records, at, ratios, tomorrow + node)
            masses = simd.load(records, at + MASS)
            smoothed, by_move = ahead * scale * masses, slope * scale * masses * (2 * lattice.sharpness)
            simd.store(ratios, today + node, ahead * scale)
            simd.store(records, at + MASS, smoothed)
            by_phi += by_move * nodes
            by_sharpness += smoothed * (0.5 / lattice.sharpness) - square * scale * masses
            if math.isfinite(shock):
                seen = simd.load(records, at + grid.PRECISION), simd.load(records, at + grid.LOG2_DENSITY)
                by_shock = _add_shock(by_shock, lattice, constant, real(shock), (nodes, *seen, smoothed, by_move))
        _fill(ratios, written, width, 0.0)
        written, width = today, count
    _fill(ratios, written, width, 0.0)
    simd.flush_denormals(flushed)

    by_variance = 0.0
    for node in range(0, width, WIDTH):
        first = simd.counting(windows[0, _LOWEST] + node)
        by_variance += simd.total(simd.load(records, node * ROWS + MASS) * (first * first / lattice.variance - 1))
    by_mu, by_spacing, by_leverage, by_nu, by_mean = by_shock
    gradient = np.zeros(len(PARAMETERS))
    gradient[0], gradient[1], gradient[4] = simd.total(by_mu), simd.total(by_phi), simd.total(by_nu)
    gradient[5] = simd.total(by_mean)
    by_fields = (
        simd.total(by_spacing),
        simd.total(by_sharpness),
        simd.total(by_leverage),
        by_variance / (2 * lattice.variance),
    )
    _chain(params, lattice, by_fields, gradient)
    return gradient


@simd.inner
def _fill(values: Vector, first: int, count: int, value: float) -> None:
    for at in range(first, first + count, WIDTH):
        simd.store(values, at, value)


@simd.inner
def _look_ahead(lattice: grid.Lattice, records: Vector, at: int, ratios: Vector, place: int) -> tuple[Pack, Pack, Pack]:
    """A pack's density times the expectations, over a step, of tomorrow's ratio times 1, the noise, and its square."""
    step, last = int(records[np.uintp(at + BANDS)]), int(records[np.uintp(at + BANDS + 1)])
    weights, growth = simd.load(records, at + grid.WEIGHT), simd.load(records, at + grid.RATIO)
    real = records.dtype.type
    ahead = slope = square = simd.spread(real(0))
    while True:
        distance = real(step) - simd.load(records, at + grid.MOVE)
        sums = gather(weights, growth, lattice.decay, distance, load_band(ratios, place + step - WIDTH))
        ahead, slope, square = ahead + sums[0], slope + sums[1], square + sums[2]
        step += BAND
        if step > last:
            return ahead, slope, square
        weights, growth = grid.band(lattice, records, at, real(step))


@simd.traced(results=5)
def _add_shock(
    sums: list[Pack], lattice: grid.Lattice, constant_by_nu: Pack, shock: Pack, node: list[Pack]
) -> list[Pack]:
    """Add what a shock does through its density and its leverage: by mu, spacing, leverage, nu and the mean."""
    nodes, precisions, log2_densities, smoothed, by_move = node
    log2_kernels = log2_densities - grid.log2_precisions(lattice, nodes)
    tail, inverse, errors = 1 / lattice.nu, 1 / lattice.spacing, precisions * shock
    pull = errors * (1 + tail) / (errors * errors * tail + (1 - 2 * tail))
    push = errors * lattice.leverage
    by_push = np.where(np.abs(push) < LARGEST_PUSH, by_move * inverse, 0.0)
    by_error = by_push * lattice.leverage - smoothed * pull
    by_level = (smoothed + by_error * errors) * -0.5
    by_spacing = by_level * nodes - by_move * np.minimum(np.maximum(push, -LARGEST_PUSH), LARGEST_PUSH) * (
        inverse * inverse
    )
    by_nu = smoothed * (
        log2_kernels * (math.log(2) / (lattice.nu + 1)) + pull * errors * (0.5 / (lattice.nu - 2)) + constant_by_nu
    )
    terms = by_level, by_spacing, by_push * errors, by_nu, -by_error * precisions
    return [total + term for total, term in zip(sums, terms, strict=True)]


@kernel
def _chain(
    params: Vector, lattice: grid.Lattice, by_fields: tuple[float, float, float, float], gradient: Vector
) -> None:
    """Add what phi, sigma and rho do through the lattice. The step is sigma sqrt(1 - rho²)."""
    phi, sigma, rho = params[1], params[2], params[3]
    by_spacing, by_sharpness, by_leverage, by_variance = by_fields
    by_log_sharpness, by_log_variance = by_sharpness * lattice.sharpness, by_variance * lattice.variance
    by_log_spacing = by_spacing * lattice.spacing + 2 * by_log_sharpness - 2 * by_log_variance
    by_log_step = by_log_spacing * (1 - (lattice.spacing / grid.WIDEST_SPACING) ** 2) - 2 * by_log_sharpness
    gradient[1] += by_log_variance * 2 * phi / (1 - phi**2)
    gradient[2] = (by_log_step + 2 * by_log_variance) / sigma + by_leverage * rho
    gradient[3] = by_leverage * sigma - by_log_step * rho / (1 - rho**2)


@kernel
def _digamma(x: float) -> float:
    """By its recurrence up to 20, then its asymptotic series."""
    value = 0.0
    while x < 20:
        value, x = value - 1 / x, x + 1
    small = 1 / x**2
    return value + math.log(x) - 0.5 / x - small * (1 / 12 - small * (1 / 120 - small * (1 / 252 - small / 240)))
