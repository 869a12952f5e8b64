"""Builds one function of `Lanes` arithmetic, compiles it with numba's LLVM, and lets a numba kernel call it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from sv_pipeline.numerics.dual import Dual, Number, partials_of, value_of
from sv_pipeline.numerics.lanes import DOUBLE, INTEGER, Lanes, Precision, keep_frame_pointer, select
from sv_pipeline.numerics.machine_code import MachineCode

# The series that go through a function at once. With more than one register's worth, a sweep's sums spill to memory.
_CHOSEN = getattr(config, "CPU_FEATURES", None)  # which numba compiles and caches for, in place of the host's
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
LANES = 8 if "+avx512f" in _FEATURES.split(",") else 4
_POINTER = DOUBLE.element.as_pointer()

# Every function is f(days, lengths, params, data, out): a count, then four arrays whose last axis is the lanes.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [INTEGER, *[_POINTER] * 4])


def lanes_in(precision: Precision) -> int:
    """A register holds twice as many in single precision."""
    return LANES * DOUBLE.bits // precision.bits


class Emitter:
    """A function in the making. `data` and the cells are in `precision`; the other arrays are always double."""

    def __init__(self, precision: Precision = DOUBLE) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, _SIGNATURE, "run")
        keep_frame_pointer(function)
        self._builder = ir.IRBuilder(function.append_basic_block())
        self.precision, self._lanes = precision, lanes_in(precision)
        self._days, lengths, params, data, out = function.args
        for array in (params, data, out):
            array.add_attribute("noalias")
        self.params, self.data, self.out = self._memory(params), self._memory(data, precision), self._memory(out)
        self.lengths = self._memory(lengths)[0]

    def cell(self, initial: Number = 0.0, variables: Sequence[int] = (), precision: Precision | None = None) -> Slot:
        """A number that a loop changes, with its derivatives by `variables`."""
        return Slot(self.table(1 + len(variables), precision), variables, initial)

    def _memory(self, pointer: ir.Value, precision: Precision = DOUBLE) -> Memory:
        vector = ir.VectorType(precision.element, self._lanes)
        return Memory(
            self._builder.bitcast(pointer, vector.as_pointer()), Lanes(self._builder, vector(None), precision)
        )

    @contextmanager
    def each_day(self) -> Iterator[tuple[ir.Value, Lanes]]:
        """A loop that gives the day's number, and the lanes whose series have not ended."""
        day = self.cell(precision=DOUBLE)
        with cgutils.for_range(self._builder, self._days) as loop:
            yield loop.index, day.value < self.lengths
            day.value += 1.0

    @contextmanager
    def each_stretch(self) -> Iterator[tuple[ir.Value, ir.Value, Lanes]]:
        """A loop from one series' end to the next. It gives the range of those days, and the lanes that end with them.

        So no day needs a mask: a lane runs on after its end, and what it holds by then is of no account.
        """
        builder, done = self._builder, self.cell(-1.0, precision=DOUBLE)
        with cgutils.for_range(builder, INTEGER(self._lanes)) as stretches:
            first = builder.fptosi(np.maximum(done.value, 0.0).first().value, INTEGER)
            done.value = select(self.lengths > done.value, self.lengths, np.inf).across(np.minimum)
            end = builder.fptosi(done.value.first().value, INTEGER)
            yield first, end, self.lengths == done.value
            with builder.if_then(builder.icmp_signed(">=", end, self._days)):
                stretches.do_break()

    @contextmanager
    def each_block(self, first: ir.Value, end: ir.Value, size: int) -> Iterator[Block]:
        """A loop over the days from `first` to `end`, cut at every multiple of `size`."""
        builder, width = self._builder, INTEGER(size)
        with cgutils.for_range_slice(builder, builder.sub(first, builder.urem(first, width)), end, width) as (start, _):
            stop = builder.add(start, width)
            whole = builder.icmp_signed("<=", stop, end)
            begin = builder.select(builder.icmp_signed("<", start, first), first, start)
            yield Block(builder, start, begin, builder.select(whole, stop, end), whole)

    def table(self, count: int, precision: Precision | None = None) -> Memory:
        """Room for so many numbers."""
        precision = precision or self.precision
        vector = ir.VectorType(precision.element, self._lanes)
        return self._memory(cgutils.alloca_once(self._builder, vector, count), precision)

    def text(self) -> str:
        """End the function, and give it in LLVM's language."""
        self._builder.ret_void()
        return str(self.module)

    def compile(self) -> MachineCode:
        text = self.text()
        return MachineCode(lambda: text)


class Block(NamedTuple):
    """The days from `begin` to `end`, which lie in the block that has `start` for its first day."""

    builder: ir.IRBuilder
    start: ir.Value
    begin: ir.Value
    end: ir.Value
    reaches_its_end: ir.Value

    @contextmanager
    def each_day(self) -> Iterator[tuple[ir.Value, ir.Value]]:
        """A loop that gives the day's number, and its place in the block."""
        with cgutils.for_range(self.builder, self.end, start=self.begin) as loop:
            yield loop.index, self.builder.sub(loop.index, self.start)

    def if_complete(self) -> AbstractContextManager[object]:
        """What is emitted inside runs once a block, after its last day, however other lanes' ends have cut it."""
        return self.builder.if_then(self.reaches_its_end, likely=True)


class Memory:
    """An array of lanes that are like `pattern`."""

    def __init__(self, pointer: ir.Value, pattern: Lanes) -> None:
        self._builder, self._pointer, self._pattern = pattern.builder, pointer, pattern

    def __getitem__(self, index: int) -> Lanes:
        return self._pattern.new(self._builder.load(self._builder.gep(self._pointer, [INTEGER(index)]), align=4))

    def __setitem__(self, index: int, number: Number) -> None:
        lanes = self._pattern.like(number)
        self._builder.store(lanes.value, self._builder.gep(self._pointer, [INTEGER(index)]), align=4)

    def read(self, count: int, first: int = 0) -> list[Lanes]:
        return [self[first + index] for index in range(count)]

    def row(self, number: ir.Value, width: int, first: int = 0) -> Memory:
        """One row of the table that starts at `first`."""
        offset = self._builder.add(self._builder.mul(number, INTEGER(width)), INTEGER(first))
        return Memory(self._builder.gep(self._pointer, [offset]), self._pattern)


class Slot:
    """A variable. LLVM moves it into registers."""

    def __init__(self, memory: Memory, variables: Sequence[int], initial: Number) -> None:
        self._memory = memory
        self._slots = {variable: slot for slot, variable in enumerate(variables, start=1)}
        self.value = initial

    @property
    def value(self) -> Number:
        partials = {variable: self._memory[slot] for variable, slot in self._slots.items()}
        return Dual(self._memory[0], partials) if partials else self._memory[0]

    @value.setter
    def value(self, number: Number) -> None:
        self._memory[0] = value_of(number)
        for variable, slot in self._slots.items():
            self._memory[slot] = partials_of(number).get(variable, 0.0)


def _call(typing: Any, address: Any, days: Any, lengths: Any, params: Any, data: Any, out: Any) -> Any:
    """From a numba kernel: run the machine code at `address` on four contiguous arrays."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        function = builder.inttoptr(arguments[0], _SIGNATURE.as_pointer())
        builder.call(function, [arguments[1], *(builder.bitcast(p, _POINTER) for p in pointers)])

    return types.void(types.intp, types.int64, lengths, params, data, out), emit


call: Any = intrinsic(_call)
