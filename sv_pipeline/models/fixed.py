"""Parameters that a user fixes. They are given in the units of the returns, and a model sees those of its shocks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sv_pipeline.models.base import Estimate, Model, Sample
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.numerics.restriction import Restriction

Transform = Callable[[Matrix], Matrix]


@dataclass(frozen=True)
class Fixed:
    """Some or all of a model's parameters, for a sample whose row i was divided by `scale[i]`."""

    model: Model
    values: Mapping[str, float]
    scale: Vector

    def __getitem__(self, rows: Any) -> Fixed:
        return replace(self, scale=self.scale[rows])

    @property
    def columns(self) -> list[int]:
        return [self.model.names.index(name) for name in self.values]

    def impose(self, params: Matrix, rows: Integers | slice = slice(None)) -> Matrix:
        """The parameters of those rows' shocks, with the fixed ones set. Any further columns are kept.

        A fixed one may depend on a free one here, as EGARCH's omega does on its beta.
        """
        size, scale, values = len(self.model.names), self.scale[rows], list(self.values.values())
        imposed = np.array(params, dtype=float)
        imposed[:, self.columns] = values
        in_user_units = np.array(self.model.rescale(imposed[:, :size], scale))
        in_user_units[:, self.columns] = values
        imposed[:, self.columns] = self.model.rescale(in_user_units, 1 / scale)[:, self.columns]
        return imposed

    def restriction(self, size: int, to_params: Transform, to_points: Transform) -> Restriction:
        """For a search over `size` coordinates, each of which is a function of the parameter in its place."""
        held = np.isin(np.arange(size), self.columns)

        def impose(points: Matrix, rows: Integers) -> Matrix:
            with np.errstate(all="ignore"):
                return np.where(held, to_points(self.impose(to_params(points), rows)), points)

        return Restriction(held, impose)


@runtime_checkable
class Restrictable(Protocol):
    """A model that can estimate some parameters while others are fixed. Any model can have all of them fixed."""

    def check_fixed(self, values: Mapping[str, float]) -> str:
        """Why no choice of the other parameters makes these define the model; empty if one does."""

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate: ...

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array: ...
