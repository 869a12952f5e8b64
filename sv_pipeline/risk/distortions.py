"""Distortion risk measures: minus the integral of the quantile function Q(u) dG(u).

A distortion G rises from G(0) = 0 to G(1) = 1 over the probability u of a worse return. The steeper it starts, the more
the worst losses count. A concave G gives a coherent, spectral measure (Wang 1996; Acerbi 2002).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.numerics.kernel import Vector

Distortion = Callable[[Vector], Vector]

# By name: G(u, parameter), and the parameter's range.
_FAMILIES: dict[str, tuple[Callable[[Vector, float], Vector], float, float]] = {
    "exponential": (lambda u, aversion: np.expm1(-aversion * u) / math.expm1(-aversion), 1e-6, math.inf),
    "proportional_hazard": (lambda u, aversion: u ** (1 / aversion), 1.0, math.inf),
    "wang": (lambda u, shift: special.ndtr(special.ndtri(u) + shift), 0.0, math.inf),
    "expected_shortfall": (lambda u, alpha: np.minimum(u / alpha, 1.0), 1e-6, 1.0),
}


def parse(text: str) -> Distortion:
    """The distortion named by text such as "wang:0.5"."""
    name, _, number = text.partition(":")
    require_choice("distortion", name, _FAMILIES)
    function, least, most = _FAMILIES[name]
    try:
        parameter = float(number)
    except ValueError:
        parameter = math.nan
    if not (least <= parameter <= most and math.isfinite(parameter)):
        allowed = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise UserError(f'{text!r} needs a number {allowed} after a colon, as in "{name}:{min(2.0, most / 40):g}".')
    return lambda u: function(u, parameter)


def weights(distortion: Distortion, edges: Vector) -> Vector:
    """The weight of the quantiles between each two edges, which run from 0 to 1."""
    try:
        heights = np.asarray(distortion(edges), dtype=float)
    except (TypeError, ValueError):  # written for one number at a time
        heights = np.vectorize(distortion, otypes=[float])(edges)
    ends = heights.shape == edges.shape and np.allclose(heights[[0, -1]], [0, 1])
    if not (ends and (np.diff(heights) >= -1e-12).all()):
        raise UserError("A distortion must rise from 0 at 0 to 1 at 1, and never fall.")
    return np.diff(heights)
