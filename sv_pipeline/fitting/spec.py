"""A model with everything that a user can choose about its fit and its VaR."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

from sv_pipeline.errors import UserError, require_choice, require_count, require_share
from sv_pipeline.fitting.fingerprint import literal, model_text
from sv_pipeline.fitting.fixing import MEAN, FixedValues, checked_fixed
from sv_pipeline.models.base import Model
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.models.table import build
from sv_pipeline.numerics.covariance import KINDS

MEANS = ("demean", "constant", "zero")
METHODS = ("two_step", "parametric", "symmetric", "one_step", "auto")
OPTIONS = ("mean", "method", "covariance", "confidence", "paths", "floor", "fixed")


@dataclass(frozen=True)
class Spec:
    name: str
    model: Model
    method: str
    mean: str = "demean"
    covariance: str = "sandwich"
    confidence: float = 0.95  # of the intervals
    paths: int = 100_000  # simulated for a horizon beyond one day
    floor: float = 0.0  # the least VaR and ES, as a share of the window's historical ones
    fixed: FixedValues = ()  # parameters that are not estimated, in the units of the returns

    def __post_init__(self) -> None:
        require_choice("mean", self.mean, MEANS)
        require_choice("method", self.method, METHODS)
        require_choice("covariance", self.covariance, KINDS)
        require_count("paths", self.paths, 1000, 10_000_000)
        require_share("confidence", self.confidence, 1)
        if isinstance(self.floor, bool) or not (isinstance(self.floor, Real) and 0 <= self.floor <= 1):
            raise UserError(f"floor is a share of the historical VaR, from 0 to 1, not {self.floor!r}.")
        if self.mean == "constant" and not self.model.estimates_mean:
            raise UserError(f'{self.name} cannot estimate the mean jointly. Use mean="demean" or "zero".')
        if self.takes_one_step and not is_closed(self.model):
            raise UserError(
                f"{self.name}{self.model.terms_in_words} is not closed under scaling: a multiple of its volatility "
                f"is not a volatility of the same model. So it has no method={self.method!r}. Use 'two_step'."
            )
        if self.takes_one_step:
            self.require_free_variance(f"method={self.method!r}")

    def require_free_variance(self, what: str) -> None:
        if names := [name for name, _ in self.fixed if name in getattr(self.model, "bounds", ())]:
            raise UserError(
                f"{what} estimates the parameters of the variance anew, so it cannot keep {', '.join(names)} fixed. "
                "Use the two-step method, or leave them free."
            )

    @property
    def fixed_mean(self) -> float | None:
        return dict(self.fixed).get(MEAN)

    @property
    def fixed_params(self) -> dict[str, float]:
        """Those of the model's own parameters that are fixed."""
        return {name: value for name, value in self.fixed if name != MEAN}

    @property
    def is_all_fixed(self) -> bool:
        return 0 < len(self.fixed_params) == len(self.model.names)

    @property
    def joint_mean(self) -> bool:
        """Whether the mean is estimated together with the parameters."""
        return self.mean == "constant" and self.fixed_mean is None and not self.model.has_mean_equation

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that a fit reports: the model's, and a mean that is estimated jointly or fixed."""
        return self.model.names + (MEAN,) * (self.joint_mean or self.fixed_mean is not None)

    @property
    def takes_one_step(self) -> bool:
        return self.method in ("one_step", "auto")

    @property
    def chain(self) -> tuple[Spec, ...]:
        """The chain of fallbacks: this model, then each simpler one that replaces the one before if it fails."""
        return _chain(self)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates that the model or one of its fallbacks reads. Of two with one name, the first is used."""
        return tuple({each.name: each for spec in self.chain[::-1] for each in spec.model.covariates}.values())

    def _fallback(self) -> Spec | None:
        """The next simpler model, with as many of these options as it supports. Only a fixed mean stays fixed."""
        if self.model.fallback is None:
            return None
        name, options = self.model.fallback
        model = build(name, **options)
        chosen = self.method != self.model.default_method and (is_closed(model) or not self.takes_one_step)
        method = self.method if chosen else model.default_method
        unsuited = self.mean == self.model.default_mean or (self.mean == "constant" and not model.estimates_mean)
        mean = model.default_mean if unsuited else self.mean
        fixed = tuple(item for item in self.fixed if item[0] == MEAN)
        return replace(self, name=name, model=model.for_mean(mean), method=method, mean=mean, fixed=fixed)

    @property
    def version(self) -> int:
        return self.model.version

    @property
    def fingerprint(self) -> str:
        """Text that changes whenever the numbers may, and only then. Append a new option only where it is set."""
        models = [model_text(spec.model) for spec in self.chain]
        later = [(name, value) for name, value in (("floor", float(self.floor)), ("fixed", self.fixed)) if value]
        return literal((models, self.mean, self.method, self.covariance, self.confidence, self.paths, *later))


@lru_cache(maxsize=256)
def _chain(spec: Spec) -> tuple[Spec, ...]:
    simpler = spec._fallback()
    return (spec,) if simpler is None else (spec, *_chain(simpler))


def is_closed(model: Model) -> bool:
    """Whether a multiple of the model's volatility is again a volatility of that model."""
    return getattr(model, "closed_under_scaling", False)


def specify(name: str, /, **options: Any) -> Spec:
    if not isinstance(name, str):
        raise UserError(f"A model is given by its name, such as 'garch', not {name!r}.")
    own = {option: options.pop(option) for option in OPTIONS if option in options}
    model = build(name, OPTIONS, **options)
    model = model.for_mean(own.get("mean", model.default_mean))
    own["fixed"] = checked_fixed(name, model, own.get("fixed"))
    return Spec(name, model, **{"method": model.default_method, "mean": model.default_mean, **own})
