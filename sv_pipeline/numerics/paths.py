"""Compiles one day of a simulation, a path to each SIMD lane, and runs it on the draws.

A day's loop runs across paths, so no instruction waits for the day before. A block of paths looks its errors up once,
and they stay in the cache while every starting state uses them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.draws import BLOCK, Cells
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.emitter import LANES, Emitter, Memory, call
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, aligned_zeros, kernel
from sv_pipeline.numerics.lanes import Lanes
from sv_pipeline.numerics.sweep import Numbers

_JOINED = 4  # vectors that go through a step side by side, so that one works while another waits
_VECTORS = BLOCK // LANES
_ROUNDS = _VECTORS // _JOINED


class Step:
    """`step(params, state, errors)` gives (the day's shock, the next state), in plain NumPy arithmetic.

    Making one compiles it, so keep it.
    """

    def __init__(
        self, step: Callable[[Numbers, Numbers, Numbers], tuple[Number, Numbers]], size: int, states: int, columns: int
    ) -> None:
        code = Emitter()
        params = [value.shuffled([0] * LANES * _JOINED) for value in code.params.read(size)]
        with code.each_day() as (turn, _):  # here it counts groups of paths
            errors = [_joined(code.data.row(turn, _JOINED, column * _VECTORS)) for column in range(columns)]
            rows = [code.out.row(turn, _JOINED, row * _VECTORS) for row in range(1 + states)]
            total, *state = map(_joined, rows)
            shock, after = step(params, state, errors)
            for row, value in zip(rows, [total + shock, *after], strict=True):
                for part in range(_JOINED):
                    row[part] = total.like(value).shuffled(list(range(part * LANES, (part + 1) * LANES)))
        self.code = code.compile()


def _joined(memory: Memory) -> Lanes:
    parts = memory.read(_JOINED)
    while len(parts) > 1:
        lanes = list(range(2 * LANES * _JOINED // len(parts)))
        parts = [first.shuffled(lanes, second) for first, second in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


class Dynamics(NamedTuple):
    """How one fit's paths go on from some states."""

    step: Step
    params: Array  # of the step; [parameter], [day, parameter], or [state, day or 1, parameter]
    starts: Array  # [state, item]; or [state, item, cell], to be drawn by the last stream's first day
    errors: Matrix  # [column, cell]
    streams: tuple[int, ...] = (0,)  # the one that draws each column of errors

    def of_states(self, rows: slice) -> "Dynamics":
        return self._replace(
            params=self.params[rows] if self.params.ndim == 3 else self.params, starts=self.starts[rows]
        )

    def sums(self, cells: Cells, horizons: Sequence[int]) -> Array:
        """[horizon, state, path]: the sum of the shocks up to each horizon. The horizons must ascend."""
        count, days, paths = len(self.starts), horizons[-1], cells.shape[2]
        cells = np.pad(cells, [(0, 0), (0, 0), (0, -paths % BLOCK)], "edge") if paths % BLOCK else cells
        params = np.array(np.broadcast_to(self.params, (count, days, self.params.shape[-1])), float, order="C")
        starts, sums = np.array(np.atleast_3d(self.starts), order="C"), np.empty((len(horizons), count, cells.shape[2]))
        errors = aligned_zeros(days * len(self.errors) * BLOCK).reshape(days, -1, BLOCK)
        room = errors, aligned_zeros((1 + starts.shape[1]) * BLOCK).reshape(-1, BLOCK)
        lanes = np.repeat(params[..., None], LANES, axis=-1)
        _run(
            self.step.code.address,
            lanes,
            starts,
            self.errors,
            np.array(self.streams),
            np.ascontiguousarray(cells),
            np.array(horizons),
            *room,
            sums,
        )
        return sums[..., :paths]


@kernel
def _run(
    address: int,
    params: Array,
    starts: Array,
    tables: Matrix,
    streams: Integers,
    cells: Cells,
    horizons: Integers,
    errors: Array,
    work: Matrix,
    sums: Array,
) -> None:
    for first in range(0, cells.shape[2], BLOCK):
        for day in range(len(errors)):
            for column in range(len(tables)):
                table, drawn, found = tables[column], cells[streams[column], day, first:], errors[day, column]
                for path in range(BLOCK):
                    found[path] = table[drawn[path]]
        opening = cells[-1, 0, first:]
        for state in range(len(starts)):
            for path in range(BLOCK):
                work[0, path] = 0.0
            for item in range(starts.shape[1]):
                start, row = starts[state, item], work[1 + item]
                if len(start) == 1:
                    row.fill(start[0])
                else:
                    for path in range(BLOCK):
                        row[path] = start[opening[path]]
            place = 0
            for day in range(len(errors)):
                call(address, _ROUNDS, work, params[state, day], errors[day], work)  # no step reads the lengths
                if day + 1 == horizons[place]:
                    kept = sums[place, state, first:]
                    for path in range(BLOCK):
                        kept[path] = work[0, path]
                    place += 1
