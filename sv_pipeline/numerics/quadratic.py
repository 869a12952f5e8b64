"""The optimiser's step: the maximum of a quadratic model within linear constraints.

A "wall" is one constraint, and the working walls are the active set.
"""

import math
from typing import Any

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector, kernel

MOST_PARAMETERS = 32
MOST_CONSTRAINTS = 4 * MOST_PARAMETERS

_LEAST_PIVOT = 1e-10  # as a share of its diagonal entry
_TRESPASS = 1e-10  # how far rounding may carry a step past a wall

_VECTOR, _MATRIX = (MOST_PARAMETERS,), (MOST_PARAMETERS, MOST_PARAMETERS)

# A record of fixed size needs neither allocation nor reference counts, which would cost more than the arithmetic.
PROBLEM = [
    ("point", float, _VECTOR),
    ("gradient", float, _VECTOR),
    ("curvature", float, _MATRIX),  # minus the Hessian, or a stand-in; the lower triangle
    ("noise", float),  # the relative error of what was evaluated, where that is more than double precision's
    ("step", float, _VECTOR),
    ("factor", float, _MATRIX),
    ("target", float, _VECTOR),
    ("position", float, _VECTOR),
    ("move", float, _VECTOR),
    ("basis", float, _MATRIX),
    ("triangle", float, _MATRIX),
    ("multipliers", float, _VECTOR),
    ("working", np.int64, _VECTOR),
    ("walls", float, (MOST_CONSTRAINTS, MOST_PARAMETERS)),
    ("slack", float, (MOST_CONSTRAINTS,)),
]


@kernel
def best_step(problem: Any, normals: Matrix, offsets: Vector) -> float:
    """Set `step` to maximise g'd - d'Bd/2 with normals @ (point + d) >= offsets, and return the slope g'd.

    With B = LL' and u = L'd, this is the admissible u nearest to L⁻¹g. Where B is almost singular, walls can look
    parallel in u, and rounding lets the step through one. It is then worked out again with larger pivots.
    """
    rows, size = normals.shape
    for row in range(rows):
        slack = -offsets[row]
        for i in range(size):
            slack += normals[row, i] * problem.point[i]
        problem.slack[row] = max(slack, 0.0)
    least_pivot = max(_LEAST_PIVOT, 3 * problem.noise)
    while True:
        _factorise(problem, size, least_pivot)
        for i in range(size):
            total = problem.gradient[i]
            for j in range(i):
                total -= problem.factor[i, j] * problem.target[j]
            problem.target[i] = problem.position[i] = total * problem.factor[i, i]
        slope = _step_to_position(problem, size)
        if _trespass(problem, normals) <= 0:
            return slope

        for row in range(rows):
            for i in range(size):
                total = normals[row, i]
                for j in range(i):
                    total -= problem.factor[i, j] * problem.walls[row, j]
                problem.walls[row, i] = total * problem.factor[i, i]
        _nearest_position(problem, rows, size)
        slope = _step_to_position(problem, size)
        if least_pivot > 1 or not _trespass(problem, normals) > _TRESPASS:
            return slope
        least_pivot *= 1000


@kernel
def _trespass(problem: Any, normals: Matrix) -> float:
    """How far the step goes past the wall that it passes most; 0 if it passes none."""
    farthest = 0.0
    for row in range(len(normals)):
        room = problem.slack[row]
        for i in range(normals.shape[1]):
            room += normals[row, i] * problem.step[i]
        farthest = max(farthest, -room)
    return farthest


@kernel
def _factorise(problem: Any, size: int, least_pivot: float) -> None:
    """Cholesky's factor, with the diagonal inverted. Small pivots, of unidentified parameters, are raised."""
    for i in range(size):
        for j in range(i + 1):
            total = problem.curvature[i, j]
            for k in range(j):
                total -= problem.factor[i, k] * problem.factor[j, k]
            if j < i:
                problem.factor[i, j] = total * problem.factor[j, j]
            else:
                problem.factor[i, i] = 1 / math.sqrt(max(total, least_pivot * max(problem.curvature[i, i], 0.01)))


@kernel
def _step_to_position(problem: Any, size: int) -> float:
    slope = 0.0
    for i in range(size - 1, -1, -1):
        total = problem.position[i]
        for j in range(i + 1, size):
            total -= problem.factor[j, i] * problem.step[j]
        problem.step[i] = total * problem.factor[i, i]
        slope += problem.position[i] * problem.target[i]
    return slope


@kernel
def _nearest_position(problem: Any, rows: int, size: int) -> None:
    """The primal active-set method (Nocedal and Wright 2006, algorithm 16.3), from u = 0."""
    count = 0
    for i in range(size):
        problem.position[i] = 0.0
    for _ in range(4 * rows):
        _move_along_walls(problem, count, size)
        share, blocking = 1.0, -1
        for row in range(rows if count < size else 0):
            room, approach, length, speed = problem.slack[row], 0.0, 0.0, 0.0
            for i in range(size):
                room += problem.walls[row, i] * problem.position[i]
                approach -= problem.walls[row, i] * problem.move[i]
                length += problem.walls[row, i] ** 2
                speed += problem.target[i] ** 2
            if approach > 0 and approach**2 > 1e-26 * length * speed and room < share * approach:
                share, blocking = max(room, 0.0) / approach, row
        for i in range(size):
            problem.position[i] += share * problem.move[i]
        if blocking >= 0:
            problem.working[count] = blocking
            count += 1
            continue
        loosest = _wall_to_leave(problem, count)
        if loosest < 0:
            return
        count -= 1
        problem.working[loosest] = problem.working[count]


@kernel
def _move_along_walls(problem: Any, count: int, size: int) -> None:
    """The way to the target, less its parts across the working walls, which Gram-Schmidt makes orthogonal."""
    for i in range(size):
        problem.move[i] = problem.target[i] - problem.position[i]
    for w in range(count):
        for i in range(size):
            problem.basis[w, i] = problem.walls[problem.working[w], i]
        for earlier in range(w):
            overlap = 0.0
            for i in range(size):
                overlap += problem.basis[w, i] * problem.basis[earlier, i]
            problem.triangle[earlier, w] = overlap / problem.triangle[earlier, earlier]
            for i in range(size):
                problem.basis[w, i] -= problem.triangle[earlier, w] * problem.basis[earlier, i]
        length, across = 1e-300, 0.0
        for i in range(size):
            length += problem.basis[w, i] ** 2
            across += problem.basis[w, i] * problem.move[i]
        problem.triangle[w, w] = length
        problem.multipliers[w] = -across / length
        for i in range(size):
            problem.move[i] += problem.multipliers[w] * problem.basis[w, i]


@kernel
def _wall_to_leave(problem: Any, count: int) -> int:
    """The working wall with the most negative Lagrange multiplier, or -1."""
    loosest, least = -1, -1e-12
    for w in range(count - 1, -1, -1):
        for later in range(w + 1, count):
            problem.multipliers[w] -= problem.triangle[w, later] * problem.multipliers[later]
        pull = problem.multipliers[w] * math.sqrt(problem.triangle[w, w])
        if pull < least:
            loosest, least = w, pull
    return loosest
