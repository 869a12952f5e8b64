"""`pooled`. docs/pooled.md gives the method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sv_pipeline.days import NEVER, date_of
from sv_pipeline.errors import UserError, require_count
from sv_pipeline.models.base import Estimate, Filtered, Model, Paths, Sample, Status
from sv_pipeline.models.covariates import BARS, DATES, EARNINGS, LOG_VIX, Covariate
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.pooled import distribution, paths
from sv_pipeline.models.pooled.drivers import drivers
from sv_pipeline.models.pooled.features import HAS_BARS, HAS_EARNINGS, HAS_VIX, SETS
from sv_pipeline.models.pooled.filter import Observations, returns_of, run, term_structure
from sv_pipeline.models.pooled.state import FIRST_DAYS, WIDTH, first_states, records
from sv_pipeline.models.pooled.vintages import PROBABILITIES, Tables, Vintages, read_vintages, shipped
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector

_MOST_LOG_FACTOR = 3
_INPUTS = {"closes": 0, "the VIX": HAS_VIX, "bars": HAS_BARS, "earnings dates": HAS_EARNINGS}


@dataclass(frozen=True, kw_only=True)
class Pooled(Model):
    """One regression shared by all series, on closes and whichever of the VIX, bars and earnings dates they have.

    A window only calibrates `level`, the log of the series' volatility over the regression's, and its two tails.
    """

    vintages: Any = None  # a file from `sv-pipeline train`, or what `sv.train_vintages` gave; by default those shipped
    vix_lag: int | None = None  # days; None follows the calendar.

    default_method = "parametric"
    default_mean = "zero"  # the pooled residuals hold the usual drift, which a window's own mean only blurs
    least_returns = least_window = FIRST_DAYS
    states_follow_params = False

    def __post_init__(self) -> None:
        if self.vix_lag is not None:
            require_count("vix_lag", self.vix_lag, 0, 1)
        if isinstance(self.vintages, str | PathLike):
            object.__setattr__(self, "vintages", read_vintages(Path(self.vintages)))
        elif not isinstance(self.vintages, Vintages | None):
            raise UserError(f"vintages is the path of a file from `sv-pipeline train`, not {self.vintages!r}.")

    @property
    def names(self) -> tuple[str, ...]:
        return "level", "lower_tail", "upper_tail"

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return replace(LOG_VIX, lag=self.vix_lag, required=False), DATES, BARS, EARNINGS

    @property
    def least_moves(self) -> int:
        return FIRST_DAYS // 2

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return "beta_t_egarch", {"components": 2}

    @property
    def tables(self) -> Tables:
        return (self.vintages or shipped()).tables

    def check_fixed(self, values: Mapping[str, float]) -> str:
        wild = [name for name, value in values.items() if abs(value) > _MOST_LOG_FACTOR]
        return f"{wild[0]} is the log of a factor, from {-_MOST_LOG_FACTOR} to {_MOST_LOG_FACTOR}" if wild else ""

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array:
        return super().covariance(sample, estimate, kind)

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate:
        params, covariance = np.zeros((len(sample), 3)), np.zeros((len(sample), 3, 3))
        shared = self.filter(sample, params, self.start(sample, params))
        status, messages, details = np.zeros(len(sample), np.int64), [], []
        for row, state in enumerate(records(shared.states)):
            residuals = (sample.series(row) / shared.predicted[row, : sample.n[row]])[FIRST_DAYS:]
            params[row], covariance[row] = distribution.calibrated(residuals, self._pooled_quantiles(state))
            inputs, end = int(state["inputs"]), date_of(self.tables.ends[int(state["vintage"])])
            objection = self._objection(sample, row)
            status[row] = Status.FAILED if objection else Status.OK
            messages.append(objection or f"uses {inputs_in_words(inputs)}, with the vintage of {end}")
            details.append({"inputs": _names(inputs), "vintage": end})
        if fixed:  # the calibration is a normal posterior, so the rest follow by conditioning on the fixed ones
            held = fixed.columns
            slopes = np.linalg.solve(covariance[:, held][:, :, held], covariance[:, held]).swapaxes(1, 2)
            params = fixed.impose(params + (slopes @ (fixed.impose(params) - params)[:, held, None])[..., 0])
            covariance = covariance - slopes @ covariance[:, held]
        return Estimate(params, np.full(len(sample), np.nan), status, messages, covariance, details=details)

    def _objection(self, sample: Sample, row: int) -> str:
        if DATES.name not in sample.covariates:
            return ""
        days, first = sample.covariates[DATES.name][row, : sample.n[row], 0], self.tables.ends[0]
        if days[-1] <= first:
            return f"its first vintage serves the days after {date_of(first)}"
        return "" if 1 <= np.median(np.diff(days[-250:])) < 5 else "it is made for daily returns"

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return params

    def start(self, sample: Sample, params: Matrix) -> Matrix:
        """The whole window is filtered with the vintage of its last day. Returns without dates get the newest."""
        states = first_states([row[:n] for row, n in zip(returns_of(sample), sample.n, strict=True)])
        last = np.full(len(sample), float(NEVER))
        if DATES.name in sample.covariates and sample.shocks.shape[1]:
            last = sample.covariates[DATES.name][np.arange(len(sample)), sample.n - 1, 0]
        records(states)["vintage"] = np.maximum(np.searchsorted(self.tables.ends, last) - 1, 0)
        return states

    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        states = np.array(states, order="C")
        past = np.zeros((len(sample), (sample.shocks.shape[1] + 1) * history, WIDTH))
        predicted = np.exp(params[:, :1]) * run(Observations.of(sample), self.tables, states, past)
        return Filtered(predicted, predicted[:, :-1], past if history else states)

    def _pooled_quantiles(self, state: Any) -> Vector:
        return self.tables.quantiles[int(state["vintage"]), int(state["inputs"]) % SETS]

    def _distributions(self, params: Matrix, states: Matrix) -> tuple[Vector, Matrix, Integers]:
        """Each row's next volatility; the quantiles of the errors, once for each run of like rows; each row's run."""
        state = records(np.ascontiguousarray(states))
        keys = np.column_stack([params, state["vintage"], state["inputs"]])
        opens = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))[: len(keys)]
        rows = np.flatnonzero(opens)
        quantiles = [distribution.own_quantiles(self._pooled_quantiles(state[i]), np.array(params[i])) for i in rows]
        volatility = np.exp(params[:, 0] + state["log_volatility"])
        return volatility, np.reshape(quantiles, (len(rows), len(PROBABILITIES))), np.cumsum(opens) - 1

    def tail(self, params: Matrix, states: Matrix, alphas: Vector) -> tuple[Matrix, Matrix]:
        volatility, quantiles, runs = self._distributions(params, states)
        values, means = distribution.lower_tail(quantiles, alphas)
        return volatility[:, None] * values[runs], volatility[:, None] * means[runs]

    def cdf(self, params: Matrix, states: Matrix, shocks: Vector) -> Vector:
        volatility, quantiles, runs = self._distributions(params, states)
        found = [np.interp(z, quantiles[own], PROBABILITIES) for z, own in zip(shocks / volatility, runs, strict=True)]
        return np.clip(found, PROBABILITIES[1] / 100, 1 - PROBABILITIES[1] / 100)

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        return (np.exp(params[0]) * term_structure(np.array(states, order="C"), self.tables, days)) ** 2

    def simulate_paths(
        self,
        params: Vector,
        state: Vector | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
        residuals: Vector | None = None,
    ) -> Paths:
        choices = self._errors(params, state) if residuals is None else residuals
        return self.drive(params, state, choices.take(rng.integers(len(choices), size=shape, dtype=np.int32)), choices)

    def drive(self, params: Vector, state: Vector | None, errors: Matrix, drawn_from: Vector | None = None) -> Paths:
        """The paths that these errors give from `state`. By default the errors are taken to be like its own."""
        news = paths.mean_news(self._errors(params, state) if drawn_from is None else drawn_from)
        variances = self.forecast(params, _given(state)[None], errors.shape[1], np.empty(0))
        volatility = paths.driven(np.sqrt(variances[0]), errors, news)
        return Paths(volatility * errors, volatility)

    def shocks(self, params: Vector, state: Vector | None, errors: Matrix) -> Matrix:
        return self.drive(params, state, errors).returns

    def _errors(self, params: Vector, state: Vector | None) -> Vector:
        return paths.equally_likely(self._distributions(params[None], _given(state)[None])[1][0])

    def drivers(self, params: Vector, state: Vector) -> Vector:
        """The `DRIVERS` of the next volatility: the usual one, in the shocks' units, and then factors."""
        return drivers(self.tables, params[0], state)


def _given(state: Vector | None) -> Vector:
    if state is None:
        raise UserError(
            "pooled has no stationary distribution to draw from. Fit it to a series, then use fit.simulate."
        )
    return state


def _names(inputs: int) -> list[str]:
    return [name for name, flag in _INPUTS.items() if inputs & flag == flag]


def inputs_in_words(inputs: int) -> str:
    *others, last = _names(inputs)
    return f"{', '.join(others)} and {last}" if others else f"{last} alone"
