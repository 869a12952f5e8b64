"""The settings of a rolling forecast, and its schedule: when a model is refitted, and which fit is in force on a
day."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sv_pipeline.days import Days, period_start
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.spec import Spec, specify
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.numerics.kernel import Integers


@dataclass(frozen=True)
class RollingSpec:
    """The models, and how they are rolled through time. Days are whole numbers, as in `sv_pipeline.days`."""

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
    new_york_lag: int = 0  # days until a value published at New York's close is known at this calendar's
    distortions: tuple[str, ...] = ()
    period_starts: Days | None = None  # in place of those of `refit`, for `sv.rolling`; the first is before all returns

    @property
    def models(self) -> list[str]:
        return [*self.specs, *self.ensembles]

    def members(self, model: str) -> tuple[str, ...]:
        """The fitted models that give this model's figures: an ensemble's members, or the model itself."""
        return tuple(self.ensembles[model].members) if model in self.ensembles else (model,)

    def fitted_models(self, models: Iterable[str]) -> list[str]:
        """The fitted models that these models need. A name that is not a model, such as `realized`, needs none."""
        return list(dict.fromkeys(member for name in models if name in self.models for member in self.members(name)))

    def covariates(self, models: Iterable[str]) -> set[Covariate]:
        return {covariate for name in self.fitted_models(models) for covariate in self.specs[name].covariates}

    def least_window(self, model: str | None) -> int:
        """The number of returns at which a series gets its first row: `min_window`, or fewer if the model allows."""
        own = [self.specs[member].model.least_window for member in self.fitted_models([model] if model else [])]
        return max((min(least or self.min_window, self.min_window) for least in own), default=self.min_window)

    def lag_of(self, covariate: Covariate) -> int:
        return self.new_york_lag if covariate.lag is None else covariate.lag

    def fingerprint(self, model: str) -> tuple[object, ...]:
        """All that a model's fits depend on, besides the data."""
        if model in self.ensembles:
            ensemble = self.ensembles[model]
            return (ensemble.weights, *((member, self.fingerprint(member)) for member in ensemble.members))
        spec = self.specs[model]
        lags: list[int | None] = [*map(self.lag_of, spec.covariates)] or [None]
        return spec.fingerprint, self.alphas, self.window, self.min_window, self.refit, *lags

    def target_days(self, days: ArrayLike, horizons: ArrayLike) -> Days:
        """The calendar's days on which horizons from those closes end."""
        return self.sessions[np.searchsorted(self.sessions, days, side="right") - 1 + np.asarray(horizons)]

    def period_start(self, day: int) -> int:
        return int(self.periods([day])[0])

    def periods(self, days: ArrayLike) -> Days:
        """The first day of each day's refit period."""
        if self.period_starts is None:
            return period_start(days, self.refit)
        return self.period_starts[np.searchsorted(self.period_starts, days, side="right") - 1]


def models_of(
    choices: Mapping[str, tuple[str, dict[str, Any]]], **defaults: Any
) -> tuple[dict[str, Spec], dict[str, Ensemble]]:
    """The `specs` and `ensembles` of `RollingSpec`, from each name's model and options. A member need not be among
    them."""
    specs = {name: specify(model, **defaults | own) for name, (model, own) in choices.items() if model != ENSEMBLE}
    for spec in specs.values():
        spec.model.require_forecasts()
    mixes = {name: dict(options) for name, (model, options) in choices.items() if model == ENSEMBLE}
    floors = {name: options.pop("floor", 0) for name, options in mixes.items()}
    ensembles = {name: Ensemble.of(**options) for name, options in mixes.items()}
    for name, ensemble in ensembles.items():
        for member in ensemble.members:
            if member in ensembles or member == ENSEMBLE:
                raise UserError(
                    f"{name} has the ensemble {member!r} as a member. List the members of that ensemble instead."
                )
            if member not in specs and not floors[name]:
                specs[member] = specify(member, **defaults)
        if floor := floors[name]:  # each member is held to it, under a name of its own
            plain = [specs.get(member) or specify(member, **defaults) for member in ensemble.members]
            names = tuple(f"{member}_floor_{floor}" for member in ensemble.members)
            specs |= {new: replace(spec, floor=floor) for new, spec in zip(names, plain, strict=True)}
            ensembles[name] = replace(ensemble, members=names)
    return specs, ensembles


def refits(returns: Panel, first: Days, rolling: RollingSpec, model: str | None = None) -> Integers:
    """The rows, from each ticker's `first` day on, at whose close it is refitted.

    Those are its first observation in each period, and the days on which it reaches the model's `least_window` and
    `min_window` returns. The panel must hold all the returns of each period that is asked about.
    """
    rows = np.flatnonzero(returns.days >= first[returns.owner])
    age, least = returns.age(rows), rolling.least_window(model)
    opens_period = (returns.place(rows) == 0) | (returns.days[rows - 1] < rolling.periods(returns.days[rows]))
    return rows[(opens_period & (age > least)) | (age == least) | (age == rolling.min_window)]


def owned_refits(returns: Panel, first: Days, rolling: RollingSpec, model: str | None = None) -> Integers:
    """The refits that are stored in the partitions from `first` on.

    The home's first partition also stores the fit that is in force on its day.
    """
    first = np.where(first <= rolling.start, rolling.period_start(rolling.start), first)
    rows = refits(returns, first, rolling, model)
    return rows[np.argsort(returns.days[rows], kind="stable")]


def in_force(returns: Panel, rows: Integers, rolling: RollingSpec, model: str | None = None) -> Integers:
    """The row of the newest refit at or before each row. A row's ticker must have `least_window` returns by then."""
    opening = returns.first_rows(returns.owner[rows], rolling.periods(returns.days[rows]))
    age = returns.age(rows)
    reached = np.where(age >= rolling.min_window, rolling.min_window, rolling.least_window(model))
    return np.maximum(opening, rows - (age - reached))
