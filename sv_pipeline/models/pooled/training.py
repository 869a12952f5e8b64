"""Estimates the vintages of the pooled model from many series.

Each set of coefficients maximises a t likelihood of the return over its volatility, with a light ridge penalty.
A vintage sees only the forecasts whose outcome was known by its end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from sv_pipeline.days import Days, date_of
from sv_pipeline.errors import UserError
from sv_pipeline.models.pooled.distribution import mean_square
from sv_pipeline.models.pooled.features import (
    COUNT,
    HAS_BARS,
    HAS_EARNINGS,
    HAS_VIX,
    MOST_ZEROS,
    NAMES,
    SETS,
    describe_day,
    describe_past,
    inputs_of,
)
from sv_pipeline.models.pooled.filter import Observations
from sv_pipeline.models.pooled.state import FIRST_DAYS, STATE, first_states, observe
from sv_pipeline.models.pooled.vintages import HORIZONS, PROBABILITIES, SCORES, Tables, Vintages
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel

LEAST_DAYS = 20_000  # of all series together, for a set of coefficients
_LEAST_REPORT_DAYS = 400
_BANDS = ((1, 1), (2, 4), (5, 12), (13, 31), (32, 100))  # the days ahead that train each of the HORIZONS
_NEXT_DAY, _LATER_DAYS = (6.0, 200.0), (20.0, 3000.0)  # degrees of freedom and ridge; later days are for variances
_MOST_RESIDUAL = 25.0
_DECIMALS = 4


class _Rows(NamedTuple):
    """Forecasts, in the order in which their outcomes became known."""

    features: Array
    outcomes: Array  # the return over the level at the time of the forecast
    days: Days


def train(series: Sequence[Observations], ends: Days) -> Vintages:
    """`series` hold one row each, with dates."""
    coefficients = np.zeros((len(ends), SETS, len(HORIZONS), COUNT))
    quantiles, inputs = np.zeros((len(ends), SETS, len(SCORES))), np.zeros(len(ends), np.int64)
    trained = np.zeros((len(ends), SETS), bool)
    for chosen in range(SETS):
        for horizon, rows in enumerate(_rows(series, chosen)):
            counts = np.searchsorted(rows.days, ends, side="right")
            if not horizon:
                trained[:, chosen] = counts >= LEAST_DAYS
                _require_days(trained[0, 0], counts[0], ends[0])
                reports = np.append(0, np.cumsum(rows.features[:, NAMES.index("report")] > 0))[counts]
                inputs |= HAS_EARNINGS * (reports >= _LEAST_REPORT_DAYS)
            for vintage in np.flatnonzero(trained[:, chosen]):
                x, y, own = rows.features[: counts[vintage]], rows.outcomes[: counts[vintage]], coefficients[vintage]
                prior = own[chosen, horizon - 1] if horizon else np.zeros(COUNT)
                own[chosen, horizon], residuals = _fitted(x, y, prior, *(_LATER_DAYS if horizon else _NEXT_DAY))
                if not horizon:
                    quantiles[vintage, chosen] = _quantiles(residuals)
    both = trained[:, HAS_VIX + HAS_BARS]
    inputs |= HAS_BARS * trained[:, HAS_BARS] | HAS_VIX * (trained[:, HAS_VIX] & (both | ~trained[:, HAS_BARS]))
    return Vintages(Tables(ends, inputs, coefficients.round(_DECIMALS) + 0.0, quantiles.round(_DECIMALS) + 0.0))


def _require_days(enough: bool, count: int, end: int) -> None:
    if not enough:
        raise UserError(
            f"Up to {date_of(end)} the series have {count:,} usable days in all, and a vintage needs {LEAST_DAYS:,}. "
            "Add series, or end the first vintage later."
        )


def _rows(series: Sequence[Observations], chosen: int) -> list[_Rows]:
    """For each horizon, the days that have the chosen inputs. A day trains the next day, and one later horizon."""
    parts: list[list[_Rows]] = [[] for _ in _BANDS]
    for seen in series:
        if not chosen & HAS_VIX:
            seen = seen._replace(vix=np.full_like(seen.vix, np.nan))
        if not chosen & HAS_BARS:
            seen = seen._replace(bars=np.full_like(seen.bars, np.nan))
        returns, days = seen.returns[0], seen.dates[0, :, 0].astype(np.int64)
        seed = np.append(days[0] % 2**32, returns[:FIRST_DAYS] > 0)  # the series' own, and blind to later data
        draws = np.random.default_rng(seed).random((len(days), 2))
        bands = 1 + (draws[:, 0] * (len(_BANDS) - 1)).astype(np.int64)
        low, high = np.array(_BANDS)[bands].T
        later = (low * ((high + 1) / low) ** draws[:, 1]).astype(np.int64)
        features, levels = _described(seen, first_states([returns])[0], chosen, later)
        for horizon, found in enumerate(parts):
            targets = np.arange(len(days)) + (later if horizon else 1)
            kept = np.flatnonzero(np.isfinite(levels) & (targets < len(days)) & ((bands == horizon) | (horizon == 0)))
            outcomes = (returns[targets[kept]] / levels[kept]).astype(np.float32)
            found.append(_Rows(features[min(horizon, 1), kept], outcomes, days[targets[kept]]))
    return [_in_order(parts.pop(0)) for _ in _BANDS]


def _in_order(parts: list[_Rows]) -> _Rows:
    features, outcomes, days = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    order = np.argsort(days, kind="stable")
    return _Rows(features[order], outcomes[order], days[order])


@kernel
def _described(seen: Observations, start: Vector, chosen: int, later: Integers) -> tuple[np.ndarray, Vector]:
    """The features of each day for the next and for a later one, and its level; that is NaN on a day of no use."""
    features, levels = np.zeros((2, len(later), COUNT), np.float32), np.full(len(later), np.nan)
    state, x, moves = start.view(STATE)[0], np.zeros(COUNT), 0
    for t in range(len(later)):
        observe(state, seen.returns[0, t], seen.dates[0, t], seen.vix[0, t], seen.bars[0, t], seen.reports[0, t])
        inputs, moves = inputs_of(state), moves + (seen.returns[0, t] != 0)
        if inputs % SETS == chosen and moves >= FIRST_DAYS and state.zeros < MOST_ZEROS:
            levels[t] = state.level
            describe_past(state, inputs, x)
            for part in range(2):
                describe_day(state, inputs, later[t] if part else 1, x)
                for i in range(COUNT):
                    features[part, t, i] = x[i]
    return features, levels


def _fitted(x: Array, y: Array, prior: Vector, freedom: float, ridge: float) -> tuple[Vector, Array]:
    """The coefficients, with a constant that gives the residuals a mean square of 1, and those residuals.

    The search runs in coordinates in which the Fisher information is the identity, so it takes about ten steps.
    """
    penalty = np.append(1e-6, np.full(COUNT - 1, ridge))
    information = 2 * freedom / (freedom + 3) * (x.T @ x).astype(float) + np.diag(penalty)
    basis = linalg.solve_triangular(linalg.cholesky(information / len(y)), np.eye(COUNT))
    squares = y * y

    def loss(point: Vector) -> tuple[float, Vector]:
        change = basis @ point
        logs = x @ (prior + change).astype(np.float32)
        ratios = squares * np.exp(np.minimum(-2 * logs, 30))
        value = (logs + (freedom + 1) / 2 * np.log1p(ratios / freedom)).sum(dtype=float) + penalty @ change**2 / 2
        slopes = x.T @ (1 - (freedom + 1) * ratios / (freedom + ratios)) + penalty * change
        return value / len(y), basis.T @ slopes / len(y)

    options = {"gtol": 2e-4, "maxiter": 50}
    found = prior + basis @ optimize.minimize(loss, np.zeros(COUNT), jac=True, method="L-BFGS-B", options=options).x
    residuals = (y * np.exp(-x @ found.astype(np.float32))).astype(float)
    size = np.sqrt(np.minimum(residuals**2, _MOST_RESIDUAL**2).mean())
    found[0] += np.log(size)
    return found, residuals / size


def _quantiles(residuals: Array) -> Matrix:
    """The two ends go half as far again as the last quantiles, whatever the sample's extremes."""
    inner = np.quantile(np.clip(residuals, -_MOST_RESIDUAL, _MOST_RESIDUAL), PROBABILITIES[1:-1])
    quantiles = np.concatenate([1.5 * inner[:1], inner, 1.5 * inner[-1:]])
    return quantiles / np.sqrt(mean_square(quantiles))
