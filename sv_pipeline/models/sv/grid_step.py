"""One day of the exact filter for SV(1), on a lattice (Kitagawa 1987; Fridman and Harris 1998).

Node j stands for h = mu + j spacing. Only a window of nodes is kept: those that hold mass. So the cost follows the
filter's uncertainty, and neither the stationary deviation nor the level of h matters. A day weighs each node by the
density of the shock, then spreads it over the nodes near its conditional mean.

What makes it fast: WIDTH nodes go together, their weights come from two exponentials (`grid_band`), and the same code
runs in single precision when its records are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sv_pipeline.models.sv.grid_band import BAND, LIFT, middle_weights, scatter
from sv_pipeline.models.sv.process import LARGEST_PUSH
from sv_pipeline.numerics import simd
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Vector, kernel
from sv_pipeline.numerics.simd import WIDTH, Pack
from sv_pipeline.numerics.vector_math import lean_exp2, lean_log2

_FINE_SPACING = 1.2  # in deviations of a step: the trapezoid rule then errs by 2 exp(-2 pi² / 1.2²), or 2e-6, a day
WIDEST_SPACING = 0.7  # in h, so that the nodes also resolve the density of a shock
MOST_NODES = 512

_LEAST_BELOW = 1e-10  # the mass at which the window ends below. A small shock says little, so that tail stays small
_LEAST_SIGMA = 1e-8
_LOG2_E = 1 / math.log(2)
_FARTHEST_MOVE = 400.0  # in nodes
_LONGEST_REACH = 64.0
MARGIN = 496  # room for a move, its reach and a band, on either side of the window
ROW = MOST_NODES + 2 * MARGIN + WIDTH

# A day's window is a record for each pack of nodes. These are where its rows start, and its length.
MASS, PRECISION, LOG2_DENSITY, MOVE, WEIGHT, RATIO, BANDS, RECORD = range(0, 8 * WIDTH, WIDTH)
ROWS = RECORD // WIDTH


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
    usual_move: float  # the band around step 0 covers a node whose move is within `leeway` of this
    leeway: float
    decay: float  # of r, from one weight to the next
    fade: float  # of exp(-h / 2), from one pack to the next
    norm: float  # makes a node's weights sum to 1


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
    below, above = (
        min(math.sqrt(23 / sharpness), _LONGEST_REACH),
        min(math.sqrt(0.8 * depth / sharpness), _LONGEST_REACH),
    )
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
        below,
        above,
        (below - above - 1) / 2,
        (BAND + 1 - below - above) / 2,
        math.exp(-2 * sharpness),
        math.exp(-spacing * WIDTH / 2),
        math.sqrt(sharpness / math.pi) / 2.0**LIFT,
    )


@simd.inner
def is_defined(lattice: Lattice) -> bool:
    """No step may be taken otherwise, since its loads and stores are not checked."""
    return 0 < lattice.variance < math.inf and lattice.nu > 2 and math.isfinite(lattice.mu + lattice.sharpness)


@simd.inner
def stationary(lattice: Lattice, records: Vector, most: int) -> tuple[int, int]:
    """Write the stationary distribution's masses. Gives its window: the lowest node, and the number of nodes."""
    if not is_defined(lattice):
        return 0, 0
    half = math.sqrt(-2 * lattice.variance * math.log(lattice.least_above))
    count = WIDTH * math.ceil(min(2 * half + 2, most) / WIDTH)
    for at in range(0, count, WIDTH):
        nodes = simd.counting(at - count // 2)
        density = simd.exp(nodes * nodes * (-0.5 / lattice.variance))
        simd.store(records, at * ROWS + MASS, density / math.sqrt(2 * math.pi * lattice.variance))
    return -(count // 2), count


@simd.inner
def recentring(lattice: Lattice, lowest: int, count: int) -> int:
    """The whole nodes by which mean reversion moves the window."""
    return int((lattice.phi - 1) * (lowest + count / 2))


@simd.traced(results=1)
def _precisions(lattice: Lattice, nodes: Pack) -> list[Pack]:
    """exp(-h / 2), which turns a shock into an error."""
    return [lean_exp2(log2_precisions(lattice, nodes))]


def log2_precisions(lattice: Lattice, nodes: Pack) -> Pack:
    return nodes * (-0.5 * _LOG2_E * lattice.spacing) - 0.5 * _LOG2_E * lattice.mu


@simd.traced(results=1)
def _log2_kernels(errors: Pack, nu: Pack) -> list[Pack]:
    """The t density without its constant."""
    return [lean_log2(errors * errors * (1 / (nu - 2)) + 1) * (-(nu + 1) / 2)]


@simd.inner
def prepare(lattice: Lattice, shock: float, lowest: int, count: int, records: Vector, start: int) -> float:
    """Fill in the records from `start` on. Gives the log of the factor that was left out of the densities.

    MOVE is how far a node's conditional mean lies from it, beyond the recentring. BANDS has the middle steps of the
    pack's first and last band. Both are usually 0, and then no later address waits for the moves. Two short loops let
    the processor overlap their packs, and an unsigned index spares numba's test for a negative one.
    """
    seen, nu, real, end = math.isfinite(shock), lattice.nu, records.dtype.type, start + count * ROWS
    nodes, shock = simd.counting(real(lowest)), real(shock if seen else 0.0)
    shift = real(recentring(lattice, lowest, count))
    (precisions,) = _precisions(lattice, nodes)
    for at in range(start, end, RECORD):
        errors = precisions * shock
        push = simd.minimum(simd.maximum(errors * lattice.leverage, -LARGEST_PUSH), LARGEST_PUSH)
        move = nodes * (lattice.phi - 1) - shift + push * (1 / lattice.spacing)
        first = last = 0.0
        if not simd.everywhere(simd.absolute(move - lattice.usual_move) < lattice.leeway):
            move = simd.minimum(_FARTHEST_MOVE, simd.maximum(-_FARTHEST_MOVE, move))  # so a NaN stays in bounds too
            first = np.ceil(simd.smallest(move) - lattice.reach_below) + WIDTH
            last = np.floor(simd.largest(move) + lattice.reach_above) + WIDTH
        records[np.uintp(at + BANDS)], records[np.uintp(at + BANDS + 1)] = first, last
        simd.store(records, at + PRECISION, precisions)
        simd.store(records, at + MOVE, move)
        if math.isinf(nu):
            simd.store(records, at + LOG2_DENSITY, errors * errors * (-0.5 * _LOG2_E))
        else:
            simd.store(records, at + LOG2_DENSITY, _log2_kernels(errors, nu)[0])
        nodes, precisions = nodes + WIDTH, precisions * lattice.fade
    peak, top = real(0), end - RECORD + WIDTH - 1
    if abs(shock) * records[top + PRECISION] > 10:  # after a huge shock, the densities must not all underflow
        peak = records[top + LOG2_DENSITY]
    slope = real(-0.5 * _LOG2_E * lattice.spacing if seen else 0.0)
    nodes = simd.counting(real(-count // 2))
    for at in range(start, end, RECORD):
        densities = simd.load(records, at + LOG2_DENSITY) - peak + nodes * slope
        simd.store(records, at + LOG2_DENSITY, densities)
        weights, ratios = band(lattice, records, at, records[np.uintp(at + BANDS)])
        simd.store(records, at + WEIGHT, weights)
        simd.store(records, at + RATIO, ratios)
        nodes += WIDTH
    middle = lattice.mu + lattice.spacing * (lowest + count // 2)
    return lattice.log_constant + peak / _LOG2_E - middle / 2 if seen else 0.0


@simd.inner
def band(lattice: Lattice, records: Vector, at: int, step: float) -> tuple[Pack, Pack]:
    """`middle_weights` of a pack's band about `step`. The record has those of its first."""
    return middle_weights(
        simd.load(records, at + LOG2_DENSITY), step - simd.load(records, at + MOVE), lattice.sharpness
    )


@simd.inner
def advance(
    lattice: Lattice, records: Vector, source: int, target: int, lowest: int, count: int, most: int, sums: Vector
) -> tuple[int, int, float]:
    """After `prepare`: from the masses predicted for today, in the records at `source`, to tomorrow's at `target`.

    Gives tomorrow's window, with no nodes if the filter broke down, and the sum of today's masses times densities.
    `sums` is ROW zeros, before and after.
    """
    real = records.dtype.type
    totals, begin, end = simd.spread(real(0)), ROW, 0
    for node in range(0, count, WIDTH):
        at = source + node * ROWS
        step, last = int(records[np.uintp(at + BANDS)]), int(records[np.uintp(at + BANDS + 1)])
        weights, ratios = simd.load(records, at + WEIGHT), simd.load(records, at + RATIO)
        begin = min(begin, MARGIN + node + step - WIDTH)
        while True:
            below, level, above = scatter(weights * simd.load(records, at + MASS), ratios, lattice.decay)
            place = MARGIN + node + step
            simd.store(sums, place - WIDTH, simd.load(sums, place - WIDTH) + below)
            simd.store(sums, place, simd.load(sums, place) + level)
            simd.store(sums, place + WIDTH, simd.load(sums, place + WIDTH) + above)
            totals += below + level + above
            step += BAND
            if step > last:
                break
            weights, ratios = band(lattice, records, at, real(step))
        end = max(end, MARGIN + node + step)
    total = simd.total(totals)

    low, high, nodes = simd.spread(real(ROW)), simd.spread(real(-1)), simd.counting(real(begin))
    for at in range(begin, end, WIDTH):
        masses = simd.load(sums, at)
        low = simd.minimum(low, simd.where(masses > real(total * _LEAST_BELOW), nodes, ROW))
        high = simd.where(masses > real(total * lattice.least_above), nodes, high)
        nodes += WIDTH
    bottom, top = int(simd.smallest(low)), int(simd.largest(high))
    while top - bottom >= most:
        if sums[bottom] < sums[top]:
            bottom += 1
        else:
            top -= 1
    kept = (top - bottom + WIDTH) & -WIDTH if bottom <= top and total > 0 else 0
    bottom = top + 1 - kept
    for node in range(0, kept, WIDTH):
        simd.store(records, target + node * ROWS + MASS, simd.load(sums, bottom + node) * real(1 / total))
    for at in range(begin, end, WIDTH):
        simd.store(sums, at, 0.0)
    return lowest + recentring(lattice, lowest, count) + bottom - MARGIN, kept, total * lattice.norm
