"""Numbers that write machine code: running plain NumPy arithmetic on `Lanes` emits it as LLVM vector instructions.

A recursion cannot be vectorised along time, but it can across series. Each lane holds one series and goes through the
same instructions, so its result cannot depend on its neighbours. The vectors are explicit, so nothing rests on the
compiler's willingness to vectorise; LLVM splits them where the processor's registers are narrower.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

DOUBLE = ir.DoubleType()
INTEGER = ir.IntType(64)

_MANTISSA_BITS = 52
_BIAS = 1023
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first times a whole number is exact
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it leaves the nearest whole number in the low bits


class Lanes(NDArrayOperatorsMixin):
    """A double in every lane (or a single one), or the result of comparing two such."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _OPERATIONS or not all(isinstance(x, Lanes | float | int | np.number) for x in inputs):
            return NotImplemented
        return _OPERATIONS[ufunc](*map(self.like, inputs))

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Sequence[Any], options: Any) -> Any:
        if function is not np.where or not all(issubclass(kind, Lanes) for kind in types):
            return NotImplemented
        return self.new(self.builder.select(*(self.like(x).value for x in args)))

    def __bool__(self) -> bool:
        raise TypeError("Lanes may differ, so a recursion cannot branch on them: use np.where.")

    def new(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value)

    def like(self, number: Any) -> Lanes:
        """`number` in every lane."""
        return number if isinstance(number, Lanes) else self.new(self._constant(DOUBLE, float(number)))

    def split(self, least: float = 1.0) -> tuple[Lanes, Lanes]:
        """(m, k) with self = m 2**k and `least` <= m < 2 `least`, for a positive number."""
        builder, shift = self.builder, self._constant(INTEGER, _MANTISSA_BITS)
        bits = self._bits()
        power = builder.ashr(builder.sub(bits, self.like(least)._bits()), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), self.value.type)
        rounded = builder.bitcast(builder.add(power, self.like(_ROUNDER)._bits()), self.value.type)
        return self.new(mantissa), self.new(rounded) - _ROUNDER

    def shuffled(self, lanes: Sequence[int]) -> Lanes:
        order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self.new(self.builder.shuffle_vector(self.value, self.value, order))

    def across(self, operation: Callable[[Lanes, Lanes], Any]) -> Lanes:
        """All lanes reduced to one number, which stands in every lane. The order is the same on every processor."""
        x, width = self, len(self.value.type)
        for power in reversed(range(width.bit_length() - 1)):
            x = operation(x, x.shuffled([lane ^ 2**power for lane in range(width)]))
        return x

    def first(self) -> Lanes:
        return self.new(self.builder.extract_element(self.value, INTEGER(0)))

    def power_of_two(self) -> Lanes:
        """2**k, where this is _ROUNDER + k."""
        exponent = self.builder.add(self._bits(), self._constant(INTEGER, _BIAS))
        bits = self.builder.shl(exponent, self._constant(INTEGER, _MANTISSA_BITS))
        return self.new(self.builder.bitcast(bits, self.value.type))

    def _type(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, len(self.value.type)) if isinstance(self.value.type, ir.VectorType) else element

    def _constant(self, element: ir.Type, number: float) -> ir.Constant:
        kind = self._type(element)
        return ir.Constant(kind, number if kind is element else [ir.Constant(element, number)] * len(kind))

    def _bits(self) -> ir.Value:
        return self.builder.bitcast(self.value, self._type(INTEGER))


def _arithmetic(instruction: str) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda a, b: a.new(getattr(a.builder, instruction)(a.value, b.value, flags=["contract"]))


def _comparison(operator: str) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda a, b: a.new(a.builder.fcmp_ordered(operator, a.value, b.value))


def _builtin(name: str) -> Callable[[Lanes], Lanes]:
    def call(x: Lanes) -> Lanes:
        kind, module = x.value.type, x.builder.module
        symbol = f"llvm.{name}.f64" if kind == DOUBLE else f"llvm.{name}.v{len(kind)}f64"
        function = module.globals.get(symbol) or ir.Function(module, ir.FunctionType(kind, [kind]), symbol)
        return x.new(x.builder.call(function, [x.value]))

    return call


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`np.where`, for traced numbers. A condition that is the same on every day is settled at once."""
    if isinstance(condition, bool):
        return if_true if condition else if_false
    return np.where(condition, if_true, if_false)


def _polynomial(x: Any, coefficients: Sequence[Any]) -> Any:
    """By Estrin's scheme, whose steps do not wait on each other as Horner's do. The constant comes first."""
    while len(coefficients) > 1:
        pairs = [coefficients[i] + coefficients[i + 1] * x for i in range(0, len(coefficients) - 1, 2)]
        coefficients, x = [*pairs, *coefficients[2 * len(pairs) :]], x * x
    return coefficients[0]


def _exp(x: Any) -> Lanes:
    """Within a few units in the last place. The argument is clipped to where the result is a normal number."""
    x = np.minimum(np.maximum(x, -708.0), 709.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = x - whole * _LN2_HIGH - whole * _LN2_LOW
    return _polynomial(rest, [1 / math.factorial(k) for k in range(13)]) * rounded.power_of_two()


def _log(x: Lanes) -> Lanes:
    """By the series of 2 atanh((m - 1) / (m + 1)). NaN unless the argument is positive and finite."""
    mantissa, power = x.split(least=math.sqrt(0.5))
    ratio = (mantissa - 1) / (mantissa + 1)
    result = power * math.log(2) + ratio * _polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(10)])
    return select((x > 0) & (x < math.inf), result, math.nan)


_OPERATIONS: dict[np.ufunc, Callable[..., Lanes]] = {
    np.add: _arithmetic("fadd"),
    np.subtract: _arithmetic("fsub"),
    np.multiply: _arithmetic("fmul"),
    np.divide: _arithmetic("fdiv"),
    np.negative: lambda x: x.new(x.builder.fneg(x.value)),
    np.square: lambda x: x * x,
    np.absolute: _builtin("fabs"),
    np.sqrt: _builtin("sqrt"),
    np.exp: _exp,
    np.log: _log,
    np.maximum: lambda a, b: select(a < b, b, a),  # a NaN in `a` is kept
    np.minimum: lambda a, b: select(a > b, b, a),
    np.less: _comparison("<"),
    np.less_equal: _comparison("<="),
    np.greater: _comparison(">"),
    np.greater_equal: _comparison(">="),
    np.equal: _comparison("=="),
    np.bitwise_and: lambda a, b: a.new(a.builder.and_(a.value, b.value)),
    np.bitwise_or: lambda a, b: a.new(a.builder.or_(a.value, b.value)),
}
