"""Exact derivatives of plain NumPy arithmetic, by the chain rule (forward-mode automatic differentiation).

A dual number wraps floats, arrays or `Lanes`. It keeps only the partial derivatives that are not always zero, so the
machine code that comes of it is what one would derive by hand.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Number = Any  # a float, an array, Lanes, or a Dual of one of them


class Dual(NDArrayOperatorsMixin):
    """A value with its derivatives, by the number of the variable."""

    def __init__(self, value: Number, partials: dict[int, Number]) -> None:
        self.value = value
        self.partials = partials

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Number, **options: Any) -> Number:
        values = [value_of(x) for x in inputs]
        if ufunc in _COMPARISONS:
            return ufunc(*values)
        if ufunc in _CHOICES:
            first, second = inputs
            return np.where(_CHOICES[ufunc](*values), second, first)
        if ufunc not in _SLOPES:
            return NotImplemented
        result = ufunc(*values)
        partials: dict[int, Number] = {}
        for argument, slope_of in zip(inputs, _SLOPES[ufunc], strict=True):
            if isinstance(argument, Dual):
                slope = slope_of(result, *values)
                for index, partial in argument.partials.items():
                    term = partial if _is_one(slope) else slope if _is_one(partial) else slope * partial
                    partials[index] = partials[index] + term if index in partials else term
        return Dual(result, partials)

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Sequence[Any], options: Any) -> Number:
        if function is not np.where:
            return NotImplemented
        condition, first, second = args
        left, right = partials_of(first), partials_of(second)
        partials = {i: np.where(condition, left.get(i, 0.0), right.get(i, 0.0)) for i in sorted(left | right)}
        return Dual(np.where(condition, value_of(first), value_of(second)), partials)

    def __bool__(self) -> bool:
        raise TypeError("A recursion cannot branch on its numbers: use np.where.")


def variables(values: Sequence[Number]) -> list[Dual]:
    """The numbers to differentiate by."""
    return [Dual(value, {index: 1.0}) for index, value in enumerate(values)]


def value_of(number: Number) -> Number:
    return number.value if isinstance(number, Dual) else number


def partials_of(number: Number) -> dict[int, Number]:
    return number.partials if isinstance(number, Dual) else {}


def _is_one(number: Number) -> bool:
    return type(number) is float and number == 1.0


_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal}
_CHOICES = {np.maximum: np.less, np.minimum: np.greater}  # when the second argument wins

# The derivative by each argument, from the result and the arguments.
_SLOPES: dict[np.ufunc, tuple[Callable[..., Number], ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: 1.0 / b, lambda y, a, b: -y * (1.0 / b)),
    np.negative: (lambda y, a: -1.0,),
    np.square: (lambda y, a: 2.0 * a,),
    np.absolute: (lambda y, a: np.where(a < 0, -1.0, 1.0),),
    np.sqrt: (lambda y, a: 0.5 / y,),
    np.exp: (lambda y, a: y,),
    np.log: (lambda y, a: 1.0 / a,),
}
