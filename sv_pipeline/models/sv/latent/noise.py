"""Random numbers by the thousand. These loops vectorise, where a Generator costs a call for each number."""

import math

import numpy as np

from sv_pipeline.numerics.kernel import Vector, kernel
from sv_pipeline.numerics.vector_math import vector_log

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))


@kernel
def uniforms(count: int, rng: np.random.Generator) -> Vector:
    """Strictly between 0 and 1, by SplitMix64 (Steele, Lea and Flood 2014) from a start that `rng` chooses."""
    start, result = np.uint64(rng.random() * 2.0**53), np.empty(count)
    for i in range(count):
        bits = start + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        result[i] = (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
    return result


@kernel
def normals(count: int, rng: np.random.Generator) -> Vector:
    """By Box and Muller's transform, with the sine of half the angle from its series."""
    pairs = (count + 1) // 2
    result = uniforms(2 * pairs, rng)
    first, second = result[:pairs], result[pairs:]
    for i in range(pairs):
        radius, half, sine = math.sqrt(-2 * vector_log(first[i])), math.pi * (second[i] - 0.5), 0.0
        for k in range(len(_SINE)):
            sine = sine * half**2 + _SINE[k]
        sine *= half
        first[i], second[i] = radius * (1 - 2 * sine**2), radius * 2 * sine * math.sqrt(abs(1 - sine**2))
    return result[:count]


@kernel
def gammas(shape: float, count: int, rng: np.random.Generator) -> Vector:
    """Gamma draws of unit scale and a shape of at least 1 (Marsaglia and Tsang 2000)."""
    offset = shape - 1 / 3
    spread, result, filled = 1 / math.sqrt(9 * offset), np.zeros(count), 0
    while filled < count:
        trials, tests = normals(count - filled, rng), uniforms(count - filled, rng)
        for i in range(len(trials)):
            cube = (1 + spread * trials[i]) ** 3
            passes = vector_log(tests[i]) < 0.5 * trials[i] ** 2 + offset * (1 - cube + vector_log(cube))
            trials[i] = offset * cube if passes else 0.0
        for i in range(len(trials)):
            result[filled] = trials[i]
            filled += trials[i] > 0
    return result
