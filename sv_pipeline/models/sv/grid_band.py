"""The Gaussian weights with which a pack of nodes reaches a band of whole steps, and the sums over that band.

A node whose conditional mean lies `move` nodes away gives step k the weight w(k) = exp(-sharpness (k - move)²). A band
takes only two exponentials, at its middle step: the rest follow from w(k + 1) = w(k) r(k) and r(k + 1) = r(k) decay,
with decay = exp(-2 sharpness). All of a band stays in registers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from sv_pipeline.numerics import simd
from sv_pipeline.numerics.simd import WIDTH, Pack
from sv_pipeline.numerics.vector_math import lean_exp2

BAND = 2 * WIDTH  # steps at a time, from WIDTH below its middle step. Nearly always one covers all that a pack reaches
LIFT = 72  # every weight is 2**LIFT times too large, which keeps the far ones within single precision's range

load_band = simd.sliding_loads(BAND)


@simd.traced(results=2)
def middle_weights(log2_density: Pack, distance: Pack, sharpness: Pack) -> tuple[Pack, Pack]:
    """w times the density, and r, of a step at that distance from the conditional mean."""
    steepness = -sharpness / math.log(2)
    fall = distance * steepness
    return lean_exp2(log2_density + fall * distance, LIFT), lean_exp2(fall + fall + steepness)


def _outward(weight: Pack, ratio: Pack, decay: Pack, steps: int) -> Iterator[Pack]:
    """The weights of the next steps. Each is worked out when it is asked for, so that few are in registers at once."""
    for _ in range(steps):
        weight, ratio = weight * ratio, ratio * decay
        yield weight


@simd.traced(results=3)
def scatter(middle: Pack, ratio: Pack, decay: Pack) -> tuple[Pack, Pack, Pack]:
    """What a pack adds to the three packs that begin at its band's first step."""
    level, above = _staggered(chain([middle], _outward(middle, ratio, decay, WIDTH - 1)), upward=True)
    lower, below = _staggered(chain([middle.like(-0.0)], _outward(middle, decay / ratio, decay, WIDTH)), upward=False)
    return below, level + lower, above


def _staggered(packs: Iterator[Pack], upward: bool) -> Iterator[Pack]:
    """The sum of packs that each lie one lane beyond the one before, as whole packs.

    Every other one is merged into its two neighbours, which doubles the distance between those that are left. That
    takes fewer shuffles than moving each by itself, and most of them stay within 128 bits, where they are cheap.
    """
    for power in range(WIDTH.bit_length() - 1):
        packs = _merged(packs, 2**power, upward)
    return packs


def _merged(packs: Iterator[Pack], apart: int, upward: bool) -> Iterator[Pack]:
    halves = [lane + apart if lane % (2 * apart) < apart else WIDTH + lane - apart for lane in range(WIDTH)]
    kept: Pack = next(packs)
    before = zero = kept.like(0.0)
    while kept is not None or before is not zero:
        after = next(packs, zero)
        moved = before.shuffled(halves, after) if upward else after.shuffled(halves, before)
        yield moved if kept is None else kept + moved
        before, kept = after, next(packs, None)


@simd.traced(results=3)
def gather(middle: Pack, ratio: Pack, decay: Pack, distance: Pack, values: Sequence[Pack]) -> tuple[Pack, Pack, Pack]:
    """The band's sums of weight times value times 1, k - move, and (k - move)². `distance` is the middle's k - move."""
    above = _moments(_outward(middle, ratio, decay, WIDTH - 1), values[WIDTH + 1 :])
    below = _moments(_outward(middle, decay / ratio, decay, WIDTH), values[WIDTH - 1 :: -1])
    plain, linear = below[0] + above[0] + middle * values[WIDTH], above[1] - below[1]
    slope = linear + distance * plain
    return plain, slope, below[2] + above[2] + distance * (linear + slope)


def _moments(weights: Iterator[Pack], values: Sequence[Pack]) -> tuple[Pack, Pack, Pack]:
    """The sums of weight times value times 1, k and k², for k from 1. Repeated running sums need no products."""
    once = twice = thrice = -0.0
    for weight, value in zip(weights, values, strict=True):
        once = once + weight * value
        twice = twice + once
        thrice = thrice + twice
    end = len(values) + 1
    return once, end * once - twice, end**2 * once - (2 * end + 1) * twice + 2 * thrice
