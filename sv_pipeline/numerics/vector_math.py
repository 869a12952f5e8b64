"""`exp` and `log` for numba kernels. A call to libm keeps a loop from being vectorised; these polynomials do not."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float64
from numba.extending import intrinsic

from sv_pipeline.numerics.lanes import Lanes


def _inline(ufunc: np.ufunc) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ufunc(Lanes(builder, arguments[0])).value

    return intrinsic(lambda typing, x: (float64(float64), emit))


vector_exp: Callable[[float], float] = _inline(np.exp)
vector_log: Callable[[float], float] = _inline(np.log)
