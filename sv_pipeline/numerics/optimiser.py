"""Maximises a log-likelihood within linear constraints: scoring while far from the top, then BFGS.

The caller keeps the loop, so that one compiled optimiser serves SIMD lanes, numba kernels and Python alike:

    restart(search, start, tolerance, noise)
    while search.outcome == RUNNING:
        value, gradient, information = evaluate(search.trial)
        advance(search, region, value, gradient, information)
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.quadratic import MOST_PARAMETERS, PROBLEM, best_step
from sv_pipeline.numerics.region import Region

RUNNING, CONVERGED, STALLED, EXHAUSTED, UNDEFINED = range(5)
FAILURES = {
    STALLED: "the optimiser could not improve on a point that is no maximum",
    EXHAUSTED: "the optimiser did not converge",
    UNDEFINED: "the likelihood is not finite at the starting values",
}

TOLERANCE = 1e-8  # on the squared distance to the top, in standard errors; the last step is then taken unseen
SINGLE_NOISE = 3e-7  # the relative error of a log-likelihood that was worked out in single precision
_NEAR = 0.3  # BFGS takes over once a step gains less log-likelihood than this
_CLOSE_ENOUGH = 1e-2  # in place of the tolerance, where rounding or a kink stops the line search
_ON_BOUND = 1e-14
_MOST_EVALUATIONS = 400
_MOST_RETREATS = 12
_AGREEMENT = 1e-4
_MOST_DOUBTS = 3

SEARCH = np.dtype(
    [
        ("trial", float, (MOST_PARAMETERS,)),  # the point to evaluate next
        ("value", float),  # at `point`, the best so far
        ("outcome", np.int64),
        ("evaluations", np.int64),
        ("tolerance", float),
        ("slope", float),
        ("share", float),  # of `step` that leads to `trial`
        ("retreats", np.int64),
        ("updates", np.int64),  # by BFGS, since the curvature was last the information
        ("doubts", np.int64),
        ("last_step", float, (MOST_PARAMETERS,)),
        ("information", float, (MOST_PARAMETERS, MOST_PARAMETERS)),
        *PROBLEM,
    ]
)


class Maximum(NamedTuple):
    point: Vector
    value: float
    outcome: int
    evaluations: int


def maximise(
    evaluate: Callable[[Vector], tuple[float, Vector, Matrix]],
    start: Vector,
    region: Region,
    tolerance: float = TOLERANCE,
    noise: float = 0.0,
) -> Maximum:
    """Drive one search from Python. `evaluate` gives the value, its gradient and an information matrix."""
    size, search = len(start), np.zeros(1, SEARCH)[0]
    restart(search, np.array(start, dtype=float), tolerance, noise)
    while search["outcome"] == RUNNING:
        value, gradient, information = evaluate(search["trial"][:size].copy())
        advance(search, region, float(value), np.array(gradient, dtype=float), np.array(information, float, order="C"))
    return Maximum(
        search["point"][:size].copy(), float(search["value"]), int(search["outcome"]), int(search["evaluations"])
    )


@kernel
def restart(search: Any, start: Vector, tolerance: float, noise: float) -> None:
    """`search` is an element of `np.zeros(count, SEARCH)`, and `start` is admissible."""
    for i in range(len(start)):
        search.trial[i] = search.point[i] = start[i]
    search.value, search.outcome, search.tolerance, search.noise = -math.inf, RUNNING, tolerance, noise
    search.evaluations = search.retreats = search.updates = search.doubts = 0


@kernel
def advance(search: Any, region: Region, value: float, gradient: Vector, information: Matrix) -> None:
    """Take in the evaluation at `trial`, and choose the next. A value of NaN says that the trial went too far.

    Only the lower triangle of `information` is read. It need only be a fair, positive guess at minus the Hessian.
    """
    size = len(gradient)
    search.evaluations += 1
    finite = math.isfinite(value)
    for i in range(size):
        finite &= math.isfinite(gradient[i] + information[i, i])

    if search.evaluations == 1 and not finite:
        search.outcome = UNDEFINED
        return
    by_gradients = search.value
    for i in range(size):
        by_gradients += 0.5 * (search.gradient[i] + gradient[i]) * (search.trial[i] - search.point[i])
    if abs(value - by_gradients) < search.noise * abs(value):
        value = by_gradients  # the trapezoid rule gives a small gain more precisely (Hager and Zhang 2005)
    rounding = 1e-14 * abs(value)
    if search.evaluations == 1 or (finite and value >= search.value + 1e-4 * search.share * search.slope - rounding):
        _accept(search, value, gradient, information)
        _choose_step(search, region)
    elif search.retreats < _MOST_RETREATS:
        shortfall = search.share * search.slope - (value - search.value)
        parabola = 0.5 * search.share * search.slope / shortfall if finite else 0.25
        search.share *= min(max(parabola, 0.1), 0.5)
        search.retreats += 1
    elif search.updates > 0:
        _forget(search, size)
        _choose_step(search, region)
    else:
        search.outcome = CONVERGED if search.slope < _CLOSE_ENOUGH else STALLED
        return

    for i in range(size):
        trial, lower, upper = search.point[i] + search.share * search.step[i], region.lower[i], region.upper[i]
        search.trial[i] = lower if trial < lower + _ON_BOUND else upper if trial > upper - _ON_BOUND else trial
    if search.outcome == CONVERGED:
        search.value += 0.5 * search.slope
        for i in range(size):
            search.point[i] = search.trial[i]
    elif search.evaluations >= _MOST_EVALUATIONS:
        search.outcome = CONVERGED if search.slope < _CLOSE_ENOUGH else EXHAUSTED


@kernel
def _accept(search: Any, value: float, gradient: Vector, information: Matrix) -> None:
    size = len(gradient)
    for i in range(size):
        for j in range(i + 1):
            search.information[i, j] = information[i, j]
    if search.evaluations == 1 or value - search.value > _NEAR or search.share < 0.1:
        _forget(search, size)  # what was learnt is of another place, or has just misled
    if search.evaluations > 1:
        _learn(search, gradient)
    search.value = value
    for i in range(size):
        search.point[i], search.gradient[i] = search.trial[i], gradient[i]


@kernel
def _forget(search: Any, size: int) -> None:
    search.updates = 0
    for i in range(size):
        for j in range(i + 1):
            search.curvature[i, j] = search.information[i, j]


@kernel
def _learn(search: Any, gradient: Vector) -> None:
    """The BFGS update for the step just taken, damped so that the curvature stays positive (Powell 1978)."""
    size = len(gradient)
    expected, seen = search.target, search.move  # the fall in the gradient: B s, and y
    expected_along, seen_along = 0.0, 0.0
    for i in range(size):
        expected[i], seen[i] = 0.0, search.gradient[i] - gradient[i]
        for j in range(size):
            expected[i] += search.curvature[max(i, j), min(i, j)] * (search.trial[j] - search.point[j])
        expected_along += expected[i] * (search.trial[i] - search.point[i])
        seen_along += seen[i] * (search.trial[i] - search.point[i])
    if expected_along <= 0:
        return
    if seen_along < 0.2 * expected_along:
        weight = 0.8 * expected_along / (expected_along - seen_along)
        seen_along = 0.2 * expected_along
        for i in range(size):
            seen[i] = weight * seen[i] + (1 - weight) * expected[i]
    search.updates += 1
    for i in range(size):
        gain, loss = seen[i] / seen_along, expected[i] / expected_along
        for j in range(i + 1):
            search.curvature[i, j] += gain * seen[j] - loss * expected[j]


@kernel
def _choose_step(search: Any, region: Region) -> None:
    search.share, search.retreats = 1.0, 0
    search.slope = best_step(search, region.normals, region.offsets)
    if search.slope < search.tolerance and (search.updates == 0 or _information_agrees(search, region)):
        search.outcome = CONVERGED


@kernel
def _information_agrees(search: Any, region: Region) -> bool:
    """BFGS can learn a curvature so wrong that a point only seems the top. Then the information's step is set."""
    size, slope, distance = len(region.lower), search.slope, 0.0
    for i in range(size):
        search.last_step[i] = search.step[i]
        for j in range(size):
            distance += search.step[i] * search.information[max(i, j), min(i, j)] * search.step[j]
    _forget(search, size)
    search.slope = best_step(search, region.normals, region.offsets)
    search.doubts += 1
    if search.slope > _AGREEMENT and search.doubts <= _MOST_DOUBTS:
        return False
    trusted = distance < _AGREEMENT
    search.slope = slope if trusted else 0.0
    for i in range(size):
        search.step[i] = search.last_step[i] if trusted else 0.0
    return True
