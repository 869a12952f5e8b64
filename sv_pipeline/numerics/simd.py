"""`Lanes` as a value inside a numba kernel, for loops too short or too irregular for the compiler to vectorise.

A pack is WIDTH doubles. It takes + - * / < > and the functions below, and mixes with scalars.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, cast

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from sv_pipeline.numerics.kernel import Function
from sv_pipeline.numerics.lanes import DOUBLE, Lanes

WIDTH = 8
VECTOR = ir.VectorType(DOUBLE, WIDTH)
Pack = Any  # for annotations
_INDEX = ir.IntType(32)
intrinsic: Any = numba.extending.intrinsic  # its stubs take the typing context for an argument of the call


def inner(function: Function) -> Function:
    """For a hot part of kernels that allocates nothing: it is inlined, and does not count references to its arrays."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True, **options)(function))


class _PackType(types.Type):
    """Of doubles, or of the results of a comparison."""

    def __init__(self, name: str) -> None:
        super().__init__(name)


_PACK, _MASK = _PackType("pack"), _PackType("pack_mask")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, VECTOR if kind == _PACK else ir.VectorType(ir.IntType(1), WIDTH))


def _lanes(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> list[Lanes]:
    """The arguments, with each scalar put in every lane."""
    found = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if not isinstance(kind, _PackType):
            first = builder.insert_element(VECTOR(None), context.cast(builder, value, kind, types.float64), _INDEX(0))
            value = Lanes(builder, first).shuffled([0] * WIDTH).value
        found.append(Lanes(builder, value))
    return found


def _emitter(operation: Callable[..., Any]) -> Callable[..., ir.Value]:
    return lambda *call: operation(*_lanes(*call)).value


def _extend(function: Callable[..., Any], operation: Callable[..., Any], result: _PackType) -> None:
    """Teach numba a binary operator."""
    type_callable(function)(lambda context: lambda a, b: result if _PACK in (a, b) else None)
    for kinds in ((_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)):
        lower_builtin(function, *kinds)(_emitter(operation))


for _name in ("add", "sub", "mul", "truediv"):
    _extend(getattr(operator, _name), getattr(operator, _name), _PACK)
    _extend(getattr(operator, f"i{_name}"), getattr(operator, _name), _PACK)
for _comparison in (operator.lt, operator.gt):
    _extend(_comparison, _comparison, _MASK)


def _unary(operation: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, x: (_PACK(x), _emitter(operation)))


def _binary(operation: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (_PACK(a, b), _emitter(operation)))


def _reduction(operation: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, x: (types.float64(_PACK), _emitter(lambda x: x.across(operation).first())))


spread = _unary(lambda x: x)
counting = _unary(lambda first: first + first.new(VECTOR([float(lane) for lane in range(WIDTH)])))  # first, first + 1…
exp, log, absolute = _unary(np.exp), _unary(np.log), _unary(np.absolute)
maximum, minimum = _binary(np.maximum), _binary(np.minimum)  # a NaN in the first argument is kept, else dropped
where = intrinsic(lambda typing, mask, a, b: (_PACK(_MASK, a, b), _emitter(np.where)))
total, largest, smallest = _reduction(np.add), _reduction(np.maximum), _reduction(np.minimum)


def slide(x: Lanes, steps: int) -> tuple[Lanes, Lanes]:
    """Inside `traced`: the pack moved up by 0 to WIDTH lanes, as what stays and what spills into the next pack."""
    lanes = [lane - steps if 0 <= lane - steps < WIDTH else WIDTH for lane in range(2 * WIDTH)]
    masks = (ir.Constant(ir.VectorType(_INDEX, WIDTH), half) for half in (lanes[:WIDTH], lanes[WIDTH:]))
    stays, spills = (x.new(x.builder.shuffle_vector(x.value, VECTOR(None), mask)) for mask in masks)
    return stays, spills


def traced(results: int) -> Callable[[Callable[..., Sequence[Lanes]]], Any]:
    """Lets kernels call a Python function of three `Lanes` that gives so many more. Its loops are unrolled."""

    def decorate(function: Callable[..., Sequence[Lanes]]) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
            packs = function(*_lanes(context, builder, signature, arguments))
            return context.make_tuple(builder, signature.return_type, [pack.value for pack in packs])

        return intrinsic(lambda typing, a, b, c: (types.UniTuple(_PACK, results)(a, b, c), emit))

    return decorate


def _address(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """The WIDTH values from `at` on, of a contiguous array taken as flat. Nothing checks the bounds."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_PACK(array, types.intp), emit) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, at: Any, pack: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, _PACK), emit) if _is_flat(array) else None
