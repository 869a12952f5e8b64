"""How much of a batch one day's simulations fill, so that a batch commits within seconds at any horizon.

Costs are rough, in nanoseconds for a day of one of the `paths` that the settings ask for.
"""

from sv_pipeline.days import NEVER
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.numerics.draws import NEAR

_BATCH = 5e9  # nanoseconds of simulation
_COMPILED, _FILTERED, _REPRICED = 0.4, 150.0, 6.0
_FAR = 6.0  # times as many paths are simulated beyond `NEAR` days
_SORTED = 10.0  # for each horizon, and again for each distortion


def ticker_share(config: PipelineConfig, distortions: int = 0) -> float:
    """For one ticker and day, under every model."""
    horizons = [horizon for horizon in config.rolling.horizons if horizon > 1]
    if not horizons:
        return 0.0
    sorting = _SORTED * len(horizons) * (distortions + 1) if distortions else 0.0
    return (
        sum(spec.paths * (_days(max(horizons)) * _cost(spec) + sorting) for spec in config.rolling.specs.values())
        / _BATCH
    )


def portfolio_share(config: PipelineConfig, portfolio: str, positions: int) -> float:
    """For one day, under each of the portfolio's models."""
    rolling, days, cost = config.rolling, max(config.settings.horizons_of(portfolio)), 0.0
    for model in config.portfolios[portfolio].values() if days > 1 else ():
        if model.univariate:
            cost += model.paths * sum(_cost(rolling.specs[member]) for member in rolling.members(model.univariate))
        else:
            cost += model.paths * positions * (_cost(rolling.specs[model.margins], as_margin=True) + _REPRICED)
    return _days(days) * cost / _BATCH


def days_in_a_batch(share: float) -> int:
    """The calendar days that fill a batch, where each has this share."""
    return max(int(1 / share), 1) if share else NEVER


def _days(horizon: int) -> float:
    return horizon * (1.0 if horizon <= NEAR else _FAR)


def _cost(spec: Spec, as_margin: bool = False) -> float:
    from sv_pipeline.models.dynamics import is_compiled  # which imports every family of models

    return _COMPILED if is_compiled(spec.model, resampled=as_margin or spec.method != "parametric") else _FILTERED
