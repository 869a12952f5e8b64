"""A portfolio's forecast tracking error and beta against a benchmark."""

import math

import numpy as np

from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.portfolios.forecaster import Forecaster
from sv_pipeline.portfolios.positions import Positions

_SESSIONS_A_YEAR = 252


def tracking_error_and_beta(
    forecaster: Forecaster, day: int, positions: Positions, benchmark: Positions
) -> tuple[float, float]:
    """From tomorrow's covariance of the factors of both, with options by their delta. The first is a yearly figure."""
    own = {factor.name for factor in positions.factors if factor.kind == "price"}
    both = positions.including(f for f in benchmark.factors if not (f.kind == "price" and f.name in own))
    forecast = forecaster.on(day, both)
    if not (forecast and forecast.book):
        return math.nan, math.nan
    covariance, held, wanted = forecast.book.covariance, both.sensitivities, _on_factors_of(both, benchmark)
    active, variance = held - wanted, wanted @ covariance @ wanted
    beta = held @ covariance @ wanted / variance if variance > 0 else math.nan
    return math.sqrt(_SESSIONS_A_YEAR * max(float(active @ covariance @ active), 0.0)), float(beta)


def _on_factors_of(both: Positions, benchmark: Positions) -> Vector:
    """The benchmark's sensitivities. A price is the same factor whichever proxy it has."""
    places = {(factor.kind, factor.name): place for place, factor in enumerate(both.factors)}
    columns = np.array([places[factor.kind, factor.name] for factor in benchmark.factors], np.int64)
    return np.bincount(columns, benchmark.sensitivities, len(both.factors)).astype(float)
