"""`Lanes` as a value inside a numba kernel, for loops too short or too irregular for the compiler to vectorise.

A pack is WIDTH floats. It takes + - * / < > and the functions below, and mixes with scalars. It is in single precision
if anything that went into it was, so one kernel serves both precisions, by the type of its arrays.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sv_pipeline.numerics import kernel
from sv_pipeline.numerics.lanes import DOUBLE, INTEGER, SINGLE, Lanes, Precision, keep_frame_pointer

WIDTH = 8
inner = kernel.inner
Pack = Any  # for annotations
intrinsic: Any = numba.extending.intrinsic  # its stubs take the typing context for an argument of the call
_PRECISIONS = {types.float64: DOUBLE, types.float32: SINGLE}
_BIT = ir.IntType(1)


class _PackType(types.Type):
    """numba's type of a pack of floats, or of the results of comparing them."""

    def __init__(self, dtype: Any, is_mask: bool = False) -> None:
        self.dtype, self.is_mask = dtype, is_mask
        super().__init__(f"{'mask' if is_mask else 'pack'}({dtype})")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, ir.VectorType(_BIT if kind.is_mask else _PRECISIONS[kind.dtype].element, WIDTH))


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _dtype(kinds: Iterable[Any]) -> Any:
    """The dtype of what is computed from arguments of these types."""
    each = (_dtype(kind) if _is_tuple(kind) else getattr(kind, "dtype", kind) for kind in kinds)
    return types.float32 if types.float32 in each else types.float64


def _as_lanes(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    """A scalar is put in every lane, and a tuple is converted item by item."""
    if _is_tuple(kind):
        items = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        lanes = [_as_lanes(context, builder, *item) for item in items]
        return kind.instance_class(*lanes) if hasattr(kind, "fields") else lanes
    dtype = _dtype([kind])
    precision: Precision = _PRECISIONS[dtype]
    if isinstance(kind, _PackType):
        return Lanes(builder, value, precision)
    empty = ir.VectorType(precision.element, WIDTH)(None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, dtype), INTEGER(0))
    return Lanes(builder, first, precision).shuffled([0] * WIDTH)


def _emitter(operation: Callable[..., Any]) -> Callable[..., ir.Value]:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        pairs = zip(signature.args, arguments, strict=True)
        result = operation(*(_as_lanes(context, builder, *pair) for pair in pairs))
        if isinstance(result, Lanes):
            return result.value
        precision = _PRECISIONS[_dtype(signature.args)]
        return context.make_tuple(builder, signature.return_type, [pack.to(precision).value for pack in result])

    return emit


def _extend(function: Callable[..., Any], operation: Callable[..., Any], is_mask: bool = False) -> None:
    """Teach numba a binary operator."""

    def result(a: Any, b: Any) -> _PackType | None:
        return _PackType(_dtype([a, b]), is_mask) if isinstance(a, _PackType) or isinstance(b, _PackType) else None

    type_callable(function)(lambda context: result)
    for kinds in ((_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)):
        lower_builtin(function, *kinds)(_emitter(operation))


for _name in ("add", "sub", "mul", "truediv"):
    _extend(getattr(operator, _name), getattr(operator, _name))
    _extend(getattr(operator, f"i{_name}"), getattr(operator, _name))
for _comparison in (operator.lt, operator.gt):
    _extend(_comparison, _comparison, is_mask=True)


def _function(operation: Callable[..., Any], result: Callable[[Any], Any] = _PackType) -> Any:
    """`operation` on `Lanes`, for kernels to call. `result` gives its numba type from its dtype."""

    def define(typing: Any, *kinds: Any) -> Any:
        signature = result(_dtype(kinds))(types.StarArgTuple.from_types(kinds))
        return signature, _emitter(lambda arguments: operation(*arguments))

    return intrinsic(define)


def traced(results: int) -> Callable[[Callable[..., Sequence[Lanes]]], Any]:
    """Lets kernels call a function in plain NumPy arithmetic that gives so many packs. Its loops are unrolled.

    Its arguments are packs, scalars and tuples of them.
    """
    return lambda function: _function(function, lambda dtype: types.UniTuple(_PackType(dtype), results))


def _reduction(operation: Callable[..., Any]) -> Any:
    return _function(lambda x: x.across(operation).first().to(DOUBLE), lambda dtype: types.float64)


def _all(mask: Lanes) -> Lanes:
    bits = mask.builder.bitcast(mask.value, ir.IntType(WIDTH))
    return mask.new(mask.builder.icmp_unsigned("==", bits, bits.type(-1)))


spread = _function(lambda x: x)
counting = _function(lambda x: x + x.new(x.value.type([float(lane) for lane in range(WIDTH)])))  # x, x + 1 and so on
exp, log, absolute = _function(np.exp), _function(np.log), _function(np.absolute)
maximum, minimum = _function(np.maximum), _function(np.minimum)  # a NaN in the first argument is kept, else dropped
where = _function(np.where)
total, largest, smallest = _reduction(np.add), _reduction(np.maximum), _reduction(np.minimum)
everywhere = _function(_all, lambda dtype: types.boolean)


@intrinsic
def align_spills(typing: Any) -> Any:
    """Call it once in a kernel with more packs than registers. Else those that spill may straddle two cache lines."""
    return types.void(), lambda context, builder, signature, arguments: keep_frame_pointer(builder.function)


@intrinsic
def flush_denormals(typing: Any, wanted: Any) -> Any:
    """Set whether this thread rounds denormal results to zero, and give the setting to put back before returning.

    On x86 such a result may cost a hundred cycles, and far tails in single precision are full of them.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        if not llvm.get_process_triple().startswith("x86_64"):
            return arguments[0]
        word = ir.IntType(32)
        place, kind = cgutils.alloca_once(builder, word), ir.FunctionType(ir.VoidType(), [word.as_pointer()])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [place])
        before, bit = builder.load(place), word(1 << 15)
        builder.store(
            builder.select(arguments[0], builder.or_(before, bit), builder.and_(before, builder.not_(bit))), place
        )
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [place])
        return builder.icmp_unsigned("!=", builder.and_(before, bit), word(0))

    return types.boolean(types.boolean), emit


def _address(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any, offset: int = 0) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    pack = context.get_value_type(_PackType(signature.args[0].dtype))
    return builder.bitcast(builder.gep(data, [builder.add(arguments[1], INTEGER(offset))]), pack.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype in _PRECISIONS


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """The WIDTH values from `at` on, of a contiguous array taken as flat. Nothing checks the bounds."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_PackType(array.dtype)(array, types.intp), emit) if _is_flat(array) else None


def sliding_loads(count: int) -> Any:
    """A function like `load` that gives `count` packs: those from `at` on, from `at + 1` on, and so forth."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        packs = [builder.load(_address(context, builder, signature, arguments, k), align=4) for k in range(count)]
        return context.make_tuple(builder, signature.return_type, packs)

    def define(typing: Any, array: Any, at: Any) -> Any:
        return (types.UniTuple(_PackType(array.dtype), count)(array, types.intp), emit) if _is_flat(array) else None

    return intrinsic(define)


@intrinsic
def store(typing: Any, array: Any, at: Any, pack: Any) -> Any:
    """The reverse of `load`. A scalar is stored WIDTH times."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        lanes = _as_lanes(context, builder, pack, arguments[2]).to(_PRECISIONS[array.dtype])
        builder.store(lanes.value, _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, pack), emit) if _is_flat(array) else None
