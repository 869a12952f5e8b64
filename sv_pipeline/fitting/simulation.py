"""The distribution of one fit's shocks summed over several days, as a weighted sample."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.models.base import Model
from sv_pipeline.models.dynamics import daily_shocks, dynamics, errors_by_cell
from sv_pipeline.numerics.draws import LONGEST, draws, sharing_a_simulation, weighted_paths
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.numerics.threads import in_parts

_WORTH = 6  # plain paths for each weighted one
_SHOCKS_AT_ONCE = 2_000_000
_SUMS_AT_ONCE = 1_000_000
_STEPS_AT_ONCE = 100_000_000  # states times paths times days, which take about a tenth of a second


class Sums(NamedTuple):
    """The simulated sums over one horizon, from some of the states."""

    states: slice
    horizon: int
    values: Matrix  # [state, path]
    weights: Vector  # they add up to 1


def simulated_sums(
    spec: Spec, params: Vector, states: Matrix, horizons: Sequence[int], residuals: Vector | None, seed: int | None
) -> Iterator[Sums]:
    """Every horizon from every state, in pieces of a bounded size. All states meet the same draws.

    The errors are resampled from the ordered `residuals` where given, else drawn from the model's own distribution.
    """
    served = set()
    for together in sharing_a_simulation([horizon for horizon in horizons if horizon <= LONGEST]):
        for sums in _weighted(spec, params, states, together, residuals, seed):
            served.add(sums.horizon)
            yield sums
    for horizon in set(horizons) - served:
        for row, state in enumerate(states):
            values = _plain(spec, params, state, horizon, residuals, seed)
            yield Sums(slice(row, row + 1), horizon, values[None], np.full(spec.paths, 1 / spec.paths))


def _weighted(
    spec: Spec, params: Vector, states: Matrix, horizons: list[int], residuals: Vector | None, seed: int | None
) -> Iterator[Sums]:
    """Nothing, if the model cannot be driven by given errors."""
    model, paths, days, done = spec.model, weighted_paths(spec.paths, horizons[-1], _WORTH), horizons[-1], 0

    def pieces(parts: list[tuple[Array, Matrix]]) -> Iterator[Sums]:
        nonlocal done
        values, weights = (
            parts[0] if len(parts) == 1 else (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        )
        rows, done = slice(done, done + values.shape[1]), done + values.shape[1]
        return (Sums(rows, *each) for each in zip(horizons, values, weights, strict=True))

    at_once = max(min(_SUMS_AT_ONCE // len(horizons), _STEPS_AT_ONCE // days) // paths, 1)
    for run in (runs := dynamics(model, params, states, days, residuals)):
        for first in range(0, len(run.starts), at_once):
            _stop_if_cancelled()
            some, sets = (
                run.of_states(slice(first, first + at_once)),
                draws(seed, paths, horizons, max(run.streams) + 1),
            )
            yield from pieces([(some.sums(cells, horizons), weights) for cells, weights in sets])
    if not runs and hasattr(model, "shocks") and (errors := errors_by_cell(model, params, residuals)) is not None:
        for state in states:
            _stop_if_cancelled()
            sets, ends = draws(seed, paths, horizons), np.array(horizons) - 1
            daily = ((daily_shocks(model, params, state, errors, cells[0]), weights) for cells, weights in sets)
            yield from pieces([(shocks.cumsum(axis=0)[ends, None], weights) for shocks, weights in daily])


def _stop_if_cancelled() -> None:
    """`in_parts` raises once the run is interrupted, so a long simulation ends within a moment."""
    in_parts(lambda part: None, 1)


def _plain(spec: Spec, params: Vector, state: Vector, days: int, residuals: Vector | None, seed: int | None) -> Vector:
    """By `Model.simulate`. Its draws depend on the number of days, so each horizon has its own simulation."""
    parts = plain_shocks(spec.model, params, state, (spec.paths, days), residuals, seed)
    return np.concatenate([np.einsum("pd->p", shocks) for shocks in parts])


def plain_shocks(
    model: Model, params: Vector, state: Vector, shape: tuple[int, int], residuals: Vector | None, seed: int | None
) -> Iterator[Matrix]:
    """Independent paths, [path, day], a bounded number at a time."""
    (paths, days), rng = shape, generator(seed)
    at_once = max(_SHOCKS_AT_ONCE // days, 1)
    for done in range(0, paths, at_once):
        _stop_if_cancelled()
        yield model.simulate(params, state, (min(at_once, paths - done), days), rng, residuals)
