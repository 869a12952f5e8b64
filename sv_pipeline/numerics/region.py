"""The set of admissible parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Mask, Matrix, Vector

_TOUCHING = 1e-9


class Region(NamedTuple):
    """The points with `normals @ x >= offsets`. The bounds are among those rows, and are also kept exactly."""

    lower: Vector
    upper: Vector
    normals: Matrix
    offsets: Vector

    @classmethod
    def of(cls, bounds: Sequence[tuple[float, float]], limits: Iterable[tuple[Sequence[float], float]] = ()) -> Region:
        """From each parameter's (least, most), and further (weights, most) that say `weights @ x <= most`."""
        lower, upper = np.array(bounds, dtype=float).reshape(len(bounds), 2).T.copy()
        identity = np.eye(len(lower))
        rows = [*zip(identity, lower, strict=True), *zip(-identity, -upper, strict=True)]
        rows += [(-np.asarray(weights, dtype=float), -most) for weights, most in limits]
        rows = [(normal, offset) for normal, offset in rows if np.isfinite(offset)]
        normals = np.array([normal for normal, _ in rows]).reshape(len(rows), len(lower))
        return cls(lower, upper, normals, np.array([offset for _, offset in rows], dtype=float))

    def touched(self, points: Matrix) -> Mask:
        """[point, row]: whether the point lies on that row's edge."""
        return points @ self.normals.T - self.offsets < _TOUCHING

    def describe(self, touched: Mask, names: Sequence[str]) -> str:
        """Describe the constraints that bind at one point, as in "alpha + beta is at its upper limit"."""
        edges = []
        for normal in self.normals[touched]:
            weights = normal / normal[np.flatnonzero(normal)[0]]
            terms = [
                f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
                for weight, name in zip(weights, names, strict=True)
                if weight
            ]
            side = "lower" if normal @ weights > 0 else "upper"
            edges.append(f"{' '.join(terms)[2:]} is at its {side} limit")
        return "; ".join(edges)
