"""Out-of-sample forecasts for a batch: each row of the returns is forecast by the fit that is in force on its day."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.batch import Batch
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.rolling_filter import RollingFilter
from sv_pipeline.fitting.schedule import in_force
from sv_pipeline.fitting.spec import specify
from sv_pipeline.models.base import Status
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Vector

LAST_FALLBACK = "historical"  # for a row that its own model could not compute


class RowForecasts:
    """One model's forecasts on some rows of the returns. `filter` answers by fit and day, and `pick` by row."""

    def __init__(self, batch: Batch, model: str, rows: Integers, with_windows: bool = False) -> None:
        self._batch, self.model, self.rows = batch, model, rows
        fit_of = in_force(batch.returns, rows, batch.rolling, model)
        self.fits, fit_number = np.unique(fit_of, return_inverse=True)  # the rows at which the fits were made
        self._cells = fit_number, rows - fit_of
        self._following = np.zeros(len(self.fits), np.int64)
        np.maximum.at(self._following, *self._cells)
        self.filter = self._filter(self._following, with_windows)

    def pick(self, answer: Array) -> Array:
        return answer[self._cells]

    @cached_property
    def wanted(self) -> Mask:
        wanted = np.zeros((len(self.fits), self._following.max() + 1), bool)
        wanted[self._cells] = True
        return wanted

    def variances(self, days: int) -> Array:
        """[row, day ahead]: the expected variance of each of the next days."""
        return self.pick(self.filter.variances(days, self.wanted))

    def pit(self) -> Vector:
        """The probability that each row's forecast gave to the ticker's next return or less; NaN if there is none."""
        known = self._batch.returns.later(self.rows) > 0
        following = self._following + (self._batch.returns.later(self.fits) > self._following)
        pit = np.full(len(self.rows), np.nan)
        pit[known] = self._filter(following, with_windows=True).pit()[self._cells[0][known], self._cells[1][known]]
        return pit

    def _filter(self, following: Integers, with_windows: bool) -> RollingFilter:
        batch, fits, alphas = self._batch, self.fits, self._batch.rolling.alphas
        spec = specify(LAST_FALLBACK) if batch.use_fallback else batch.rolling.specs[self.model]
        windows = batch.windows(spec, self.model, fits) if with_windows or batch.use_fallback else None
        refitted = windows is not None and batch.use_fallback and fit_windows(spec, windows, alphas).states
        later = batch.slices(spec, fits + 1, following, np.zeros_like(fits))
        return RollingFilter(spec, refitted or batch.fits.at(self.model, fits), later, alphas, windows)


class Measured(NamedTuple):
    model: str
    rows: Integers
    values: Array  # the first axis goes with `rows`
    status: Integers


def measure(
    batch: Batch, of: Callable[[RowForecasts], Array], with_windows: bool = False, rows: Integers | None = None
) -> Iterator[Measured]:
    """Apply `of` to each model's forecasts on its wanted rows, or on those of them that are among `rows`.

    An ensemble gets the weighted mean of its members' values, and each member is filtered only once.
    """
    returns, rolling = batch.returns, batch.rolling
    rows = returns.since(batch.earliest) if rows is None else rows
    days, owner, age = returns.days[rows], returns.owner[rows], returns.age(rows)
    models = [model for model in rolling.models if model in batch.since]

    by_member: dict[str, Measured] = {}
    for member in rolling.fitted_models(models):
        first = np.minimum.reduce([batch.since[model] for model in models if member in rolling.members(model)])
        if len(places := np.flatnonzero((days >= first[owner]) & (age >= rolling.least_window(member)))):
            forecasts = RowForecasts(batch, member, rows[places], with_windows)
            by_member[member] = Measured(member, places, of(forecasts), forecasts.pick(forecasts.filter.status))  # type: ignore[arg-type]

    for model in models:
        if len(places := np.flatnonzero((days >= batch.since[model][owner]) & (age >= rolling.least_window(model)))):
            parts = [_narrow(by_member[member], places) for member in rolling.members(model)]
            values, status = _combine(rolling.ensembles[model], parts) if model in rolling.ensembles else parts[0]
            yield Measured(model, rows[places], values, status.astype(np.int8))


def _narrow(member: Measured, places: Integers) -> tuple[Array, Integers]:
    chosen = slice(None) if len(places) == len(member.rows) else np.searchsorted(member.rows, places)
    return member.values[chosen], member.status[chosen]


def _combine(ensemble: Ensemble, members: list[tuple[Array, Integers]]) -> tuple[Array, Integers]:
    """A member is left out of a row on which its first value is not finite."""
    shape = members[0][0].shape
    flat = [values.reshape(shape[0], -1) for values, _ in members]
    present = [np.isfinite(values[:, :1]) for values in flat]
    mean = ensemble.combine([np.where(counts, values, np.nan) for values, counts in zip(flat, present, strict=True)])
    intact = np.all(present, axis=0)[:, 0] & np.all([status < Status.FALLBACK for _, status in members], axis=0)
    return mean.reshape(shape), np.select([np.isnan(mean[:, 0]), intact], [Status.FAILED, Status.OK], Status.FALLBACK)
