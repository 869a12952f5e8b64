"""Each asset's own volatility model, carried along the days that the assets share.

Returns are [asset, day], NaN on a day on which the asset has none. Covariates are laid out the same.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.store import unpack
from sv_pipeline.fitting.user_paths import in_units
from sv_pipeline.fitting.windows import Windows, left_aligned
from sv_pipeline.models.base import Model, Paths, Sample
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector


class Margin(NamedTuple):
    """One asset's fit. Its return is `centre + scale * shock`, and `params` and `state` are in the shock's units."""

    model: Model
    params: Vector
    state: Vector
    centre: float
    scale: float


class MarginGroup(NamedTuple):
    """The assets that were fitted by one model in the chain of fallbacks, a row each."""

    spec: Spec
    assets: Integers
    params: Matrix
    states: Matrix
    centre: Vector
    scale: Vector

    def sample(self, returns: Matrix, kept: Mask, covariates: Covariates) -> Sample:
        """The group's own rows of arguments that hold every asset."""
        windows = kept_windows(returns[self.assets], kept[self.assets], covariates.take(self.assets))
        return windows.standardised(self.centre, self.scale)

    def run(self, returns: Matrix, kept: Mask, covariates: Covariates) -> tuple[MarginGroup, Matrix]:
        """The group after the `kept` returns, and the volatility expected on each day and on one day more."""
        run = self.spec.model.filter(self.sample(returns, kept, covariates), self.params, self.states)
        expected, own = self.scale[:, None] * run.predicted, kept[self.assets]
        gappy = np.flatnonzero(~own.all(axis=1))
        seen = np.column_stack([np.zeros(len(gappy), np.int64), own[gappy].cumsum(axis=1)])
        expected[gappy] = np.take_along_axis(expected[gappy], seen, axis=1)
        return self._replace(states=run.states), expected


@dataclass(frozen=True)
class Margins:
    groups: tuple[MarginGroup, ...]  # each asset is in one
    volatility: Vector  # of each asset's next return

    def __len__(self) -> int:
        return len(self.volatility)

    def __iter__(self) -> Iterator[Margin]:
        rows = {asset: (group, row) for group in self.groups for row, asset in enumerate(group.assets)}
        for _, (group, row) in sorted(rows.items()):
            yield Margin(group.spec.model, group.params[row], group.states[row], group.centre[row], group.scale[row])

    @property
    def centre(self) -> Vector:
        centre = np.empty(len(self))
        for group in self.groups:
            centre[group.assets] = group.centre
        return centre

    def after(self, returns: Matrix, covariates: Covariates, kept: Mask | None = None) -> tuple[Margins, Matrix]:
        """The margins once they have seen these returns, and the volatility that they expected of each."""
        kept = ~np.isnan(returns) if kept is None else kept
        groups, expected = [], np.empty((len(self), returns.shape[1] + 1))
        for group in self.groups:
            later, expected[group.assets] = group.run(returns, kept, covariates)
            groups.append(later)
        return Margins(tuple(groups), expected[:, -1].copy()), expected[:, :-1]

    def residuals(self, returns: Matrix, expected: Matrix) -> Matrix:
        return (returns - self.centre[:, None]) / expected

    def log_squares(self, returns: Matrix) -> Matrix:
        """log y² as each SV model sees it; NaN for another model, and on a day without a trade."""
        found = np.full(returns.shape, np.nan)
        for group in self.groups:
            if isinstance(model := group.spec.model, StochasticVolatility):
                kept, values = ~np.isnan(returns[group.assets]), found[group.assets]
                squares = model.log_squares(group.sample(returns, ~np.isnan(returns), Covariates()))[0]
                values[kept] = squares[np.arange(kept.shape[1]) < kept.sum(axis=1)[:, None]]
                found[group.assets] = values
        return np.where(np.isfinite(found), found, np.nan)

    def variances(self, days: int, residuals: Matrix) -> Matrix:
        """[asset, day]: the expected variance of each of the next days. `residuals` are [day, asset]."""
        return np.array(
            [
                margin.scale**2 * margin.model.forecast(margin.params, margin.state[None], days, own)[0]
                for margin, own in zip(self, residuals.T, strict=True)
            ]
        )

    def driven(self, errors: Array) -> Paths:
        """The paths, [path, day, asset], on which each return is its expected volatility times its error."""
        return stacked([drive(margin, errors[..., asset]) for asset, margin in enumerate(self)])


def kept_windows(returns: Matrix, kept: Mask, covariates: Covariates) -> Windows:
    """Most rows have no gap before a kept return, and so need not be moved."""
    values, n = np.where(kept, returns, 0.0), np.count_nonzero(kept, axis=1)
    gappy = np.flatnonzero((kept[:, 1:] > kept[:, :-1]).any(axis=1))
    values[gappy] = left_aligned(returns[gappy], kept[gappy])[0]
    aligned = Covariates({name: left_aligned(series, kept)[0] for name, series in covariates.items()})
    return Windows(values, n, np.zeros_like(n), aligned)


def drive(margin: Margin, errors: Matrix) -> Paths:
    """One asset's paths, [path, day], when its filter learns from each error as it would from a real one."""
    found = margin.model.drive(margin.params, margin.state, np.ascontiguousarray(errors))  # type: ignore[attr-defined]
    return in_units(found, margin.centre, margin.scale)


def stacked(paths: Sequence[Paths]) -> Paths:
    """Join the assets' paths along a last axis."""
    return Paths(*(np.stack(values, axis=-1) for values in zip(*paths, strict=True)))


def stored_groups(spec: Spec, fits: Sequence[bytes], levels: int) -> list[MarginGroup]:
    """From each asset's stored fit, which was made with that many levels of VaR. A failed fit is in no group."""
    return [
        MarginGroup(used, rows, state["filters"]["params"][:, 0].copy(), np.empty((len(rows), 0)), *_units(state))
        for used, rows, state in unpack(spec, fits, levels)
    ]


def _units(state: np.ndarray) -> tuple[Vector, Vector]:
    return state["centre"].copy(), state["scale"].copy()


def replay(
    groups: Sequence[MarginGroup], returns: Matrix, later: Integers, window: int, covariates: Covariates
) -> tuple[Margins, Matrix]:
    """Filter each asset from the start of its fit's window, which ended `later` of its returns before their end.

    Gives the margins after the last day, and the volatility that they expected of each return.
    """
    present = ~np.isnan(returns)
    to_come = present[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1] - present
    seen = present & (to_come < (later + window)[:, None])
    fitted = seen & (to_come >= later[:, None])
    started = tuple(
        group._replace(states=group.spec.model.start(group.sample(returns, fitted, covariates), group.params))
        for group in groups
    )
    return Margins(started, np.empty(len(returns))).after(returns, covariates, seen)
