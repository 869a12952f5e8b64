"""The decorator for compiled functions, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sv_pipeline.numerics.cache import keep_compiled
from sv_pipeline.numerics.dispatch import Callee, Kernel

Array = NDArray[np.float64]
Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_CACHE_LINE = 64  # bytes

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache. NaN keeps its meaning, and sums keep their order."""
    return _compiled(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. The order still depends on the length alone."""
    return _compiled(function, {"contract", "reassoc"})


def inner(function: Function) -> Function:
    """For a hot part of kernels that allocates nothing: it is inlined, and does not count references to its arrays."""
    return cast(Function, Callee(function, {}, {"fastmath": {"contract"}, "forceinline": True, "_nrt": False}))


def _compiled(function: Function, liberties: set[str]) -> Function:
    dispatcher = Kernel(function, {}, {"fastmath": liberties})
    keep_compiled(dispatcher)
    return cast(Function, dispatcher)


def aligned_zeros(count: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    flat = np.zeros(count + _CACHE_LINE, dtype)
    first = -flat.ctypes.data % _CACHE_LINE // flat.itemsize
    return flat[first : first + count]


@kernel
def aligned(rows: int, width: int) -> Matrix:
    """Zeros whose rows each lie in one cache line, for a `width` of 4 or 8."""
    flat = np.zeros((rows + 1) * width)
    first = -(np.int64(flat.ctypes.data) // 8) % width
    return flat[first : first + rows * width].reshape(rows, width)
