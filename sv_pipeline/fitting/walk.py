"""Runs stored fits on through the returns that came after them.

Results are [series, day, ...]. Day 0 is the fit's own, day t the t-th after it. They are NaN for a failed fit, past a
series' end and, where a mask `wanted` is given, outside it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.fitting import gauge
from sv_pipeline.fitting.fallback import in_batches
from sv_pipeline.fitting.fitted import counted_days
from sv_pipeline.fitting.gauge import Risk
from sv_pipeline.fitting.memory import Layer, unpack
from sv_pipeline.fitting.outlook import Outlook
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.windows import Windows, days_with_vix
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.risk.distortions import Distortion


class _Leg(NamedTuple):
    """One model's fits, with their returns and the days that they serve."""

    spec: Spec
    rows: Integers
    gauge: np.ndarray
    sample: Sample
    serves: Mask

    def take(self, part: Any) -> _Leg:
        return _Leg(self.spec, self.rows[part], self.gauge[part], self.sample[part], self.serves[part])

    def filter(self, history: bool = False) -> Any:
        track = self.gauge["tracks"][:, 0]
        return self.spec.model.filter(self.sample, track["params"].copy(), track["states"][:, 0].copy(), history)

    def residuals(self, windows: Windows) -> list[Vector]:
        model, params = self.spec.model, self.gauge["tracks"]["params"][:, 0].copy()
        past = windows.standardised(self.gauge["centre"], self.gauge["scale"])
        predicted = model.filter(past, params, model.start(past, params)).predicted[:, :-1]
        return [past.shocks[i][days] / predicted[i][days] for i, days in enumerate(counted_days(model, past))]


class _Days(NamedTuple):
    """Some days of one series, with the state and the next day's volatility on each."""

    row: int
    days: Integers
    outlook: Outlook
    states: Matrix
    volatility: Vector


class Walk:
    """`windows`, the ones that were fitted, are needed for all but volatility and one-day risk."""

    def __init__(
        self,
        spec: Spec,
        memory: Sequence[bytes | None],
        following: Windows,
        alphas: Sequence[float] | Vector,
        windows: Windows | None = None,
    ) -> None:
        self._following, self._windows, self._alphas = following, windows, np.array(alphas, dtype=float)
        self._shape = (len(following), following.returns.shape[1] + 1)
        self.status = np.full(self._shape, Status.FAILED.value)  # `risk` adds BOUNDARY where it sorts crossed levels
        self._legs = [leg for layer in unpack(spec, memory, len(self._alphas)) if len((leg := self._leg(layer)).rows)]

    def _leg(self, layer: Layer) -> _Leg:
        """A layer serves the days that it can, of those that no earlier one does."""
        spec, rows, record = layer
        sample = self._following[rows].standardised(record["centre"], record["scale"])
        serves = (np.arange(self._shape[1]) <= sample.n[:, None]) & (self.status[rows] == Status.FAILED)
        if spec.model.reads_vix:
            serves[:, 1:] &= days_with_vix(sample)
        self.status[rows] = np.where(serves, record["status"][:, None], self.status[rows])
        return _Leg(spec, rows, record, sample, serves).take(serves.any(axis=1))

    def _each_batch(self, work: Callable[[_Leg], None], wanted: Mask | None = None) -> None:
        for whole in self._legs:
            leg = whole if wanted is None else whole._replace(serves=whole.serves & wanted[whole.rows])
            leg = leg.take(leg.serves.any(axis=1))
            in_batches(lambda part, leg=leg: work(leg.take(part)), len(leg.rows))  # type: ignore[misc]

    @cached_property
    def _volatilities(self) -> Array:
        found = np.full((2, *self._shape), np.nan)

        def work(leg: _Leg) -> None:
            run, (rows, days) = leg.filter(), np.nonzero(leg.serves)
            both = np.array([np.column_stack([leg.gauge["filtered"], run.filtered]), run.predicted])
            found[:, leg.rows[rows], days] = both[:, rows, days] * leg.gauge["scale"][rows]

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

        def work(leg: _Leg) -> None:
            rows, days = np.nonzero(leg.serves)
            cells = leg.rows[rows], days
            found[:, *cells], crossed = gauge.read(leg.spec, leg.gauge, leg.sample, self._alphas, leg.serves)
            self.status[cells] = np.maximum(self.status[cells], crossed * Status.BOUNDARY)

        self._each_batch(work, wanted)
        return Risk(*found)

    def risk_ahead(self, horizons: Sequence[int], wanted: Mask, seeds: Integers) -> dict[int, Risk]:
        """Over each horizon, by simulation."""
        found = {h: Risk(*np.full((len(Risk._fields), *self._shape, len(self._alphas)), np.nan)) for h in horizons}

        def work(some: _Days, index: int) -> None:
            cell = some.row, some.days[index]
            risks = some.outlook.risk(some.states[index], horizons, self._alphas, int(seeds[cell]))
            for horizon, losses in risks.items():
                found[horizon].value_at_risk[cell], found[horizon].expected_shortfall[cell] = losses

        self._each_day(work, wanted)
        return found

    def spectral(
        self, measures: Sequence[Distortion], horizons: Sequence[int], wanted: Mask, seeds: Integers
    ) -> dict[int, Array]:
        """For each horizon, [series, day, measure]."""
        found = {horizon: np.full((*self._shape, len(measures)), np.nan) for horizon in horizons}

        def work(some: _Days, index: int) -> None:
            cell, state, volatility = (some.row, some.days[index]), some.states[index], some.volatility[index]
            for horizon, values in some.outlook.distorted(
                state, volatility, measures, horizons, int(seeds[cell])
            ).items():
                found[horizon][cell] = values

        self._each_day(work, wanted)
        return found

    def variances(self, days: int, wanted: Mask) -> Array:
        """[series, day, days ahead]: the expected variance of each of the next days."""
        found = np.full((*self._shape, days), np.nan)

        def work(some: _Days) -> None:
            found[some.row, some.days] = some.outlook.variances(some.states, days)

        self._each_series(work, wanted, always_residuals=True)
        return found

    def pit(self) -> Matrix:
        """[series, t]: where the t-th following return, from 0, fell in the distribution that day t forecast for it."""
        found = np.full(self._following.returns.shape, np.nan)

        def work(some: _Days) -> None:
            shocks = (self._following.returns[some.row, some.days] - some.outlook.centre) / some.outlook.scale
            found[some.row, some.days] = some.outlook.probabilities(some.states, some.volatility, shocks)

        self._each_series(work, np.arange(self._shape[1]) < self._following.n[:, None])
        return found

    def _each_series(self, work: Callable[[_Days], None], wanted: Mask, always_residuals: bool = False) -> None:
        """The windows are filtered again for their residuals, which a model's own distribution can mostly do
        without."""
        windows = self._windows
        assert windows is not None

        def batch(leg: _Leg) -> None:
            params, run = leg.gauge["tracks"]["params"][:, 0].copy(), leg.filter(history=True)
            needed = always_residuals or leg.spec.method != "parametric"
            every = leg.residuals(windows[leg.rows]) if needed else [np.empty(0)] * len(leg.rows)
            for i, (row, residuals) in enumerate(zip(leg.rows, every, strict=True)):
                outlook = Outlook(leg.spec, params[i], leg.gauge["centre"][i], leg.gauge["scale"][i], residuals)
                days = np.flatnonzero(leg.serves[i])
                work(_Days(row, days, outlook, run.states[i, days], run.predicted[i, days]))

        self._each_batch(batch, wanted)

    def _each_day(self, work: Callable[[_Days, int], None], wanted: Mask) -> None:
        def series(some: _Days) -> None:
            def days(part: slice) -> None:
                for index in range(part.start, part.stop):
                    work(some, index)

            in_parts(days, len(some.days))

        self._each_series(series, wanted)
