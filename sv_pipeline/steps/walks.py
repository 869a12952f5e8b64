"""Carries stored fits forward through the days until the next refit, and combines models into ensembles."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.walk import Walk
from sv_pipeline.models.base import Status
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Vector
from sv_pipeline.steps.batch import Batch
from sv_pipeline.steps.days import NEVER
from sv_pipeline.steps.schedule import in_force

STAND_IN = "historical"


class Course:
    """One model on some rows of the returns. `walk` answers by fit and day since it; `pick` turns that into rows."""

    def __init__(self, batch: Batch, model: str, rows: Integers, with_windows: bool = False) -> None:
        self._batch, self._model, self._rows = batch, model, rows
        fit_of = in_force(batch.returns, rows, batch.rules)
        fits, fit_number = np.unique(fit_of, return_inverse=True)
        self._cells = fit_number, rows - fit_of
        following = np.zeros(len(fits), np.int64)
        np.maximum.at(following, *self._cells)
        self._fits, self._following = fits, following
        self.walk = self._walk(following, with_windows)

    def pick(self, answer: Array) -> Array:
        return answer[self._cells]

    @cached_property
    def wanted(self) -> Mask:
        wanted = np.zeros((len(self._fits), self._following.max() + 1), bool)
        wanted[self._cells] = True
        return wanted

    @cached_property
    def seeds(self) -> Integers:
        seeds = np.zeros(self.wanted.shape, np.int64)
        seeds[self._cells] = self._batch.seeds(self._model, self._rows)
        return seeds

    def pit(self) -> Vector:
        """The probability that each row's forecast gave to the ticker's next return or less; NaN if there is none."""
        known = self._batch.returns.later(self._rows) > 0
        following = self._following + (self._batch.returns.later(self._fits) > self._following)
        pit = np.full(len(self._rows), np.nan)
        pit[known] = self._walk(following, with_windows=True).pit()[self._cells[0][known], self._cells[1][known]]
        return pit

    def _walk(self, following: Integers, with_windows: bool) -> Walk:
        batch, fits, alphas = self._batch, self._fits, self._batch.rules.alphas
        spec = specify(STAND_IN) if batch.stand_in else batch.rules.specs[self._model]
        windows = batch.windows(spec, self._model, fits) if with_windows or batch.stand_in else None
        memory = fit_windows(spec, windows, alphas).memory if batch.stand_in else self._memory()  # type: ignore[arg-type]
        return Walk(spec, memory, batch.stretch(spec, fits + 1, following, np.zeros_like(fits)), alphas, windows)

    def _memory(self) -> list[bytes]:
        stored = self._batch.stored["_memory"]
        stored = stored.filter(pc.equal(stored["model"], self._batch.rules.models.index(self._model)))
        rows = self._batch.returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
        if not np.isin(self._fits, rows).all():
            raise LookupError(f"a fit of {self._model} that is in force is not stored")
        order = np.argsort(rows)
        return stored["memory"].take(order[np.searchsorted(rows[order], self._fits)]).to_pylist()


class Measured(NamedTuple):
    model: str
    rows: Integers
    values: Array  # the first axis goes with `rows`
    status: Integers


def measure(batch: Batch, of: Callable[[Course], Array], with_windows: bool = False) -> Iterator[Measured]:
    """What `of` makes of each model on its wanted rows. An ensemble gets its members' mean, each walked only once."""
    returns, rules = batch.returns, batch.rules
    rows = returns.since(batch.earliest)
    rows = rows[returns.age(rows) >= rules.min_window]
    days, owner = returns.days[rows], returns.owner[rows]
    models = [model for model in rules.models if model in batch.since]

    walked: dict[str, Measured] = {}
    for member in rules.specs:
        first = [batch.since[model] for model in models if member in rules.members(model)]
        places = np.flatnonzero(days >= np.minimum.reduce(first)[owner] if first else days >= NEVER)
        if len(places):
            course = Course(batch, member, rows[places], with_windows)
            walked[member] = Measured(member, places, of(course), course.pick(course.walk.status))  # type: ignore[arg-type]

    for model in models:
        places = np.flatnonzero(days >= batch.since[model][owner])
        if len(places):
            parts = [_narrow(walked[member], places) for member in rules.members(model)]
            values, status = _combine(rules.ensembles[model], parts) if model in rules.ensembles else parts[0]
            yield Measured(model, rows[places], values, status.astype(np.int8))


def _narrow(walked: Measured, places: Integers) -> tuple[Array, Integers]:
    chosen = slice(None) if len(places) == len(walked.rows) else np.searchsorted(walked.rows, places)
    return walked.values[chosen], walked.status[chosen]


def _combine(ensemble: Ensemble, members: list[tuple[Array, Integers]]) -> tuple[Array, Integers]:
    """A member is left out of a row on which its first value is not finite."""
    shape = members[0][0].shape
    flat = [values.reshape(shape[0], -1) for values, _ in members]
    present = [np.isfinite(values[:, :1]) for values in flat]
    mean = ensemble.combine([np.where(counts, values, np.nan) for values, counts in zip(flat, present, strict=True)])
    intact = np.all(present, axis=0)[:, 0] & np.all([status < Status.FALLBACK for _, status in members], axis=0)
    return mean.reshape(shape), np.select([np.isnan(mean[:, 0]), intact], [Status.FAILED, Status.OK], Status.FALLBACK)
