"""The exact likelihood of SV(1), and its gradient by one pass back over the days (Fisher's identity).

The pass back also gives the smoothed variances. It costs about as much as the pass forward, whatever the number of
parameters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.sv import grid_step as grid
from sv_pipeline.models.sv.grid_step import BAND, BOUNDS, DENSITY, LOG_KERNEL, MARGIN, MOST_NODES, MOVE, PRECISION, ROW
from sv_pipeline.models.sv.process import LARGEST_PUSH
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.kernel import Integers, Vector, kernel
from sv_pipeline.numerics.simd import WIDTH

PARAMETERS = ("mu", "phi", "sigma", "rho", "nu", "mean")
_START, _LOWEST, _COUNT = range(3)
_AHEAD, _BY_MOVE, _BY_SHARPNESS = range(grid.SPARE, grid.SPARE + 3 * MOST_NODES, MOST_NODES)


class Tape(NamedTuple):
    """What the pass forward leaves for the pass back. One serves any series of up to its number of days."""

    masses: Vector  # each day's window, end to end; memory that is never reached costs nothing
    windows: Integers  # [day]: where it starts in `masses`, its lowest node, its number of nodes
    totals: Vector
    log_densities: Vector  # of each day's shock, given those before
    smoothed: Vector  # each day's variance given all days
    work: Vector
    ratios: Vector

    @classmethod
    def of(cls, days: int) -> Tape:
        memory = np.empty((days + 1) * MOST_NODES + WIDTH)
        masses, windows = memory[-(memory.ctypes.data // 8) % WIDTH :], np.empty((days + 1, 3), np.int64)
        return cls(masses, windows, np.empty(days), np.empty(days), np.empty(days), grid.workspace(), np.zeros(ROW))


@kernel
def forward(params: Vector, shocks: Vector, tape: Tape) -> float:
    """The log-likelihood at PARAMETERS; NaN where they define no model."""
    lattice, masses, windows, work = grid.lattice_of(params), tape.masses, tape.windows, tape.work
    lowest, count = grid.stationary(lattice, masses, MOST_NODES)
    start, value = 0, 0.0
    for day in range(len(shocks)):
        if count == 0:
            return np.nan
        windows[day, _START], windows[day, _LOWEST], windows[day, _COUNT] = start, lowest, count
        source, start = start, start + count
        log_factor = grid.prepare(lattice, shocks[day] - params[5], lowest, count, work)
        lowest, count, total = grid.advance(lattice, masses, source, start, lowest, count, MOST_NODES, work)
        tape.totals[day], tape.log_densities[day] = total, math.log(total) + log_factor
        value += tape.log_densities[day]
    return value


@kernel
def backward(params: Vector, shocks: Vector, tape: Tape) -> Vector:
    """The gradient of the `forward` that was just run, if its value was finite.

    `ratios` holds tomorrow's smoothed masses over its predicted ones. Each sum below is a derivative by a field of the
    lattice: the smoothed mean of the derivative of a log density.
    """
    lattice, windows, work = grid.lattice_of(params), tape.windows, tape.work
    nu, inverse, zero = lattice.nu, 1 / lattice.spacing, simd.spread(0.0)
    by_mu = by_phi = by_spacing = by_sharpness = by_leverage = by_nu = by_mean = by_variance = zero
    trades, masses, ratios, last_day = 0, tape.masses, tape.ratios, len(shocks) - 1
    place, width = 0, 0  # of what `ratios` holds
    for day in range(last_day, -1, -1):
        start, lowest, count = windows[day, _START], windows[day, _LOWEST], windows[day, _COUNT]
        shock, seen = shocks[day] - params[5], math.isfinite(shocks[day])
        grid.prepare(lattice, shock, lowest, count, work)
        _look_ahead(lattice, count, ratios, work, day == last_day)
        for at in range(0, width, WIDTH):
            simd.store(ratios, place + at, zero)
        place, width, trades = MARGIN, count, trades + seen
        if day > 0:
            before = windows[day - 1, _LOWEST]
            place += lowest - before - grid.recentring(lattice, before, windows[day - 1, _COUNT])

        variance, scale = zero, 1 / tape.totals[day]
        for at in range(0, count, WIDTH):
            nodes, precisions = simd.counting(lowest + at), simd.load(work, PRECISION + at)
            density, ahead = simd.load(work, DENSITY + at) * scale, simd.load(work, _AHEAD + at)
            simd.store(ratios, place + at, density * ahead)
            filtered = simd.load(masses, start + at) * density
            smoothed, by_move = filtered * ahead, filtered * simd.load(work, _BY_MOVE + at)
            variance += smoothed / (precisions * precisions)
            by_phi += by_move * nodes
            by_sharpness += filtered * simd.load(work, _BY_SHARPNESS + at)
            if day == 0:
                by_variance += smoothed * (nodes * nodes / lattice.variance - 1) / (2 * lattice.variance)
            if not seen:
                continue
            errors = pull = precisions * shock
            if math.isfinite(nu):
                pull = errors * (nu + 1) / (errors * errors + (nu - 2))
                by_nu += smoothed * (
                    simd.load(work, LOG_KERNEL + at) * (1 / (nu + 1)) + pull * errors * (0.5 / (nu - 2))
                )
            push = errors * lattice.leverage
            by_push = simd.where(simd.absolute(push) < LARGEST_PUSH, by_move * inverse, 0.0)
            by_error = by_push * lattice.leverage - smoothed * pull
            by_level = (smoothed + by_error * errors) * -0.5
            by_mu += by_level
            by_mean -= by_error * precisions
            by_leverage += by_push * errors
            by_spacing += by_level * nodes
            by_spacing -= by_move * simd.minimum(simd.maximum(push, -LARGEST_PUSH), LARGEST_PUSH) * inverse**2
        tape.smoothed[day] = simd.total(variance)
    for at in range(0, width, WIDTH):
        simd.store(ratios, place + at, zero)

    gradient = np.zeros(len(PARAMETERS))
    gradient[0], gradient[1], gradient[5] = simd.total(by_mu), simd.total(by_phi), simd.total(by_mean)
    if math.isfinite(nu):
        gradient[4] = simd.total(by_nu) + trades * (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2)) / 2
    by_fields = simd.total(by_spacing), simd.total(by_sharpness), simd.total(by_leverage), simd.total(by_variance)
    _chain(params, lattice, by_fields, gradient)
    return gradient


@simd.inner
def _look_ahead(lattice: grid.Lattice, count: int, ratios: Vector, work: Vector, last: bool) -> None:
    """For each node, the likelihood of the later days relative to the filter's, and its derivatives by the step."""
    norm = math.sqrt(lattice.sharpness / math.pi)
    for at in range(0, count, WIDTH):
        ahead = slope = square = simd.spread(0.0)  # sums of weight times ratio times 1, the distance, and its square
        step, stop = int(work[BOUNDS + at]), int(work[BOUNDS + at + 1])
        while step <= stop:
            distance = step - simd.load(work, MOVE + at)
            weights, growth = grid.band(lattice, work, at, step)
            plain = linear = quadratic = simd.spread(0.0)
            for k in range(BAND):
                term = weights * simd.load(ratios, MARGIN + at + step + k)
                plain, linear, quadratic = plain + term, linear + term * k, quadratic + term * (k * k)
                weights, growth = weights * growth, growth * lattice.decay
            ahead += plain
            slope += linear + distance * plain
            square += quadratic + distance * (linear * 2 + distance * plain)
            step += BAND
        simd.store(work, _AHEAD + at, ahead * norm + (1.0 if last else 0.0))
        simd.store(work, _BY_MOVE + at, slope * (2 * lattice.sharpness * norm))
        simd.store(work, _BY_SHARPNESS + at, (ahead * (0.5 / lattice.sharpness) - square) * norm)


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
