"""Runs a compiled likelihood over many series: a series to each SIMD lane, and a share of them to each core.

A search runs in single precision, on twice as many lanes, until it is all but at the top. It ends in double precision,
which usually takes one more pass.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.numerics.emitter import LANES, call, lanes_in
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, aligned, inner, kernel
from sv_pipeline.numerics.lanes import DOUBLE, SINGLE, Precision
from sv_pipeline.numerics.optimiser import CONVERGED, RUNNING, SEARCH, SINGLE_NOISE, TOLERANCE, advance, restart
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.sweep import Likelihood, compile_sweep
from sv_pipeline.numerics.threads import in_parts

_LEAST_A_THREAD = 16 * LANES

# On a flat likelihood the data's last bits can decide where a search ends, and they depend on the units of the returns
# or prices. So a search sees its data rounded to a multiple of these. The finer moves a log-likelihood by about 1e-7.
SINGLE_GRID, DOUBLE_GRID = 2.0**-20, 2.0**-28

_SINGLE_TOLERANCE = 1e-6
_MOST_IN_SINGLE = 100  # evaluations
_SAME_BASIN = 0.1, 0.02  # a step that ends so near a known maximum, in squared standard errors and in each parameter


class LaneData(NamedTuple):
    """What a likelihood reads, a row for each series."""

    data: Array  # [series, day, column]
    n: Integers
    constants: Matrix

    @classmethod
    def of(cls, columns: Sequence[Matrix], n: Integers, constants: Sequence[Vector] = ()) -> "LaneData":
        data = np.ascontiguousarray(columns[0])[..., None] if len(columns) == 1 else np.stack(columns, axis=-1)
        table = np.array(constants, dtype=float).reshape(len(constants), len(n)).T.copy()
        return cls(data, np.ascontiguousarray(n, dtype=np.int64), table)


class Evaluations(NamedTuple):
    value: Vector
    gradient: Matrix
    information: Array


class Maxima(NamedTuple):
    point: Matrix
    value: Vector
    outcome: Integers
    evaluations: Integers


class _Stage(NamedTuple):
    """How a search runs in one precision."""

    address: int  # of the sweep
    grid: float
    tolerance: float
    noise: float
    hands_over: bool  # whether a later stage takes the search up, even where this one converged


def evaluate(
    likelihood: Likelihood,
    series: LaneData,
    points: Matrix,
    rows: Integers | None = None,
    outer_product: bool = False,
    precision: Precision = DOUBLE,
) -> Evaluations:
    """The likelihood of series `rows[i]` (by default i) at `points[i]`. Single precision is as a search has it."""
    address, size = compile_sweep(likelihood, outer_product, precision).address, likelihood.size
    lanes, grid = lanes_in(precision), SINGLE_GRID if precision is SINGLE else 0.0
    points, owners = _jobs(points, rows)
    found = Evaluations(np.empty(len(points)), np.empty((len(points), size)), np.empty((len(points), size, size)))

    def work(part: slice) -> None:
        share = Evaluations(*(array[part] for array in found))
        _evaluate(address, lanes, grid, series, owners[part], points[part], share)

    in_parts(work, len(points), least=4 * _LEAST_A_THREAD)
    return found


def maximise_each(
    likelihood: Likelihood,
    series: LaneData,
    starts: Matrix,
    region: Region,
    rows: Integers | None = None,
    known: Maxima | None = None,
    tolerance: float = TOLERANCE,
) -> Maxima:
    """The maximum that series `rows[i]` (by default i) reaches from `starts[i]`.

    A search that is plainly heading for `known[i]` stops early, with that as its result.
    """
    points, owners = _jobs(starts, rows)
    count = len(points)
    found = Maxima(points, np.empty(count), np.full(count, RUNNING), np.zeros(count, np.int64))
    known = known or found._replace(value=np.full(count, np.nan))

    def run(part: slice, precision: Precision, *stage: Any) -> None:
        share, tops = (Maxima(*(array[part] for array in maxima)) for maxima in (found, known))  # type: ignore[arg-type]
        if (share.outcome == RUNNING).any():
            searches, address = (
                np.empty(lanes_in(precision), SEARCH),
                compile_sweep(likelihood, False, precision).address,
            )
            _maximise(_Stage(address, *stage), series, owners[part], region, searches, tops, share)

    def work(part: slice) -> None:
        run(part, SINGLE, SINGLE_GRID, max(tolerance, _SINGLE_TOLERANCE), SINGLE_NOISE, tolerance < _SINGLE_TOLERANCE)
        run(part, DOUBLE, DOUBLE_GRID, tolerance, 0.0, False)

    in_parts(work, count, least=_LEAST_A_THREAD)
    return found


def rounded(values: Array, grid: float) -> Array:
    """What a search sees of the data."""
    return np.rint(values / grid) * grid


def _jobs(points: Matrix, rows: Integers | None) -> tuple[Matrix, Integers]:
    owners = np.arange(len(points)) if rows is None else np.array(rows, dtype=np.int64)
    return np.array(points, dtype=float, order="C"), owners


class _Buffers(NamedTuple):
    lengths: Vector
    params: Matrix
    data: Matrix  # each row fills a register, with single floats where there are more than LANES lanes
    out: Matrix
    rows: Integers  # the series that each lane holds


@kernel
def _buffers(series: LaneData, size: int, lanes: int) -> _Buffers:
    params, out = aligned(size + series.constants.shape[1], lanes), aligned((size + 1) * (size + 2) // 2, lanes)
    data = aligned(series.data.shape[1] * series.data.shape[2], LANES)
    return _Buffers(np.zeros(lanes), params, data, out, np.full(lanes, -1))


@inner
def _on_grid(value: float, grid: float) -> float:
    return np.rint(value * (1 / grid)) * grid if grid else value


@kernel
def _load(buffers: _Buffers, lane: int, series: LaneData, row: int, grid: float) -> None:
    buffers.lengths[lane] = series.n[row]
    if buffers.rows[lane] != row:
        buffers.rows[lane] = row
        values, count = series.data[row].ravel(), series.n[row] * series.data.shape[2]
        if len(buffers.rows) > LANES:
            _put(values, count, grid, buffers.data.view(np.float32), lane)
        else:
            _put(values, count, grid, buffers.data, lane)
        first = len(buffers.params) - series.constants.shape[1]
        for index in range(series.constants.shape[1]):
            buffers.params[first + index, lane] = _on_grid(series.constants[row, index], grid)


@inner
def _put(values: Vector, count: int, grid: float, data: Matrix, lane: int) -> None:
    for index in range(count):
        data[index, lane] = _on_grid(values[index], grid)


@inner
def _sweep(address: int, buffers: _Buffers) -> None:
    days = 0.0
    for lane in range(len(buffers.lengths)):
        days = max(days, buffers.lengths[lane])
    call(address, int(days), buffers.lengths, buffers.params, buffers.data, buffers.out)


@inner
def _unload(out: Matrix, lane: int, gradient: Vector, information: Matrix) -> float:
    index = 1 + len(gradient)
    for i in range(len(gradient)):
        gradient[i] = out[1 + i, lane]
        for j in range(i + 1):
            information[i, j] = information[j, i] = out[index, lane]
            index += 1
    return out[0, lane]


@kernel
def _evaluate(
    address: int, lanes: int, grid: float, series: LaneData, rows: Integers, points: Matrix, found: Evaluations
) -> None:
    count, size = points.shape
    buffers = _buffers(series, size, lanes)
    for first in range(0, count, lanes):
        for job in range(first, min(first + lanes, count)):
            _load(buffers, job - first, series, rows[job], grid)
            for i in range(size):
                buffers.params[i, job - first] = points[job, i]
        _sweep(address, buffers)
        for job in range(first, min(first + lanes, count)):
            found.value[job] = _unload(buffers.out, job - first, found.gradient[job], found.information[job])


@kernel
def _maximise(
    stage: _Stage, series: LaneData, rows: Integers, region: Region, searches: np.ndarray, known: Maxima, found: Maxima
) -> None:
    """Go on with each search of `found` that is RUNNING. A lane takes the next as soon as its own ends."""
    (count, size), lanes = found.point.shape, len(searches)
    buffers, jobs = _buffers(series, size, lanes), np.full(lanes, -1)
    gradient, information = np.zeros(size), np.zeros((size, size))
    upcoming = busy = 0
    while True:
        for lane in range(lanes):
            while jobs[lane] < 0 and upcoming < count:
                if found.outcome[upcoming] == RUNNING:
                    jobs[lane], busy = upcoming, busy + 1
                    _load(buffers, lane, series, rows[upcoming], stage.grid)
                    restart(searches[lane], found.point[upcoming], stage.tolerance, stage.noise)
                upcoming += 1
            for i in range(size if jobs[lane] >= 0 else 0):
                buffers.params[i, lane] = searches[lane].trial[i]
        if busy == 0:
            return
        _sweep(stage.address, buffers)
        for lane in range(lanes):
            job, search = jobs[lane], searches[lane]
            if job >= 0:
                advance(search, region, _unload(buffers.out, lane, gradient, information), gradient, information)
                if _has_ended(search, stage, information, known, found, job):
                    jobs[lane], buffers.lengths[lane], busy = -1, 0, busy - 1


@inner
def _has_ended(search: Any, stage: _Stage, information: Matrix, known: Maxima, found: Maxima, job: int) -> bool:
    """If so, its result is written. A search that fails in single precision stays RUNNING, from its best point."""
    size, distance, widest = len(information), 0.0, 0.0
    for i in range(size):
        gap = search.trial[i] - known.point[job, i]
        widest = max(widest, abs(gap))
        for j in range(size):
            distance += gap * information[i, j] * (search.trial[j] - known.point[job, j])
    near = distance < _SAME_BASIN[0] and widest < _SAME_BASIN[1]
    joins = near and search.value < known.value[job] and search.retreats == 0 and search.outcome == RUNNING
    if not (joins or search.outcome != RUNNING or (stage.noise > 0 and search.evaluations >= _MOST_IN_SINGLE)):
        return False
    for i in range(size):
        found.point[job, i] = known.point[job, i] if joins else search.point[i]
    found.value[job] = known.value[job] if joins else search.value
    found.evaluations[job] += search.evaluations
    if joins:
        found.outcome[job] = CONVERGED
    elif stage.noise == 0 or (search.outcome == CONVERGED and not stage.hands_over):
        found.outcome[job] = search.outcome
    return True
