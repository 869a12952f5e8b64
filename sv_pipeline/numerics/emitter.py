"""Builds one function of `Lanes` arithmetic, compiles it with numba's LLVM, and lets a numba kernel call it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from sv_pipeline.numerics.dual import Dual, Number, partials_of, value_of
from sv_pipeline.numerics.lanes import DOUBLE, INTEGER, Lanes, select

# The series that go through a function at once. With more than one register's worth, a sweep's sums spill to memory.
_CHOSEN = getattr(config, "CPU_FEATURES", None)  # which numba compiles and caches for, in place of the host's
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
LANES = 8 if "+avx512f" in _FEATURES.split(",") else 4
VECTOR = ir.VectorType(DOUBLE, LANES)

# Every function is f(days, lengths, params, data, out): a count, then four arrays whose last axis is the lanes.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [INTEGER, *[VECTOR.as_pointer()] * 4])


class Emitter:
    """A function in the making."""

    def __init__(self) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, _SIGNATURE, "run")
        # With a frame pointer LLVM aligns its spills. Else a sum may straddle two pages, which doubles a fit's time.
        set.add(function.attributes, '"frame-pointer"="all"')  # llvmlite's own `add` does not know it
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._days, lengths, *arrays = function.args
        for array in arrays:
            array.add_attribute("noalias")
        self.params, self.data, self.out = (Memory(self._builder, array) for array in arrays)
        self.lengths = Memory(self._builder, lengths)[0]

    def cell(self, initial: Number = 0.0, variables: Sequence[int] = ()) -> Slot:
        """A number that a loop changes, with its derivatives by `variables`."""
        return Slot(
            Memory(self._builder, cgutils.alloca_once(self._builder, VECTOR, 1 + len(variables))), variables, initial
        )

    @contextmanager
    def each_day(self) -> Iterator[tuple[ir.Value, Lanes]]:
        """A loop that gives the day's number, and the lanes whose series have not ended."""
        day = self.cell()
        with cgutils.for_range(self._builder, self._days) as loop:
            yield loop.index, day.value < self.lengths
            day.value += 1.0

    @contextmanager
    def each_stretch(self) -> Iterator[tuple[AbstractContextManager[cgutils.Loop], Lanes]]:
        """A loop from one series' end to the next. It gives a loop over those days, and the lanes that end with them.

        So no day needs a mask: a lane runs on after its end, and what it holds by then is of no account.
        """
        builder, done = self._builder, self.cell(-1.0)
        with cgutils.for_range(builder, INTEGER(LANES)) as stretches:
            first = builder.fptosi(np.maximum(done.value, 0.0).first().value, INTEGER)
            done.value = select(self.lengths > done.value, self.lengths, np.inf).across(np.minimum)
            end = builder.fptosi(done.value.first().value, INTEGER)
            yield cgutils.for_range(builder, end, start=first), self.lengths == done.value
            with builder.if_then(builder.icmp_signed(">=", end, self._days)):
                stretches.do_break()

    def every(self, days: int, day: ir.Value) -> AbstractContextManager[object]:
        """What is emitted inside runs on one day in so many."""
        builder = self._builder
        return builder.if_then(builder.icmp_unsigned("==", builder.urem(day, INTEGER(days)), INTEGER(0)), likely=False)

    def compile(self) -> MachineCode:
        self._builder.ret_void()
        return MachineCode(str(self.module))


class Memory:
    """An array of lanes."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value) -> None:
        self._builder = builder
        self._pointer = pointer

    def __getitem__(self, index: int) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._builder.gep(self._pointer, [INTEGER(index)]), align=8))

    def __setitem__(self, index: int, number: Number) -> None:
        lanes = Lanes(self._builder, VECTOR(None)).like(number)
        self._builder.store(lanes.value, self._builder.gep(self._pointer, [INTEGER(index)]), align=8)

    def read(self, count: int, first: int = 0) -> list[Lanes]:
        return [self[first + index] for index in range(count)]

    def row(self, number: ir.Value, width: int, first: int = 0) -> Memory:
        """One row of the table that starts at `first`."""
        offset = self._builder.add(self._builder.mul(number, INTEGER(width)), INTEGER(first))
        return Memory(self._builder, self._builder.gep(self._pointer, [offset]))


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


class MachineCode:
    """A compiled function. `address` is good for as long as this object lives."""

    def __init__(self, source: str) -> None:
        with global_compiler_lock:
            self._module = llvm.parse_assembly(source)
            machine = _host()
            self._module.triple, self._module.data_layout = machine.triple, str(machine.target_data)
            tuning = llvm.create_pipeline_tuning_options(speed_level=2)
            tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
            passes = llvm.create_pass_builder(machine, tuning)
            passes.getModulePassManager().run(self._module, passes)
            self._engine = llvm.create_mcjit_compiler(self._module, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("run")

    def assembly(self) -> str:
        with global_compiler_lock:
            machine = _host()
            machine.set_asm_verbosity(True)  # which marks the loops
            return machine.emit_assembly(self._module.clone())


def _host() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), codegen.get_host_cpu_features(), opt=2, jit=True)


def _call(typing: Any, address: Any, days: Any, lengths: Any, params: Any, data: Any, out: Any) -> Any:
    """From a numba kernel: run the machine code at `address` on four contiguous arrays."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        function = builder.inttoptr(arguments[0], _SIGNATURE.as_pointer())
        builder.call(function, [arguments[1], *(builder.bitcast(p, VECTOR.as_pointer()) for p in pointers)])

    return types.void(types.intp, types.int64, lengths, params, data, out), emit


call: Any = intrinsic(_call)
