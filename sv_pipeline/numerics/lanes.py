"""Numbers that write machine code: running plain NumPy arithmetic on `Lanes` emits it as LLVM vector instructions.

A recursion cannot be vectorised along time, but it can across series. Each lane holds one series and goes through the
same instructions, so its result cannot depend on its neighbours. The vectors are explicit, so nothing rests on the
compiler's willingness to vectorise; LLVM splits them where the processor's registers are narrower.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

INTEGER = ir.IntType(64)


class Precision(NamedTuple):
    """A floating-point format, and what `exp` and `log` need to be accurate in it."""

    bits: int
    element: ir.Type
    mantissa_bits: int
    exponents: tuple[float, float]  # between which exp is a normal number
    ln2: tuple[float, float]  # in two parts; the first times a whole number is exact
    exp_terms: int
    log_terms: int

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"float{self.bits}")

    @property
    def rounder(self) -> float:
        """Adding it to a number leaves the nearest whole number, plus the exponent's bias, in the low bits."""
        return 1.5 * 2.0**self.mantissa_bits + 2 ** (self.bits - self.mantissa_bits - 2) - 1


DOUBLE = Precision(64, ir.DoubleType(), 52, (-708.0, 709.0), (0.6931471803691238, 1.9082149292705877e-10), 13, 10)
SINGLE = Precision(32, ir.FloatType(), 23, (-87.0, 88.0), (0.693359375, -2.1219444005469057e-4), 7, 5)


class Lanes(NDArrayOperatorsMixin):
    """A number in every lane (or a single one), or the result of comparing two such.

    Where precisions meet, the result is single. So with double parameters and single data, whatever follows from the
    parameters alone is worked out in double and rounded once.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, precision: Precision = DOUBLE) -> None:
        self.builder = builder
        self.value = value
        self.precision = precision

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _OPERATIONS or not all(isinstance(x, Lanes | float | int | np.number) for x in inputs):
            return NotImplemented
        return _OPERATIONS[ufunc](*_alike(inputs))

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Sequence[Any], options: Any) -> Any:
        if function is not np.where or not all(issubclass(kind, Lanes) for kind in types):
            return NotImplemented
        condition, first, second = _alike(args)
        return first.new(self.builder.select(condition.value, first.value, second.value))

    def __bool__(self) -> bool:
        raise TypeError("Lanes may differ, so a recursion cannot branch on them: use np.where.")

    def new(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value, self.precision)

    def like(self, number: Any) -> Lanes:
        """`number` in every lane, and in this precision."""
        if isinstance(number, Lanes):
            return number.to(self.precision)
        return self.new(self._constant(self.precision.element, float(number)))

    def to(self, precision: Precision) -> Lanes:
        value = self.value
        if precision is not self.precision and value.type == self._type(
            self.precision.element
        ):  # else it is a comparison
            convert = self.builder.fptrunc if precision is SINGLE else self.builder.fpext
            value = convert(value, self._type(precision.element))
        return Lanes(self.builder, value, precision)

    def split(self, least: float = 1.0) -> tuple[Lanes, Lanes]:
        """(m, k) with self = m 2**k and `least` <= m < 2 `least`, for a positive number."""
        builder, shift, rounder = self.builder, self._whole(self.precision.mantissa_bits), self.precision.rounder
        bits = self._bits()
        power = builder.ashr(builder.sub(bits, self.like(least)._bits()), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), self.value.type)
        rounded = builder.bitcast(builder.add(power, self.like(rounder)._bits()), self.value.type)
        return self.new(mantissa), self.new(rounded) - rounder

    def shuffled(self, lanes: Sequence[int], other: Lanes | None = None) -> Lanes:
        """These lanes, where those of `other` are numbered after its own."""
        order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self.new(self.builder.shuffle_vector(self.value, (self if other is None else other).value, order))

    def across(self, operation: Callable[[Lanes, Lanes], Any]) -> Lanes:
        """All lanes reduced to one number, which stands in every lane. The order is the same on every processor."""
        x, width = self, len(self.value.type)
        for power in reversed(range(width.bit_length() - 1)):
            x = operation(x, x.shuffled([lane ^ 2**power for lane in range(width)]))
        return x

    def first(self) -> Lanes:
        return self.new(self.builder.extract_element(self.value, INTEGER(0)))

    def power_of_two(self) -> Lanes:
        """2**k, where this is the precision's rounder + k."""
        bits = self.builder.shl(self._bits(), self._whole(self.precision.mantissa_bits))
        return self.new(self.builder.bitcast(bits, self.value.type))

    def _type(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, len(self.value.type)) if isinstance(self.value.type, ir.VectorType) else element

    def _constant(self, element: ir.Type, number: float) -> ir.Constant:
        kind, scalar = self._type(element), ir.Constant(element, number)
        return scalar if kind is element else _Splat(kind, scalar)

    def _whole(self, number: int) -> ir.Constant:
        return self._constant(ir.IntType(self.precision.bits), number)

    def _bits(self) -> ir.Value:
        return self.builder.bitcast(self.value, self._type(ir.IntType(self.precision.bits)))


class _Splat(ir.Constant):
    """One constant in every lane. llvmlite would spell out each, and constants are most of what a sweep says."""

    def __init__(self, kind: ir.VectorType, scalar: ir.Constant) -> None:
        self.type, self.constant = kind, scalar

    def _get_reference(self) -> str:
        return f"splat ({self.constant})"


def _alike(numbers: Sequence[Any]) -> list[Lanes]:
    narrowest = min((x for x in numbers if isinstance(x, Lanes)), key=lambda x: x.precision.bits)
    return [narrowest.like(x) for x in numbers]


def _arithmetic(instruction: str) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda a, b: a.new(getattr(a.builder, instruction)(a.value, b.value, flags=["contract"]))


def _comparison(operator: str) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda a, b: a.new(a.builder.fcmp_ordered(operator, a.value, b.value))


def _builtin(name: str) -> Callable[[Lanes], Lanes]:
    def call(x: Lanes) -> Lanes:
        kind, module = x.value.type, x.builder.module
        symbol = f"llvm.{name}.{f'v{len(kind)}' if isinstance(kind, ir.VectorType) else ''}f{x.precision.bits}"
        function = module.globals.get(symbol) or ir.Function(module, ir.FunctionType(kind, [kind]), symbol)
        return x.new(x.builder.call(function, [x.value]))

    return call


def keep_frame_pointer(function: ir.Function) -> None:
    """With a frame pointer LLVM aligns its spills. Else a sum may straddle two pages, which doubles a fit's time."""
    set.add(function.attributes, '"frame-pointer"="all"')  # llvmlite's own `add` does not know it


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
    precision = x.precision
    x = np.minimum(np.maximum(x, precision.exponents[0]), precision.exponents[1])
    rounded = x * (1 / math.log(2)) + precision.rounder
    whole = rounded - precision.rounder
    rest = x - whole * precision.ln2[0] - whole * precision.ln2[1]
    return _polynomial(rest, [1 / math.factorial(k) for k in range(precision.exp_terms)]) * rounded.power_of_two()


def _log(x: Lanes) -> Lanes:
    """By the series of 2 atanh((m - 1) / (m + 1)). NaN unless the argument is positive and finite."""
    mantissa, power = x.split(least=math.sqrt(0.5))
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(x.precision.log_terms)])
    return select(x > 0, power * math.log(2) + ratio * series + (x - x), math.nan)  # inf - inf is NaN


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
