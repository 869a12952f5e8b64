"""Resumes the filters of stored fits on the returns that came after them.

Results are [series, day, ...]. Day 0 is the fit's own, day t the t-th after it. They are NaN for a failed fit, past a
series' end and, where a mask `wanted` is given, outside it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.fitting.fallback import in_batches
from sv_pipeline.fitting.forecast import Forecast
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.state import FitState, Risk, floored, one_day_risk
from sv_pipeline.fitting.store import StoredGroup, unpack
from sv_pipeline.fitting.windows import Windows, residuals_of, usable_days
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.risk import empirical
from sv_pipeline.risk.distortions import Distortion
from sv_pipeline.risk.ranks import count_at_most


class _Group(NamedTuple):
    """One model's fits, with their returns and the days that they cover."""

    spec: Spec
    rows: Integers
    state: FitState
    sample: Sample
    covers: Mask

    def take(self, part: Any) -> _Group:
        return _Group(self.spec, self.rows[part], self.state[part], self.sample[part], self.covers[part])

    def filter(self, history: bool = False) -> Any:
        run = self.state["filters"][:, 0]
        return self.spec.model.filter(self.sample, run["params"].copy(), run["states"][:, 0].copy(), history)

    def residuals(self, windows: Windows) -> Matrix:
        """With NaN on the days that do not count."""
        model, params = self.spec.model, self.state["filters"]["params"][:, 0].copy()
        past = windows.standardised(self.state["centre"], self.state["scale"])
        start = model.start_like(past, params, self.state["filters"]["states"][:, 0, 0])
        return residuals_of(model, past, model.filter(past, params, start))


class _SeriesDays(NamedTuple):
    """Some days of one series, with the state and the next day's volatility on each."""

    row: int
    days: Integers
    forecast: Forecast
    states: Matrix
    volatility: Vector


class RollingFilter:
    """Forecasts from fixed fits. All but volatility and one-day risk also need the `windows` that were fitted."""

    def __init__(
        self,
        spec: Spec,
        fits: Sequence[bytes],
        following: Windows,
        alphas: Sequence[float] | Vector,
        windows: Windows | None = None,
    ) -> None:
        self._following, self._windows, self._alphas = following, windows, np.array(alphas, dtype=float)
        self._shape = (len(following), following.returns.shape[1] + 1)
        self.status = np.full(self._shape, Status.FAILED.value)  # `risk` adds BOUNDARY where it sorts crossed levels
        self._groups = [
            group for stored in unpack(spec, fits, len(self._alphas)) if len((group := self._group(stored)).rows)
        ]

    def _group(self, stored: StoredGroup) -> _Group:
        """Use each fallback only on the days that no earlier model covers."""
        spec, rows, record = stored
        sample = self._following[rows].standardised(record["centre"], record["scale"])
        covers = (np.arange(self._shape[1]) <= sample.n[:, None]) & (self.status[rows] == Status.FAILED)
        if spec.model.required_covariates:
            covers[:, 1:] &= usable_days(spec.model, sample)
        self.status[rows] = np.where(covers, record["status"][:, None], self.status[rows])
        return _Group(spec, rows, record, sample, covers).take(covers.any(axis=1))

    def _each_batch(self, work: Callable[[_Group], None], wanted: Mask | None = None) -> None:
        for whole in self._groups:
            group = whole if wanted is None else whole._replace(covers=whole.covers & wanted[whole.rows])
            group = group.take(group.covers.any(axis=1))
            in_batches(lambda part, group=group: work(group.take(part)), len(group.rows))  # type: ignore[misc]

    @cached_property
    def _volatilities(self) -> Array:
        found = np.full((2, *self._shape), np.nan)

        def work(group: _Group) -> None:
            run, (rows, days) = group.filter(), np.nonzero(group.covers)
            both = np.array([np.column_stack([group.state["filtered"], run.filtered]), run.predicted])
            found[:, group.rows[rows], days] = both[:, rows, days] * group.state["scale"][rows]

        self._each_batch(work)
        return found

    @property
    def filtered(self) -> Matrix:
        return self._volatilities[0]

    @property
    def forecast(self) -> Matrix:
        return self._volatilities[1]

    def risk(self, wanted: Mask | None = None) -> Risk:
        """One day ahead, [series, day, alpha]."""
        found = np.full((len(Risk._fields), *self._shape, len(self._alphas)), np.nan)

        def work(group: _Group) -> None:
            rows, days = np.nonzero(group.covers)
            cells = group.rows[rows], days
            found[:, *cells], crossed = one_day_risk(group.spec, group.state, group.sample, self._alphas, group.covers)
            self.status[cells] = np.maximum(self.status[cells], crossed * Status.BOUNDARY)

        self._each_batch(work, wanted)
        return Risk(*found)

    def risk_ahead(self, horizons: Sequence[int], wanted: Mask) -> dict[int, Risk]:
        """Over each horizon, by simulation."""
        found = {h: Risk(*np.full((len(Risk._fields), *self._shape, len(self._alphas)), np.nan)) for h in horizons}

        def work(some: _SeriesDays) -> None:
            cells = some.row, some.days
            for horizon, losses in some.forecast.risk(some.states, horizons, self._alphas).items():
                found[horizon].value_at_risk[cells], found[horizon].expected_shortfall[cells] = losses.swapaxes(0, 1)

        self._each_series(work, wanted, simulates=True)
        for group in (group for group in self._groups if group.spec.floor):
            rows, days = np.nonzero(group.covers)
            cells = group.rows[rows], days
            for horizon, risk in found.items():
                raised = floored(Risk(*(losses[cells] for losses in risk)), group.state["floors"][rows], horizon)
                risk.value_at_risk[cells], risk.expected_shortfall[cells] = raised[:2]
        return found

    def spectral(self, measures: Sequence[Distortion], horizons: Sequence[int], wanted: Mask) -> dict[int, Array]:
        """For each horizon, [series, day, measure]."""
        found = {horizon: np.full((*self._shape, len(measures)), np.nan) for horizon in horizons}

        def work(some: _SeriesDays) -> None:
            for horizon, values in some.forecast.distorted(some.states, some.volatility, measures, horizons).items():
                found[horizon][some.row, some.days] = values

        self._each_series(work, wanted, simulates=True)
        return found

    def variances(self, days: int, wanted: Mask) -> Array:
        """[series, day, days ahead]: the expected variance of each of the next days."""
        found = np.full((*self._shape, days), np.nan)

        def work(some: _SeriesDays) -> None:
            found[some.row, some.days] = some.forecast.variances(some.states, days)

        self._each_series(work, wanted, always_residuals=True)
        return found

    def variance_of_sum(self, days: int, wanted: Mask) -> Matrix:
        """[series, day]: the variance of the return over the next days."""
        found = np.full(self._shape, np.nan)

        def work(some: _SeriesDays) -> None:
            effects = some.forecast.spec.model.total_effects(some.forecast.params, days)
            found[some.row, some.days] = (some.forecast.variances(some.states, days) * effects**2).sum(axis=1)

        self._each_series(work, wanted, always_residuals=True)
        return found

    def after_returns(self, returns: Matrix, wanted: Mask) -> Array:
        """[series, day, return]: the volatility that would be forecast if each of a series' `returns` came next."""
        found = np.full((*self._shape, returns.shape[1]), np.nan)

        def work(some: _SeriesDays) -> None:
            found[some.row, some.days] = [some.forecast.after_returns(one, returns[some.row]) for one in some.states]

        self._each_series(work, wanted)
        return found

    def drivers(self, count: int, wanted: Mask) -> Array:
        """[series, day, driver], on the days of a model that has `count` of them."""
        found = np.full((*self._shape, count), np.nan)

        def work(some: _SeriesDays) -> None:
            if hasattr(some.forecast.spec.model, "drivers"):
                found[some.row, some.days] = [some.forecast.drivers(state) for state in some.states]

        self._each_series(work, wanted)
        return found

    def quantiles(self, levels: Vector, horizon: int, wanted: Mask) -> Array:
        """[series, day, level]: those of the return over the horizon."""
        found = np.full((*self._shape, len(levels)), np.nan)

        def work(some: _SeriesDays) -> None:
            found[some.row, some.days] = some.forecast.quantiles(some.states, some.volatility, levels, horizon)

        self._each_series(work, wanted, simulates=horizon > 1)
        return found

    def of_states(self, of: Callable[[int, Forecast, Vector], Vector], count: int, wanted: Mask) -> Array:
        """[series, day, value]: the `count` values that `of(series, forecast, state)` gives on each day."""
        found = np.full((*self._shape, count), np.nan)

        def work(some: _SeriesDays) -> None:
            found[some.row, some.days] = [of(some.row, some.forecast, state) for state in some.states]

        self._each_series(work, wanted, always_residuals=True, simulates=True)
        return found

    def pit(self) -> Matrix:
        """[series, t]: the probability integral transform of the return after day t."""
        found = np.full(self._following.returns.shape, np.nan)

        def work(group: _Group) -> None:
            (rows, days), is_parametric = np.nonzero(group.covers), group.spec.method == "parametric"
            run, cells = group.filter(history=is_parametric), (group.rows[rows], days)
            if is_parametric:
                params, shocks = group.state["filters"]["params"][rows, 0], group.sample.shocks[rows, days]
                found[cells] = group.spec.model.cdf(params, run.states[rows, days], shocks)
                return
            assert self._windows is not None
            past, is_mirrored = group.residuals(self._windows[group.rows]), group.spec.method != "two_step"
            newest = run.errors(group.sample.shocks)[rows, days] / run.predicted[rows, days]
            counts = count_at_most(np.hstack([past, -past]) if is_mirrored else past, rows, newest)
            found[cells] = empirical.plotting_position(*counts)

        self._each_batch(work, np.arange(self._shape[1]) < self._following.n[:, None])
        return found

    def _each_series(
        self, work: Callable[[_SeriesDays], None], wanted: Mask, always_residuals: bool = False, simulates: bool = False
    ) -> None:
        """The windows are filtered again for their residuals, which a model's own distribution can mostly do
        without."""
        windows = self._windows
        assert windows is not None

        def batch(group: _Group) -> None:
            params, run = group.state["filters"]["params"][:, 0].copy(), group.filter(history=True)
            needed = always_residuals or group.spec.method != "parametric"
            every = group.residuals(windows[group.rows]) if needed else np.empty((len(group.rows), 0))

            def series(part: slice) -> None:
                for i in range(part.start, part.stop):
                    fit, days = group.state[i], np.flatnonzero(group.covers[i])
                    forecast = Forecast(
                        group.spec, params[i], fit["centre"], fit["scale"], every[i][~np.isnan(every[i])]
                    )
                    work(_SeriesDays(group.rows[i], days, forecast, run.states[i, days], run.predicted[i, days]))

            in_parts(series, len(group.rows), threaded=simulates)

        self._each_batch(batch, wanted)
