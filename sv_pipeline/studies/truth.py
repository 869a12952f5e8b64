"""The process that a study simulates, and the other ways in which papers write an SV model's level."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
from scipy import special

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Model
from sv_pipeline.models.garch.conditional import BURN_IN, ConditionalVariance
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.seeds import seed_of

_LEVELS = ("mu", "intercept", "sigma_y")  # intercept = mu (1 - sum of phi), and sigma_y = exp(mu / 2)
_LEAST_NU = 1


@dataclass(frozen=True)
class Truth:
    model: Model
    params: Vector
    level: str | None  # the name under which the user gave an SV model's mu
    nu: float | None = None  # of t errors that drive a GARCH-family model in place of its own normal ones

    @classmethod
    def of(cls, values: Mapping[str, float], models: Sequence[Model]) -> Truth:
        """The process is an SV model if `values` name one, else the first of `models` with just these parameters.

        A GARCH-family truth may also have a `nu` that no model estimates. Its errors are then Student's t.
        """
        given, levels = dict(values), [name for name in _LEVELS if name in values]
        if len(levels) == 1 and "sigma" in given:
            given["mu"] = _to_mu(levels[0], given.pop(levels[0]), given)
            models = [AnySv(**implied_options(values))]
        candidates: list[tuple[Model, float | None]] = [(model, None) for model in models]
        if (nu := given.get("nu")) is not None:
            driven = [(model.normal(), nu) for model in models if isinstance(model, ConditionalVariance)]
            candidates = [*candidates, *driven] if nu > 2 else [*driven, *candidates]
        for model, nu in candidates:
            if {*model.names, *(() if nu is None else ["nu"])} == set(given):
                params = np.array([given[name] for name in model.names], dtype=float)
                if (
                    reason := model.check(params)
                    if nu is None or nu >= _LEAST_NU
                    else f"nu must be {_LEAST_NU} or more"
                ):
                    raise UserError(f"The truth does not define a process: {reason}.")
                return cls(model, params, levels[0] if levels else None, nu)
        raise UserError(
            f"The truth must give all the parameters of one model, such as {', '.join(models[0].names)}; "
            f"it gives {', '.join(map(str, values)) or 'none'}."
        )

    def simulate(self, days: int, seed: int, replications: range) -> Matrix:
        """A replication's series depends on its number alone, so a longer study repeats a shorter one."""
        rngs = [np.random.default_rng(seed_of("study", seed, days, number)) for number in replications]
        if self.nu is None:
            return np.vstack([self.model.simulate(self.params, None, (1, days), rng) for rng in rngs])
        errors = np.array([rng.standard_t(self.nu, BURN_IN + days) for rng in rngs]) * self._error_scale
        return cast(ConditionalVariance, self.model).shocks(self.params, None, errors)[:, BURN_IN:]

    @property
    def has_variance(self) -> bool:
        """Whether the errors have one. If not, they are plain t, and the volatility is only their scale."""
        return self.nu is None or self.nu > 2

    @property
    def _error_scale(self) -> float:
        return math.sqrt(1 - 2 / self.nu) if self.nu and self.has_variance else 1.0

    def var_parameter(self, alpha: float) -> dict[str, float]:
        """The parameters under which the volatility is the true VaR at that level."""
        model = cast(ConditionalVariance, self.model)
        if self.nu is None:
            quantile = model.distribution.quantile(np.array([alpha]), model.shape(self.params))
        else:
            quantile = special.stdtrit(self.nu, [alpha]) * self._error_scale
        return dict(zip(model.bounds, model.amplify(self.params[None], -quantile)[0].tolist(), strict=False))

    def named(self, model: Model, params: Matrix) -> dict[str, Vector]:
        """The columns of a model's parameters that have a true value, and the level as the user wrote it."""
        columns = dict(zip(model.names, params.T, strict=True))
        shared = {name: columns[name] for name in self.model.names if name in columns}
        if self.level == "intercept" and "mu" in shared:
            shared["intercept"] = shared["mu"] * (1 - _total_phi(columns))
        if self.level == "sigma_y" and "mu" in shared:
            shared["sigma_y"] = np.exp(shared["mu"] / 2)
        return shared


def require_numbers(values: object) -> None:
    if not isinstance(values, Mapping):
        raise UserError(f"The truth must give values by name, as in {{'mu': -9, 'phi': 0.9, ...}}, not {values!r}.")
    for name, value in values.items():
        if not isinstance(name, str) or not isinstance(value, Real) or not math.isfinite(value):
            raise UserError(f"The true {name} must be a finite number, not {value!r}.")


def implied_options(values: Mapping[str, float]) -> dict[str, Any]:
    """The options under which an SV model has the parameters in `values`; none if they are another family's."""
    if "sigma" not in values:
        return {}
    order, ma_order = (sum(name.partition("_")[0] == stem for name in values) for stem in ("phi", "theta"))
    dist = "t" if "nu" in values else "normal"
    return {"order": max(order, 1), "ma_order": ma_order, "dist": dist, "leverage": "rho" in values}


def _total_phi(values: Mapping[str, Any]) -> Any:
    return sum(value for name, value in values.items() if name.partition("_")[0] == "phi")


def _to_mu(name: str, level: float, others: Mapping[str, float]) -> float:
    if name == "intercept":
        if _total_phi(others) >= 1:
            raise UserError("The truth does not define a process: the log variance must be stationary.")
        return level / (1 - _total_phi(others))
    if name == "sigma_y":
        if level <= 0:
            raise UserError(f"The true sigma_y must be positive, not {level!r}.")
        return 2 * math.log(level)
    return level
