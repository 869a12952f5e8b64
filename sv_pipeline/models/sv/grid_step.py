"""One day of the exact filter for SV(1), on a lattice (Kitagawa 1987; Fridman and Harris 1998).

Node j stands for h = mu + j spacing. Only a window of nodes is kept: those that hold mass. So the cost follows the
filter's uncertainty, and neither the stationary deviation nor the level of h matters. A day weighs each node by the
density of the shock, then spreads it over the nodes near its conditional mean.

What makes it fast: WIDTH nodes go together, and each pack takes two exponentials for all its Gaussian weights, which
follow from w(k + 1) = w(k) r(k) and r(k + 1) = r(k) exp(-2 sharpness).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sv_pipeline.models.sv.process import LARGEST_PUSH
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Vector, aligned, kernel
from sv_pipeline.numerics.simd import WIDTH, Pack

_FINE_SPACING = 1.2  # in deviations of a step: the trapezoid rule then errs by 2 exp(-2 pi² / 1.2²), or 2e-6, a day
WIDEST_SPACING = 0.7  # in h, so that the nodes also resolve the density of a shock
MOST_NODES = 512
BAND = 2 * WIDTH  # weights at a time. Nearly always one band covers a pack's steps

_LEAST_BELOW = 1e-10  # the mass at which the window ends below. A small shock says little, so that tail stays small
_LEAST_SIGMA = 1e-8
_FARTHEST_MOVE = 400.0  # in nodes
_LONGEST_REACH = 64.0
MARGIN = 496  # room for a move, its reach and a band, on either side of the window
ROW = MOST_NODES + 2 * MARGIN + WIDTH

# Where each row of a workspace starts. The first two gather tomorrow's masses; the rest describe today's nodes.
SUMS, TOMORROW, PRECISION, LOG_KERNEL, DENSITY, MOVE, BOUNDS, WEIGHT, RATIO, SPARE = range(0, 10 * ROW, ROW)


class Lattice(NamedTuple):
    """The parameters as a day's step uses them."""

    mu: float
    phi: float
    spacing: float
    sharpness: float  # a step of k nodes from the mean has the weight exp(-sharpness k²)
    leverage: float  # sigma rho
    nu: float
    variance: float  # of the stationary distribution, in nodes
    log_constant: float  # of the density of e
    least_above: float  # a crash lifts the upper tail, the more so the thinner e's tails are
    reach_below: float
    reach_above: float
    decay: float  # of r, from one weight to the next
    fade: float  # of exp(-h / 2), from one pack to the next
    farthest: float  # the distance at which a weight is about to underflow


@register_jitable(error_model="numpy")
def spacing_of(sigma: Number, rho: Number) -> Number:
    """Between nodes, for floats in a kernel or arrays outside one."""
    return 1 / np.sqrt(1 / ((_FINE_SPACING * np.maximum(sigma, _LEAST_SIGMA)) ** 2 * (1 - rho**2)) + WIDEST_SPACING**-2)


@kernel
def lattice_of(params: Vector) -> Lattice:
    """From (mu, phi, sigma, rho, nu). The spacing is smooth in them, and so is all that follows."""
    mu, phi, sigma, rho, nu = params[0], params[1], max(params[2], _LEAST_SIGMA), params[3], params[4]
    step = sigma * math.sqrt(1 - rho**2)
    spacing = spacing_of(sigma, rho)
    sharpness = (spacing / step) ** 2 / 2
    log_constant = -math.log(2 * math.pi) / 2
    if math.isfinite(nu):
        log_constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    depth = 24 + min(nu, 44.0)
    return Lattice(
        mu,
        phi,
        spacing,
        sharpness,
        sigma * rho,
        nu,
        (sigma / spacing) ** 2 / (1 - phi**2),
        log_constant,
        math.exp(-depth),
        min(math.sqrt(23 / sharpness), _LONGEST_REACH),
        min(math.sqrt(0.8 * depth / sharpness), _LONGEST_REACH),
        math.exp(-2 * sharpness),
        math.exp(-spacing * WIDTH / 2),
        math.sqrt(600 / sharpness),
    )


@simd.inner
def is_defined(lattice: Lattice) -> bool:
    """No step may be taken otherwise, since its loads and stores are not checked."""
    return 0 < lattice.variance < math.inf and lattice.nu > 2 and math.isfinite(lattice.mu + lattice.sharpness)


@kernel
def workspace() -> Vector:
    return aligned((SPARE + 3 * MOST_NODES) // WIDTH, WIDTH).ravel()


@kernel
def stationary(lattice: Lattice, masses: Vector, most: int) -> tuple[int, int]:
    """Write the stationary distribution into `masses`. Gives its window: the lowest node, and the number of nodes."""
    if not is_defined(lattice):
        return 0, 0
    half = math.sqrt(-2 * lattice.variance * math.log(lattice.least_above))
    count = WIDTH * math.ceil(min(2 * half + 2, most) / WIDTH)
    for at in range(0, count, WIDTH):
        nodes = simd.counting(at - count // 2)
        density = simd.exp(nodes * nodes * (-0.5 / lattice.variance))
        simd.store(masses, at, density / math.sqrt(2 * math.pi * lattice.variance))
    return -(count // 2), count


@simd.inner
def recentring(lattice: Lattice, lowest: int, count: int) -> int:
    """The whole nodes by which mean reversion moves the window."""
    return int((lattice.phi - 1) * (lowest + count / 2))


@simd.inner
def prepare(lattice: Lattice, shock: float, lowest: int, count: int, work: Vector) -> float:
    """Fill in each node's rows of the workspace. Gives the log of the factor that was left out of the densities.

    MOVE is how far a node's conditional mean lies from it, beyond the recentring. BOUNDS has, for each pack, the first
    and the last whole step that any of its nodes reaches. Short loops let the processor overlap their packs.
    """
    seen, nu, shift = math.isfinite(shock), lattice.nu, recentring(lattice, lowest, count)
    precisions = simd.exp((simd.counting(lowest) * lattice.spacing + lattice.mu) * -0.5)
    for at in range(0, count, WIDTH):
        errors = precisions * (shock if seen else 0.0)
        simd.store(work, PRECISION + at, precisions)
        precisions *= lattice.fade
        push = simd.minimum(simd.maximum(errors * lattice.leverage, -LARGEST_PUSH), LARGEST_PUSH)
        move = simd.counting(lowest + at) * (lattice.phi - 1) + push * (1 / lattice.spacing) - shift
        move = simd.minimum(_FARTHEST_MOVE, simd.maximum(-_FARTHEST_MOVE, move))  # in this order a NaN stays in bounds
        simd.store(work, MOVE + at, move)
        work[BOUNDS + at] = np.ceil(simd.smallest(move) - lattice.reach_below)
        work[BOUNDS + at + 1] = np.floor(simd.largest(move) + lattice.reach_above)
    for at in range(0, count, WIDTH):
        weights, ratios = _gaussian(lattice, work[BOUNDS + at] - simd.load(work, MOVE + at))
        simd.store(work, WEIGHT + at, weights)
        simd.store(work, RATIO + at, ratios)
    if not seen:
        for at in range(0, count, WIDTH):
            simd.store(work, DENSITY + at, simd.spread(1.0))
        return 0.0
    for at in range(0, count, WIDTH):
        errors = simd.load(work, PRECISION + at) * shock
        if math.isinf(nu):
            simd.store(work, LOG_KERNEL + at, errors * errors * -0.5)
        else:
            simd.store(work, LOG_KERNEL + at, simd.log(errors * errors * (1 / (nu - 2)) + 1) * (-(nu + 1) / 2))
    peak = 0.0
    if abs(shock) * work[PRECISION + count - 1] > 10:  # after a huge shock, the densities must not all underflow
        peak = work[LOG_KERNEL + count - 1]
    for at in range(0, count, WIDTH):
        kernels = simd.exp(simd.load(work, LOG_KERNEL + at) - peak)
        simd.store(work, DENSITY + at, simd.load(work, PRECISION + at) * kernels)
    return lattice.log_constant + peak


@simd.inner
def _gaussian(lattice: Lattice, distance: Pack) -> tuple[Pack, Pack]:
    """w and r at that distance from the mean."""
    near = simd.minimum(simd.maximum(distance, -lattice.farthest), lattice.farthest)
    return simd.exp(near * near * -lattice.sharpness), simd.exp((near + 0.5) * (-2 * lattice.sharpness))


@simd.inner
def band(lattice: Lattice, work: Vector, at: int, step: int) -> tuple[Pack, Pack]:
    """w and r of a pack's band that begins at `step`. `prepare` has those of its first."""
    if step == work[BOUNDS + at]:
        return simd.load(work, WEIGHT + at), simd.load(work, RATIO + at)
    return _gaussian(lattice, step - simd.load(work, MOVE + at))


@simd.traced(results=3)
def _scatter(weights: Pack, ratios: Pack, decay: Pack) -> list[Pack]:
    """What a band of steps from one pack adds to three packs."""
    parts: list[list[Pack]] = [[], [], []]
    for step in range(BAND):
        for pack, part in enumerate(simd.slide(weights, step % WIDTH), start=step // WIDTH):
            parts[pack].append(part)
        weights, ratios = weights * ratios, ratios * decay
    return [sum(terms[1:], terms[0]) for terms in parts]


@simd.inner
def advance(
    lattice: Lattice, tape: Vector, source: int, target: int, lowest: int, count: int, most: int, work: Vector
) -> tuple[int, int, float]:
    """After `prepare`: from the masses predicted for today, at `tape[source:]`, to tomorrow's at `tape[target:]`.

    Gives tomorrow's window, with no nodes if the filter broke down, and the sum of today's masses times densities.
    """
    totals, begin, end = simd.spread(0.0), ROW, 0
    for at in range(0, count, WIDTH):
        masses = simd.load(tape, source + at) * simd.load(work, DENSITY + at)
        totals += masses
        step, last = int(work[BOUNDS + at]), int(work[BOUNDS + at + 1])
        begin = min(begin, MARGIN + at + step)
        while step <= last:
            weights, ratios = band(lattice, work, at, step)
            first, second, third = _scatter(weights * masses, ratios, lattice.decay)
            place = SUMS + MARGIN + at + step
            simd.store(work, place, simd.load(work, place) + first)
            simd.store(work, place + WIDTH, simd.load(work, place + WIDTH) + second)
            simd.store(work, place + BAND, simd.load(work, place + BAND) + third)
            step += BAND
        end = max(end, MARGIN + at + step + WIDTH)
    total = simd.total(totals)
    scale = math.sqrt(lattice.sharpness / math.pi) / total

    low, high = simd.spread(ROW), simd.spread(-1)
    simd.store(work, TOMORROW + begin - WIDTH, simd.spread(0.0))
    while begin < end:
        masses = simd.load(work, SUMS + begin) * scale
        simd.store(work, SUMS + begin, simd.spread(0.0))
        simd.store(work, TOMORROW + begin, masses)
        low = simd.minimum(low, simd.where(masses > _LEAST_BELOW, simd.counting(begin), ROW))
        high = simd.where(masses > lattice.least_above, simd.counting(begin), high)
        begin += WIDTH
    bottom, top = int(simd.smallest(low)), int(simd.largest(high))
    if bottom > top or not scale < np.inf:
        return 0, 0, total
    while top - bottom >= most:
        if work[TOMORROW + bottom] < work[TOMORROW + top]:
            bottom += 1
        else:
            top -= 1
    kept = (top - bottom + WIDTH) & -WIDTH
    bottom = top + 1 - kept
    for at in range(0, kept, WIDTH):
        simd.store(tape, target + at, simd.load(work, TOMORROW + bottom + at))
    return lowest + recentring(lattice, lowest, count) + bottom - MARGIN, kept, total
