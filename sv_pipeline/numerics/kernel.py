"""The decorator for compiled functions, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from sv_pipeline.numerics.cache import keep_compiled

Array = NDArray[np.float64]
Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache. NaN keeps its meaning, and sums keep their order."""
    return _compiled(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. The order still depends on the length alone."""
    return _compiled(function, {"contract", "reassoc"})


def _compiled(function: Function, liberties: set[str]) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=liberties)(function)
    keep_compiled(dispatcher)
    return cast(Function, dispatcher)


@kernel
def aligned(rows: int, width: int) -> Matrix:
    """Zeros whose rows each lie in one cache line, for a `width` of 4 or 8."""
    flat = np.zeros((rows + 1) * width)
    first = -(np.int64(flat.ctypes.data) // 8) % width
    return flat[first : first + rows * width].reshape(rows, width)
