"""Compiles a recursion that keeps its path: a filter or a simulation, a series to each SIMD lane."""

from collections.abc import Callable, Sequence

import numpy as np

from sv_pipeline.numerics.emitter import LANES, Emitter, call
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, aligned, kernel
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import in_parts

_LEAST_DAYS_A_THREAD = 500_000


class Scan:
    """`step(params, state, data)` gives (what to keep of the day, the next state), in plain NumPy arithmetic.

    Making one compiles it, so keep it.
    """

    def __init__(
        self, step: Callable[[Numbers, Numbers, Numbers], tuple[Numbers, Numbers]], size: int, states: int, columns: int
    ) -> None:
        code = Emitter()
        params = code.params.read(size)
        state = [code.cell(value) for value in code.params.read(states, first=size)]
        with code.each_day() as (t, live):
            before = [cell.value for cell in state]
            kept, after = step(params, before, code.data.row(t, columns).read(columns))
            out = code.out.row(t, len(kept), first=states)
            for index, value in enumerate(kept):
                out[index] = value
            for cell, old, new in zip(state, before, after, strict=True):
                cell.value = select(live, new, old)
        for index, cell in enumerate(state):
            code.out[index] = cell.value
        self._kept = len(kept)
        self.code = code.compile()

    def __call__(self, params: Matrix, states: Matrix, columns: Sequence[Matrix], n: Integers) -> tuple[Array, Matrix]:
        """What was kept, [row, day, item], and each row's state after its `n` days.

        There is one day more than the data has: `step` sees each row's last state too, with data that is of no account.
        """
        data = np.ascontiguousarray(columns[0])[..., None] if len(columns) == 1 else np.stack(columns, axis=-1)
        inputs, n = np.hstack([params, states], dtype=float), np.array(n, dtype=np.int64)
        rows, days, _ = data.shape
        kept, ends = np.empty((rows, days + 1, self._kept)), np.empty(states.shape)

        def work(part: slice) -> None:
            _run(self.code.address, np.ascontiguousarray(inputs[part]), data[part], n[part], kept[part], ends[part])

        in_parts(work, rows, least=max(LANES, _LEAST_DAYS_A_THREAD // (days + 1)))
        return kept, ends


@kernel
def _run(address: int, inputs: Matrix, data: Array, n: Integers, kept: Array, ends: Matrix) -> None:
    rows, days, items = kept.shape
    states, columns = ends.shape[1], data.shape[2]
    lengths, params = np.zeros(LANES), aligned(inputs.shape[1], LANES)
    packed, out = aligned(days * columns, LANES), aligned(states + days * items, LANES)
    source, target = data.reshape(rows, (days - 1) * columns), kept.reshape(rows, days * items)
    for first in range(0, rows, LANES):
        used = min(LANES, rows - first)
        for lane in range(used):
            lengths[lane] = n[first + lane]
            for index in range(inputs.shape[1]):
                params[index, lane] = inputs[first + lane, index]
            for index in range(source.shape[1]):
                packed[index, lane] = source[first + lane, index]
        call(address, days, lengths, params, packed, out)
        for lane in range(used):
            for index in range(states):
                ends[first + lane, index] = out[index, lane]
            for index in range(target.shape[1]):
                target[first + lane, index] = out[states + index, lane]
