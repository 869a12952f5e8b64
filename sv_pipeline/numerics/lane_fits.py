"""Runs a compiled likelihood over many series: a series to each SIMD lane, and a share of them to each core."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.emitter import LANES, call
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, aligned, kernel
from sv_pipeline.numerics.optimiser import RUNNING, SEARCH, TOLERANCE, advance, restart
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.sweep import Likelihood, compile_sweep
from sv_pipeline.numerics.threads import in_parts

_LEAST_A_THREAD = 8 * LANES

# On a flat likelihood the data's last bits can decide where a search ends, and they differ between percent and decimal
# returns. So a search sees its data rounded to nine digits, which moves a log-likelihood by about 1e-7.
NOISY_BITS = 24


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


def evaluate(
    likelihood: Likelihood, series: LaneData, points: Matrix, rows: Integers | None = None, outer_product: bool = False
) -> Evaluations:
    """The likelihood of series `rows[i]` (by default i) at `points[i]`."""
    address, size = compile_sweep(likelihood, outer_product).address, likelihood.size
    points, owners = _jobs(points, rows)
    found = Evaluations(np.empty(len(points)), np.empty((len(points), size)), np.empty((len(points), size, size)))

    def work(part: slice) -> None:
        _evaluate(address, series, owners[part], points[part], Evaluations(*(array[part] for array in found)))

    in_parts(work, len(points), least=8 * _LEAST_A_THREAD)
    return found


def maximise_each(
    likelihood: Likelihood,
    series: LaneData,
    starts: Matrix,
    region: Region,
    rows: Integers | None = None,
    tolerance: float = TOLERANCE,
) -> Maxima:
    """The maximum that series `rows[i]` (by default i) reaches from `starts[i]`."""
    address = compile_sweep(likelihood).address
    starts, owners = _jobs(starts, rows)
    count = len(starts)
    found = Maxima(np.empty(starts.shape), np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64))

    def work(part: slice) -> None:
        share = Maxima(*(array[part] for array in found))  # type: ignore[arg-type]
        _maximise(address, series, owners[part], starts[part], region, tolerance, np.empty(LANES, SEARCH), share)

    in_parts(work, count, least=_LEAST_A_THREAD)
    return found


def _jobs(points: Matrix, rows: Integers | None) -> tuple[Matrix, Integers]:
    owners = np.arange(len(points)) if rows is None else np.array(rows, dtype=np.int64)
    return np.array(points, dtype=float, order="C"), owners


class _Buffers(NamedTuple):
    lengths: Vector
    params: Matrix
    data: Matrix
    out: Matrix
    rows: Integers  # the series that each lane holds


@kernel
def _buffers(series: LaneData, size: int) -> _Buffers:
    params, out = aligned(size + series.constants.shape[1], LANES), aligned((size + 1) * (size + 2) // 2, LANES)
    data = aligned(series.data.shape[1] * series.data.shape[2], LANES)
    return _Buffers(np.zeros(LANES), params, data, out, np.full(LANES, -1))


@kernel
def rounded(value: float, dropped_bits: int) -> float:
    unit = 1 << dropped_bits
    return np.int64((np.float64(value).view(np.int64) + (unit >> 1)) & -unit).view(np.float64)


@kernel
def _load(buffers: _Buffers, lane: int, series: LaneData, row: int, dropped_bits: int) -> None:
    buffers.lengths[lane] = series.n[row]
    if buffers.rows[lane] != row:
        buffers.rows[lane] = row
        values, data = series.data[row].ravel(), buffers.data
        for index in range(series.n[row] * series.data.shape[2]):
            data[index, lane] = rounded(values[index], dropped_bits)
        first = len(buffers.params) - series.constants.shape[1]
        for index in range(series.constants.shape[1]):
            buffers.params[first + index, lane] = rounded(series.constants[row, index], dropped_bits)


@kernel
def _sweep(address: int, buffers: _Buffers) -> None:
    days = 0.0
    for length in buffers.lengths:
        days = max(days, length)
    call(address, int(days), buffers.lengths, buffers.params, buffers.data, buffers.out)


@kernel
def _unload(out: Matrix, lane: int, gradient: Vector, information: Matrix) -> float:
    index = 1 + len(gradient)
    for i in range(len(gradient)):
        gradient[i] = out[1 + i, lane]
        for j in range(i + 1):
            information[i, j] = information[j, i] = out[index, lane]
            index += 1
    return out[0, lane]


@kernel
def _evaluate(address: int, series: LaneData, rows: Integers, points: Matrix, found: Evaluations) -> None:
    count, size = points.shape
    buffers = _buffers(series, size)
    for first in range(0, count, LANES):
        for job in range(first, min(first + LANES, count)):
            _load(buffers, job - first, series, rows[job], 0)
            for i in range(size):
                buffers.params[i, job - first] = points[job, i]
        _sweep(address, buffers)
        for job in range(first, min(first + LANES, count)):
            found.value[job] = _unload(buffers.out, job - first, found.gradient[job], found.information[job])


@kernel
def _maximise(
    address: int,
    series: LaneData,
    rows: Integers,
    starts: Matrix,
    region: Region,
    tolerance: float,
    searches: np.ndarray,
    found: Maxima,
) -> None:
    """A lane takes the next job as soon as its own ends, so a slow series holds up no other."""
    count, size = starts.shape
    buffers, jobs = _buffers(series, size), np.full(LANES, -1)
    gradient, information = np.empty(size), np.empty((size, size))
    begun = ended = 0
    while ended < count:
        for lane in range(LANES):
            if jobs[lane] < 0 and begun < count:
                jobs[lane] = begun
                _load(buffers, lane, series, rows[begun], NOISY_BITS)
                restart(searches[lane], starts[begun], tolerance)
                begun += 1
            for i in range(size if jobs[lane] >= 0 else 0):
                buffers.params[i, lane] = searches[lane].trial[i]
        _sweep(address, buffers)
        for lane in range(LANES):
            job, search = jobs[lane], searches[lane]
            if job < 0:
                continue
            advance(search, region, _unload(buffers.out, lane, gradient, information), gradient, information)
            if search.outcome != RUNNING:
                found.value[job], found.outcome[job] = search.value, search.outcome
                found.evaluations[job] = search.evaluations
                for i in range(size):
                    found.point[job, i] = search.point[i]
                jobs[lane], buffers.lengths[lane] = -1, 0
                ended += 1
