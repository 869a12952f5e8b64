"""A weighted mean of other models' forecasts. It has no likelihood and does not simulate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.numerics.kernel import Array


@dataclass(frozen=True)
class Ensemble:
    """The weighted mean of its members' variances, VaRs and ESs: by default of gas_vix, sv and gjr_t."""

    members: tuple[str, ...] = ("gas_vix", "sv", "gjr_t")
    weights: tuple[float, ...] | None = None  # equal by default

    @classmethod
    def of(cls, **options: Any) -> Ensemble:
        """From a user's options."""
        for option in options:
            require_choice("option of ensemble", option, ("members", "weights"))
        members, weights = options.get("members", cls.members), options.get("weights")
        if not (isinstance(members, list | tuple) and members and all(isinstance(name, str) for name in members)):
            raise UserError(f"An ensemble's members must be a list of model names, not {members!r}.")
        if len(set(members)) < len(members):
            raise UserError(f"An ensemble names each member once, but has {', '.join(members)}. Use weights instead.")
        if weights is None:
            return cls(tuple(members))
        listed = isinstance(weights, list | tuple | np.ndarray) and len(weights) == len(members)
        if not (listed and all(isinstance(x, Real) and 0 <= float(x) < math.inf for x in weights) and any(weights)):
            raise UserError(
                f"An ensemble needs a weight for each of its {len(members)} members, none negative and not all zero, "
                f"not {weights!r}."
            )
        return cls(tuple(members), tuple(map(float, weights)))

    def combine(self, values: Sequence[Array]) -> Array:
        """The mean of the members' values. Where one is NaN, the others share its weight."""
        weights = self.weights or (1.0,) * len(self.members)
        pairs = list(zip(weights, values, strict=True))
        total = sum(weight * np.where(np.isnan(value), 0.0, value) for weight, value in pairs)
        with np.errstate(invalid="ignore"):
            return np.divide(total, sum(weight * ~np.isnan(value) for weight, value in pairs))
