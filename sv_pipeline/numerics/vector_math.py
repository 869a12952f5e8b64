"""`exp` and `log` for numba kernels. A call to libm keeps a loop from being vectorised; these polynomials do not."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import float64
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from sv_pipeline.numerics.lanes import SINGLE, Lanes


def _inline(ufunc: np.ufunc) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ufunc(Lanes(builder, arguments[0])).value

    return intrinsic(lambda typing, x: (float64(float64), emit))


vector_exp: Callable[[float], float] = _inline(np.exp)
vector_log: Callable[[float], float] = _inline(np.log)


def lean_exp2(x: Any, lift: int = 0) -> Lanes:
    """2 ** (x + lift) of `Lanes`, in half the instructions of `np.exp`. It is 0 where it would not be a normal
    number."""
    precision = x.precision
    largest, rounder = np.finfo(precision.dtype).maxexp - 1, precision.rounder + lift
    x = np.minimum(np.maximum(x, -largest - lift), largest - lift)
    rounded = x + rounder
    taylor = [math.log(2) ** k / math.factorial(k) for k in range(16)]
    coefficients = _economised(taylor, (-0.5, 0.5), 6 if precision == SINGLE else 11)
    return _horner(x - (rounded - rounder), coefficients) * rounded.power_of_two()


def lean_log2(x: Lanes) -> Lanes:
    """The binary logarithm of `Lanes`, in half the instructions of `np.log`. Nothing checks that they are positive."""
    mantissa, power = x.split(least=math.sqrt(0.5))
    ratio, farthest = (mantissa - 1) / (mantissa + 1), (math.sqrt(2) - 1) / (math.sqrt(2) + 1)
    taylor = [2 / (2 * k + 1) / math.log(2) for k in range(12)]
    return power + ratio * _horner(
        ratio * ratio, _economised(taylor, (0, farthest**2), 3 if x.precision == SINGLE else 7)
    )


def _economised(taylor: Sequence[float], domain: tuple[float, float], terms: int) -> list[float]:
    """Fewer coefficients for the same polynomial, whose error is spread evenly over the domain (Lanczos 1956)."""
    dropped = Polynomial(taylor).convert(domain, Chebyshev)
    dropped.coef[:terms] = 0
    return (Polynomial(taylor) - dropped.convert(kind=Polynomial)).coef[:terms].tolist()


def _horner(x: Any, coefficients: Sequence[float]) -> Any:
    return coefficients[0] + x * _horner(x, coefficients[1:]) if len(coefficients) > 1 else coefficients[0]
