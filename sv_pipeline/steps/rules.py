"""The settings as the steps need them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sv_pipeline.errors import UserError
from sv_pipeline.fitting.spec import Spec, specify
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.steps.days import Days, period_start


@dataclass(frozen=True)
class Rules:
    specs: dict[str, Spec]  # every model that is fitted, the ensembles' unlisted members too
    ensembles: dict[str, Ensemble]
    start: int
    sessions: Days  # the calendar's, from `start` until past the end of the longest horizon
    alphas: tuple[float, ...] = (0.01, 0.025, 0.05, 0.20)
    horizons: tuple[int, ...] = (1,)
    window: int = 3000
    min_window: int = 250
    refit: str = "monthly"
    backtest_window: int = 250
    vix_lag: int = 0  # the calendar's rule
    distortions: tuple[str, ...] = ()

    @property
    def models(self) -> list[str]:
        return [*self.specs, *self.ensembles]

    def members(self, model: str) -> tuple[str, ...]:
        """The fitted models whose numbers make up this one's."""
        return tuple(self.ensembles[model].members) if model in self.ensembles else (model,)

    def reads_vix(self, model: str) -> bool:
        return any(self.specs[member].model.reads_vix for member in self.members(model))

    def vix_lag_of(self, spec: Spec) -> int:
        own = getattr(spec.model, "vix_lag", None)
        return self.vix_lag if own is None else own

    def fingerprint(self, model: str) -> tuple[object, ...]:
        """All that a model's fits depend on, besides the data."""
        if model in self.ensembles:
            ensemble = self.ensembles[model]
            return (ensemble.weights, *((member, self.fingerprint(member)) for member in ensemble.members))
        spec = self.specs[model]
        lag = self.vix_lag_of(spec) if spec.model.reads_vix else None
        return spec.fingerprint, self.alphas, self.window, self.min_window, self.refit, lag

    def target_days(self, days: ArrayLike, horizons: ArrayLike) -> Days:
        """The calendar's days on which horizons from those closes end."""
        return self.sessions[np.searchsorted(self.sessions, days, side="right") - 1 + np.asarray(horizons)]

    def period_start(self, day: int) -> int:
        return int(period_start([day], self.refit)[0])


def models_of(
    choices: Mapping[str, tuple[str, dict[str, Any]]], **defaults: Any
) -> tuple[dict[str, Spec], dict[str, Ensemble]]:
    """The `specs` and `ensembles` of `Rules`, from each name's model and options. A member need not be among them."""
    specs = {name: specify(model, **defaults | own) for name, (model, own) in choices.items() if model != ENSEMBLE}
    ensembles = {name: Ensemble.of(**options) for name, (model, options) in choices.items() if model == ENSEMBLE}
    for name, ensemble in ensembles.items():
        for member in ensemble.members:
            if member in ensembles or member == ENSEMBLE:
                raise UserError(f"{name} has the ensemble {member!r} as a member. List that one's members instead.")
            if member not in specs:
                specs[member] = specify(member, **defaults)
    return specs, ensembles
